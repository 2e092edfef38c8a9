"""Follow a link's travel time as congestion changes, before knowing which pairs are matches.

The typical log travel time is a hidden Markov chain on a grid, and each truck's own lies about it. Every candidate pair
votes with its likelihood ratio. Chains that wander at several speeds run side by side, weighed by their evidence.
"""

import functools
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.matching.trucks import Floats, Integers

FASTEST_KMH, FREE_FLOW_KMH = 150.0, 90.0
# Hyun (2016, step 1.1) allows three times the free-flow time; on a short link a queue costs more than that.
SLOWEST_FACTOR, LONGEST_QUEUE_S = 3.0, 900.0
GRID = 72
SLICE_S = 30.0
# How far the typical log travel time wanders in a slice, from an open road to a queue forming.
WANDER = np.array([0.003, 0.015, 0.06])
# The share of trucks that stop on the way, and may take any time within the window.
STRAGGLERS = 0.02


class Window(NamedTuple):
    shortest_s: float
    longest_s: float

    @classmethod
    def over(cls, distance_km: float) -> "Window":
        free_s = 3600 * distance_km / FREE_FLOW_KMH
        return cls(3600 * distance_km / FASTEST_KMH, max(SLOWEST_FACTOR * free_s, free_s + LONGEST_QUEUE_S))

    @property
    def cell(self) -> float:
        """The width of a cell of the grid, in log travel time."""
        return float(np.log(self.longest_s / self.shortest_s)) / (GRID - 1)

    def place(self, travel_s: Floats) -> Floats:
        """Where these travel times lie, in cells of the grid."""
        return np.asarray(np.log(travel_s / self.shortest_s) / self.cell)


class Followed(NamedTuple):
    """For each pair, the density of its travel time per second and its log distance from the typical time.

    Both leave out the downstream truck's own votes. `evidence` is the log likelihood ratio against no shared trucks.
    """

    density: Floats
    deviation: Floats
    evidence: float


def follow(
    window: Window, spread: float, times: Floats, truck: Integers, travel_s: Floats, votes: Floats, unseen: float
) -> Followed:
    """How well each pair's travel time fits the link's at that moment.

    `times` is by downstream truck; `truck`, `travel_s` and `votes` are by pair. A truck has the likelihood `unseen`,
    plus the sum over its pairs of vote times travel-time density.
    """
    cells = np.arange(GRID)
    # [typical cell, own cell]: a Student t about the typical time, and stragglers anywhere.
    width = max(spread / window.cell, 0.6)
    scatter = (1 + ((cells - cells[:, None]) / width) ** 2 / 8) ** -4.5
    scatter = (1 - STRAGGLERS) * scatter / scatter[GRID // 2].sum() + STRAGGLERS / GRID

    # [truck, cell]: each pair's vote, shared between the two cells around its travel time.
    place = window.place(travel_s).clip(0, GRID - 1.001)
    below, part, per_s = place.astype(int), place % 1, 1 / (window.cell * travel_s)
    cast = np.zeros((len(times), GRID))
    np.add.at(cast, (truck, below), votes * per_s * (1 - part))
    np.add.at(cast, (truck, below + 1), votes * per_s * part)
    own_log_likelihood = np.log(unseen + cast @ scatter)

    numbers, slice_of = np.unique((times // SLICE_S).astype(np.int64), return_inverse=True)
    by_slice = np.zeros((len(numbers), GRID))
    np.add.at(by_slice, slice_of, own_log_likelihood)
    peaks = by_slice.max(axis=1, keepdims=True)
    typical, evidence = _smooth(np.exp(by_slice - peaks), np.diff(numbers), window.cell)

    # [truck, cell]: the typical time by all the other trucks' votes.
    by_others = np.log(typical + 1e-300)[slice_of] - own_log_likelihood
    by_others = np.exp(by_others - by_others.max(axis=1, keepdims=True))
    by_others /= by_others.sum(axis=1, keepdims=True)
    density = by_others @ scatter
    return Followed(
        density=(density[truck, below] * (1 - part) + density[truck, below + 1] * part) * per_s,
        deviation=(place - (by_others @ cells)[truck]) * window.cell,
        evidence=evidence + float(peaks.sum()),
    )


def _smooth(likelihood: Floats, gaps: Integers, cell: float) -> tuple[Floats, float]:
    """The posterior by [slice, cell] and the log evidence, by the forward-backward algorithm.

    `likelihood` is by [slice, cell] too, and `gaps` says how many slices apart its rows are.
    """
    steps = [_transitions(round(cell, 3), min(int(gap).bit_length(), 9)) for gap in gaps]
    posterior = np.empty((len(likelihood), len(WANDER), 1, GRID))
    belief, totals = np.full((len(WANDER), 1, GRID), 1 / GRID), np.empty((len(likelihood), len(WANDER), 1, 1))
    for index, seen in enumerate(likelihood):
        belief = (belief @ steps[index - 1] if index else belief) * seen
        totals[index] = belief.sum(axis=2, keepdims=True)
        posterior[index] = belief = belief / totals[index]
    later = np.ones_like(belief)
    for index in range(len(likelihood) - 1, 0, -1):
        later = (later * likelihood[index] / totals[index]) @ steps[index - 1].mT
        posterior[index - 1] *= later
    evidence = np.log(totals).sum(axis=0).ravel()
    weights = np.exp(evidence - evidence.max())
    return weights @ posterior[:, :, 0] / weights.sum(), float(evidence.max() + np.log(weights.mean()))


@functools.lru_cache(maxsize=128)
def _transitions(cell: float, doublings: int) -> Floats:
    """[wander, from cell, to cell] over about 2 ** (doublings - 1) slices.

    The tails are heavy, since an incident starts at once.
    """
    distance = np.abs(np.arange(GRID) - np.arange(GRID)[:, None])
    variance = (WANDER[:, None, None] / max(cell, 0.001)) ** 2 * 2 ** (doublings - 1)
    moves = np.where(
        distance == 0, 1.0, (1 + distance**2 / variance) ** -2 + np.minimum(variance, 1) * 0.3 / (distance + 0.01) ** 4
    )
    return np.asarray(moves / moves.sum(axis=2, keepdims=True))
