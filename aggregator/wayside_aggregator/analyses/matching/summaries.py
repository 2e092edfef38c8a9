"""Work out travel times, accuracy and scale offsets afresh from the matches, one place at a time."""

from collections import defaultdict

import numpy as np

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching.scales import Offset, Verdict, judge_scales, weight_offset
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.storage.store import Store

# Scales are judged on this long: enough trucks for half a point where 30 an hour pass both.
SCALE_WINDOW_S = 6 * HOUR_S

_ARRIVED = "down_site = :place AND time >= :start AND time < :end"
_OF_A_STEP = (
    f"DELETE FROM truck_travel_times WHERE {_ARRIVED}",
    f"""INSERT INTO truck_travel_times SELECT :start, up_site, down_site, count(*),
        round(sum(travel_time_s * probability) / sum(probability), 1)
        FROM truck_matches WHERE {_ARRIVED} GROUP BY up_site""",
    f"""UPDATE truck_accuracy AS own SET (checked, correct) = (
        SELECT count(plates_agree), coalesce(sum(plates_agree), 0) FROM truck_matches
        WHERE {_ARRIVED} AND up_site = own.up_site) WHERE {_ARRIVED}""",
)


def summarise_places(store: Store, changed: set[tuple[int, str]]) -> None:
    """Write the travel times and accuracy of each (step, downstream place), and the scale pairs of its hour."""
    for step, place in sorted(changed):
        for statement in _OF_A_STEP:
            store.db.execute(statement, {"place": place, "start": step * STEP_S, "end": (step + 1) * STEP_S})
    for hour, place in sorted({(step * STEP_S // HOUR_S, place) for step, place in changed}):
        _compare_weights(store, hour, place)


def judge_hour(store: Store, hour: int, drift_pct: float) -> dict[str, Verdict]:
    """Write and return the verdict on each scale at the end of the hour."""
    start, end = hour * HOUR_S, (hour + 1) * HOUR_S
    hourly = defaultdict(list)
    query = "SELECT up_site, down_site, offset_pct, sd_pct, trucks FROM scale_pairs WHERE time >= ? AND time < ?"
    for first, second, *offset in store.db.execute(query, (end - SCALE_WINDOW_S, end)):
        hourly[first, second].append(Offset(*offset))
    verdicts = judge_scales({pair: Offset.pooled(each) for pair, each in hourly.items()}, drift_pct)
    store.db.execute("DELETE FROM scale_offsets WHERE time >= ? AND time < ?", (start, end))
    store.put("scale_offsets", ((start, site, *offset, drifting) for site, (offset, drifting) in verdicts.items()))
    return verdicts


def travel_times(store: Store, step: int) -> list[dict[str, object]]:
    """The rows of `truck_travel_times` for one step, by column name."""
    names = list(store.tables["truck_travel_times"].columns)
    rows = store.db.execute(f"SELECT {', '.join(names)} FROM truck_travel_times WHERE time = ?", (step * STEP_S,))
    return [dict(zip(names, row, strict=True)) for row in rows]


def _compare_weights(store: Store, hour: int, place: str) -> None:
    span = {"place": place, "start": hour * HOUR_S, "end": (hour + 1) * HOUR_S}
    weighings = defaultdict(list)
    query = "SELECT weighed_at, weighed_kg, down_kg FROM truck_matches WHERE weighed_kg * down_kg > 0"
    for weighed_at, *weights in store.db.execute(f"{query} AND weighed_at != down_site AND {_ARRIVED}", span):
        weighings[weighed_at].append(weights)
    offsets = {weighed_at: weight_offset(*np.array(weights).T) for weighed_at, weights in weighings.items()}
    store.db.execute(f"DELETE FROM scale_pairs WHERE {_ARRIVED}", span)
    store.put("scale_pairs", ((span["start"], first, place, *offset) for first, offset in offsets.items() if offset))
