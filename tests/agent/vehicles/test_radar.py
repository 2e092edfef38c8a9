"""From a radar's sweeps to passages, intervals, scans and alerts."""

import binascii
import json
import struct
import zlib

import numpy as np
import pytest

from support.offline import START, of_kind, run_pipeline, site_config
from support.pole_radars import alerts, paired, radar, run_radar, wrong_way
from wayside import Flag, Interval, Notice, RadarScan
from wayside.formats.captures import Event, Happened
from wayside_sim.road.paths import Drive

TRACKING = ["ars408", "ti-plots", "ti-tracks", "ti-traffic"]


@pytest.mark.slow
@pytest.mark.parametrize("name", TRACKING)
def test_traffic_is_counted_as_by_a_loop_and_a_wrong_way_driver_raises_one_alert(name, tmp_path):
    firmware = radar(name, 31, [wrong_way()])
    records = run_radar(firmware)
    pairs = paired(firmware.crossings, passages := of_kind(records))
    assert len(pairs) == len(passages) == len(firmware.crossings) == 20
    assert max(abs(true.speed_kmh() - seen.speed_kmh) for true, seen in pairs) < 3
    for interval in of_kind(records, Interval):
        if interval.time == START + 30:
            truth = [each for each in firmware.crossings if each.lane == interval.lane]
            covered_s = sum(3.6 * (each.vehicle.length_m + 1.8) / each.speed_kmh() for each in truth)
            expected = None if name in ("ti-tracks", "ti-traffic") else pytest.approx(100 * covered_s / 30, rel=0.12)
            assert (interval.count, interval.occupancy_pct) == (10, expected)
    assert alerts(tmp_path, records) == ["wrong-way"]


@pytest.mark.parametrize("name", ["ars408", "ti-plots"])
def test_fixed_things_and_clutter_are_no_vehicles_and_cost_almost_nothing(name):
    records = run_radar(radar(name, 35, flow_vph=0))
    scans = of_kind(records, RadarScan)
    assert (of_kind(records), len(scans), {scan.plots for scan in scans}) == ([], 4, {b""})
    assert {each.count for each in of_kind(records, Interval) if each.time == START + 30} == {0}


@pytest.mark.parametrize("name", ["ars408", "ti-plots"])
def test_a_car_that_stops_on_the_line_is_one_vehicle_that_covers_it_and_stays_in_the_scans(name):
    # It brakes from 10 m/s over 25 m, and stands from 12.5 s to 32.5 s with its middle on the line.
    records = run_radar(radar(name, 42, [Drive(START - 20, 10, stop=(27.5, 20))], flow_vph=0))
    (passage,) = of_kind(records)
    assert passage.duration_s == pytest.approx(23.5, abs=1.5)
    (first,) = [each for each in of_kind(records, Interval) if (each.time, each.lane) == (START + 30, 1)]
    assert first.occupancy_pct == pytest.approx(100 * 19 / 30, abs=4)
    standing = [scan for scan in of_kind(records, RadarScan) if 15 < scan.time - START < 30]
    assert np.mean([len(scan.ranges_and_azimuths()) == 1 for scan in standing]) > 0.95


def test_crossing_the_wrong_way_is_kept_and_flagged():
    (passage,) = of_kind(run_radar(radar("ti-tracks", 12, [Drive(START - 8, -20)], flow_vph=0)))
    assert (passage.speed_kmh, passage.flags) == (pytest.approx(-72, abs=3), Flag.IMPLAUSIBLE_SPEED)


def test_the_pose_places_plots_in_the_sites_frame():
    firmware = radar("ti-tracks", 8, [Drive(START - 14, 20)], flow_vph=0)
    for heading_deg, height_m in ((90, 0), (200, 30)):
        records = run_radar(firmware, x_m=7, y_m=9, heading_deg=heading_deg, height_m=height_m, lines=[])
        scan = next(scan for scan in of_kind(records, RadarScan) if scan.time > START + 3)
        ahead_m = np.sqrt((36 + 20 * (scan.time - START - 1)) ** 2 - height_m**2)
        azimuth_deg = heading_deg - np.degrees(np.arctan2(4, ahead_m))
        assert (scan.x_m, scan.y_m, of_kind(records)) == (7, 9, [])
        assert scan.ranges_and_azimuths() == [(pytest.approx(ahead_m, abs=1.5), pytest.approx(azimuth_deg, abs=1))]


def test_a_metered_radar_sends_few_scans_or_none_and_counts_the_same(tmp_path):
    firmware = radar("ti-tracks", 30, [wrong_way()])
    writes = list(firmware.writes())
    every, few, none = (run_radar(firmware, writes, scan_hz=rate) for rate in (50, 2, 0))
    assert len(of_kind(few, RadarScan)) == pytest.approx(len(of_kind(every, RadarScan)) / 5, abs=2)
    assert of_kind(every) == of_kind(few) == of_kind(none)
    assert (of_kind(none, RadarScan), alerts(tmp_path, few)) == ([], ["wrong-way"])


def test_bytes_that_come_in_bunches_lose_no_vehicle():
    firmware = radar("ti-plots", 30)
    bunched = [(time if time < START + 2 else np.ceil(2 * time) / 2, data) for time, data in firmware.writes()]
    passages = of_kind(run_radar(firmware, bunched))
    assert len(paired(firmware.crossings, passages)) == len(passages) == 20


def test_a_radar_that_falls_silent_gives_no_count_of_zero_and_its_faults_are_told():
    firmware = radar("ars408", 8, flow_vph=0)
    writes = [*firmware.writes(), (START + 8.5, f"t2018{100 << 46 | 1 << 44 | 1 << 18:016X}\r".encode())]
    firmware.end = START + 95
    records = run_radar(firmware, writes)
    assert {each.count for each in of_kind(records, Interval)} == {None}
    assert [each.detail for each in of_kind(records, Notice) if each.name == "device-fault"] == ["interference"]


def test_an_ops243s_readings_become_vehicles():
    firmware = radar("ops243", 300, flow_vph=240)
    truth, passages = [each for each in firmware.crossings if each.lane == 1], of_kind(run_radar(firmware))
    pairs = paired(truth, passages)
    assert len(truth) - 1 <= len(pairs) == len(passages)
    assert np.mean([abs(true.speed_kmh() - seen.speed_kmh) for true, seen in pairs]) < 1.5


def test_an_ops243_that_sends_readings_and_vehicles_counts_each_once():
    events = []
    for at in START + 3 * np.arange(6.0):
        events += [Event(at + n / 10, Happened.DATA, 0, f"{at + n / 10:.3f},30.0,12.0\n".encode()) for n in range(5)]
        report = {"classifier": "object_inbound", "start_time": f"{at}", "end_time": f"{at + 0.4}", "max_speed_mps": 13}
        events.append(Event(at + 0.7, Happened.DATA, 0, json.dumps(report).encode() + b"\n"))
    passages = of_kind(run_pipeline(site_config({"protocol": "ops243"}), events))
    assert [each.speed_kmh for each in passages] == [pytest.approx(46.8)] * 6


@pytest.mark.parametrize(("settings", "scan_hz"), [({}, 2), ({"scan_hz": 10}, 10)])
@pytest.mark.parametrize("protocol", ["ars408", "radar-plots"])
def test_a_metered_sites_radar_sends_two_scans_a_second_unless_it_says_otherwise(protocol, settings, scan_hz):
    assert site_config({"protocol": protocol} | settings, metered=True).devices[0].scan_hz == scan_hz


@pytest.mark.parametrize(("metered", "with_plots", "empty"), [(False, 100, 300), (True, 20, 13)])
def test_a_metered_site_thins_the_scans_of_a_radar_that_sends_plots(metered, with_plots, empty):
    """Ten seconds with a plot, and then thirty without: empty scans trail for six, and then come every ten."""
    events = []
    for number in range(400):
        time, body = START + 0.05 + number / 10, bytes(8) + b"\1\0\1\0" * (number < 100)
        head = struct.pack(">2sBBHIQ", b"\xa5\x5b", 1, 1, number, len(body), round(time * 1e6))
        frame = head + binascii.crc_hqx(head, 0xFFFF).to_bytes(2) + body
        events.append(Event(time, Happened.DATA, 0, frame + zlib.crc32(frame).to_bytes(4)))
    scans = of_kind(run_pipeline(site_config({"protocol": "radar-plots"}, metered=metered), events), RadarScan)
    assert sum(bool(each.plots) for each in scans) == with_plots
    assert len(scans) - with_plots == pytest.approx(empty, abs=1)
