"""Learn the model's constants from the road's own readings, by leaving each station out in turn.

A station is predicted from the reporting station on each side. The shapes are those under which its windows were most
likely. What error remains gives the stated spreads.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.waves.channels import CHANNELS, DENSITY, PACE, SPEED, is_slow
from wayside_aggregator.analyses.density.waves.covariance import (
    CONGESTED,
    CONGESTED_NARROW,
    FREE,
    USUAL_SHAPES,
    Shape,
    congested_phase,
    window_of,
)

# Speed says little in free flow, so that phase is learned from density.
TEACHING_CHANNEL = {FREE: DENSITY, CONGESTED: SPEED, CONGESTED_NARROW: SPEED}
# These bound the work of one lesson, whatever the length of the road or of its past.
MAX_TRIALS, MAX_WINDOWS = 16, 720
# Stations are also left out between neighbours this many places away, so that the constants hold in wider gaps.
WIDE_TRIALS = 3
# How far each constant is expected to lie from its usual value, as a log ratio. Wave speeds vary least.
LEEWAY = np.array(Shape(0.15, 0.7, 0.5, 0.7, 0.7, 0.7, 0.7, 1.0, 1.0))
# Errors are kept at these speeds, as departures from the free speed, and interpolated between them.
KNOTS = np.array([-0.8, -0.55, -0.3, 0.0])
# By speed, density and flow: the error, as a share of the level, for a relative variance of 1. First in free flow,
# then in congestion at each knot.
USUAL_SPREADS = np.array([[0.07, 0.25, 0.22], *[[0.3, 1.3, 0.35]] * 3, [0.2, 0.6, 0.3]])
# The usual spreads count as this many windows.
PRIOR_WINDOWS = 20.0

# Gives these stations' departures by [interval, station, channel].
Past = Callable[[Integers], Floats]
OPINION_NUMBERS = 1 + len(Shape._fields)


class Trial(NamedTuple):
    """A station between two others, in one phase. `windows` is [window, channel, upstream + downstream + own]."""

    phase: int
    km: Floats
    windows: Floats

    def predict(self, shape: Shape, step_s: float) -> tuple[Floats, float]:
        """[window, channel]: the station's last interval from the other two, and the relative variance of its error."""
        ends, joint = 2 * window_of(step_s), _joint(shape, self.km[None], step_s)[0]
        weights = np.linalg.solve(joint[:ends, :ends], joint[:ends, -1])
        return self.windows[..., :ends] @ weights, float(joint[-1, -1] - weights @ joint[:ends, -1])


@dataclass
class Calibration:
    shapes: list[Shape]
    spreads: Floats
    # How many independent windows of congestion the last lesson had.
    experience: float = 0.0

    @classmethod
    def usual(cls) -> "Calibration":
        return cls(list(USUAL_SHAPES), USUAL_SPREADS.copy())

    def opinion(self) -> list[float]:
        """For neighbours: the experience, and the congested shape as log ratios to the usual."""
        return [self.experience, *np.log(np.divide(self.shapes[CONGESTED], USUAL_SHAPES[CONGESTED])).tolist()]

    def pooled(self, opinions: Sequence[Sequence[float]]) -> list[Shape]:
        """The shapes, with congestion's averaged with the neighbours' by experience, as one may see little of it."""
        every = np.array([self.opinion(), *opinions])
        weights = np.maximum(every[:, 0], 0)
        if not opinions or not weights.any():
            return list(self.shapes)
        ratios = np.exp(weights @ np.clip(every[:, 1:], -5 * LEEWAY, 5 * LEEWAY) / weights.sum())
        return [self.shapes[FREE], Shape(*(ratios * USUAL_SHAPES[CONGESTED]).tolist()), self.shapes[CONGESTED_NARROW]]

    def spread(self, phase: Integers, speed: Floats) -> Floats:
        """[place, (speed, density, flow)], given each place's phase and its speed's departure."""
        return np.sqrt(_classes(phase, speed) @ self.spreads**2)

    def learn(
        self, past: Past, heard: Integers, km: Floats, roads: Sequence[Integers], step_s: float, passes: int
    ) -> None:
        """`heard` counts each station's intervals. Each of the `passes` tries every constant both ways."""
        thinned = [road[first::WIDE_TRIALS] for road in roads for first in range(WIDE_TRIALS)]
        window, triples = window_of(step_s), list(_triples(heard, [*roads, *thinned]))
        if not triples or heard.max() < window:
            return
        triples = triples[:: len(triples) // (4 * MAX_TRIALS) + 1]
        used, among = np.unique(triples, return_inverse=True)
        windows = sliding_window_view(past(used), window, axis=0)
        stride = len(windows) // MAX_WINDOWS + 1
        trials = [trial for triple in among.reshape(-1, 3) for trial in trials_of(windows[::-stride], km[used], triple)]
        for phase in (FREE, CONGESTED, CONGESTED_NARROW):
            richest = sorted((each for each in trials if each.phase == phase), key=lambda each: -len(each.windows))
            if richest:
                lesson = _Lesson(richest[:MAX_TRIALS], step_s, overlap=max(window / stride, 1))
                self.shapes[phase] = lesson.improve(self.shapes[phase], USUAL_SHAPES[phase], passes)
                if phase == CONGESTED:
                    self.experience = sum(len(each.windows) for each in richest) * min(stride / window, 1)
            elif phase == CONGESTED_NARROW:
                self.shapes[phase] = self.shapes[CONGESTED]
        self._learn_spreads(trials, step_s)

    def _learn_spreads(self, trials: list[Trial], step_s: float) -> None:
        squares, counts = PRIOR_WINDOWS * USUAL_SPREADS**2, np.full((len(USUAL_SPREADS), 1), PRIOR_WINDOWS)
        for trial in trials:
            predicted, variance = trial.predict(self.shapes[trial.phase], step_s)
            classes = _classes(np.full(len(predicted), trial.phase), predicted[:, SPEED])
            squares += classes.T @ (trial.windows[..., -1] - predicted)[:, :PACE] ** 2 / variance
            counts += classes.sum(axis=0)[:, None]
        self.spreads = np.sqrt(squares / counts)


class _Lesson:
    """The likelihood of left-out stations' windows in one phase, whatever the scale of the variances."""

    def __init__(self, trials: list[Trial], step_s: float, overlap: float) -> None:
        taught = [each.windows[:, TEACHING_CHANNEL[each.phase]] for each in trials]
        self._scatter = np.array([each.T @ each for each in taught]) / overlap
        self._counts = np.array([len(each) for each in taught]) / overlap
        self._km, self._step_s = np.array([each.km for each in trials]), step_s

    def improve(self, shape: Shape, usual: Shape, passes: int) -> Shape:
        """Coordinate descent, in steps that shrink to a quarter of each constant's leeway."""
        best = self._cost(shape, usual)
        for size in np.linspace(0.25, 0.25 * passes, passes)[::-1]:
            for name, leeway in zip(Shape._fields, LEEWAY, strict=True):
                for factor in np.exp([size * leeway, -size * leeway]).tolist():
                    tried = shape._replace(**{name: getattr(shape, name) * factor})
                    if (cost := self._cost(tried, usual)) < best:
                        shape, best = tried, cost
                        break
        return shape

    def _cost(self, shape: Shape, usual: Shape) -> float:
        window = window_of(self._step_s)
        # The last rows of the inverse Cholesky factor whiten the left-out window, given the other two.
        whitening = np.linalg.inv(np.linalg.cholesky(_joint(shape, self._km, self._step_s)))[:, -window:]
        squares, values = ((whitening @ self._scatter) * whitening).sum(), window * self._counts.sum()
        log_determinant = -2 * np.log(np.diagonal(whitening[..., -window:], axis1=1, axis2=2)).sum(axis=1)
        misfit = values * np.log(squares / values + 1e-12) + self._counts @ log_determinant
        # A window counts as one observation, since real errors are far from independent and Gaussian.
        return float(misfit / window + ((np.log(np.divide(shape, usual)) / LEEWAY) ** 2).sum())


def _triples(heard: Integers, roads: Sequence[Integers]) -> Iterator[Integers]:
    """(upstream, downstream, left out). Stations that report far less than it are passed over as its neighbours."""
    for road in roads:
        for place in np.flatnonzero(heard[road]):
            able = np.flatnonzero(heard[road] >= heard[road[place]] / 2)
            if 0 < (rank := int(np.searchsorted(able, place))) < len(able) - 1:
                yield road[[able[rank - 1], able[rank + 1], place]]


def trials_of(windows: Floats, km: Floats, triple: Integers) -> Iterator[Trial]:
    """The windows, by [window, station, channel, interval], in which all three reported throughout."""
    three = windows[:, triple]
    three = three[np.isfinite(three[:, :, SPEED]).all(axis=(1, 2))]
    slow = is_slow(three[:, :2, SPEED]).any(axis=1)
    congested = int(congested_phase(np.ptp(km[triple]) / 2))
    for phase, chosen in ((FREE, three[~slow]), (congested, three[slow])):
        if len(chosen):
            yield Trial(phase, km[triple], chosen.swapaxes(1, 2).reshape(len(chosen), CHANNELS, -1))


def _joint(shape: Shape, km: Floats, step_s: float) -> Floats:
    """[trial, reading, reading]: the covariance of the windows that stations at `km` [trial, station] read."""
    window, (trials, stations) = window_of(step_s), km.shape
    apart, which = np.unique((km[:, :, None] - km[:, None, :]).ravel(), return_inverse=True)
    by_lag = shape.between(apart, np.arange(1 - window, window), step_s)[which]
    blocks = by_lag[:, np.subtract.outer(np.arange(window), np.arange(window)) + window - 1]
    joint = blocks.reshape(trials, stations, stations, window, window).swapaxes(2, 3)
    errors = np.kron(np.eye(stations), shape.noise * np.eye(window) + shape.bias)
    return np.asarray(joint.reshape(trials, stations * window, -1) + errors)


def knot_shares(speed: Floats) -> Floats:
    """[place, knot]: the weights that interpolate between the knots."""
    return np.column_stack([np.interp(speed, KNOTS, each) for each in np.eye(len(KNOTS))])


def _classes(phase: Integers, speed: Floats) -> Floats:
    """[place, row of the spreads]: how much each row counts."""
    return np.column_stack([phase == FREE, (phase != FREE)[:, None] * knot_shares(speed)])
