"""Work out from the times of a file's rows how long its intervals are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import Rows, detector_numbers

# Stamps may jitter by a tenth around one of these.
_ROUND_LENGTHS_S = np.array([10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600])
# A station has a length of its own if this many of its gaps, and nine in ten, agree on it.
_MIN_OWN_GAPS = 20


class Lengths(NamedTuple):
    """`usual_s` is None if no lane has two rows. `own_s` holds the stations that differ from it."""

    usual_s: float | None
    own_s: dict[int, float]

    def of(self, rows: Rows, default_s: float) -> NDArray[np.float64]:
        by_station = np.full(max([int(rows["station"].max(initial=0)), *self.own_s]) + 1, self.usual_s or default_s)
        by_station[list(self.own_s)] = list(self.own_s.values())
        return np.asarray(by_station[rows["station"]], float)


def lengths_of(rows: Rows) -> Lengths:
    """From the gaps between the rows of each lane."""
    detectors = detector_numbers(rows)
    order = np.lexsort((rows["time"], detectors))
    gaps_s = np.diff(rows["time"][order])
    between_rows = (np.diff(detectors[order]) == 0) & (gaps_s > 0)
    if not between_rows.any():
        return Lengths(None, {})
    stations = rows["station"][order][1:][between_rows]
    distinct_s, codes = np.unique(gaps_s[between_rows], return_inverse=True)
    gaps_s = np.array([_rounded(gap_s) for gap_s in distinct_s.tolist()])[codes]
    usual_s, own_s = _shortest_common(gaps_s), {}
    counts = np.bincount(stations)
    for station in np.flatnonzero(
        (np.bincount(stations, gaps_s == usual_s) < 0.1 * counts) & (counts >= _MIN_OWN_GAPS)
    ):
        gaps = gaps_s[np.searchsorted(stations, station) :][: counts[station]]
        if np.mean(gaps == (length_s := _shortest_common(gaps))) >= 0.9:
            own_s[int(station)] = length_s
    return Lengths(usual_s, own_s)


def _rounded(gap_s: float) -> float:
    nearest_s = float(_ROUND_LENGTHS_S[np.abs(_ROUND_LENGTHS_S - gap_s).argmin()])
    return nearest_s if abs(gap_s - nearest_s) <= min(nearest_s / 10, 15) else float(round(gap_s) or gap_s)


def _shortest_common(gaps_s: NDArray[np.float64]) -> float:
    """Missing rows leave gaps of several intervals, which may be as common as those of one."""
    lengths_s, counts = np.unique(gaps_s, return_counts=True)
    return float(lengths_s[np.argmax(counts > counts.max() / 2)])


def short_of_the_end_s(times: NDArray[np.float64], length_s: float) -> float:
    """How far end stamps such as 00:14 or 00:14:59 fall short of the quarter hour that they mean."""
    if length_s < 300 or not len(times):
        return 0.0
    return next((short_s for short_s in (1.0, 60.0) if np.mean((times + short_s) % min(length_s, 900) == 0) > 0.5), 0.0)
