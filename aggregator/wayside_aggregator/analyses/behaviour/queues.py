"""Whether a vehicle is held up by the one in front of it. Headings are in radians, anticlockwise from east."""

import math
from collections.abc import Iterable

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.history import Past, Traffic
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

    def holds(self, vehicle: int) -> bool:
        return vehicle in self._waits

    def update(self, traffic: Traffic, held: Iterable[int]) -> set[int]:
        """The vehicles that are excused, given those that are `held` up at this step."""
        if self._waits:
            under_way = {past.vehicle for past in traffic.pasts if past.now.speed > self.UNDER_WAY_M_S}
            self._waits = {
                each: wait for each, wait in self._waits.items() if traffic.step < wait[1] and each not in under_way
            }
        for vehicle in held:
            steps = 1 + self._waits.get(vehicle, (0, 0))[0]
            allowed = self.FIND_A_GAP_STEPS if steps >= self.QUEUED_STEPS else self.FOLLOW_STEPS
            self._waits[vehicle] = steps, traffic.step + allowed
        return set(self._waits)


def is_ahead(
    position: Floats, heading: Floats, others: Floats, their_heading: Floats, reach_m: float = NEXT_IN_QUEUE_M
) -> Mask:
    """True for the others that are in front, in the same lane or across it. Arguments broadcast; x and y come last.

    On a bend, the line between two vehicles in one lane runs on the mean of their headings.
    """
    east, north = others[..., 0] - position[..., 0], others[..., 1] - position[..., 1]
    same_way = np.cos(their_heading - heading) > 0.3
    lane_east = np.cos(heading) + same_way * np.cos(their_heading)
    lane_north = np.sin(heading) + same_way * np.sin(their_heading)
    length = np.hypot(lane_east, lane_north)
    ahead_m, left_m = (east * lane_east + north * lane_north) / length, (north * lane_east - east * lane_north) / length
    in_reach = (ahead_m > 1) & (ahead_m < np.where(same_way, reach_m, IN_THE_WAY_M))
    return np.asarray(in_reach & (np.abs(left_m) < SAME_LANE_M))


def giving_way(position: Floats, heading: Floats, others: Floats, velocity: Floats) -> Mask:
    """True for each place with one of the `others` driving across it or into its way, close in front."""
    speed, east, north = np.hypot(*velocity.T), others[:, 0] - position[:, :1], others[:, 1] - position[:, 1:]
    in_front = east * np.cos(heading[:, None]) + north * np.sin(heading[:, None]) > 0
    angle = np.arctan2(velocity[:, 1], velocity[:, 0]) - heading[:, None]
    crossing = (speed > CRAWL_M_S) & (np.abs(np.sin(angle)) > np.sin(CROSSING))
    return np.asarray((in_front & crossing & (np.hypot(east, north) < GIVE_WAY_M)).any(axis=1))


def pausing(past: Past) -> bool:
    """True if the vehicle is crawling, and has not yet stood for long on one spot.

    Drivers pause for much that a radar cannot make out: a gap in the next lane, someone crossing, a driver whom they
    wave on. Such waits are short, and a breakdown is not.
    """
    here, lately = (past.x[-1], past.y[-1]), zip(past.x[-PAUSE_STEPS:], past.y[-PAUSE_STEPS:], strict=True)
    return past.speed[-1] < CRAWL_M_S and any(math.dist(here, place) > SPOT_M for place in lately)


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
