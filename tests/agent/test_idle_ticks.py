"""Ticks in which nothing can happen are taken together, and that must give what taking them one by one gives."""

import math
import random
from unittest.mock import patch

import pytest

from support.offline import KEY, START, site_config, steady_site, weighing_line
from wayside import ClockQuality
from wayside.config.toml_files import Origin
from wayside.formats.captures import Event, Happened
from wayside.formats.records import FaultChange
from wayside_agent.pipeline import TICK_S, Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.sightings import Source
from wayside_sim.road.planned_faults import Fault


def run(config, events, tick_by_tick):
    """The records that each event gave, what was learned, and how often a source was ticked."""
    pipeline, given, ticks, tick = Pipeline(config, KEY, START - 1, ClockQuality.SYNCED, {}), [], [], Source.tick
    opened = [Event(START - 1, Happened.OPENED, index) for index in range(len(config.devices))]
    now, holds = START - 1, (lambda _: True) if tick_by_tick else Source.holds_readings
    with (
        patch.object(Source, "tick", lambda *arguments: ticks.append(tick(*arguments))),
        patch.object(Source, "holds_readings", holds),
    ):
        for event in [*opened, *events]:
            steps = range(math.floor(now / TICK_S), math.floor((event.time - event.step_s) / TICK_S))
            before = [record for step in steps if tick_by_tick for record in pipeline.advance((step + 1) * TICK_S)]
            given.append(before + pipeline.handle(event))
            now = event.time
    return given, pipeline.models(), len(ticks)


def same_either_way(config, events):
    """Returns the records, and the share of the ticks that was left."""
    (*skipping, few), (*ticking, many) = run(config, events, False), run(config, events, True)
    assert skipping == ticking
    return [record for records in skipping[0] for record in records], few / many


@pytest.mark.parametrize("seed", range(4))
def test_a_quiet_scale_with_lost_ports_probes_bursts_noise_and_clock_steps(seed):
    chance, now, events = random.Random(seed), START, []
    for number in range(60):
        now += chance.choice([0.01, 0.5, 3.3, 29.5, 30, 61.25, 200])
        step_s = chance.choice([-4000.3, -7, 12.2, 90_000])
        event = chance.choices(
            [
                Event(now, Happened.DATA, 0, weighing_line(number, f"30-DEC-2004 00:{number:02}:00")),
                Event(now, Happened.DATA, 0, b"noise\r\n"),
                Event(now, Happened.DATA, 0, b""),
                Event(now, Happened.CLOSED),
                Event(now, Happened.OPENED),
                Event(now + step_s, Happened.CLOCK, step_s=step_s, quality=ClockQuality.SYNCED),
            ],
            [12, 1, 1, 1, 3, 1],
        )[0]
        events.append(event)
        now = event.time
    config = site_config(
        {"protocol": "wim-pairs", "lane": 1}, hold_s=[1.0, 1.3, 3.0, 20.0][seed], health={"no_hits_h": 0.03}
    )
    records, share = same_either_way(config, [*events, Event(now + 700, Happened.END)])
    assert any(isinstance(record, FaultChange) for record in records)
    assert share < 0.7


@pytest.mark.parametrize("fault", [Fault("unplug", None, 30, 110, device="loops"), Fault("stuck-loop", None, 30, 110)])
def test_loops_scale_and_camera_that_fail_and_then_all_fall_silent(fault):
    site = steady_site(["loops", "scale", "camera"], 150, flow_vph=200, faults=[fault])
    events = [*site.events(), Event(site.end + 400, Happened.END)]
    records, share = same_either_way(SiteConfig(site.config(), Origin()), events)
    assert any(isinstance(record, FaultChange) and record.name == "link_down" for record in records)
    assert share < 0.5
