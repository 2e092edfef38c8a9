"""What the traffic does at a place: which way it runs, and in which lanes.

Each function takes places as `positions` [place, (x, y)] with a `heading`, and the `vehicles` there, whose own traces
never count. Where too few others have passed, it gives no answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.modes import Mask
from wayside_aggregator.analyses.behaviour.road.model import Near, Road
from wayside_aggregator.analyses.behaviour.road.traces import MARK_M
from wayside_aggregator.analyses.behaviour.tracker import Ids

# This many marks reach the lanes on both sides, where the road is fullest. The newest of them are a fair sample.
MARKS, NEWEST = 80, 32
FEW_MARKS = 16
# Many places are surveyed in parts, which take about a megabyte.
MARKS_AT_ONCE = 8000
SAME_WAY, PARALLEL = np.radians(45), np.radians(10)
HALF_LANE_M = 1.8
# From where a lane change is first seen to the middle of the next lane.
NEXT_LANE_M = 3.0
# Vehicles that must have passed to give the road's heading; to say that nobody goes the other way; or stops there.
FOR_HEADING, FOR_WRONG_WAY, FOR_STOPS = 4, 8, 20
FOR_IN_TRAFFIC = 10
# Of the last vehicles to come the other way, and as a share of them: how many may have gone this way meanwhile.
LAST_ONCOMING, MOST_THIS_WAY = 20, 0.15


class Flow(NamedTuple):
    """For each place: how many vehicles went about this way near it, and their median heading.

    It is `in_traffic` if it lies in a lane that many of them drove.
    """

    vehicles: NDArray[np.intp]
    heading: Floats
    in_traffic: Mask


def flow(road: Road, positions: Floats, heading: Floats, vehicles: Ids, briefly: Mask | None = None) -> Flow:
    """Places to be surveyed `briefly` get only their nearest marks, which is quicker and counts fewer vehicles."""
    result = Flow(np.zeros(len(heading), np.intp), np.zeros(len(heading)), np.zeros(len(heading), bool))
    briefly = np.zeros(len(heading), bool) if briefly is None else briefly
    for chosen, marks in ((briefly, FEW_MARKS), (~briefly, MARKS)):
        places, at_once = chosen.nonzero()[0], MARKS_AT_ONCE // marks
        for first in range(0, len(places), at_once):
            rows = places[first : first + at_once]
            part = _flow(road.near(positions[rows], heading[rows], vehicles[rows], marks), heading[rows])
            result.vehicles[rows], result.heading[rows], result.in_traffic[rows] = part
    return result


def _flow(near: Near, heading: Floats) -> Flow:
    same_way = near.found & (np.abs(near.turn) < SAME_WAY)
    serials = np.sort(np.where(same_way, near.serial, -1), axis=1)
    newest = same_way & (near.serial >= serials[:, -NEWEST:][:, :1])
    count = _distinct(serials)
    own_lane = np.sort(np.where(same_way & (np.abs(near.left_m) < 1.2), near.serial, -1), axis=1)
    in_traffic = _distinct(own_lane) >= FOR_IN_TRAFFIC
    return Flow(count, heading + np.where(count >= FOR_HEADING, median(near.turn, newest), 0), in_traffic)


def against(road: Road, positions: Floats, heading: Floats, vehicles: Ids) -> Mask:
    """True where the lane's recent traffic has nearly all come the other way."""
    oncoming = lane_serials(road.near(positions, heading + np.pi, vehicles, MARKS // 2))[:, -LAST_ONCOMING:]
    count = (oncoming >= 0).sum(axis=1)
    result = count >= FOR_WRONG_WAY
    if result.any():
        since = np.where(count < LAST_ONCOMING, 0, oncoming[:, 0])[result, None]
        this_way = lane_serials(road.near(positions[result], heading[result], vehicles[result], MARKS))
        result[result] = (this_way >= since).sum(axis=1) <= MOST_THIS_WAY * count[result]
    return np.asarray(result)


def in_lane(road: Road, positions: Floats, heading: Floats, vehicles: Ids) -> Mask:
    """True where other vehicles drive through the place on just this heading."""
    serials = lane_serials(road.near(positions, heading, vehicles, MARKS // 2), within=PARALLEL, half_width_m=1.2)
    return np.asarray((serials >= 0).sum(axis=1) >= 2)


def goes_on(road: Road, positions: Floats, heading: Floats, vehicles: Ids, distance_m: float) -> Mask:
    """True where the learned road can be followed this far, round its bends."""
    known = np.ones(len(heading), bool)
    for _step in range(round(distance_m / MARK_M)):
        positions = positions + MARK_M * np.column_stack([np.cos(heading), np.sin(heading)])
        count, heading, _ = _flow(road.near(positions, heading, vehicles, MARKS), heading)
        known &= count >= FOR_HEADING
    return known


def abreast(near: Near, within: float = SAME_WAY, half_width_m: float = HALF_LANE_M) -> Mask:
    """The marks of vehicles that passed through each place, with a heading `within` this of the one asked about."""
    beside = (np.abs(near.ahead_m) < 0.75 * MARK_M) & (np.abs(near.left_m) < half_width_m)
    return np.asarray(near.found & beside & (np.abs(near.turn) < within))


def lane_serials(near: Near, within: float = SAME_WAY, half_width_m: float = HALF_LANE_M) -> NDArray[np.int32]:
    """For each place, the serials of the traces through it, each once and rising, after a padding of -1."""
    serials = np.sort(np.where(abreast(near, within, half_width_m), near.serial, -1), axis=1)
    serials[:, 1:][serials[:, 1:] == serials[:, :-1]] = -1
    return np.sort(serials, axis=1)


def _distinct(serials: NDArray[np.int32]) -> NDArray[np.intp]:
    """How many traces each row holds. Rows rise, after a padding of -1."""
    return np.asarray((serials[:, 1:] > serials[:, :-1]).sum(axis=1) + (serials[:, 0] >= 0))


def median(values: Floats, chosen: Mask) -> Floats:
    """Of the chosen values in each row; 0 where there are none."""
    ordered, count = np.sort(np.where(chosen, values, np.inf), axis=1), chosen.sum(axis=1)
    rows = np.arange(len(values))
    return np.where(count > 0, ordered[rows, (count - 1) // 2] + ordered[rows, count // 2], 0) / 2
