"""The judge tells a locked loop from standing traffic, and spoils no more of a reading than it must."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.offline import START
from wayside import Flag, Interval
from wayside.detectors.block import detector_numbers, rows_of
from wayside.detectors.judge import judge, judge_afresh
from wayside.detectors.rules import DetectorRules, HealthSettings
from wayside.detectors.verdicts import ALL_FAULTY, believed

FLOWING, CRAWLING, COVERED = (12, 9.0, 100.0), (6, 45.0, 12.0), (0, 100.0, None)


def station(*steps, directions=(1, 1, 1)):
    """Rows from each step's count, occupancy and speed by lane."""
    return rows_of(
        [
            Interval(START + 30 * step, lane, directions[lane], count=count, occupancy_pct=occupancy, speed_kmh=speed)
            for step, lanes in enumerate(steps)
            for lane, (count, occupancy, speed) in enumerate(lanes)
        ]
    )


def faults(rows):
    return [(each.fault, each.active) for each in judge_afresh(rows, HealthSettings())]


@pytest.mark.parametrize("beside", [COVERED, CRAWLING])
def test_an_hours_standstill_is_no_fault(beside):
    rows = station([FLOWING] * 2, *[[COVERED, beside]] * 120, [FLOWING] * 2, [CRAWLING] * 2, [FLOWING] * 2)
    assert (faults(rows), rows["flags"].any()) == ([], False)


def test_a_whole_station_that_stays_covered_is_disbelieved_in_the_end():
    rows = station(*[[COVERED] * 2] * 490)
    assert set(faults(rows)) == {("no_hits", True), ("locked_on", True)}
    assert (rows["flags"][: 2 * 479].any(), set(rows["flags"][2 * 479 :])) == (False, {ALL_FAULTY})


def test_a_lock_beside_flowing_traffic_spoils_all_at_once_and_afterwards_only_occupancy():
    rows = station(*[[COVERED, FLOWING]] * 5, [FLOWING] * 2)
    assert ("locked_on", True) in faults(rows)
    assert rows["flags"].tolist() == [ALL_FAULTY, 0] * 5 + [Flag.OCCUPANCY_FAULT, 0]
    count, occupancy_pct, speed_kmh = believed(rows)[["count", "occupancy_pct", "speed_kmh"]][-2].tolist()
    assert (count, np.isnan(occupancy_pct), speed_kmh) == (12, True, 100)


def test_the_other_carriageway_is_no_witness():
    rows = station(*[[COVERED, COVERED, FLOWING]] * 10, directions=(1, 1, 2))
    assert (faults(rows), rows["flags"].any()) == ([], False)


@pytest.mark.parametrize(("speed_kmh", "found"), [(30.0, []), (100.0, [("occupancy_spikes", True)])])
def test_occupancy_may_leap_in_slow_traffic_but_not_in_fast(speed_kmh, found):
    assert faults(station(*[[(5, occupancy, speed_kmh), FLOWING] for occupancy in (5.0, 60.0) * 4])) == found


def test_an_impossible_speed_costs_only_the_speed():
    faults(rows := station([(12, 9.0, 240.0)]))
    assert np.isnan(believed(rows)[["count", "occupancy_pct", "speed_kmh"]][0].tolist()).tolist() == [
        False,
        False,
        True,
    ]


@given(
    st.lists(st.tuples(*[st.sampled_from([FLOWING, CRAWLING, COVERED, (50, 20.0, 90.0)])] * 2), max_size=30),
    st.integers(0, 30),
)
def test_judging_in_two_parts_equals_judging_at_once(steps, cut):
    whole, parts, rules = station(*steps), station(*steps), {}
    judge_afresh(whole, HealthSettings())
    for part in (parts[: 2 * cut], parts[2 * cut :]):
        lanes = [rules.setdefault(number, DetectorRules()) for number in detector_numbers(part).tolist()]
        judge(part, lanes.__getitem__, HealthSettings())
    assert parts["flags"].tolist() == whole["flags"].tolist()
