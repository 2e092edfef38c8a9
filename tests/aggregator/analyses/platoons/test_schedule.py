from itertools import pairwise

import pytest

from wayside.durations import DAY_S
from wayside_aggregator.analyses.platoons.schedule import FitSchedule, Lane


def fits_of_a_day(vehicles_an_hour, leap_s=30):
    """The time and lane of each fit, when event time moves in leaps and the analyses are polled many times in each."""
    schedule, fits = FitSchedule({}, refit_s=DAY_S), []
    for time in range(0, int(DAY_S), leap_s):
        for lane, vehicles in vehicles_an_hour.items() if time % 3600 == 0 else ():
            schedule.count(lane, vehicles, time)
        while (lane := schedule.next_lane(time)) is not None:
            schedule.fitted_at[lane] = time
            fits.append((time, lane))
    return fits


@pytest.mark.parametrize(("lanes", "leap_s"), [(8, 30), (800, 120)])
def test_every_lane_is_fitted_once_in_its_first_day(lanes, leap_s):
    busy = {Lane(f"site{number // 4}", 1, number % 4): 300 for number in range(lanes)}
    assert sorted(lane for _, lane in fits_of_a_day(busy, leap_s)) == sorted(busy)


def test_a_small_region_spreads_its_fits_out():
    times = [time for time, _ in fits_of_a_day({Lane("north", 1, lane): 1000 for lane in range(4)})]
    assert len(times) == 4 and min(b - a for a, b in pairwise(times)) >= 180


def test_a_quiet_lane_gets_a_model_and_an_all_but_empty_one_keeps_the_default():
    quiet, empty = Lane("north", 1, 1), Lane("north", 1, 2)
    assert [lane for _, lane in fits_of_a_day({quiet: 10, empty: 2})] == [quiet]
