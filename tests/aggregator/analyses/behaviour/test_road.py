"""Learning a road from its traffic, and judging vehicles against it."""

import itertools
import json

import numpy as np
import pytest

from support.field import DATA, needs_field_data
from support.offline import START
from support.radar import episodes
from support.roads import seen, stream, teach, traces, watched
from support.tracks import lane_change_score
from wayside_aggregator.analyses.behaviour.fixed_observer import FixedObserver
from wayside_aggregator.analyses.behaviour.queues import giving_way
from wayside_aggregator.analyses.behaviour.recogniser import Recogniser, Step
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.lanes import outline
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.road.usual_stops import usual_stops
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.tracker import Estimates
from wayside_sim.road.paths import LANE_M, Centreline, Drive, weave

STRAIGHT = Centreline(300)
# Bends of 25 m radius, left and right, as through a roundabout.
TWISTING = Centreline(300, lambda along: np.sin(2 * np.pi * along / 70) / 25)
NOBODY = np.array([-1])


def alerts(road, *roads_and_drives):
    return sorted((each.vehicle, each.pattern) for each in episodes(seen(*roads_and_drives), road=road))


def lane_changes(road, *roads_and_drives):
    observer, latest = FixedObserver(BehaviourSettings(), Directions(True)), {}
    observer.road, recogniser = road.road, Recogniser(BehaviourSettings(), [], observer)
    steps = seen(*roads_and_drives)
    for step, _ in zip(steps, recogniser.follow(map(Step, steps)), strict=True):
        latest |= dict(zip(step.ids.tolist(), (verdict.modes for verdict in recogniser.verdicts()), strict=True))
    return [[mode for mode, _ in itertools.groupby(modes) if mode in (2, 7)] for modes in latest.values()]


def test_lanes_directions_speeds_and_the_stop_line_are_learned():
    eastbound, westbound = stream(60, (1, 2), 14), stream(30, (4,), -20, seed=2)
    for drive in eastbound[::4]:
        drive.stop = (8, 3)
    drawn = outline(watched(STRAIGHT, sorted(eastbound + westbound, key=lambda each: each.start)).road)
    lanes = sorted(
        (np.median(y), np.sign(x[-1] - x[0]), np.ptp(x), np.median(lane["speed_kmh"]))
        for lane in drawn["lanes"]
        for x, y in [np.array(lane["points"]).T]
    )
    assert [lane[0] for lane in lanes] == pytest.approx([0, LANE_M, 3 * LANE_M], abs=0.2)
    assert [(lane[1], lane[3]) for lane in lanes] == [(1, 50), (1, 50), (-1, 72)]
    assert min(lane[2] for lane in lanes) > 270
    # 8 s at 14 m/s, then 49 m of braking.
    assert np.array(drawn["stops"]) == pytest.approx(np.array([[-149 + 112 + 49, 0]]), abs=1.5)


def test_on_a_twisting_road_only_real_lane_changes_and_weaving_are_found():
    road = watched(TWISTING, stream(60, (1, 2), 9))
    drives = [
        Drive(START, 9),
        Drive(START + 3, 9, lane_changes=[(14, 4, 1)]),
        Drive(START + 6, 9, lane_changes=weave(np.random.default_rng(1), 8)),
    ]
    assert lane_changes(road, (TWISTING, drives[:2])) == [[], [2]]
    assert alerts(road, (TWISTING, drives)) == [(2, "weaving")]


def test_taking_the_quieter_branch_is_no_lane_change_and_the_branch_is_drawn():
    branch = Centreline(300, lambda along: -1.0 * ((along > 120) & (along < 160)) / 100)
    road, main, side = (
        LiveRoad(),
        traces(STRAIGHT, stream(60, (1,), 12)),
        traces(branch, stream(12, (1,), 12, every_s=30)),
    )
    road.add(sorted(main + side, key=lambda each: each.ended))
    road.learn()
    assert lane_changes(road, (STRAIGHT, [Drive(START, 12)]), (branch, [Drive(START + 3, 12)])) == [[], []]
    assert sorted(round(lane["points"][-1][1], -1) for lane in outline(road.road)["lanes"]) == [-60, 0]


def test_nothing_that_depends_on_the_road_is_claimed_until_it_is_learned():
    drives = [Drive(START, 14, stop=(5, 15)), Drive(START, -14, 2), Drive(START + 30, 14, lane_changes=[(9, 4, 1)])]
    cold, warm = LiveRoad(), watched(STRAIGHT, stream(60, (1, 2), 14))
    assert (cold.is_learned(), warm.is_learned()) == (False, True)
    assert lane_changes(cold, (STRAIGHT, drives[2:])) == [[]]
    assert (alerts(cold, (STRAIGHT, drives)), alerts(warm, (STRAIGHT, drives))) == (
        [],
        [(0, "stopping"), (1, "wrong-way")],
    )


def test_a_stop_is_excused_by_its_own_line_or_queue_and_by_nothing_else():
    usual = stream(90, (1, 2), 14)
    for drive in usual[::6]:
        drive.stop = (12, 3)
    stopper = Drive(START, 14, stop=(4, 20))

    def with_others(*drives):
        return alerts(watched(STRAIGHT, usual), (STRAIGHT, drives))

    assert with_others(Drive(START, 14, stop=(12, 20))) == []
    assert with_others(stopper, Drive(START + 1, 14, stop=(3.4, 20))) == [(0, "stopping")]
    crawling = [Drive(START - start, speed, lane) for start in range(20, 110, 6) for speed, lane in ((2, 2), (-2, 4))]
    assert with_others(stopper, *crawling) == [(0, "stopping")]


@pytest.mark.slow
def test_a_driver_who_was_queuing_may_wait_for_a_gap_but_not_for_ever():
    def is_reported(held_up_s, then_stands_s):
        queue = [Drive(START, 14, stop=(4, held_up_s)), Drive(START + 1, 14, stop=(3.4, held_up_s + then_stands_s))]
        return (1, "stopping") in alerts(watched(STRAIGHT, stream(60, (1, 2), 14)), (STRAIGHT, queue))

    assert (is_reported(8, 20), is_reported(8, 38), is_reported(0.5, 20)) == (False, True, True)


def test_having_queued_excuses_no_stop_once_under_way():
    road = watched(STRAIGHT, stream(60, (1, 2), 14))
    steps = seen((STRAIGHT, [Drive(START, 8, stop=(1, 1)), Drive(START + 1, 8, stop=(0.2, 3))]), duration_s=22)
    # The second of the queue drives on, and stands for ten seconds.
    x_m = steps[-1].mean[1, 0]
    for step, speed in enumerate([6, 4, 2] + [0] * 20, steps[-1].step + 1):
        x_m += speed / 2
        steps.append(Estimates(step, np.array([1]), np.array([[x_m, speed, 0, 0, 0, 0]]), 0.04 * np.eye(6)[None]))
    assert [(each.vehicle, each.pattern) for each in episodes(steps, road=road)] == [(1, "stopping")]


def test_only_traffic_that_crosses_close_in_front_is_given_way_to():
    def gives_way(position, velocity):
        return giving_way(np.zeros((1, 2)), np.zeros(1), np.array([position]), np.array([velocity]))[0]

    assert gives_way((6, 2), (3, -7))
    passing, behind, far_off, crawling = ((6, 3), (9, 0)), ((-6, 2), (3, -7)), ((20, 2), (3, -7)), ((6, 2), (0, -1))
    assert not any(gives_way(*each) for each in (passing, behind, far_off, crawling))


@pytest.mark.parametrize(
    ("every_s", "changes", "weaves"), [(3.5, 3, True), (6, 3, False), (6, 4, True)], ids=["brisk", "passing", "four"]
)
def test_three_unhurried_lane_changes_are_ordinary_driving(every_s, changes, weaves):
    drive = Drive(START, 9, lane_changes=[(3 + n * every_s, 3.5, (-1) ** n) for n in range(changes)])
    assert alerts(watched(STRAIGHT, stream(60, (1, 2), 9)), (STRAIGHT, [drive])) == [(0, "weaving")] * weaves


def test_word_of_congestion_excuses_no_stop_that_traffic_flows_past():
    stopper, passing = Drive(START, 14, stop=(4, 20)), stream(8, (2,), 20, START, every_s=4)

    def patterns(*drives):
        road = watched(STRAIGHT, stream(60, (1, 2)))
        return [each.pattern for each in episodes(seen((STRAIGHT, drives)), congestion=0.9, road=road)]

    assert (patterns(stopper), patterns(stopper, *passing)) == ([], ["stopping"])


def test_a_stop_in_a_bend_or_while_pulling_over_is_a_stop():
    road = watched(TWISTING, stream(60, (1, 2), 9))
    drives = [Drive(START, 9, stop=(20, 15)), Drive(START, 9, 2, lane_changes=[(6, 6, -1)], stop=(6, 15))]
    assert alerts(road, (TWISTING, drives)) == [(0, "stopping"), (1, "stopping")]


def test_the_road_follows_a_contraflow_and_a_chicane():
    road, place = watched(STRAIGHT, stream(120, (1, 2), 14)), (np.array([[0, LANE_M]]), np.array([np.pi]), NOBODY)
    assert survey.against(road.road, *place)[0]
    teach(road, STRAIGHT, stream(5, (2,), -14))
    assert not survey.against(road.road, *place)[0]

    def round_the_works(start):
        return Drive(start, 12, lane_changes=[(4, 4, -1), (8, 4, 1), (12, 4, -1)])

    assert alerts(road, (STRAIGHT, [round_the_works(START)])) == [(0, "weaving")]
    teach(road, STRAIGHT, [round_the_works(START - 99 + 4 * n) for n in range(15)])
    assert alerts(road, (STRAIGHT, [round_the_works(START)])) == []


def test_a_saved_road_is_plain_data_and_gives_the_same_answers():
    drives = stream(60, (1, 2), 9)
    for drive in drives[::4]:
        drive.stop = (8, 3)
    road = watched(TWISTING, drives)
    again = LiveRoad(json.loads(json.dumps(road.saved())))
    assert again.is_learned()
    assert again.saved() == road.saved()
    trace = traces(TWISTING, [Drive(START, 9)])[0]
    place = trace.positions, trace.heading, np.full(len(trace.heading), -1)
    assert survey.flow(again.road, *place).heading == pytest.approx(survey.flow(road.road, *place).heading, abs=0.01)
    assert (usual_stops(again.road, *place).line == usual_stops(road.road, *place).line).all()
    assert usual_stops(again.road, *place).line.any()


@pytest.mark.slow
def test_what_is_remembered_is_bounded():
    road, batch = Road(max_marks=5000), traces(STRAIGHT, [Drive(START, 14, lane, stop=(5, 3)) for lane in range(50)])
    for _ in range(8):
        road.learn(batch * 8)
    assert sum(len(each.heading) for each in road.traces.values()) <= 5000
    assert (road.vehicles, len(road.halts)) == (3200, 3000)


@pytest.mark.slow
@needs_field_data
def test_most_real_lane_changes_are_found():
    score = lane_change_score(DATA / "tracks/ngsim_sample.csv")
    assert score.found >= 0.8 * score.real > 15
    assert (score.false <= 2, score.alerts) == (True, 0)
