"""Devices that sum their own intervals, and lines of vehicles with no weight."""

from itertools import pairwise

import pytest

from support.offline import START, driver, of_kind, run_pipeline, run_site, site_config, steady_site
from wayside import ClockQuality, FaultChange, Flag, Interval, Period, WaysideError
from wayside.formats.captures import Event, Happened
from wayside_agent.drivers.base import Garbled

COUNTER = {
    "protocol": "intervals-delimited",
    "columns": ["time", "count", "occupancy", "speed"],
    "time_format": "epoch",
    "period_s": 60,
}


def minutes(*lines, end=None, **settings):
    """Each line is when it comes, its stamp and its other fields."""
    events = [Event(START + at, Happened.DATA, 0, f"{START + stamp},{rest}\n".encode()) for at, stamp, rest in lines]
    return run_pipeline(site_config(COUNTER | settings), events, end=end)


def faults(records):
    return [each.name for each in of_kind(records, FaultChange) if each.active]


@pytest.mark.parametrize(
    "devices",
    [["interval-counter"], ["vehicle-counter"], ["interval-counter", "loops"], ["interval-counter", "scale"]],
)
def test_each_vehicle_is_counted_once(devices):
    records = run_site(site := steady_site(devices, 300))
    assert sum(each.count or 0 for each in of_kind(records, Interval)) == pytest.approx(len(site.crossings), abs=4)
    assert (bool(of_kind(records, Period)), faults(records)) == (devices == ["interval-counter"], [])


def test_a_camera_stops_counting_a_lane_that_a_counter_counts():
    records = run_site(site := steady_site(["interval-counter", "camera"], 600, lanes=1))
    spans = sorted((each.time - each.length_s, each.time) for each in of_kind(records, Interval) if each.count)
    assert all(before[1] <= after[0] for before, after in pairwise(spans))
    assert (len(of_kind(records, Period)), len(of_kind(records)) > 0.9 * len(site.crossings)) == (9, True)


def test_a_backlog_keeps_its_times_and_a_repeat_is_dropped():
    records = minutes((61, 60, "5,3,80"), (181, 60, "5,3,80"), (181, 120, "0,0,0"), (181, 180, ",,"))
    found = [(each.time - START, each.count, each.speed_kmh, each.clock) for each in of_kind(records, Period)]
    assert found == [(60, 5, 80, ClockQuality.DEVICE), (120, 0, None, ClockQuality.DEVICE), (180, None, None, 3)]


def test_units_and_the_stamps_end_are_configured_and_30_s_is_a_plain_interval():
    records = minutes((31, 0, "5,100,50"), period_s=30, stamps="start", occupancy_scale=1000, speed_unit="mph")
    (found,) = of_kind(records, Interval)
    assert (type(found), found.time, found.occupancy_pct, round(found.speed_kmh)) == (Interval, START + 30, 10, 80)


@pytest.mark.parametrize("stamp", [7200, -20 * 365 * 86_400])
def test_a_clock_that_is_plainly_wrong_dates_nothing_and_is_a_fault(stamp):
    (found,) = of_kind(records := minutes((61, stamp, "5,3,80")), Period)
    assert (found.time, found.flags, faults(records)) == (START + 61, Flag.CLOCK_RESET, ["clock_reset"])


def test_a_counter_that_falls_silent_or_locks_on_is_a_fault():
    assert faults(minutes((61, 60, "5,3,80"), end=START + 300)) == ["link_down"]
    assert faults(minutes(*((60 * n + 1, 60 * n, "0,100,0") for n in range(1, 6)))) == ["locked_on"]


def test_bad_columns_and_bad_lines_are_named():
    with pytest.raises(WaysideError, match="must include count"):
        driver("intervals-delimited", columns=["time"], period_s=60)
    with pytest.raises(WaysideError, match="unknown column 'gross'"):
        driver("vehicles-delimited", columns=["gross"])
    found = driver("vehicles-delimited", columns=["lane", "speed"]).feed(b"1\n900,50\n1,nan\n")
    assert list(map(type, found)) == [Garbled] * 3
