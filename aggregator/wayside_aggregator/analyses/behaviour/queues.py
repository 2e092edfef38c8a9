"""Whether a vehicle is held up by the one in front of it. Headings are in radians, anticlockwise from east."""

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.modes import Mask

# From a car to the far end of a truck in front of it, with the gap between.
NEXT_IN_QUEUE_M = 22.0
# Vehicles in one lane are less than this to the side of each other.
SAME_LANE_M = 2.0
# Anything this close in front is in the way, whichever way it is going.
IN_THE_WAY_M = 8.0
CRAWL_M_S, FLOWING_M_S = 3.0, 14.0
# Drivers pull out this far before something that blocks their lane.
OBSTACLE_M = 80.0
# Traffic that a driver gives way to passes this near, at this angle or more.
GIVE_WAY_M, CROSSING = 12.0, np.radians(25)
# A driver may stay within this of one spot for so many steps, to let in or wait for another that is this near.
SPOT_M, PAUSE_STEPS, COMPANY_M = 3.0, 32, 60.0


class Waits:
    """Which vehicles have been held up lately enough to excuse a stop.

    A driver has 10 s to follow the vehicle in front. One who was held up for 5 s is in a queue, and has 30 s, since the
    way on may need a gap or another lane. Getting under way ends either.
    """

    FOLLOW_STEPS, QUEUED_STEPS, FIND_A_GAP_STEPS, UNDER_WAY_M_S = 20, 10, 60, 6.0

    def __init__(self) -> None:
        # By vehicle: for how many steps it has been held up, and the step at which its excuse ends.
        self._waits: dict[int, tuple[int, int]] = {}

    def holds(self, ids: NDArray[np.int64]) -> Mask:
        return np.array([vehicle in self._waits for vehicle in ids.tolist()])

    def update(self, step: int, ids: NDArray[np.int64], held: Mask, speed: Floats) -> Mask:
        under_way = set(ids[speed > self.UNDER_WAY_M_S].tolist())
        self._waits = {each: wait for each, wait in self._waits.items() if step < wait[1] and each not in under_way}
        for vehicle in ids[held].tolist():
            steps = 1 + self._waits.get(vehicle, (0, 0))[0]
            allowed = self.FIND_A_GAP_STEPS if steps >= self.QUEUED_STEPS else self.FOLLOW_STEPS
            self._waits[vehicle] = steps, step + allowed
        return self.holds(ids)


def is_ahead(
    position: Floats, heading: Floats, others: Floats, their_heading: Floats, reach_m: float = NEXT_IN_QUEUE_M
) -> Mask:
    """True for the others that are in front, in the same lane or across it. Arguments broadcast; x and y come last.

    On a bend, the line between two vehicles in one lane runs on the mean of their headings.
    """
    east, north = np.moveaxis(others - position, -1, 0)
    same_way = np.cos(their_heading - heading) > 0.3
    lane_east = np.cos(heading) + same_way * np.cos(their_heading)
    lane_north = np.sin(heading) + same_way * np.sin(their_heading)
    length = np.hypot(lane_east, lane_north)
    ahead_m, left_m = (east * lane_east + north * lane_north) / length, (north * lane_east - east * lane_north) / length
    in_reach = (ahead_m > 1) & (ahead_m < np.where(same_way, reach_m, IN_THE_WAY_M))
    return np.asarray(in_reach & (np.abs(left_m) < SAME_LANE_M))


def giving_way(position: Floats, heading: Floats, others: Floats, velocity: Floats) -> Mask:
    """True for each place with one of the `others` driving across it or into its way, close in front."""
    speed, (east, north) = np.hypot(*velocity.T), np.moveaxis(others - position[:, None], -1, 0)
    in_front = east * np.cos(heading[:, None]) + north * np.sin(heading[:, None]) > 0
    angle = np.arctan2(velocity[:, 1], velocity[:, 0]) - heading[:, None]
    crossing = (speed > CRAWL_M_S) & (np.abs(np.sin(angle)) > np.sin(CROSSING))
    return np.asarray((in_front & crossing & (np.hypot(east, north) < GIVE_WAY_M)).any(axis=1))


def pausing(positions: Floats, speed: Floats) -> Mask:
    """True for each crawling vehicle that has not yet stood for long on one spot.

    `positions` is [vehicle, step, (x, y)]. Drivers pause for much that a radar cannot make out: a gap in the next lane,
    someone crossing, a driver whom they wave on. Such waits are short, and a breakdown is not.
    """
    result, slow = np.zeros(len(speed), bool), np.flatnonzero(speed < CRAWL_M_S)
    if len(slow):
        lately = positions[slow, -PAUSE_STEPS:]
        result[slow] = np.square(lately - lately[:, -1:]).sum(axis=2).max(axis=1) > SPOT_M**2
    return result


def in_company(positions: Floats, speed: Floats) -> Mask:
    """True for each crawling vehicle that has any other near it."""
    result, slow = np.zeros(len(speed), bool), speed < CRAWL_M_S
    result[slow] = (np.square(positions[slow, None] - positions).sum(axis=2) < COMPANY_M**2).sum(axis=1) > 1
    return result


def obstructed(positions: Floats, heading: Floats, obstacles: Mask) -> Mask:
    """True for each vehicle that is coming up behind one of the `obstacles`, in its lane."""
    ahead = is_ahead(positions[:, None], heading[:, None], positions[obstacles], heading[obstacles], OBSTACLE_M)
    return np.asarray(ahead.any(axis=1))


def beside_flowing_traffic(positions: Floats, heading: Floats, speed: Floats) -> Mask:
    """True for each crawling vehicle that has another moving freely near it, the same way."""
    result, slow, fast = np.zeros(len(speed), bool), speed < CRAWL_M_S, speed > FLOWING_M_S
    near = np.square(positions[slow, None] - positions[fast]).sum(axis=2) < OBSTACLE_M**2
    result[slow] = (near & (np.cos(heading[slow, None] - heading[fast]) > 0.7)).any(axis=1)
    return result


def held_up(positions: Floats, heading: Floats, speed: Floats, reach_m: float = NEXT_IN_QUEUE_M) -> Mask:
    """True for each crawling vehicle with another crawling or standing in front of it."""
    result, slow = np.zeros(len(speed), bool), np.flatnonzero(speed < CRAWL_M_S)
    if len(slow) > 1:
        ahead = is_ahead(positions[slow, None], heading[slow, None], positions[slow], heading[slow], reach_m)
        result[slow] = ahead.any(axis=1)
    return result
