"""Where vehicles usually stop: signals, give-way lines, bus stops, and the queues behind them."""

from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.modes import Mask
from wayside_aggregator.analyses.behaviour.queues import SAME_LANE_M
from wayside_aggregator.analyses.behaviour.road.model import MEMORY_VEHICLES, Road
from wayside_aggregator.analyses.behaviour.road.survey import FOR_HEADING, FOR_STOPS, MARKS, SAME_WAY, lane_serials
from wayside_aggregator.analyses.behaviour.road.traces import NOBODY
from wayside_aggregator.analyses.behaviour.tracker import Ids

# Halts this far along the lane are at the same place.
SAME_STOP_M = 6.0
# A line spans the next lanes, so halts this far along and across are at the same one.
SAME_LINE_M, NEXT_LANES_M = 4.0, 5.5
# The second and third in a queue stand within this of the line. The radar may have lost the standing vehicle in front.
BEHIND_LINE_M = 16.0


class Usual(NamedTuple):
    """Something is usual at a place once this many vehicles have done it, and this share of those that passed."""

    vehicles: int
    share: float

    def holds(self, halts: np.ndarray, passes: float) -> bool:
        return len(np.unique(halts["serial"])) >= max(self.vehicles, self.share * passes)


# Standing first in a queue: at a signal, and at a line across the next lanes.
AT_SIGNAL, ACROSS_LANES = Usual(1, 0.08), Usual(3, 0.12)
# Standing first on one spot: where turning traffic waits for a gap, and at a bus stop.
TO_TURN, AT_BUS_STOP = Usual(2, 0.03), Usual(12, 0.005)
# Few may have to wait at a give-way line, but most who do wait briefly, which a vehicle that has broken down does not.
AT_GIVE_WAY, BRIEF_S = Usual(2, 0.02), 8.0
# Standing at all: where queues sometimes reach, and where they mostly stand.
QUEUES_REACH, QUEUES_STAND = Usual(3, 0.08), Usual(4, 0.2)


class Stops(NamedTuple):
    """For each place: whether vehicles usually stand there, as at a line, and whether queues reach it.

    It `may_be_line` if any vehicle has stood first in a queue there, or beside it.
    """

    line: Mask
    queue: Mask
    may_be_line: Mask


def usual_stops(road: Road, positions: Floats, heading: Floats, vehicles: Ids) -> Stops:
    """The halts of the `vehicles` at these places do not count."""
    halts, remembered = road.halts, min(road.vehicles, MEMORY_VEHICLES)
    passed = lane_serials(road.near(positions, heading, vehicles, MARKS))
    line, queue, may_be_line = np.zeros((3, len(positions)), bool)
    for place, (position, angle) in enumerate(zip(positions, heading.tolist(), strict=True)):
        east, north = (halts["position"] - position).T
        ahead_m = east * np.cos(angle) + north * np.sin(angle)
        along_m = np.abs(ahead_m)
        across_m = np.abs(north * np.cos(angle) - east * np.sin(angle))
        counts = np.cos(halts["heading"] - angle) > np.cos(SAME_WAY)
        counts &= (halts["vehicle"] != vehicles[place]) | (halts["vehicle"] == NOBODY)
        here = halts[counts & (along_m < SAME_STOP_M) & (across_m < SAME_LANE_M)]
        beside = halts[counts & (along_m < SAME_LINE_M) & (across_m < NEXT_LANES_M) & halts["first_in_queue"]]
        # The lane's share of the latest traffic, applied to all the traffic whose halts are remembered.
        latest = passed[place][passed[place] >= 0][-FOR_STOPS:]
        if len(latest) >= FOR_HEADING:
            passes = remembered * len(latest) / (road.vehicles - latest[0])
        else:
            # Off the lanes, as on a shoulder, one earlier breakdown must not make a place to stop.
            passes = min(remembered, 2 * FOR_STOPS)
        first = here[here["first_in_queue"]]
        on_the_spot = first[np.hypot(*(first["position"] - position).T) < SAME_LANE_M]
        just_ahead = counts & (ahead_m > 0) & (ahead_m < BEHIND_LINE_M) & (across_m < SAME_LANE_M)
        queue[place] = QUEUES_REACH.holds(here, passes)
        line[place] = (
            AT_SIGNAL.holds(first, passes)
            or AT_GIVE_WAY.holds(first[first["ended"] - first["began"] < BRIEF_S], passes)
            or TO_TURN.holds(on_the_spot, passes)
            or AT_BUS_STOP.holds(on_the_spot, passes)
            or ACROSS_LANES.holds(beside, passes)
            or QUEUES_STAND.holds(here, passes)
            or (queue[place] and AT_SIGNAL.holds(halts[just_ahead & halts["first_in_queue"]], passes))
        )
        may_be_line[place] = len(first) + len(beside) > 0
    return Stops(line, queue, may_be_line)
