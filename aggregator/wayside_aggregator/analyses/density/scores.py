"""The record that the road keeps of itself: each answer's error once the truth is known, beside that of "as now"."""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats

# Errors are summed over this long, which is also the most of the record that a restart loses.
PERIOD_S = 900

Quantity = Literal["travel_time_pct", "speed_kmh"]


class Score(NamedTuple):
    """Mean absolute errors of the answers whose truth became known in the period that ends at `time`.

    `error` is of what was stated, and `model_error` of the model alone. `within_90` is a share of the answers.
    """

    time: float
    road: str
    quantity: str
    ahead_min: int
    scored: int
    error: float
    as_now_error: float
    model_error: float
    within_90: float


class Scores:
    # A normal error is within this many standard deviations nine times in ten.
    DEVIATIONS_90 = 1.645

    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, Quantity, int], Floats] = defaultdict(lambda: np.zeros(5))

    def add(self, road: str, quantity: Quantity, ahead_min: int, misses: Floats, spreads: Floats) -> None:
        """`misses` is [(stated, as now, model), answer], and `spreads` the answers' stated standard deviations."""
        if len(spreads):
            sizes = np.abs(misses)
            within = np.count_nonzero(sizes[0] <= self.DEVIATIONS_90 * spreads)
            self._sums[road, quantity, ahead_min] += [len(spreads), *sizes.sum(axis=1), within]

    def close(self, time: float, step_s: float) -> list[Score]:
        """The period's rows, if it has ended with the interval that ends at `time`."""
        if time % PERIOD_S >= step_s:
            return []
        rows = [Score(time, *key, int(sums[0]), *(sums[1:] / sums[0]).tolist()) for key, sums in self._sums.items()]
        self._sums.clear()
        return rows
