"""Normal traffic at one time of day: where a vehicle goes next, and how long it takes (equation 1, section V-C)."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wayside_aggregator.convoys.mixture import fit_mixture
from wayside_aggregator.convoys.reads import LOST_S, Read

# Before a trip's first read and after its last. No sensor has this name.
OUTSIDE = ""
# Each chain's steps from a sensor are drawn towards those of all traffic, with the weight of this many vehicles.
PRIOR_VEHICLES = 3.0
# The least chance of any step. Misread plates make steps that no vehicle did.
MIN_CHANCE = 1e-4
# The share of passages that a camera misses or misreads.
MISS_SHARE = 0.05
# This share of travel times is anything up to LOST_S: drivers stop.
STOP_SHARE = 0.02
MIN_TRAVEL_S = 0.5
MIN_TRAVEL_TIMES = 5
# Ten for each sensor of a large region. Only misreads make more.
MAX_LINKS = 50_000
# A fit to this many takes about a second.
MAX_FIT_READS = 40_000


class TravelTime(NamedTuple):
    """An inverse Gaussian distribution."""

    mean_s: float
    shape_s: float

    @classmethod
    def fit(cls, seconds: Sequence[float]) -> "TravelTime":
        """Maximum likelihood: 1 / shape is the mean of 1 / time - 1 / mean. The spread is kept above 5% of the mean."""
        mean_s = sum(seconds) / len(seconds)
        return cls(mean_s, 1 / max(sum(1 / each for each in seconds) / len(seconds) - 1 / mean_s, 0.05**2 / mean_s))

    def density(self, seconds: float) -> float:
        exponent = -self.shape_s * (seconds - self.mean_s) ** 2 / (2 * self.mean_s**2 * seconds)
        return math.sqrt(self.shape_s / (2 * math.pi * seconds**3)) * math.exp(exponent)


class Link(NamedTuple):
    """For each chain, the chance that the next read is at the link's end, and that the vehicle gets there at all."""

    chance: list[float]
    reach: list[float]
    travel: TravelTime | None

    def density(self, seconds: float) -> float:
        if self.travel is None:
            return 1 / max(seconds, 60.0)
        return (1 - STOP_SHARE) * self.travel.density(max(seconds, MIN_TRAVEL_S)) + STOP_SHARE / LOST_S


class Traffic:
    """Holds no vehicle's name. With no trips it knows nothing, and finds no step surprising."""

    def __init__(self, trips: Sequence[Sequence[Read]] = ()) -> None:
        mixture = fit_mixture([OUTSIDE, *(read.sensor for read in trip), OUTSIDE] for trip in trips)
        self.shares: list[float] = mixture.shares.tolist()
        leaving: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self.shares)))
        for (origin, _), counts in zip(mixture.steps, mixture.counts, strict=True):
            leaving[origin] += counts
        self._next: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for (origin, end), counts in zip(mixture.steps, mixture.counts, strict=True):
            prior = PRIOR_VEHICLES * counts.sum() / leaving[origin].sum()
            self._next[origin][end] = (counts + prior) / (leaving[origin] + PRIOR_VEHICLES)
        # A step that none of n vehicles took may still be taken by one in n.
        self._unseen = {origin: max(1 / (1 + float(each.sum())), MIN_CHANCE) for origin, each in leaving.items()}
        seconds = defaultdict(list)
        for trip in trips:
            for before, after in pairwise(trip):
                seconds[before.sensor, after.sensor].append(max(after.time - before.time, MIN_TRAVEL_S))
        self._travel = {link: TravelTime.fit(each) for link, each in seconds.items() if len(each) >= MIN_TRAVEL_TIMES}
        self._links: dict[tuple[str, str], Link] = {}

    def link(self, origin: str, end: str) -> Link:
        if (link := self._links.get((origin, end))) is None:
            if len(self._links) >= MAX_LINKS:
                self._links.clear()
            link = self._links[origin, end] = self._work_out(origin, end)
        return link

    def _work_out(self, origin: str, end: str) -> Link:
        zero, known = np.zeros(len(self.shares)), origin in self._next and end in self._next
        onward = self._next.get(origin, {})
        direct, least = onward.get(end, zero), self._unseen[origin] if known else 1.0
        past_one = sum((p * self._next[via].get(end, zero) for via, p in onward.items() if via != OUTSIDE), zero)
        chance = np.maximum(np.maximum(direct, MISS_SHARE * past_one), least)
        return Link(chance.tolist(), np.clip(direct + past_one, least, 1).tolist(), self._travel.get((origin, end)))
