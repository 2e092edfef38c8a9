"""The learned road as lines and points, for people to look at."""

from typing import Any

import numpy as np

from wayside_aggregator.analyses.behaviour.association import pairs_within
from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.modes import Mask
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.road.traces import NOBODY, Trace
from wayside_aggregator.analyses.behaviour.road.usual_stops import SAME_STOP_M, usual_stops

# Lanes are traced from the latest vehicles, so a lane that roadworks have shut is soon left out.
LATEST_TRACES = 150
# A lane is where this many vehicles drove within this distance and angle of each other, for this many marks.
LEAST_VEHICLES, HALF_WIDTH_M, PARALLEL, LEAST_MARKS = 5, 1.0, np.radians(12), 4
# A mark this close to the middle of a lane that is already drawn belongs to it. Two lanes are never nearer.
SAME_LANE_M = 2.3


def outline(road: Road, around: Floats | None = None, within_m: float = 60.0) -> dict[str, Any]:
    """`lanes` and `stops`, everywhere or only near the positions `around`.

    A lane has `points` in the order driven and the usual `speed_kmh` at each; a branch is a lane that begins or ends
    on another. A stop is a place where vehicles usually stand first in a queue.
    """

    def wanted(positions: Floats) -> Mask:
        if around is None:
            return np.ones(len(positions), bool)
        return np.asarray(np.square(positions[:, None] - around[::4]).sum(axis=2).min(axis=1) < within_m**2)

    lanes, drawn = [], np.zeros((0, 3))
    for trace in _steadiest_first(road):
        covered = _is_drawn(trace, drawn)
        if (~covered).sum() < LEAST_MARKS or (open_marks := wanted(trace.positions) & ~covered).sum() < LEAST_MARKS:
            continue
        middle, speed_m_s, driven = _centred(road, trace)
        open_marks &= driven & ~_is_drawn(trace._replace(positions=middle), drawn)
        for first, end in np.flatnonzero(np.diff(open_marks, prepend=False, append=False)).reshape(-1, 2).tolist():
            if end - first >= LEAST_MARKS:
                # A branch is carried on into the lane that it leaves or joins.
                marks = slice(first - covered[max(first - 2, 0) : first].sum(), end + covered[end : end + 2].sum())
                speed_kmh = np.rint(3.6 * speed_m_s[marks]).astype(int)
                lanes.append({"points": middle[marks].round(1).tolist(), "speed_kmh": speed_kmh.tolist()})
                drawn = np.concatenate([drawn, np.column_stack([middle, trace.heading])[first:end]])
    halts = road.halts[road.halts["first_in_queue"]][-2 * LATEST_TRACES :]
    return {"lanes": lanes, "stops": _stops(road, halts[wanted(halts["position"])])}


def _steadiest_first(road: Road) -> list[Trace]:
    """Those that kept to one lane come first, so that lanes are drawn whole and lane changes are not drawn at all."""
    traces = list(road.traces.values())[-LATEST_TRACES:]
    if not traces:
        return []
    heading = np.concatenate([trace.heading[::4] for trace in traces])
    positions = np.concatenate([trace.positions[::4] for trace in traces])
    leftward = np.sin(heading - survey.flow(road, positions, heading, np.full(len(heading), NOBODY)).heading)
    by_trace = np.split(leftward, np.cumsum([len(trace.heading[::4]) for trace in traces[:-1]], dtype=int))
    unsteadiness = [(np.ptp(each.cumsum()) + 0.05) / len(each) for each in by_trace]
    return [traces[each] for each in np.argsort(unsteadiness, kind="stable")]


def _is_drawn(trace: Trace, drawn: Floats) -> Mask:
    """`drawn` has rows of x, y and heading."""
    reach_m, longer_axis = np.sqrt(2) * SAME_LANE_M, np.ptp(trace.positions, axis=0).argmax()
    marks, others = pairs_within(trace.positions[:, longer_axis], reach_m, drawn[:, longer_axis])
    (east, north), angle = (trace.positions[marks] - drawn[others, :2]).T, drawn[others, 2]
    same = (east**2 + north**2 < reach_m**2) & (np.abs(north * np.cos(angle) - east * np.sin(angle)) < SAME_LANE_M)
    same &= np.cos(trace.heading[marks] - angle) > np.cos(survey.SAME_WAY / 2)
    return np.bincount(marks[same], minlength=len(trace.heading)) > 0


def _centred(road: Road, trace: Trace) -> tuple[Floats, Floats, Mask]:
    """A trace moved to the middle of its lane, the usual speed there, and where enough others drove it too."""
    middle, left = trace.positions, np.column_stack([-np.sin(trace.heading), np.cos(trace.heading)])
    for _ in range(2):
        near = road.near(middle, trace.heading, np.full(len(middle), NOBODY), survey.MARKS)
        beside = survey.abreast(near, PARALLEL)
        middle = middle - survey.median(near.left_m, beside)[:, None] * left
    driven = (survey.lane_serials(near, PARALLEL, HALF_WIDTH_M) >= 0).sum(axis=1) >= LEAST_VEHICLES
    return middle, survey.median(near.speed_m_s, beside), driven


def _stops(road: Road, halts: np.ndarray) -> list[list[float]]:
    lines = halts[usual_stops(road, halts["position"], halts["heading"], np.full(len(halts), NOBODY)).line]
    places = []
    while len(lines):
        apart_m = np.linalg.norm(lines["position"][:, None] - lines["position"], axis=2)
        busiest = (apart_m < survey.HALF_LANE_M).sum(axis=1).argmax()
        place, heading = np.median(lines["position"][apart_m[busiest] < survey.HALF_LANE_M], axis=0), lines["heading"]
        places.append(place.round(1).tolist())
        east, north = (lines["position"] - place).T
        across_m = np.abs(north * np.cos(heading) - east * np.sin(heading))
        elsewhere = (apart_m[busiest] > 2 * SAME_STOP_M) | (across_m > SAME_LANE_M)
        lines = lines[elsewhere & (apart_m[busiest] >= survey.HALF_LANE_M)]
    return places
