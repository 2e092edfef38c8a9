"""Make one reading of a station for each step, from what is believed of its lanes. Files and regions both run this."""

from collections.abc import Iterable

import numpy as np

from wayside.detectors.block import Rows, detector_numbers, new_rows
from wayside.detectors.verdicts import believed
from wayside.durations import HOUR_S
from wayside.formats.records import ALL_LANES
from wayside_aggregator.analyses.density.arrays import FLOW, Floats, Integers


def by_step(rows: Rows, step_s: float, start: float = 0.0) -> dict[int, Rows]:
    """The rows of each step that has any. Step n ends at `start` + n * `step_s`, and a row goes to the nearest end."""
    steps = np.floor((rows["time"] - start) / step_s + 0.5).astype(np.int64)
    order = np.argsort(steps, kind="stable")
    numbers, firsts = np.unique(steps[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(rows[order], firsts[1:]), strict=False))


class Lanes:
    """Steps come in order. The judge has been at the rows already."""

    def __init__(self, lanes: Iterable[int | None], step_s: float) -> None:
        """`lanes` gives each station's number of lanes, or None to go by how many report."""
        self._lanes, self._step_s = np.array([each or 0 for each in lanes]), step_s
        # A reading longer than a step stands for as long again, as the next is not known until it ends.
        self._standing = new_rows()

    def step(self, time: float, rows: Rows | None) -> Floats:
        """[station, (flow, occupancy, speed)] for the step that ends at `time`."""
        rows = new_rows() if rows is None else believed(rows)
        if len(standing := self._standing):
            is_replaced = np.isin(detector_numbers(standing), detector_numbers(rows))
            rows = np.concatenate([rows, standing[~is_replaced & (time < standing["time"] + standing["period_s"])]])
        self._standing = rows[rows["period_s"] > self._step_s]
        station, size = rows["station"].astype(np.int64), len(self._lanes)
        reporting = np.bincount(station[np.unique(detector_numbers(rows), return_index=True)[1]], minlength=size)
        lanes = np.where(self._lanes > 0, self._lanes, reporting)
        flow = rows["count"] * HOUR_S / rows["period_s"] / np.where(rows["lane"] == ALL_LANES, lanes[station], 1)
        combined = combine(station, np.column_stack([flow, rows["occupancy_pct"], rows["speed_kmh"]]), size)
        combined[:, FLOW] *= lanes
        return combined


def combine(groups: Integers, by_lane: Floats, size: int) -> Floats:
    """Rows of flow, occupancy and speed, into one row for each of `size` groups. NaN is "not measured".

    Flow and occupancy are means over the rows that have them, so a dead lane is taken to be like the others. Speed is
    the harmonic mean by flow, which is the one that gives density.
    """

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(groups, np.nan_to_num(values), size), dtype=float)

    flow, occupancy, speed = by_lane.T
    # Detectors report a speed of 0, or the last one, for a lane that nothing passed.
    timed = (speed > 0) & (flow != 0)
    weights = np.where(timed, np.nan_to_num(flow, nan=1.0), 0.0)
    with np.errstate(invalid="ignore"):
        means = [total(values) / total(np.isfinite(values) * 1.0) for values in (flow, occupancy)]
        return np.column_stack([*means, total(weights) / total(weights / np.where(timed, speed, 1.0))])
