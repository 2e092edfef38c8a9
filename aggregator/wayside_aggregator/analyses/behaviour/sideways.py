"""Each vehicle's swings and lane changes, measured from the learned road."""

import itertools
import math
import statistics
from array import array
from collections.abc import Sequence

import numpy as np

from wayside_aggregator.analyses.behaviour import own_track
from wayside_aggregator.analyses.behaviour.history import NO_SIDES, STEPS, Past, Traffic, motion
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.road.routes import unusual_swings
from wayside_aggregator.analyses.behaviour.swings import Swing, swings

# A vehicle is measured from the road if this share of its past was on learned road.
ON_ROAD_SHARE = 0.6
# A vehicle's past is looked at every other step while it has moved this far sideways in these last steps, and else
# this often.
STIRRING_M, STIRRING_STEPS, EVERY_STEPS = 0.8, 6, 8
TURN = np.radians(20)
# Slower than this, a driver who moves sideways is finding a place in a queue.
MANOEUVRING_M_S = 2.0
# Slower than this traffic is filtering into lanes or round something, where three quick changes are ordinary.
FILTERING_M_S = 4.0
# Three swings are enough only if the first two are this many times the track's error: less may be noise, or a swap.
SURE_MARGIN = 7.0
# From the end of a weaver's first swing to the start of the third.
STRAIGHT_BACK_STEPS = 13


def revise(road: Road, traffic: Traffic, least_m: float) -> None:
    """Bring each past's `swings` and `lane_changes` up to date.

    Off the learned road no lane change is claimed, and swings only about a steady course, at every other step.
    """
    off_road: list[Past] = []
    found: list[tuple[Past, Swing]] = []
    for past in traffic.pasts:
        past.swings[-1] = past.lane_changes[-1] = 0
        if past.on_road.count(True) < ON_ROAD_SHARE * past.seen:
            if traffic.step % 2 == 0 and past.seen > own_track.ROAD_STEPS:
                off_road.append(past)
        elif _is_due(past):
            found += [(past, swing) for swing in _measure(road, past, least_m)]
    if off_road:
        for past, sides in zip(off_road, own_track.swings_on_a_steady_course(*motion(off_road), least_m), strict=True):
            past.swings[:] = array("b", sides.tobytes())
    for (past, swing), between_lanes in zip(found, _between_lanes(road, found), strict=True):
        _mark(past.lane_changes, swing, swing.side * between_lanes)


def _is_due(past: Past) -> bool:
    turn = past.now.step + past.vehicle
    return turn % 2 == 0 and (turn % EVERY_STEPS == 0 or abs(sum(past.drift_m[1 - STIRRING_STEPS :])) > STIRRING_M)


def _measure(road: Road, past: Past, least_m: float) -> list[Swing]:
    """Mark the vehicle's swings afresh, and return those of its movements that may be lane changes."""
    past.swings[:] = past.lane_changes[:] = NO_SIDES
    left_m = list(itertools.accumulate(past.drift_m))
    if max(left_m) - min(left_m) < least_m:
        return []
    needed_m = np.maximum(least_m, own_track.NOISE_MARGIN * np.array(past.sideways_sd))
    unusual = own = swings(left_m, needed_m.tolist())
    turning = [_turns(past.heading, each) for each in own]
    # Whole routes cost more to compare, and matter only for a pattern of swings or a swing in a turn.
    if any(turning) or len(swings(left_m, (0.7 * needed_m).tolist())) > 1:
        unseen = STEPS - past.seen
        path = past.positions(), np.array(past.heading[unseen:])
        unusual = [
            Swing(first + unseen, last + unseen, moved_m)
            for first, last, moved_m in unusual_swings(road, *path, past.vehicle, needed_m[unseen:])
        ]
    for swing in _towards_weaving(unusual, past.speed, past.sideways_sd):
        _mark(past.swings, swing, swing.side)
    return [swing for swing, turns in zip(own, turning, strict=True) if not turns or any(map(swing.overlaps, unusual))]


def _mark(sides: "array[int]", swing: Swing, side: int) -> None:
    sides[swing.steps] = array("b", [side]) * (swing.last - swing.first)


def _towards_weaving(unusual: list[Swing], speed: Sequence[float], sideways_sd: Sequence[float]) -> list[Swing]:
    """The swings that may count in a pattern.

    Ordinary driving takes up to three: to pass and then turn off, or into, across and out of a roundabout. So the first
    of three counts only if the driver plainly swung straight back, at speed, and may yet swing again; or once there is
    a fourth.
    """
    kept = [each for each in unusual if min(speed[each.steps]) > MANOEUVRING_M_S]
    runs = [list(run) for _, run in itertools.groupby(kept, lambda each: each.side)]
    if len(runs) != 3:
        return kept
    first, second, third = runs
    straight_back = third[0].first - first[-1].last <= STRAIGHT_BACK_STEPS
    still_swinging = len(speed) - third[-1].last <= STRAIGHT_BACK_STEPS
    at_speed = min(min(speed[each.steps]) for each in kept) > FILTERING_M_S
    sure = all(abs(each.left_m) > SURE_MARGIN * statistics.fmean(sideways_sd[each.steps]) for each in first + second)
    return kept if straight_back and still_swinging and at_speed and sure else second + third


def _turns(heading: Sequence[float], swing: Swing) -> bool:
    """True if the vehicle's heading changed during the swing by more than a lane change needs."""
    return min(math.cos(each - heading[swing.first]) for each in heading[swing.steps]) < math.cos(TURN)


def _between_lanes(road: Road, found: list[tuple[Past, Swing]]) -> list[bool]:
    """True for each swing whose new lane ran beside its start, or whose old lane runs beside its end.

    Neither holds where a road forks, or where a driver cuts a corner on a road of one lane.
    """
    if not found:
        return []
    beside = []
    for past, swing in found:
        for step, side in (swing.first, swing.side), (swing.last, -swing.side):
            heading, left_m = past.road_heading[step], side * survey.NEXT_LANE_M
            beside.append(
                (past.x[step] - left_m * math.sin(heading), past.y[step] + left_m * math.cos(heading), heading)
            )
    places, vehicles = np.array(beside), np.array([past.vehicle for past, _ in found]).repeat(2)
    in_lane = survey.in_lane(road, places[:, :2], places[:, 2], vehicles).tolist()
    return [at_start or at_end for at_start, at_end in zip(in_lane[::2], in_lane[1::2], strict=True)]
