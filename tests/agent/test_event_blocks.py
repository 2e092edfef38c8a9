"""A pipeline that works on blocks of events gives what it gives event by event."""

import random

import pytest

from support.offline import KEY, START, of_kind, steady_site
from wayside import ClockQuality, DeviceReport, Notice
from wayside.config.toml_files import Origin
from wayside.formats.captures import Event, Happened, Header
from wayside_agent import event_blocks
from wayside_agent.event_blocks import blocks
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_sim.firmware import FIRMWARE
from wayside_sim.road.planned_faults import Fault

FAULTS = [Fault("noise"), Fault("lost-bytes"), Fault("unplug", None, 20, 25), Fault("clock-jump", None, 40, 50)]


def data(time, size=1, device=0):
    return Event(time, Happened.DATA, device, bytes(size))


def same_either_way(devices, duration_s):
    """Returns the records."""
    site = steady_site(devices, duration_s, faults=FAULTS)
    config = SiteConfig(site.config(), Origin())
    events = [*(Event(START - 1, Happened.OPENED, device) for device in range(len(devices))), *site.events()]
    for place in random.Random(1).sample(range(len(events)), 3):
        events.insert(place, Event(events[place].time, Happened.CONTROL, text="platoons", data=b"nonsense"))
    events.append(Event(events[-1].time + 1, Happened.END))
    live, replayed = (Pipeline(config, KEY, START - 1, ClockQuality.SYNCED, {}) for _ in range(2))
    header = Header(run="", time=START - 1, quality=ClockQuality.SYNCED, config={})

    given = [(event.time, records) for event in events if (records := live.handle(event))]
    assert [step for step in replayed.replay(header, events) if step[1]] == given
    assert replayed.models() == live.models()
    return [record for _, records in given for record in records]


@pytest.mark.parametrize(("loops", "most_events"), [("loops", 7), ("loops", 1000), ("loop-stream", 1000)])
def test_a_replay_gives_the_same_records_at_the_same_times_as_the_live_agent(loops, most_events, monkeypatch):
    monkeypatch.setattr(event_blocks, "MAX_BLOCK_EVENTS", most_events)
    records = same_either_way([loops, "scale", "camera"], 70)
    assert len(of_kind(records)) > 20
    assert {"port-lost", "model-unreadable"} <= {notice.name for notice in of_kind(records, Notice)}


@pytest.mark.slow
@pytest.mark.parametrize("device", FIRMWARE)
def test_so_it_does_with_every_emulated_device(device):
    assert any(
        report.readings
        for report in of_kind(same_either_way([device], 175 if device == "interval-counter" else 55), DeviceReport)
    )


def test_only_data_of_a_known_device_joins_a_block():
    events = [
        data(0),
        data(1),
        Event(2, Happened.OPENED),
        data(3),
        data(4, size=0),
        data(5, device=2),
        data(6),
        data(7),
    ]
    assert [[event.time for event in block] for block in blocks(events, 2)] == [[0, 1], [2], [3], [4], [5], [6, 7]]


@pytest.mark.parametrize(
    ("events", "sizes"),
    [
        ([data(0)] * 1500, [1000, 500]),
        ([data(0, size=65_536)] * 5, [2, 2, 1]),
        ([data(0), data(300), data(301), data(-9000)], [2, 1, 1]),
    ],
)
def test_a_block_is_bounded_in_events_bytes_and_time(events, sizes):
    assert list(map(len, blocks(events, 1))) == sizes
