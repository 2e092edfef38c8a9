"""Each vehicle's swings and lane changes, measured from the learned road."""

import itertools

import numpy as np

from wayside_aggregator.analyses.behaviour import own_track
from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.history import Past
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


def revise(road: Road, past: Past, least_m: float) -> None:
    """Bring `past.swings` and `past.lane_changes` up to date.

    Off the learned road no lane change is claimed, and swings only about a steady course, at every other step.
    """
    past.swings[:, -1] = past.lane_changes[:, -1] = 0
    seen = past.real.sum(axis=1)
    measured = (past.on_road & past.real).sum(axis=1) >= ON_ROAD_SHARE * seen
    if past.step % 2 == 0 and len(rows := np.flatnonzero(~measured & (seen > own_track.ROAD_STEPS))):
        motion = past.velocity[rows], past.sideways_sd[rows], past.real[rows]
        past.swings[rows] = own_track.swings_on_a_steady_course(*motion, least_m)
    left_m = np.cumsum(past.drift_m * past.real, axis=1, dtype=float)
    stirring = np.abs(left_m[:, -1] - left_m[:, -STIRRING_STEPS]) > STIRRING_M
    due = (past.step + past.ids) % np.where(stirring, 2, EVERY_STEPS) == 0
    rows = np.flatnonzero(measured & due)
    past.swings[rows] = past.lane_changes[rows] = 0
    found: list[tuple[int, Swing]] = []
    for row in rows[np.ptp(left_m[rows], axis=1) >= least_m].tolist():
        real = slice(-seen[row], None)
        needed_m = np.maximum(least_m, own_track.NOISE_MARGIN * past.sideways_sd[row])
        own = swings(left_m[row], needed_m)
        unusual = own
        # Whole routes cost more to compare, and matter only for a pattern of swings or a swing in a turn.
        if len(swings(left_m[row], 0.7 * needed_m)) > 1 or any(_turns(past.heading[row], each) for each in own):
            path = past.positions[row, real], past.heading[row, real]
            unseen = len(left_m[row]) - int(seen[row])
            unusual = [
                Swing(first + unseen, last + unseen, moved_m)
                for first, last, moved_m in unusual_swings(road, *path, past.ids[row], needed_m[real])
            ]
        for swing in _towards_weaving(unusual, past.speed[row], past.sideways_sd[row]):
            past.swings[row, swing.steps] = swing.side
        for swing in own:
            if not _turns(past.heading[row], swing) or any(swing.overlaps(each) for each in unusual):
                found.append((row, swing))
    for (row, swing), between_lanes in zip(found, _between_lanes(road, past, found), strict=True):
        past.lane_changes[row, swing.steps] = swing.side * between_lanes


def _towards_weaving(unusual: list[Swing], speed: Floats, sideways_sd: Floats) -> list[Swing]:
    """The swings that may count in a pattern.

    Ordinary driving takes up to three: to pass and then turn off, or into, across and out of a roundabout. So the first
    of three counts only if the driver plainly swung straight back, at speed, and may yet swing again; or once there is
    a fourth.
    """
    kept = [each for each in unusual if speed[each.steps].min() > MANOEUVRING_M_S]
    runs = [list(run) for _, run in itertools.groupby(kept, lambda each: each.side)]
    if len(runs) != 3:
        return kept
    first, second, third = runs
    straight_back = third[0].first - first[-1].last <= STRAIGHT_BACK_STEPS
    still_swinging = len(speed) - third[-1].last <= STRAIGHT_BACK_STEPS
    at_speed = min(speed[each.steps].min() for each in kept) > FILTERING_M_S
    sure = all(abs(each.left_m) > SURE_MARGIN * sideways_sd[each.steps].mean() for each in first + second)
    return kept if straight_back and still_swinging and at_speed and sure else second + third


def _turns(heading: Floats, swing: Swing) -> bool:
    """True if the vehicle's heading changed during the swing by more than a lane change needs."""
    return bool(np.cos(heading[swing.steps] - heading[swing.first]).min() < np.cos(TURN))


def _between_lanes(road: Road, past: Past, found: list[tuple[int, Swing]]) -> list[bool]:
    """True for each swing whose new lane ran beside its start, or whose old lane runs beside its end.

    Neither holds where a road forks, or where a driver cuts a corner on a road of one lane.
    """
    if not found:
        return []
    rows = np.array([row for row, _ in found] * 2)
    steps = [swing.first for _, swing in found] + [swing.last for _, swing in found]
    across_m = survey.NEXT_LANE_M * np.array([swing.side for _, swing in found])
    heading = past.road_heading[rows, steps]
    left = np.column_stack([-np.sin(heading), np.cos(heading)])
    beside = past.positions[rows, steps] + np.append(across_m, -across_m)[:, None] * left
    at_start, at_end = survey.in_lane(road, beside, heading, past.ids[rows]).reshape(2, -1)
    return list(at_start | at_end)
