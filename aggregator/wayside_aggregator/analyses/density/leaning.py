"""How far a travel time leans from "as now" towards the model, and towards a clear road, by how each has fared.

    travel time = as now * (model / as now) ** a * (clear / as now) ** b
    weight of a blend (a, b) = exp(-a / usual a - b / usual b - sum of its relative errors / ERROR_SCALE)

Every blend on a grid is scored against every trip, and (a, b) is their weighted mean: the exponentially weighted
forecaster. It starts near "as now", and its answer always lies between the three times.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wayside.durations import DAY_S
from wayside_aggregator.analyses.density.arrays import Floats

# [blend, (a, b)].
BLENDS = np.array([(a / 8, b / 16) for a in range(9) for b in range(9) if a / 8 + b / 16 <= 1])
# The usual (a, b) of a trip that starts now, whose model follows waves that were seen, and of one that is forecast.
USUAL_NOW, USUAL_AHEAD = (0.3, 0.04), (0.15, 0.1)
# A blend loses a factor of e for each independent trip that it gets this much more wrong.
ERROR_SCALE = 0.1
# Trips are independent if they start this far apart, and further by as long as they were forecast ahead.
INDEPENDENT_S = 200.0
# The score fades over this long, as a road's bottlenecks move. The spread follows this many independent trips.
REMEMBER_S, REMEMBER_TRIPS = 7 * DAY_S, 200.0
# A road counts as delayed when it takes, or is expected to take, this many times as long as when clear.
DELAYED = 1.25
# The mean relative error on a clear road and on a delayed one: of a trip that starts now, and its growth in an hour.
USUAL_ERRORS, USUAL_GROWTH, USUAL_TRIPS = np.array([0.03, 0.12]), np.array([0.12, 0.4]), 3.0


class Candidates(NamedTuple):
    """Seconds for one trip."""

    as_now: float
    model: float
    clear: float

    def blended(self, shares: Floats) -> Floats:
        return np.asarray(self.as_now * np.exp(shares @ np.log([self.model / self.as_now, self.clear / self.as_now])))

    @property
    def delayed(self) -> int:
        return int(max(self.as_now, self.model) > DELAYED * self.clear)


@dataclass
class Leaning:
    """For one corridor and horizon. `losses` is by blend; `errors` and `trips` are for a clear road and a delayed."""

    ahead_s: float
    losses: Floats
    errors: Floats
    trips: Floats

    @classmethod
    def unscored(cls, ahead_s: float) -> "Leaning":
        errors = USUAL_ERRORS + USUAL_GROWTH * ahead_s / 3600
        return cls(ahead_s, np.zeros(len(BLENDS)), errors, np.full(2, USUAL_TRIPS))

    @property
    def shares(self) -> Floats:
        costs = self.losses / ERROR_SCALE + BLENDS @ np.reciprocal(USUAL_AHEAD if self.ahead_s else USUAL_NOW)
        weights = np.exp(costs.min() - costs)
        return np.asarray(weights @ BLENDS / weights.sum())

    def relative_sd(self, candidates: Candidates) -> float:
        """As of a normal error with the mean size that was found, which a few surprises do not widen for all trips."""
        return math.sqrt(math.pi / 2) * float(self.errors[candidates.delayed])

    def score(self, candidates: Candidates, stated_s: float, true_s: float, step_s: float) -> None:
        """Take one trip, of those that start `step_s` apart."""
        weight, kind = min(step_s / (INDEPENDENT_S + self.ahead_s), 1), candidates.delayed
        misses = np.abs(candidates.blended(BLENDS) / true_s - 1)
        self.losses = math.exp(-step_s / REMEMBER_S) * self.losses + weight * misses
        self.trips[kind] = min(self.trips[kind] + weight, REMEMBER_TRIPS)
        self.errors[kind] += weight / self.trips[kind] * (abs(math.log(stated_s / true_s)) - self.errors[kind])
