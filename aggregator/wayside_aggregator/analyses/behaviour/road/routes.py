"""Find a vehicle's swings from the vehicles that took its whole route.

Where a road branches, the heading at a place is that of its busier branch, and a vehicle on the other seems to move
sideways. So does one that keeps its lane where most leave it. Against those who went the same way, neither does.
"""

import itertools

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import REACH_M, Road
from wayside_aggregator.analyses.behaviour.road.traces import MARK_M, Trace
from wayside_aggregator.analyses.behaviour.swings import Swing, swings

# So many traces are tried, and so many of those that stay beside the vehicle longest are used.
TRIED, USED = 24, 12
LEAST_BESIDE = 3
# A swing is the road's own if more than this share of them made most of it too.
USUAL_SHARE = 0.2
# A swing covers this share of the least distance in some 3 s, and is over in 6 s.
BRISK_SHARE, BRISK_STEPS, LONGEST_STEPS = 0.75, 6, 12


def unusual_swings(road: Road, positions: Floats, heading: Floats, vehicle: int, least_m: Floats) -> list[Swing]:
    """The sideways movements of this path that others on its route did not make. `least_m` has a value a step."""
    near = road.near(positions[::4], heading[::4], np.full(len(heading[::4]), vehicle), survey.MARKS)
    serials = np.sort(np.where(near.found, near.serial, -1), axis=1)
    candidates, met = np.unique(serials[np.diff(serials, axis=1, prepend=-1) > 0], return_counts=True)
    tried = candidates[np.argsort(met, kind="stable")[-TRIED:]]
    if len(tried) < LEAST_BESIDE:
        return []
    left_m = _left_of([road.traces[serial] for serial in tried.tolist()], positions, heading)
    # Where a trace has parted from the vehicle, or ended, it counts as far away. The next lane counts as near.
    apart_m = np.where(np.isnan(left_m), REACH_M, np.maximum(np.abs(left_m), 2 * survey.HALF_LANE_M)).sum(axis=0)
    left_m = left_m[:, np.argsort(apart_m, kind="stable")[:USED]]
    moved_m = np.diff(left_m, axis=0, prepend=left_m[:1])
    beside = ~np.isnan(moved_m)
    drift_m = survey.median(moved_m, beside) * (beside.sum(axis=1) >= LEAST_BESIDE)
    unusual = []
    for swing in swings(np.cumsum(drift_m).tolist(), least_m.tolist()):
        # A weaver's swings are brisk. One that is not is drift, or a slow parting from the others.
        if swing.last - swing.first > LONGEST_STEPS:
            continue
        made_m = swing.side * drift_m[swing.steps]
        if np.convolve(made_m, np.ones(BRISK_STEPS)).max() < BRISK_SHARE * least_m[swing.steps].min():
            continue
        against_each_m = (left_m[swing.last] - left_m[swing.first]) / swing.left_m
        against_each_m = against_each_m[~np.isnan(against_each_m)]
        if (against_each_m < 0.4).sum() <= USUAL_SHARE * len(against_each_m):
            unusual.append(swing)
    return unusual


def _left_of(traces: list[Trace], positions: Floats, heading: Floats) -> Floats:
    """How far each position is to the left of each trace, as [position, trace]; NaN where it is not beside it."""
    here = positions - positions[0]
    marks = np.concatenate([trace.positions for trace in traces]) - positions[0]
    # Their product is the square of each distance, less what is the same for every mark. It is taken a trace at a
    # time, since for all at once it would be megabytes.
    of_positions = np.column_stack([-2 * here, np.ones(len(here))])
    of_marks = np.vstack([marks.T, marks[:, 0] ** 2 + marks[:, 1] ** 2])
    spans = itertools.pairwise(itertools.accumulate((len(trace.heading) for trace in traces), initial=0))
    nearest = np.array([first + (of_positions @ of_marks[:, first:end]).argmin(axis=1) for first, end in spans]).T
    east, north = here[:, :1] - marks[nearest, 0], here[:, 1:] - marks[nearest, 1]
    angle = np.concatenate([trace.heading for trace in traces])[nearest]
    curvature = np.concatenate([trace.curvature for trace in traces])[nearest]
    ahead_m = east * np.cos(angle) + north * np.sin(angle)
    left_m = north * np.cos(angle) - east * np.sin(angle) - curvature * ahead_m**2 / 2
    beside = (np.abs(ahead_m) < MARK_M) & (np.abs(left_m) < REACH_M) & (np.cos(angle - heading[:, None]) > 0.5)
    return np.where(beside, left_m, np.nan)
