import time
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial

from support.network import DeviceServer
from support.offline import site_config, weighing_line
from support.rig import wait_for
from wayside.config.keys import Device
from wayside.formats.captures import Happened
from wayside_agent.ports import network, reopening
from wayside_agent.ports.reader import open_port
from wayside_agent.ports.readers import port_readers


def read(rig, server):
    """The reader, and the list into which its events go."""
    events, config = [], site_config({"protocol": "wim-pairs", "port": rig.enter_context(closing(server)).url})
    (reader,) = port_readers(config, lambda _, happened, data, text: events.append((happened, data)))
    reader.start()
    rig.callback(reader.stopping.set)
    return reader, events


def told(events):
    return [happened for happened, _ in events if happened != Happened.DATA]


def test_a_device_server_that_loses_power_is_given_up_and_opened_again(rig, monkeypatch):
    monkeypatch.setattr(network, "PROBE_S", 1)
    monkeypatch.setattr(network, "GIVE_UP_S", 2)
    _, events = read(rig, server := DeviceServer())
    wait_for(lambda: events.count((Happened.DATA, b"")) > 2, "the server to answer")
    server.lose_power()
    wait_for(lambda: told(events) == [Happened.OPENED, Happened.CLOSED], "the reader to give up")
    server.greeting = weighing_line(1)
    server.boot(reset=False)
    wait_for(lambda: (Happened.DATA, weighing_line(1)) in events, "a record")


@pytest.mark.parametrize("protocol", ["wim-pairs", "wavetronix-hd"])
def test_a_silent_port_is_opened_again_ever_less_often_with_no_word_to_the_pipeline(rig, monkeypatch, protocol):
    monkeypatch.setattr(reopening, "FIRST_SILENCE_S", 0.05)
    monkeypatch.setattr(reopening, "LONGEST_SILENCE_S", 0.2)
    port, events, openings, really_open = rig.port("mute"), [], [], serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda self: (really_open(self), openings.append(self)))
    config = site_config({"protocol": protocol, "port": str(port.link)})
    (reader,) = port_readers(config, lambda _, happened, data, text: events.append((happened, data)))
    reader.start()
    rig.callback(reader.join)
    rig.callback(reader.stopping.set)
    wait_for(lambda: len(openings) > 2, "the port to be opened again")
    wait_for(lambda: (port.write(b"back"), any(b"back" in data for _, data in events))[1], "bytes")
    assert [each for each in told(events) if each != Happened.SENT] == [Happened.OPENED]


def test_the_silence_that_it_takes_doubles_up_to_a_limit(rig, monkeypatch):
    now = 0
    monkeypatch.setattr(reopening, "time", SimpleNamespace(monotonic=lambda: now))
    with serial.Serial(str(rig.port("mute").link)) as port:
        reopener, times = reopening.Reopener(port), []
        for now in range(3000):
            times += [now] * reopener.reopen_if_silent()
    assert times == [30, 90, 210, 450, 930, 1830, 2730]


def test_what_a_gateway_sends_as_the_connection_opens_is_kept(rig):
    _, events = read(rig, DeviceServer(greeting := b"".join(map(weighing_line, range(1000)))))
    wait_for(lambda: b"".join(data for _, data in events) == greeting, "every byte")


def test_a_socket_says_how_much_waits_so_that_it_is_not_read_a_byte_at_a_time():
    with (
        closing(DeviceServer(bytes(5000))) as server,
        open_port(server.url, Device(port=server.url, protocol=""), 1) as port,
    ):
        wait_for(lambda: port.in_waiting == 5000, "the whole greeting")


@pytest.mark.slow
def test_a_port_that_opens_only_to_complain_is_tried_ever_less_often_and_stays_down(rig):
    reader, events = read(rig, server := DeviceServer(complaint=b"Device open failure: No such file or directory\r\n"))
    times = [wait_for(lambda n=n: server.connections > n and time.monotonic()) for n in range(6)]
    assert times[5] - times[4] > 3
    assert told(events) == [Happened.OPENED, Happened.CLOSED] * 2
    assert "closes again with no record" in reader.problem
    server.complaint, server.greeting = None, weighing_line(1)
    wait_for(lambda: (Happened.DATA, weighing_line(1)) in events, "a record")
    assert (told(events)[4:], reader.problem) == ([Happened.OPENED], None)
