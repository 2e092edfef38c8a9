import random
import threading
import tomllib
from contextlib import closing

import pytest

from support.consoles import Bus
from support.offline import START, steady_site
from support.protocols import SAMPLES
from support.rig import wayside
from wayside.clock import FastClock
from wayside_agent.drivers import DRIVERS
from wayside_agent.field.guess import decode, guess
from wayside_sim.firmware import FIRMWARE
from wayside_sim.firmware.polled import Polled


def talk(rig, records, baud):
    """A device that repeats its records, which at any other rate arrive as noise."""
    port, stop = rig.port("port"), threading.Event()

    def run():
        while not stop.wait(0.02):
            for record in records:
                port.write(record if port.is_at(baud) else random.Random(1).randbytes(len(record)))

    (thread := threading.Thread(target=run)).start()
    rig.callback(thread.join)
    rig.callback(stop.set)
    return port


@pytest.mark.parametrize("name", [name for name, kind in FIRMWARE.items() if not issubclass(kind, Polled)])
def test_every_emulated_device_is_named_from_bytes_that_start_in_mid_record(name):
    site = steady_site([name], 240 if name == "interval-counter" else 30)
    found = guess(b"".join(event.data for event in site.events())[5:20_000])
    assert found.settings["protocol"] == site.config()["device"][0]["protocol"]


@pytest.mark.parametrize("protocol", [name for name, driver in DRIVERS.items() if not driver.polled])
def test_every_protocol_is_named(protocol):
    assert guess(b"".join(SAMPLES[protocol][1])).settings["protocol"] == protocol


def test_a_cameras_template_and_a_scales_checksum_are_worked_out():
    camera, scale = (b"".join(SAMPLES[each][1]) for each in ("plate-text", "wim-delimited"))
    assert guess(camera).settings["template"] == SAMPLES["plate-text"][0]["template"]
    assert decode(guess(camera).settings, camera)[1] == 1
    assert guess(scale).settings == {"protocol": "wim-delimited", "prefix": "$WIM,", "checksum": "xor8"}


def test_noise_and_other_text_are_unknown():
    noises = [random.Random(seed).randbytes(20 * seed) for seed in range(300)]
    texts = [b"login:\r\n" * 9, b"OK\r\nAT\r\n" * 9, bytes(4000), b"\xff" * 4000, b"12\r\n" * 9, b'{"a": 1}\n' * 9]
    assert not any(map(guess, noises + texts))


def test_probe_finds_the_rate_shows_vehicles_and_sends_nothing(rig):
    port = talk(rig, SAMPLES["wim-pairs"][1], 19200)
    done = wayside("agent", "probe", port.link)
    assert tomllib.loads(done.stdout) == {"device": [{"port": str(port.link), "protocol": "wim-pairs", "baud": 19200}]}
    assert "lane 1: 86 km/h, 2 axles, 2,00" in done.stderr
    assert port.read(0) == b""


def test_probe_says_unknown_for_noise_and_for_silence(rig):
    noisy, silent = talk(rig, [bytes(100)], 50), rig.port("silent")
    for port, cause in ((noisy, "unknown: no protocol fits"), (silent, "unknown: nothing heard")):
        done = wayside("agent", "probe", port.link, "--seconds", 0.15, check=False)
        assert (done.returncode, done.stdout, cause in done.stderr) == (1, "", True)


@pytest.mark.parametrize(("name", "address"), [("canoga", 3), ("wavetronix", 1)])
def test_polled_devices_are_asked_only_when_told_and_only_to_read(rig, name, address):
    device = steady_site([name], 30).firmware(name)
    device.address = address
    bus = rig.enter_context(closing(Bus(port := rig.port("bus"), [device], FastClock(START, 1), echo=True)))
    assert (wayside("agent", "probe", port.link, "--seconds", 0.2, check=False).returncode, bus.heard) == (1, set())
    (found,) = tomllib.loads(wayside("agent", "probe", port.link, "--poll", "--address", 1, "--address", 3).stdout)[
        "device"
    ]
    assert (found["protocol"], found["address"]) == (device.settings()["protocol"], address)
    assert all(request[4:5] == b"*" if request[:1] == b"<" else request[13] == 0 for request in bus.heard)
