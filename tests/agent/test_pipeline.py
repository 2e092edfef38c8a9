import random

import numpy as np
import pytest

from support.offline import KEY, START, of_kind, run_pipeline, run_site, site_config, steady_site, weighing_line
from wayside import ClockQuality, DeviceReport, Flag, Interval, Notice
from wayside.config.toml_files import Origin
from wayside.formats.captures import Event, Happened
from wayside.formats.wire import pack_record
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.pseudonyms import fold, pseudonym
from wayside_sim.road.planned_faults import Fault

FULL = ["loops", "scale", "camera"]
SCALE = site_config({"protocol": "wim-pairs", "lane": 1})


def lines(*seconds):
    return [Event(START + at, Happened.DATA, 0, weighing_line(n)) for n, at in enumerate(seconds)]


def against_truth(site, records):
    found = sorted((each for each in of_kind(records) if Flag.PLATE_ONLY not in each.flags), key=lambda each: each.lane)
    return list(zip(found, sorted(site.crossings, key=lambda each: each.lane), strict=True))


@pytest.mark.parametrize(("speed_kmh", "flow_vph"), [(100, 2400), (40, 1500), (10, 600)])
def test_each_vehicle_is_one_passage_with_its_own_weights_and_plate(speed_kmh, flow_vph):
    site = steady_site(FULL, 400, speed_kmh=speed_kmh, flow_vph=flow_vph)
    records = run_site(site)
    pairs = against_truth(site, records)
    assert len(pairs) == len(of_kind(records))
    weighed = [(passage.gross_kg, crossing.vehicle.axle_kg.sum()) for passage, crossing in pairs if passage.gross_kg]
    assert len(weighed) > 0.96 * len(pairs)
    assert all(measured == pytest.approx(true, rel=0.2) for measured, true in weighed)
    owners = {pseudonym(KEY, fold(crossing.vehicle.plate)): crossing for crossing in site.crossings}
    assert all(owners.get(passage.pseudonym, crossing) is crossing for passage, crossing in pairs)
    assert sum(passage.pseudonym in owners for passage, _ in pairs) > 0.9 * len(pairs)


def test_devices_with_no_clocks_of_their_own_are_joined_by_arrival():
    site = steady_site(FULL, 300, flow_vph=1800)
    values = site.config()
    values["device"][1]["columns"][0] = "skip"
    values["device"][2]["template"] = (
        values["device"][2]["template"].replace("%EPOCH%", "%NREAD%.%NREAD%").replace("%NREAD%.", "1%NREAD%.")
    )
    pairs = against_truth(site, run_pipeline(SiteConfig(values, Origin()), site.events()))
    assert sum(
        passage.axles == len(crossing.vehicle.axle_kg) and bool(passage.pseudonym) for passage, crossing in pairs
    ) > 0.9 * len(pairs)


def test_with_the_loops_unplugged_the_scale_still_counts_and_occupancy_is_unknown():
    site = steady_site(FULL, 180, lanes=1, faults=[Fault("unplug", None, 60, 120, device="loops")])
    records = run_site(site)
    assert len(of_kind(records)) == len(site.crossings)
    during = [each for each in of_kind(records, Interval) if each.time in (START + 90, START + 120)]
    assert [(each.count > 0, each.occupancy_pct) for each in during] == [(True, None)] * 2
    assert [each.name for each in of_kind(records, Notice) if each.time > START] == ["port-lost", "port-open"]


def test_a_device_clock_that_jumps_moves_no_vehicle():
    site = steady_site(FULL, 200, faults=[Fault("clock-jump", None, 70, 130, device="scale")])
    pairs = against_truth(site, run_site(site))
    assert all(passage.time == pytest.approx(crossing.time, abs=0.1) for passage, crossing in pairs)
    assert sum(bool(passage.gross_kg) for passage, _ in pairs) > 0.95 * len(pairs)


def test_intervals_agree_with_the_passages_summed_by_hand():
    records = run_site(steady_site(["loops"], 300, speed_kmh=30, flow_vph=1200))
    grid = np.arange(START, START + 300, 0.01)
    for interval in of_kind(records, Interval)[2:-2]:
        lane = [each for each in of_kind(records) if each.lane == interval.lane]
        inside = [each.speed_kmh for each in lane if interval.time - 30 <= each.time < interval.time]
        covered = sum((grid >= each.time) & (grid < each.time + each.duration_s) for each in lane)
        assert interval.count == len(inside)
        assert interval.speed_kmh == pytest.approx(len(inside) / sum(1 / speed for speed in inside))
        assert interval.occupancy_pct == pytest.approx(
            100 * covered[(grid >= interval.time - 30) & (grid < interval.time)].mean(), abs=0.3
        )


def test_no_data_is_not_zero_traffic():
    events = [*lines(5), Event(START + 70, Happened.CLOSED)]
    intervals = of_kind(run_pipeline(SCALE, events, end=START + 119), Interval)[1:]
    assert [(each.count, each.flags) for each in intervals] == [
        (1, 0),
        (0, 0),
        (None, Flag.PARTIAL),
        (None, Flag.PARTIAL),
    ]


def test_a_detector_that_falls_silent_is_no_data_though_its_port_is_open():
    site = steady_site(["loops"], 60, lanes=1)
    records = run_pipeline(SiteConfig(site.config(), Origin()), site.events(), end=START + 149)
    assert of_kind(records, Interval)[-1].count is None


def test_identical_records_are_different_vehicles():
    events = [Event(START + 1, Happened.DATA, 0, weighing_line(1) * 3)]
    assert len(of_kind(run_pipeline(SCALE, events))) == 3


def test_live_records_carry_the_agents_clock_with_the_devices_beside_it():
    (passage,) = of_kind(run_pipeline(SCALE, lines(10)))
    assert (passage.time, passage.device_time) == (pytest.approx(START + 10 - 2.9 / (86 / 3.6)), 1104364802)
    assert passage.clock == ClockQuality.SIMULATED


def test_undecodable_bytes_are_counted_and_noticed_once():
    records = run_pipeline(SCALE, [Event(START + n, Happened.DATA, 0, b"nonsense\n") for n in range(100)])
    assert sum(each.garbled_bytes for each in of_kind(records, DeviceReport)) == 800
    assert [each.name for each in of_kind(records, Notice)] == ["port-open", "undecodable", "not-counting"]


def test_a_clock_set_after_a_start_in_1970():
    pipeline = Pipeline(SCALE, None, 0.0, ClockQuality.UNSET, {})
    events = [
        Event(0.0, Happened.OPENED),
        Event(5.0, Happened.DATA, 0, weighing_line(1)),
        Event(START, Happened.CLOCK, step_s=START - 5.1, quality=ClockQuality.SYNCED),
        *lines(5),
        Event(START + 10, Happened.END),
    ]
    records = [record for event in events for record in pipeline.handle(event)]
    assert [(each.flags, each.clock) for each in of_kind(records)] == [
        (Flag.BAD_TIME, ClockQuality.UNSET),
        (0, ClockQuality.SYNCED),
    ]
    assert [each.time for each in of_kind(records, Interval)] == [30, START + 30]
    assert "clock-jump" in [each.name for each in of_kind(records, Notice)]


def test_when_the_pipeline_is_advanced_changes_nothing():
    site = steady_site(FULL, faults=[Fault("noise"), Fault("lost-bytes"), Fault("unplug", None, 40, 50)])
    config, luck = SiteConfig(site.config(), Origin()), random.Random(1)
    results = []
    for nudged in (False, True):
        pipeline, records, before = Pipeline(config, KEY, START, ClockQuality.SYNCED, {}), [], START
        for event in site.events():
            records += pipeline.advance(luck.uniform(before, event.time)) if nudged else []
            records += pipeline.handle(event)
            before = event.time
        results.append(records)
    assert len(results[0]) > 60
    assert results[0] == results[1]


def test_no_plate_is_in_any_record():
    site = steady_site(FULL, faults=[Fault("noise", amount=0.3), Fault("lost-bytes", amount=0.3)])
    packed = b"".join(map(pack_record, run_site(site)))
    assert not [
        each
        for each in site.crossings
        for text in (each.vehicle.plate, fold(each.vehicle.plate))
        if text.encode() in packed
    ]
