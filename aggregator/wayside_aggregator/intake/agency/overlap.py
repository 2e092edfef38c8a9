"""Find the readings that are already stored, be it from a file with other intervals, or by lane and not by station.

Two intervals count the same vehicles if the middle of one lies in the other, so stamps that jitter do no harm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import CHANNELS, Rows, carriageway_numbers, detector_numbers, is_measured
from wayside.formats.records import ALL_LANES


class Compared(NamedTuple):
    """By new row. `same` is the place of the stored row for exactly its lane and interval, or -1."""

    same: NDArray[np.int64]
    covered: NDArray[np.bool_]


def compare(new: Rows, stored: Rows) -> Compared:
    """A count is covered only by another count, and not by the row that is the `same`."""
    same = _same(new, stored)
    others = np.delete(stored, same[same >= 0])
    counted = ~np.isnan(others["count"])
    covered = _overlaps(new, others[counted]) | (np.isnan(new["count"]) & _overlaps(new, others[~counted]))
    return Compared(same, covered)


def reconcile(new: Rows, stored: Rows, replace: bool) -> tuple[Rows, NDArray[np.bool_], NDArray[np.bool_]]:
    """For pairs of rows of one interval: the row to keep, whether it adds to the stored, and whether the two differ."""
    kept = new.copy()
    adds, differs = np.zeros(len(new), bool), np.zeros(len(new), bool)
    for channel in CHANNELS:
        given, held = ~np.isnan(new[channel]), ~np.isnan(stored[channel])
        adds |= given & ~held
        differs |= given & held & (new[channel] != stored[channel])
        kept[channel] = np.where(held & ~(given & replace), stored[channel], new[channel])
    kept["flags"] = np.where(is_measured(stored), stored["flags"], new["flags"])
    return kept, adds | (differs & replace), differs


def _same(new: Rows, stored: Rows) -> NDArray[np.int64]:
    axis = _Axis(detector_numbers(new), detector_numbers(stored), new, stored)
    ends = axis.of_stored(stored["time"])
    order = np.argsort(ends, kind="stable")
    wanted = axis.of_new(new["time"])
    place = order[np.minimum(np.searchsorted(ends[order], wanted), len(stored) - 1)]
    return np.where((ends[place] == wanted) & (stored["period_s"][place] == new["period_s"]), place, -1)


def _overlaps(new: Rows, stored: Rows) -> NDArray[np.bool_]:
    """A lane meets its own rows and its station's totals. A total meets every row of its station."""
    totals = stored[stored["lane"] == ALL_LANES]
    return np.asarray(
        _meet(new, stored, detector_numbers(new), detector_numbers(stored))
        | _meet(new, totals, carriageway_numbers(new), carriageway_numbers(totals))
        | (_meet(new, stored, carriageway_numbers(new), carriageway_numbers(stored)) & (new["lane"] == ALL_LANES))
    )


def _meet(new: Rows, stored: Rows, new_keys: NDArray[np.int64], stored_keys: NDArray[np.int64]) -> NDArray[np.bool_]:
    if not len(stored):
        return np.zeros(len(new), bool)
    axis = _Axis(new_keys, stored_keys, new, stored)
    start, middle, end = (axis.of_new(new["time"] - share * new["period_s"]) for share in (1, 0.5, 0))
    starts, middles, ends = (np.sort(axis.of_stored(stored["time"] - s * stored["period_s"])) for s in (1, 0.5, 0))
    holds_a_middle = np.searchsorted(middles, end, "right") > np.searchsorted(middles, start, "right")
    return np.asarray(holds_a_middle | (np.searchsorted(starts, middle) > np.searchsorted(ends, middle)))


class _Axis:
    """Lays each key's time line after the last, in milliseconds, so that one search serves all keys."""

    def __init__(self, new_keys: NDArray[np.int64], stored_keys: NDArray[np.int64], new: Rows, stored: Rows) -> None:
        ranks = np.unique(np.concatenate([new_keys, stored_keys]), return_inverse=True)[1].astype(np.int64)
        times = np.concatenate([new["time"], stored["time"]])
        self._origin = times.min() - 86_400
        offsets = ranks * int((times.max() - self._origin + 1) * 1000)
        self._new, self._stored = offsets[: len(new)], offsets[len(new) :]

    def of_new(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.asarray(self._new + np.rint((times - self._origin) * 1000).astype(np.int64))

    def of_stored(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.asarray(self._stored + np.rint((times - self._origin) * 1000).astype(np.int64))
