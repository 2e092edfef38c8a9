"""Normal traffic at one time of day: where a vehicle goes next, and how long it takes (equation 1, section V-C)."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.convoys.mixture import fit_mixture
from wayside_aggregator.analyses.convoys.reads import LOST_S, Read

# Before a trip's first read and after its last. No sensor has this name.
OUTSIDE = ""
# Each chain's steps from a sensor are drawn towards those of all traffic, with the weight of this many vehicles.
PRIOR_VEHICLES = 3.0
# The least chance of any step. Misread plates make steps that no vehicle did.
MIN_CHANCE = 1e-4
UNSEEN_ENDS = 10
# The share of passages that a camera misses or misreads.
MISS_SHARE = 0.1
# This share of travel times is anything up to LOST_S: drivers stop.
STOP_SHARE = 0.02
MIN_TRAVEL_S = 0.5
# The median for a link with too few travel times of its own.
USUAL_TRAVEL_S = 90.0
MIN_TRAVEL_TIMES = 5
# More ways from a sensor than a junction has.
MAX_WAYS = 5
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

    def then(self, other: "TravelTime") -> "TravelTime":
        """Two links in a row: the means add, and so do the variances, mean ** 3 / shape."""
        mean_s = self.mean_s + other.mean_s
        return TravelTime(mean_s, mean_s**3 / (self.mean_s**3 / self.shape_s + other.mean_s**3 / other.shape_s))

    def density(self, seconds: float) -> float:
        exponent = -self.shape_s * (seconds - self.mean_s) ** 2 / (2 * self.mean_s**2 * seconds)
        return math.sqrt(self.shape_s / (2 * math.pi * seconds**3)) * math.exp(exponent)


class Way(NamedTuple):
    share: float
    travel: TravelTime


class _Onward(NamedTuple):
    """A sensor that is some `steps` on from another. `chance` is that of getting there, by chain."""

    sensor: str
    steps: int
    chance: np.ndarray
    travel: TravelTime


class SensorLink(NamedTuple):
    """For each chain, the chance that the next read is at the link's end, and that the vehicle gets there at all."""

    chance: list[float]
    reach: list[float]
    # The likeliest ways from one sensor to the other, the likeliest first.
    ways: list[Way]

    def density(self, seconds: float) -> float:
        """The probability density of taking this long."""
        seconds = max(seconds, MIN_TRAVEL_S)
        if not self.ways:  # log-logistic, and wide
            return 2 * seconds * USUAL_TRAVEL_S**2 / (seconds**2 + USUAL_TRAVEL_S**2) ** 2
        # Drivers stop, but nobody arrives in a fraction of the usual time.
        stray = STOP_SHARE / LOST_S * min(seconds / self.ways[0].travel.mean_s, 1) ** 4
        return (1 - STOP_SHARE) * sum([share * travel.density(seconds) for share, travel in self.ways]) + stray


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
        # Steps never seen are together about as likely as those seen once (Good and Turing), over a few sensors.
        taken = zip(mixture.steps, mixture.counts.sum(1), strict=True)
        once = Counter(origin for (origin, _), times in taken if times < 1.5)
        self._unseen = {
            origin: max((1 + once[origin]) / (1 + float(each.sum())) / UNSEEN_ENDS, MIN_CHANCE)
            for origin, each in leaving.items()
        }
        seconds = defaultdict(list)
        for trip in trips:
            for before, after in pairwise(trip):
                seconds[before.sensor, after.sensor].append(max(after.time - before.time, MIN_TRAVEL_S))
        self._travel = {link: TravelTime.fit(each) for link, each in seconds.items() if len(each) >= MIN_TRAVEL_TIMES}
        self._links: dict[tuple[str, str], SensorLink] = {}
        self._onward: dict[str, list[_Onward]] = {}

    def link(self, origin: str, end: str) -> SensorLink:
        if (link := self._links.get((origin, end))) is None:
            if len(self._links) >= MAX_LINKS:
                self._links.clear()
            link = self._links[origin, end] = self._work_out(origin, end)
        return link

    def _work_out(self, origin: str, end: str) -> SensorLink:
        """The link. A vehicle gets there directly, or past one or two cameras that miss it."""
        least = self._unseen[origin] if origin in self._next and end in self._next else 1.0
        direct = self._next.get(origin, {}).get(end, np.zeros(len(self.shares)))
        missed, reach, ways = 0 * direct, direct, []
        if (origin, end) in self._travel:
            ways.append(Way(float(direct @ self.shares), self._travel[origin, end]))
        for via, misses, chance, travel in self._within_two_steps(origin):
            if (via, end) in self._travel:
                whole = chance * self._next[via][end]
                missed, reach = missed + MISS_SHARE**misses * whole, reach + whole
                ways.append(Way(MISS_SHARE**misses * float(whole @ self.shares), travel.then(self._travel[via, end])))
        ways = sorted(ways, reverse=True)[:MAX_WAYS]
        ways = [way for way in ways if way.share > 0.02 * ways[0].share]
        total = sum(way.share for way in ways)
        return SensorLink(
            np.maximum(np.maximum(direct, missed), least).tolist(),
            np.clip(reach, least, 1).tolist(),
            [Way(way.share / total, way.travel) for way in ways],
        )

    def _within_two_steps(self, origin: str) -> list[_Onward]:
        """The likeliest sensors one and two steps on."""
        if origin not in self._onward:
            firsts = self._one_step_on(origin)
            self._onward[origin] = firsts + [
                _Onward(second.sensor, 2, first.chance * second.chance, first.travel.then(second.travel))
                for first in firsts
                for second in self._one_step_on(first.sensor)
            ]
        return self._onward[origin]

    def _one_step_on(self, origin: str) -> list[_Onward]:
        timed = [
            _Onward(end, 1, chance, self._travel[origin, end])
            for end, chance in self._next.get(origin, {}).items()
            if (origin, end) in self._travel
        ]
        return sorted(timed, key=lambda onward: -onward.chance.sum())[:MAX_WAYS]
