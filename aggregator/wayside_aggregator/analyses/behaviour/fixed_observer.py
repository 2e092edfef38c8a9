"""Judge each vehicle against the road that a fixed sensor has learned, and claim nothing where it has not."""

from collections.abc import Container

import numpy as np

from wayside_aggregator.analyses.behaviour import sideways
from wayside_aggregator.analyses.behaviour.history import Past
from wayside_aggregator.analyses.behaviour.modes import Mask, Mode
from wayside_aggregator.analyses.behaviour.observers import MovingObserver, Situation, Zones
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
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.road.traces import HALT_M_S
from wayside_aggregator.analyses.behaviour.road.usual_stops import usual_stops
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions, Recently

AGAINST_M_S = 2.0
CRUISING_M_S, CRUISING_DRIFT_M = 8.0, 0.4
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

    def assess(self, past: Past, zones: Zones, congestion: float) -> Situation:
        positions, chord = past.positions[:, -1], past.positions[:, -1] - past.positions[:, -2]
        # A vehicle that is keeping to a busy lane is placed well enough by that lane's own marks.
        cruising = past.in_traffic[:, -1] & (past.speed[:, -1] > CRUISING_M_S)
        cruising &= np.abs(past.drift_m[:, -3:].sum(axis=1)) < CRUISING_DRIFT_M
        flow = survey.flow(self.road, positions - chord / 2, past.heading[:, -1], past.ids, briefly=cruising)
        on_road = flow.vehicles >= survey.FOR_HEADING
        drift_m = on_road * (chord[:, 1] * np.cos(flow.heading) - chord[:, 0] * np.sin(flow.heading))
        past.on_road[:, -1], past.in_traffic[:, -1] = on_road, flow.in_traffic
        past.road_heading[:, -1], past.drift_m[:, -1] = flow.heading, drift_m
        sideways.revise(self.road, past, self._settings.modes.lane_change_m)
        _mark_braking(past)
        ids, queuing = past.ids.tolist(), held_up(positions, flow.heading, past.speed[:, -1])
        # One that has stood for 10 s with a clear lane ahead was not stopped by whatever then pulls in before it.
        queuing &= self._waits.holds(past.ids) | (past.speed[:, -GRACE_STEPS:].max(axis=1) > HALT_M_S)
        ordinary, yielding = self._ordinary_stop(past, flow, zones, congestion)
        excused = self._waits.update(past.step, past.ids, queuing | yielding, past.speed[:, -1]) | ordinary
        excused |= self._brief_stop(past, zones)
        # Finding a way round a standing vehicle is driving in congestion, where the rules ask more of a weaver.
        obstacles = ~ordinary & (past.speed[:, -1] < self._settings.modes.stopped_m_s)
        hindered = queuing | obstructed(positions, flow.heading, obstacles)
        congested = np.maximum(congestion, self._congested.update(past.step, ids, hindered))
        return Situation(self._against(past, zones, on_road), congested, excused)

    def _against(self, past: Past, zones: Zones, on_road: Mask) -> Mask:
        positions, velocity = past.positions[:, -1], past.velocity[:, -1]
        against = self._directions.against(past.ids.tolist(), positions, velocity, zones, ignore_learned=on_road)
        asked = (past.speed[:, -1] > AGAINST_M_S) & self._settings.learn_directions & ~past.in_traffic[:, -1]
        asked &= (past.in_traffic & past.real)[:, -OF_LAST_STEPS:].sum(axis=1) < OWN_LANE_STEPS
        asked &= ~(past.swings[:, -SWUNG_STEPS:] | past.lane_changes[:, -SWUNG_STEPS:]).any(axis=1)
        for zone, within in zones:
            asked &= ~within | (zone.heading_deg is None)
        if asked.any():
            heading = np.arctan2(velocity[asked, 1], velocity[asked, 0])
            against[asked] |= survey.against(self.road, positions[asked], heading, past.ids[asked])
        return against

    def _brief_stop(self, past: Past, zones: Zones) -> Mask:
        """Which may be no more than pausing in traffic. In a zone of interest even a pause matters."""
        speed = past.speed[:, -1]
        brief = self._accompanied.update(past.step, past.ids.tolist(), in_company(past.positions[:, -1], speed))
        for zone, within in zones:
            brief &= ~(within & zone.of_interest)
        return brief & pausing(past.positions, speed)

    def _ordinary_stop(self, past: Past, flow: survey.Flow, zones: Zones, congestion: float) -> tuple[Mask, Mask]:
        """Which are where vehicles usually stop, or it is not yet known whether they do; and which are giving way."""
        known = (flow.vehicles >= survey.FOR_STOPS) & self.knows_stops
        # The user has said that a stop matters in a zone of interest, however little traffic it has.
        judged = known | [vehicle in self._lone for vehicle in past.ids.tolist()]
        for zone, within in zones:
            judged |= within & zone.of_interest
        ordinary, yielding = ~judged, np.zeros(len(judged), bool)
        if congestion >= 0.5:
            # Word of a queue at the site may be of the other carriageway.
            ordinary |= ~beside_flowing_traffic(past.positions[:, -1], flow.heading, past.speed[:, -1])
        if len(rows := np.flatnonzero(~ordinary & (past.speed[:, -1] < CRAWL_M_S))):
            positions, heading, ids = past.positions[rows, -1], flow.heading[rows], past.ids[rows]
            usual = usual_stops(self.road, positions, heading, ids)
            loosely_queued = held_up(past.positions[:, -1], flow.heading, past.speed[:, -1], LOOSE_QUEUE_M)[rows]
            just_stopped = past.speed[rows, -GRACE_STEPS:].max(axis=1) > self._settings.modes.stopped_m_s
            ordinary[rows] = usual.line | (usual.queue & (loosely_queued | just_stopped))
            crossed = giving_way(positions, heading, past.positions[:, -1], past.velocity[:, -1])
            yielding[rows] = usual.may_be_line & crossed
        if len(rows := np.flatnonzero(~ordinary & known & (past.speed[:, -1] < CRAWL_M_S))):
            places = past.positions[rows, -1], flow.heading[rows], past.ids[rows]
            ordinary[rows] = ~survey.goes_on(self.road, *places, VIEW_AHEAD_M)
        return np.asarray(ordinary), yielding


def _mark_braking(past: Past) -> None:
    """A vehicle that comes to a stand has braked, even if it was turning or pulling over, which outrank that mode."""
    for row in np.flatnonzero(past.modes[:, -1] == Mode.STOPPED).tolist():
        moving = np.flatnonzero((past.modes[row] != Mode.STOPPED) & past.real[row])
        if len(moving) and past.speed[row, max(moving[-1] - GRACE_STEPS, 0) :].max() > CRAWL_M_S:
            last = moving[-1]
            past.modes[row, last], past.swings[row, last], past.lane_changes[row, last] = Mode.DECELERATING, 0, 0
