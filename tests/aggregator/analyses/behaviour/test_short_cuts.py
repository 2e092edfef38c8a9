"""What is skipped or done in bulk to save time gives what the plain way gives."""

import itertools

import numpy as np
import pytest

from support.offline import START
from support.roads import seen, stream, traces, watched
from wayside_aggregator.analyses.behaviour import patterns
from wayside_aggregator.analyses.behaviour.history import STEPS, History
from wayside_aggregator.analyses.behaviour.modes import Mode, label, label_the_urgent
from wayside_aggregator.analyses.behaviour.road import placing, survey
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings, Pattern
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.tracker import Estimates
from wayside_aggregator.analyses.behaviour.watch import Watch
from wayside_sim.road.paths import Centreline, Drive, weave

SETTINGS = BehaviourSettings()
ROAD = Centreline(500, lambda along: np.sin(2 * np.pi * along / 300) / 150)
WEAVER = Drive(START + 2, 14, lane_changes=weave(np.random.default_rng(1), 3))


def with_holes(steps):
    return [each for number, each in enumerate(steps) if number % 37 not in (20, 21, 22)]


def test_placing_many_steps_together_surveys_each_as_the_steps_before_it_require():
    road, history = watched(ROAD, stream(90, speed_m_s=14)).road, History()
    steps = with_holes(seen((ROAD, [WEAVER, Drive(START, 14, 2, stop=(9, 4)), Drive(START, -14, 3)])))
    moments = [moment for step in steps for moment in history.moments(step)]
    placing.place(road, moments)
    kinds = set()
    for moment in moments:
        (east, north), briefly = moment.last_step_m(), placing._is_cruising(moment)
        place = [[moment.x - east / 2, moment.y - north / 2]], [moment.heading], [moment.vehicle], [briefly]
        alone = survey.flow(road, *map(np.array, place))
        assert (moment.passed, moment.road_heading, moment.in_traffic) == pytest.approx([each[0] for each in alone])
        kinds.add(briefly)
    assert kinds == {True, False}


def test_judging_in_any_chunks_raises_the_same_episodes_on_the_same_road():
    late_weaver = Drive(START + 70, 20, lane_changes=WEAVER.lane_changes)
    steps = seen((ROAD, [*stream(40, start=START, every_s=2.0), WEAVER, late_weaver]), duration_s=100)

    def judged(steps_at_once):
        road, found = LiveRoad(), []
        watch = Watch(SETTINGS, [], Directions(True), road)
        for first in range(0, len(steps), steps_at_once):
            for step in steps[first : first + steps_at_once]:
                watch.put(step)
            found += [(repr(episode), road.road.vehicles) for episode in watch.judge()]
        return found

    one_by_one = judged(1)
    assert 0 < one_by_one[-1][1] < 42
    assert judged(7) == judged(len(steps)) == one_by_one


def test_modes_labelled_late_are_those_labelled_at_every_step():
    eager, lazy, modes_seen = History(), History(), set()
    for number, step in enumerate(with_holes(seen((ROAD, [Drive(START, 6, stop=(55, 6))]), duration_s=90))):
        (labelled,), traffic = eager.add(step, eager.moments(step)).pasts, lazy.add(step, lazy.moments(step))
        label(labelled, SETTINGS.modes)
        label_the_urgent(traffic, SETTINGS.modes)
        (past,) = traffic.pasts
        assert (past.modes[-1] == Mode.STOPPED) == (labelled.modes[-1] == Mode.STOPPED)
        if number % 70 == 69:
            label(past, SETTINGS.modes)
            assert past.modes == labelled.modes
            modes_seen.update(past.modes)
    assert modes_seen >= {Mode.STEADY, Mode.DECELERATING, Mode.STOPPED, Mode.ACCELERATING}


@pytest.mark.parametrize(
    "pattern", [*SETTINGS.patterns, Pattern(name="out", modes="27"), Pattern(name="brake", modes="42", hold_s=1)]
)
def test_no_vehicle_that_would_match_is_ruled_out_at_a_glance(pattern):
    random, history, matched = np.random.default_rng(1), History(), 0
    step = Estimates(0, np.arange(300), np.ones((300, 6)), np.ones((300, 6, 6)))
    pasts = history.add(step, history.moments(step)).pasts

    def runs(values, shares):
        return random.choice(values, STEPS // 8, p=shares).repeat(8).tolist()

    for past in pasts:
        past.seen, past.modes[:], past.against[:] = STEPS, runs([0, 4, 9], [0.3, 0.3, 0.4]), runs([0, 1], [0.9, 0.1])
        for at, side in zip(itertools.count(), runs([-1, 0, 1], [0.35, 0.3, 0.35])):
            past.swings[at] = side
        if patterns.edits(pattern, patterns.symbols(past)) is not None:
            matched += 1
            assert patterns.candidates(pattern, [past]) == [past]
    assert matched


def test_a_traces_heading_and_curvature_are_numpys_round_a_whole_circle():
    (trace,) = traces(Centreline(400, lambda along: np.full(len(along), 1 / 40)), [Drive(START, 8)])
    east, north = np.gradient(trace.positions, axis=0).T
    heading = np.unwrap(np.arctan2(north, east))
    assert np.ptp(heading) > 2 * np.pi
    assert trace.heading == pytest.approx(heading, abs=1e-5)
    assert trace.curvature == pytest.approx(np.gradient(heading) / 4, abs=1e-6)
