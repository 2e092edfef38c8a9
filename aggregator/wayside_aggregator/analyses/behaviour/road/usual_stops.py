"""Where vehicles usually stop: signals, give-way lines, bus stops, and the queues behind them."""

import math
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

    def holds(self, serials: np.ndarray, passes: float) -> bool:
        """`serials` has that of each halt's trace. A vehicle may halt more than once."""
        needed = max(self.vehicles, self.share * passes)
        return len(serials) >= needed and len(set(serials.tolist())) >= needed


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
    remembered = min(road.vehicles, MEMORY_VEHICLES)
    passed = lane_serials(road.near(positions, heading, vehicles, MARKS)).tolist()
    line, queue, may_be_line = np.zeros((3, len(positions)), bool)
    for place, serials in enumerate(passed):
        # The lane's share of the latest traffic, applied to all the traffic whose halts are remembered.
        latest = [serial for serial in serials[-FOR_STOPS:] if serial >= 0]
        if len(latest) >= FOR_HEADING:
            passes = remembered * len(latest) / (road.vehicles - latest[0])
        else:
            # Off the lanes, as on a shoulder, one earlier breakdown must not make a place to stop.
            passes = min(remembered, 2 * FOR_STOPS)
        found = _usual_at(road.halts, positions[place], heading[place], vehicles[place], passes)
        line[place], queue[place], may_be_line[place] = found
    return Stops(line, queue, may_be_line)


def _usual_at(
    halts: np.ndarray, position: Floats, heading: float, vehicle: int, passes: float
) -> tuple[bool, bool, bool]:
    """The fields of `Stops` for one place."""
    east, north = halts["position"][:, 0] - position[0], halts["position"][:, 1] - position[1]
    cosine, sine = math.cos(heading), math.sin(heading)
    ahead_m, across_m = east * cosine + north * sine, np.abs(north * cosine - east * sine)
    near = ((across_m < NEXT_LANES_M) & (np.abs(ahead_m) < BEHIND_LINE_M)).nonzero()[0]
    halts, ahead_m, across_m = halts.take(near), ahead_m[near], across_m[near]
    counts = np.cos(halts["heading"] - heading) > math.cos(SAME_WAY)
    if vehicle != NOBODY:
        counts &= halts["vehicle"] != vehicle
    serial, along_m, in_lane = halts["serial"], np.abs(ahead_m), across_m < SAME_LANE_M
    leading, here = counts & halts["first_in_queue"], counts & in_lane & (along_m < SAME_STOP_M)
    first, beside = here & leading, leading & (along_m < SAME_LINE_M)
    on_the_spot = first & (np.hypot(ahead_m, across_m) < SAME_LANE_M)
    queue = QUEUES_REACH.holds(serial[here], passes)
    line = (
        AT_SIGNAL.holds(serial[first], passes)
        or AT_GIVE_WAY.holds(serial[first & (halts["ended"] - halts["began"] < BRIEF_S)], passes)
        or TO_TURN.holds(serial[on_the_spot], passes)
        or AT_BUS_STOP.holds(serial[on_the_spot], passes)
        or ACROSS_LANES.holds(serial[beside], passes)
        or QUEUES_STAND.holds(serial[here], passes)
        or (queue and AT_SIGNAL.holds(serial[leading & in_lane & (ahead_m > 0)], passes))
    )
    return line, queue, bool((first | beside).any())
