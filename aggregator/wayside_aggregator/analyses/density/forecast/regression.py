"""Forecast each station's speed by ridge regression, learned online and shared by all stations of a region.

    speed ahead - speed now = sum over phases of share of phase * weights . terms

The terms say how the station and those around it stand against their last minutes, against the usual for this time,
and against the wave that is on its way. Each forecast is scored when its time comes, which teaches the weights and
gives the stated spread. With nothing learned it expects the last five minutes to go on.

What is stated is the share of that change which has come true, by least squares over the forecasts already scored:

    share = sum(forecast change * true change) / sum(forecast change ** 2) / IN_FULL, between 0 and 1
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wayside.durations import DAY_S
from wayside_aggregator.analyses.density.arrays import Floats, Integers, normal_below
from wayside_aggregator.analyses.density.diagram import CONGESTED_SHARE, WAVE_KMH
from wayside_aggregator.analyses.density.forecast.usual import DENSITY, SPEED, Usual

AHEAD_MIN = (5, 15, 30)
# Time constants of the running means.
RECENT_S = np.array([240.0, 900.0])
# Stations this many places up and down the road are heard.
NEIGHBOURS = (-3, -1, 1, 2, 4)
TERMS = 14 + 3 * len(NEIGHBOURS)
# The weights start at these, for the first terms: the last minutes, the usual change, and the usual itself.
_PRIOR = np.tile(np.r_[0.7, 0.5, 0.2, np.zeros(TERMS - 3)], 2)
RIDGE = 1.0
# What was learned fades over this long. Spreads fade as the share does, but rest on at least this many forecasts.
REMEMBER_S, LEAST_SCORED = 28 * DAY_S, 30.0
# Errors are kept by the lower of the present and the forecast speed, as shares of the free speed.
ERROR_CLASSES = np.array([0.35, 0.6, 0.8, 0.92])
_USUAL_ERRORS = np.array([0.13, 0.16, 0.14, 0.08, 0.04]) * np.array([[0.8], [1.0], [1.2]])
# The share starts near a half, as if one forecast of a change by half the free speed had shown that.
_USUAL_EARNED = (0.125, 0.25)
# It is judged over this long, so that the regression is not held to its first mistakes.
EARNED_S = DAY_S
# A regression of whose changes this much comes true is taken whole. The rest is within the chance of one day.
IN_FULL = 0.85
# Density in vehicles a km and lane is divided by this, to be about as large as the other terms.
_DENSITY_SCALE = 60.0


class Forecast(NamedTuple):
    """[horizon, station]."""

    speed_kmh: Floats
    speed_sd: Floats


class Outcome(NamedTuple):
    """Forecasts whose time has come. `misses_kmh` is [(stated, as now, regression), station], NaN where unheard."""

    ahead_min: int
    misses_kmh: Floats
    stated_sd: Floats


@dataclass
class Learned:
    """Sums by [horizon, whether the usual was known], and mean absolute errors by [horizon, class]."""

    products: Floats
    targets: Floats
    errors: Floats
    scored: Floats
    # By [horizon, whether the usual was known]: the two sums of the share.
    earned: Floats = field(default_factory=lambda: np.tile(_USUAL_EARNED, (len(AHEAD_MIN), 2, 1)))

    @classmethod
    def nothing(cls) -> "Learned":
        shape = len(AHEAD_MIN), 2, 2 * TERMS
        return cls(
            np.zeros((*shape, 2 * TERMS)),
            np.zeros(shape),
            _USUAL_ERRORS.copy(),
            np.full(_USUAL_ERRORS.shape, LEAST_SCORED),
        )


class _Made(NamedTuple):
    """A forecast that waits for its time. Speeds are shares of the free speed."""

    due: float
    terms: Floats
    usual_known: Integers
    now: Floats
    regressed: Floats
    expected: Floats
    spread: Floats


class Forecaster:
    def __init__(self, km: Floats, roads: Sequence[Integers], step_s: float) -> None:
        self._km, self._roads, self._step_s = km, roads, step_s
        self.usual, self.learned = Usual(len(km), roads, step_s), Learned.nothing()
        # A horizon shorter than the interval is a share of the way to the next one.
        self._leads_s = [max(round(60 * minutes / step_s), 1) * step_s for minutes in AHEAD_MIN]
        self._neighbours = np.tile(np.arange(len(km)), (len(NEIGHBOURS), 1))
        for road in roads:
            self._neighbours[:, road] = road[np.clip(np.add.outer(NEIGHBOURS, np.arange(len(road))), 0, len(road) - 1)]
        self._waiting: list[deque[_Made]] = [deque() for _ in AHEAD_MIN]
        # Those that the last step scored.
        self.outcomes: list[Outcome] = []
        self._time, self._recent = -np.inf, np.full((len(RECENT_S), len(km), 2), np.nan)

    def step(self, time: float, state: Floats, measured: np.typing.NDArray[np.bool_], free_kmh: Floats) -> Forecast:
        """`state` is [station, (speed, density a lane)]: estimates where not `measured`, or NaN if there are none."""
        self.usual.record(time, np.where(measured[:, None], state, np.nan))
        scales = np.column_stack([free_kmh, np.full(len(free_kmh), _DENSITY_SCALE)])
        if not 0 < time - self._time <= max(RECENT_S[-1], self._step_s):
            self._recent[:] = np.nan
        if -np.inf < self._time < time:
            self.learned.scored = np.maximum(self.learned.scored * np.exp((self._time - time) / EARNED_S), LEAST_SCORED)
        now = state / scales
        moved = self._recent + (1 - np.exp(-self._step_s / RECENT_S))[:, None, None] * (now - self._recent)
        self._time, self._recent = time, np.where(np.isnan(moved), np.where(np.isnan(now), self._recent, now), moved)
        self.outcomes = []
        speeds, spreads, speed = [], [], np.nan_to_num(now[:, SPEED], nan=1.0)
        for horizon, (minutes, lead_s) in enumerate(zip(AHEAD_MIN, self._leads_s, strict=True)):
            self._score(horizon, time, np.where(measured, speed, np.nan), free_kmh)
            terms, known = self._terms(now, self.usual.at(time) / scales, self.usual.at(time + lead_s) / scales, lead_s)
            products, targets = self.learned.products[horizon], self.learned.targets[horizon]
            weights = np.linalg.solve(products + RIDGE * np.eye(2 * TERMS), (targets + RIDGE * _PRIOR)[..., None])
            regressed = np.clip(speed + (terms * weights[known, :, 0]).sum(axis=1), 0.03, np.maximum(speed, 1.15))
            came_true, claimed = self.learned.earned[horizon, known].T
            expected = speed + np.clip(came_true / claimed / IN_FULL, 0, 1) * (regressed - speed)
            # As of a normal error with that mean size, which a few surprises do not widen for all other times.
            spread = np.sqrt(np.pi / 2) * self.learned.errors[horizon, _error_class(speed, expected)]
            self._waiting[horizon].append(
                _Made(time + lead_s, terms, known, now[:, SPEED], regressed, expected, spread)
            )
            part = min(60 * minutes / lead_s, 1.0)
            speeds.append(speed + part * (expected - speed))
            spreads.append(np.sqrt(part) * spread)
        return Forecast(np.array(speeds) * free_kmh, np.array(spreads) * free_kmh)

    def _terms(self, now: Floats, usual: Floats, usual_then: Floats, lead_s: float) -> tuple[Floats, Integers]:
        """[station, term of each phase], and whether each station has a usual for both times."""
        speed, (lately, earlier) = now[:, SPEED], self._recent[..., SPEED]
        change, unusual, trend = (usual_then - usual)[..., SPEED], usual[1, :, SPEED] - lately, earlier - lately
        arriving = lately.copy()
        for road in self._roads:
            arriving[road] = np.interp(self._km[road] + WAVE_KMH * lead_s / 3600, self._km[road], speed[road])
        density, usual_density = self._recent[..., DENSITY], usual[1, :, DENSITY]
        terms = [
            *(lately - speed, change[1], unusual, change[0], usual[0, :, SPEED] - lately),
            *(trend, 1 - lately, arriving - lately, np.full(len(speed), 0.1), np.minimum(change[1], 0) * lately),
            *(
                density[0],
                density[0] - density[1],
                density[0] - usual_density,
                usual_then[1, :, DENSITY] - usual_density,
            ),
            *(lately[self._neighbours] - lately),
            *unusual[self._neighbours],
            *trend[self._neighbours],
        ]
        slow = normal_below((CONGESTED_SHARE - np.nan_to_num(lately, nan=1.0)) / 0.15)[:, None]
        stacked = np.nan_to_num(np.column_stack(terms))
        return np.hstack([stacked * slow, stacked * (1 - slow)]), np.isfinite(change[0]).astype(np.int64)

    def _score(self, horizon: int, time: float, speed: Floats, free_kmh: Floats) -> None:
        waiting, learned = self._waiting[horizon], self.learned
        while waiting and not time + self._step_s / 2 < waiting[0].due <= time + self._leads_s[horizon]:
            made = waiting.popleft()
            if abs(made.due - time) > self._step_s / 2:
                continue
            heard, kept = np.isfinite(speed + made.now), np.exp(-self._step_s / REMEMBER_S)
            misses = (np.array([made.expected, made.now, made.regressed]) - speed) * free_kmh
            self.outcomes.append(Outcome(AHEAD_MIN[horizon], misses, made.spread * free_kmh))
            claimed, true = made.regressed - made.now, speed - made.now
            learned.earned[horizon] -= (1 - np.exp(-self._step_s / EARNED_S)) * (
                learned.earned[horizon] - _USUAL_EARNED
            )
            for known in range(2):
                chosen = heard & (made.usual_known == known)
                # Five minutes count as one row, however many intervals they are cut into.
                terms, weight = made.terms[chosen], min(self._step_s / 300, 1)
                weighted = terms.T * weight
                learned.earned[horizon, known] += weight * np.array([true[chosen], claimed[chosen]]) @ claimed[chosen]
                learned.products[horizon, known] = kept * learned.products[horizon, known] + weighted @ terms
                learned.targets[horizon, known] = kept * learned.targets[horizon, known] + weighted @ true[chosen]
            classes, size = _error_class(made.now, made.expected)[heard], len(ERROR_CLASSES) + 1
            scored = learned.scored[horizon] + np.bincount(classes, minlength=size)
            errors = np.bincount(classes, np.abs(speed - made.expected)[heard], size)
            learned.errors[horizon] = (learned.errors[horizon] * learned.scored[horizon] + errors) / scored
            learned.scored[horizon] = scored


def _error_class(now: Floats, expected: Floats) -> Integers:
    return np.digitize(np.fmin(now, expected), ERROR_CLASSES)
