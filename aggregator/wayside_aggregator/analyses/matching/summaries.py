"""Work out travel times, accuracy and scale offsets afresh from the matches, one place at a time."""

from collections import defaultdict

import numpy as np

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching import queries
from wayside_aggregator.analyses.matching.scales import Offset, Verdict, judge_scales, weight_offset
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.storage.rows import by_name
from wayside_aggregator.storage.store import Store

# Scales are judged on this long: enough trucks for half a point where 30 an hour pass both.
SCALE_WINDOW_S = 6 * HOUR_S


def summarise_places(store: Store, changed: set[tuple[int, str]]) -> None:
    """Write the travel times and accuracy of each (step, downstream place), and the scale pairs of its hour."""
    for step, place in sorted(changed):
        span = place, step * STEP_S, (step + 1) * STEP_S
        store.db.execute(queries.DELETE_AT_PLACE.format(table="truck_travel_times"), span)
        store.db.execute(queries.ADD_TRAVEL_TIMES, span)
        store.db.execute(queries.CHECK_AGAINST_PLATES, span)
    for hour, place in sorted({(step * STEP_S // HOUR_S, place) for step, place in changed}):
        _compare_weights(store, hour, place)


def judge_hour(store: Store, hour: int, drift_pct: float) -> dict[str, Verdict]:
    """Write and return the verdict on each scale at the end of the hour."""
    start, end = hour * HOUR_S, (hour + 1) * HOUR_S
    hourly = defaultdict(list)
    for first, second, *offset in store.db.execute(queries.SCALE_PAIRS, (end - SCALE_WINDOW_S, end)):
        hourly[first, second].append(Offset(*offset))
    verdicts = judge_scales({pair: Offset.pooled(each) for pair, each in hourly.items()}, drift_pct)
    store.db.execute(queries.DELETE_SCALE_OFFSETS, (start, end))
    store.put("scale_offsets", ((start, site, *offset, drifting) for site, (offset, drifting) in verdicts.items()))
    return verdicts


def travel_times(store: Store, step: int) -> list[dict[str, object]]:
    """The rows of `truck_travel_times` for one step, by column name."""
    return by_name(store.db.execute(queries.TRAVEL_TIMES_AT, (step * STEP_S,)))


def _compare_weights(store: Store, hour: int, place: str) -> None:
    start, weighings = hour * HOUR_S, defaultdict(list)
    span = place, start, start + HOUR_S
    for weighed_at, *weights in store.db.execute(queries.WEIGHED_TWICE, span):
        weighings[weighed_at].append(weights)
    offsets = {weighed_at: weight_offset(*np.array(weights).T) for weighed_at, weights in weighings.items()}
    store.db.execute(queries.DELETE_AT_PLACE.format(table="scale_pairs"), span)
    store.put("scale_pairs", ((start, first, place, *offset) for first, offset in offsets.items() if offset))
