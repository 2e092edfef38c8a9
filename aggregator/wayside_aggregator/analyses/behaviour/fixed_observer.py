"""Judge each vehicle against the road that a fixed sensor has learned, and claim nothing where it has not."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour import sideways
from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.history import STEPS, Past, Traffic
from wayside_aggregator.analyses.behaviour.modes import Mask, Mode
from wayside_aggregator.analyses.behaviour.moments import Moment
from wayside_aggregator.analyses.behaviour.observers import MovingObserver, Situation
from wayside_aggregator.analyses.behaviour.queues import (
    CRAWL_M_S,
    PAUSE_STEPS,
    Waits,
    beside_flowing_traffic,
    giving_way,
    held_up,
    in_company,
    obstructed,
    pausing,
)
from wayside_aggregator.analyses.behaviour.road import placing, survey
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.road.traces import HALT_M_S
from wayside_aggregator.analyses.behaviour.road.usual_stops import usual_stops
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions, Recently

AGAINST_M_S = 2.0
# A vehicle that was in a lane of its own way for so many of these last steps is passing something, or swerving.
OWN_LANE_STEPS, OF_LAST_STEPS = 5, 12
# So is one that swung sideways this lately: a weaver on a road of two lanes keeps swinging into the oncoming one.
SWUNG_STEPS = 8
# A driver has 10 s to move off where queues usually stand.
GRACE_STEPS = 20
# Where queues usually stand, they have gaps, and vehicles that the sensor has lost.
LOOSE_QUEUE_M = 45.0
# A queue that begins this far ahead of a vehicle must be in view for its absence to mean anything.
VIEW_AHEAD_M = 16.0


class Standstill(NamedTuple):
    """What bears on stops at one step."""

    # For each vehicle, whether a stop just there would be an ordinary one.
    ordinary: list[bool]
    # The vehicles that are held up by another, that are in or coming to a queue, and that crawl with another near.
    held: Sequence[int] = ()
    hindered: Sequence[int] = ()
    accompanied: Sequence[int] = ()


class FixedObserver:
    """`directions` holds what is known besides the road: zones' headings, and squares that a release learned.

    Its owner keeps `road` up to date, and sets `knows_stops` once that has seen a signal's cycles. `lone` are
    vehicles of a file that has no other traffic on their road: no more will come, so they are judged by themselves.
    """

    def __init__(self, settings: BehaviourSettings, directions: Directions, lone: Container[int] = ()) -> None:
        self.road, self.knows_stops = Road(), True
        self._settings, self._directions, self._lone = settings, directions, lone
        self._waits, self._congested = Waits(), Recently(MovingObserver.QUEUE_MEMORY_STEPS)
        self._accompanied = Recently(PAUSE_STEPS)

    def place(self, moments: list[Moment]) -> None:
        placing.place(self.road, moments)

    def assess(self, traffic: Traffic, congestion: float) -> Situation:
        sideways.revise(self.road, traffic, self._settings.modes.lane_change_m)
        for past in traffic.pasts:
            if past.modes[-1] == Mode.STOPPED:
                _mark_braking(past)
        self._mark_wrong_way(traffic.pasts)
        standstill = Standstill(self._unjudged(traffic, congestion))
        # On an open road there is seldom a slow vehicle.
        if min([past.now.speed for past in traffic.pasts]) < max(CRAWL_M_S, self._settings.modes.stopped_m_s):
            standstill = self._among_slow_vehicles(traffic, np.array(standstill.ordinary))
        excused = self._waits.update(traffic, standstill.held)
        accompanied = self._accompanied.update(traffic.step, standstill.accompanied)
        for past, is_ordinary in zip(traffic.pasts, standstill.ordinary, strict=True):
            # In a zone of interest even a pause matters.
            if is_ordinary or (past.vehicle in accompanied and not past.of_interest() and pausing(past)):
                excused.add(past.vehicle)
        return Situation(self._congested.update(traffic.step, standstill.hindered), excused)

    def _mark_wrong_way(self, pasts: list[Past]) -> None:
        astray = []
        for past in pasts:
            # Where the road is learned, it knows better than the squares.
            now, off_road = past.now, not past.now.on_road
            is_asked = off_road or bool(past.zones)
            past.against[-1] = is_asked and self._directions.against(now, past.zones, ask_squares=off_road, learn=False)
            if not now.in_traffic and self._settings.learn_directions and _is_astray(past):
                astray.append(past)
        if astray:
            places = np.array([(past.now.x, past.now.y, math.atan2(past.now.vy, past.now.vx)) for past in astray])
            against = survey.against(
                self.road, places[:, :2], places[:, 2], np.array([past.vehicle for past in astray])
            )
            for past, is_against in zip(astray, against.tolist(), strict=True):
                past.against[-1] |= is_against

    def _knows_stops_at(self, now: Moment) -> bool:
        return self.knows_stops and now.passed >= survey.FOR_STOPS

    def _unjudged(self, traffic: Traffic, congestion: float) -> list[bool]:
        """True for each vehicle in a reported queue, or where it is not yet known whether vehicles usually stop."""
        # The user has said that a stop matters in a zone of interest, however little traffic it has.
        unjudged = [
            not (self._knows_stops_at(past.now) or past.vehicle in self._lone or past.of_interest())
            for past in traffic.pasts
        ]
        if congestion < 0.5:
            return unjudged
        # Word of a queue at the site may be of the other carriageway.
        return list(unjudged | ~beside_flowing_traffic(traffic.positions, traffic.road_heading(), traffic.speed()))

    def _among_slow_vehicles(self, traffic: Traffic, unjudged: Mask) -> Standstill:
        ids, positions, heading, speed = traffic.ids, traffic.positions, traffic.road_heading(), traffic.speed()
        queuing = held_up(positions, heading, speed)
        # One that has stood for 10 s with a clear lane ahead was not stopped by whatever then pulls in before it.
        for row in queuing.nonzero()[0].tolist():
            past = traffic.pasts[row]
            queuing[row] = self._waits.holds(past.vehicle) or max(past.speed[-GRACE_STEPS:]) > HALT_M_S
        ordinary, yielding = self._ordinary_stop(traffic, heading, speed, unjudged)
        # Finding a way round a standing vehicle is driving in congestion, where the rules ask more of a weaver.
        obstacles = ~ordinary & (speed < self._settings.modes.stopped_m_s)
        hindered = queuing | obstructed(positions, heading, obstacles) if obstacles.any() else queuing
        held, accompanied = queuing | yielding, in_company(positions, speed)
        return Standstill(ordinary.tolist(), ids[held].tolist(), ids[hindered].tolist(), ids[accompanied].tolist())

    def _ordinary_stop(self, traffic: Traffic, heading: Floats, speed: Floats, unjudged: Mask) -> tuple[Mask, Mask]:
        """Which are `unjudged` or where vehicles usually stop, and which are giving way."""
        ids, positions = traffic.ids, traffic.positions
        ordinary, yielding, crawling = unjudged.copy(), np.zeros(len(unjudged), bool), speed < CRAWL_M_S
        if len(rows := np.flatnonzero(~ordinary & crawling)):
            usual = usual_stops(self.road, positions[rows], heading[rows], ids[rows])
            loosely_queued = held_up(positions, heading, speed, LOOSE_QUEUE_M)[rows]
            fastest = np.array([max(traffic.pasts[row].speed[-GRACE_STEPS:]) for row in rows.tolist()])
            just_stopped = fastest > self._settings.modes.stopped_m_s
            ordinary[rows] = usual.line | (usual.queue & (loosely_queued | just_stopped))
            yielding[rows] = usual.may_be_line & giving_way(positions[rows], heading[rows], positions, traffic.velocity)
        known = [self._knows_stops_at(past.now) for past in traffic.pasts]
        if len(rows := np.flatnonzero(~ordinary & known & crawling)):
            ordinary[rows] = ~survey.goes_on(self.road, positions[rows], heading[rows], ids[rows], VIEW_AHEAD_M)
        return ordinary, yielding


def _is_astray(past: Past) -> bool:
    """True if only the learned road can say whether a vehicle that is out of the traffic is going the wrong way."""
    return (
        past.now.speed > AGAINST_M_S
        and past.in_traffic.count(True, -OF_LAST_STEPS) < OWN_LANE_STEPS
        and not any(past.swings[-SWUNG_STEPS:] + past.lane_changes[-SWUNG_STEPS:])
        and all(zone.heading_deg is None for zone in past.zones)
    )


def _mark_braking(past: Past) -> None:
    """A vehicle that comes to a stand has braked, even if it was turning or pulling over, which outrank that mode."""
    last = len(past.modes.rstrip(bytes([Mode.STOPPED]))) - 1
    if last >= STEPS - past.seen and max(past.speed[max(last - GRACE_STEPS, 0) :]) > CRAWL_M_S:
        past.modes[last], past.swings[last], past.lane_changes[last] = Mode.DECELERATING, 0, 0
