"""What ordinary drivers do that comes close to a pattern, each beside the least change that is reported."""

import pytest

from support.offline import START
from support.radar import episodes
from support.roads import seen, stream, watched
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings, Zone
from wayside_sim.road.paths import Centreline, Drive

ROAD = Centreline(300)
YARD = Zone(name="yard", polygon=[(-150, -10), (150, -10), (150, 10), (-150, 10)])


def first_vehicles_patterns(*drives, oncoming=False, zones=(), duration_s=30, sd_m=0.2):
    """On a learned road of two lanes, the second of which may be `oncoming`."""
    usual = stream(30, (1,), 14, every_s=12) + stream(30, (2,), -14 if oncoming else 14, every_s=12)
    road = watched(ROAD, sorted(usual, key=lambda each: each.start))
    steps = seen((ROAD, drives), duration_s=duration_s, sd_m=sd_m)
    found = episodes(steps, BehaviourSettings(zones=list(zones)), road=road)
    return [each.pattern for each in found if each.vehicle == 0]


def swinging(speed_m_s, changes):
    return Drive(START, speed_m_s, lane_changes=[(3 + 3.5 * n, 3.5, (-1) ** n) for n in range(changes)])


@pytest.mark.parametrize(
    ("stands_s", "in_traffic", "zones", "reported"),
    [(11, True, [], False), (17, True, [], True), (6, False, [], True), (6, True, [YARD], True)],
    ids=["a pause", "too long", "alone", "in a zone of interest"],
)
def test_a_driver_in_traffic_may_pause(stands_s, in_traffic, zones, reported):
    drives = [Drive(START, 10, stop=(2, stands_s)), Drive(START + 4, 14, 2)][: 1 + in_traffic]
    assert first_vehicles_patterns(*drives, zones=zones) == ["stopping"] * reported


@pytest.mark.parametrize(("pulls_in_s", "reported"), [(3, False), (12, True)])
def test_a_vehicle_that_pulls_in_ahead_long_after_a_stop_does_not_excuse_it(pulls_in_s, reported):
    # The first stands 45 m along from the seventh second. The second crawls past, and is in its lane 5 m further on.
    passing = Drive(START + 7 + pulls_in_s - 25, 2, 2, lane_changes=[(23.5, 3, -1)])
    assert first_vehicles_patterns(Drive(START, 10, stop=(2, 20)), passing) == ["stopping"] * reported


@pytest.mark.parametrize(
    ("speed_m_s", "changes", "weaves"),
    [(1.2, 6, False), (3, 3, False), (3, 4, True), (6, 3, True)],
    ids=["at a crawl", "three while filtering", "four while filtering", "three at speed"],
)
def test_the_slower_the_traffic_the_more_swings_are_ordinary(speed_m_s, changes, weaves):
    assert first_vehicles_patterns(swinging(speed_m_s, changes), zones=[YARD]) == ["weaving"] * weaves


@pytest.mark.parametrize(("sd_m", "changes", "weaves"), [(0.2, 3, True), (0.7, 3, False), (0.7, 4, True)])
def test_an_unsure_track_needs_a_fourth_swing(sd_m, changes, weaves):
    assert first_vehicles_patterns(swinging(10, changes), sd_m=sd_m) == ["weaving"] * weaves


def test_a_weaver_in_the_oncoming_lane_is_not_a_wrong_way_driver_but_one_who_stays_there_is():
    # It swings out as it comes into view, so it is never seen to keep its own lane.
    weaver = Drive(START, 10, lane_changes=[(4.5 * n, 3, (-1) ** n) for n in range(4)])
    assert first_vehicles_patterns(weaver, oncoming=True) == ["weaving"]
    assert first_vehicles_patterns(Drive(START, 10, lane_changes=[(0, 3, 1)]), oncoming=True) == ["wrong-way"]


@pytest.mark.parametrize(("behind_m", "reported"), [(8, False), (24, True)])
def test_a_driver_just_behind_a_line_may_be_queuing_behind_one_that_the_radar_has_lost(behind_m, reported):
    def queuing(start, place):
        return Drive(start + 2 * place, 10, stop=(10 - 0.8 * place, 20))

    queues = [queuing(START - 900 + 100 * cycle, place) for cycle in range(6) for place in range(4)]
    road = watched(ROAD, sorted(stream(24, (1,), 10, every_s=25) + queues, key=lambda each: each.start))
    found = episodes(seen((ROAD, [queuing(START, behind_m // 8)]), duration_s=40), road=road)
    assert [each.pattern for each in found] == ["stopping"] * reported
