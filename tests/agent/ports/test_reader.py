import time
from contextlib import closing

import pytest

from support.network import DeviceServer
from support.offline import site_config, weighing_line
from support.rig import wait_for
from wayside.config.keys import Device
from wayside.formats.captures import Happened
from wayside_agent.ports import network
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
