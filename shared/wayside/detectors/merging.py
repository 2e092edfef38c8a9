"""Put rows in order, with one for each lane and time, and say which contradict each other."""

from typing import NamedTuple

import numpy as np

from wayside.detectors.block import CHANNELS, Rows, carriageway_numbers, detector_numbers, new_rows
from wayside.formats.records import ALL_LANES
from wayside.tables.skipped import Skipped


class Merged(NamedTuple):
    """`contradicting[n]` was left out because it differs from `contradicted[n]`, which stood before it."""

    rows: Rows
    repeats: int
    contradicting: Rows
    contradicted: Rows


def merge(rows: Rows) -> Merged:
    """In order of time, station and lane, with one row for each.

    Rows that each hold some of the channels become one. A station's total gives way to the counts of its lanes.
    """
    detectors, steps_s = detector_numbers(rows), np.diff(rows["time"])
    if ((steps_s > 0) | ((steps_s == 0) & (np.diff(detectors) > 0))).all():  # as most files are
        kept = _without_totals(rows)
        return Merged(kept, len(rows) - len(kept), new_rows(), new_rows())
    rows = rows.take(np.lexsort((detectors, rows["time"])))
    repeated = np.r_[False, (np.diff(rows["time"]) == 0) & (np.diff(detector_numbers(rows)) == 0)][: len(rows)]
    merged, differs = rows, np.zeros(len(rows), bool)
    group = np.cumsum(~repeated) - 1
    if repeated.any():
        merged = rows[~repeated]
        for channel in CHANNELS:
            given = np.flatnonzero(~np.isnan(rows[channel]))
            groups, first = np.unique(group[given], return_index=True)
            merged[channel][groups] = rows[channel][given[first]]
            differs[given] |= rows[channel][given] != merged[channel][group[given]]
        merged["flags"] = np.bitwise_and.reduceat(rows["flags"], np.flatnonzero(~repeated))
    kept = _without_totals(merged)
    return Merged(kept, len(rows) - len(kept) - int(differs.sum()), rows[differs], merged[group[differs]])


def _without_totals(rows: Rows) -> Rows:
    whole = rows["lane"] == ALL_LANES
    if whole.all() or not whole.any():
        return rows
    group = np.cumsum(np.r_[False, (np.diff(rows["time"]) != 0) | (np.diff(carriageway_numbers(rows)) != 0)])
    lanes_count = np.bincount(group, ~whole & ~np.isnan(rows["count"])) > 0
    total_counts = np.bincount(group, whole & ~np.isnan(rows["count"])) > 0
    return rows.compress(np.where(whole, ~lanes_count[group], lanes_count[group] | ~total_counts[group]))


def name_contradictions(merged: Merged, skipped: Skipped) -> None:
    for row, earlier in zip(merged.contradicting, merged.contradicted, strict=True):
        advice = "; if rows are lanes, give --column lane=NAME" if row["lane"] == ALL_LANES else ""
        advice += "; if they are directions, give --column station=A+B to join two columns"
        skipped.add(int(row["line"]), f"differs from line {earlier['line']} for the same station and time{advice}")
