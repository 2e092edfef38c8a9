"""How much more a truck resembles each upstream candidate than it resembles trucks at large.

A truck of a large fleet resembles many, so its likeness to one says little. Each pair's density is therefore divided
by the mean over a pool of upstream trucks. Strangers in the pool are scored too, and what they score by chance turns a
score into a likelihood ratio, as decoys do in a database search.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wayside_aggregator.analyses.matching.channels import CHANNELS
from wayside_aggregator.analyses.matching.closeness import could_be_one_truck
from wayside_aggregator.analyses.matching.errors import Errors
from wayside_aggregator.analyses.matching.pair_features import FEATURES, Source, features_of
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trucks import Floats, Integers, Mask, Trucks

# Enough to hold a few members of a fleet that is one truck in 100.
POOL, FEW_STRANGERS = 400, 100
# Rows scored at once, so that the work stays in the processor's cache.
ROWS = 128
# The share of sightings in which one source is useless: a lane change, a miscounted axle, a load dropped on the way.
OUTLIER_SHARE = 0.02
# The share of the sharp kernel in the density of trucks at large, which keeps the peaks of large fleets.
SHARP_SHARE = 0.1
# Categories that a truck tends to keep.
CATEGORIES = ("lane", "body")
# Scores are natural logarithms. Pairs below the first are dropped.
SCORES = np.arange(-2.0, 30.5, 0.5)
# Above this a pair stands out from nearly the whole pool, which can then say little of how rare it is.
KNEE = 5.0


class Pairs(NamedTuple):
    """Candidate pairs. A stranger is an upstream truck that cannot be the downstream one."""

    # By pair: the rows of its two trucks, and the logarithm of how much more alike they are than trucks at large.
    up: Integers
    down: Integers
    score: Floats
    # [pair, feature]
    features: Floats
    # The share of strangers with each of SCORES.
    chance: Floats
    # How many pairs were within the window, those that were dropped too.
    feasible: int


class _Likeness(NamedTuple):
    """Each is [down truck, truck of the pool], or by down truck."""

    # The sharp ratio of each candidate within the window, and zero for the rest. Its columns are the pool's near ones.
    of_candidates: Floats
    # The sharp and the blurred ratio of each stranger, and zero for the rest.
    of_strangers: Floats
    blurred: Floats
    strangers: Integers


class Calibration(Struct, frozen=True):
    """The log likelihood ratio is a line in the score, bent at KNEE, and the ratio averages 1 among strangers."""

    slope: float = 0.9
    upper_slope: float = 0.3
    level: float = 0.0

    def log_ratio(self, score: Floats) -> Floats:
        below = np.minimum(score, KNEE)
        return np.asarray(self.slope * below + self.upper_slope * (score - below) + self.level)

    def levelled(self, chance: Floats) -> "Calibration":
        """The same slopes, at the level where the ratio averages 1 among strangers.

        `chance` is by score, or [estimate, score], of which the most cautious counts.
        """
        mean = np.max(chance @ np.exp(self.log_ratio(SCORES) - self.level))
        return Calibration(self.slope, self.upper_slope, -float(np.log(max(mean, 0.2))))

    @classmethod
    def fit(cls, pairs: Pairs, probability: Floats) -> "Calibration":
        """The slopes under which the likely matches are likeliest.

        Trucks of one hour are more alike than those of a whole day, so the unmatched candidates count as strangers too.
        """
        unmatched = np.bincount(_bins(pairs.score), 1 - probability, len(SCORES)) / pairs.feasible
        matches = np.bincount(_bins(pairs.score), probability, len(SCORES))
        slopes = [(lower, upper) for lower in (0.6, 0.8, 1.0, 1.2) for upper in (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)]
        options = [cls(*each).levelled(np.array([pairs.chance, unmatched])) for each in slopes]
        return max(options, key=lambda each: float(matches @ each.log_ratio(SCORES)))


def compare(
    up: Trucks, down: Trucks, window: Window, errors: Mapping[str, Errors], keeps: Mapping[str, float]
) -> Pairs:
    """The pairs within the window that are worth considering. `keeps` is how strongly each category is kept."""
    found, stranger_scores, strangers, within = [], np.zeros(len(SCORES)), 1, 1
    for top in range(0, len(down), ROWS):
        targets = down[top : top + ROWS]
        first, last = up.time.searchsorted((targets.time[0] - window.longest_s, targets.time[-1]))
        if first == last:
            continue
        start = max(first - POOL, 0)
        pool, near = up[start : last + POOL - (first - start)], slice(first - start, last - start)
        travel_s = targets.time[:, None] - pool.time[near]
        feasible = (travel_s >= window.shortest_s) & (travel_s < window.longest_s)
        sources = _sources(pool, targets, errors)
        likeness = _set_apart(_joint_ratios(pool, targets, sources, keeps), near, feasible)
        # A score compares a ratio with the strangers' mean, which is `total` over their number.
        total, sizes = likeness.blurred.sum(axis=1, dtype=float) + 1, likeness.strangers
        least_ratio = (np.exp(SCORES[0]) * total / sizes)[:, None]

        row, column = np.nonzero(likeness.of_candidates > least_ratio)
        possible = could_be_one_truck(pool[column + near.start], targets[row])
        row, column = row[possible], column[possible]
        score = np.minimum(np.log(likeness.of_candidates[row, column] * sizes[row] / total[row]), SCORES[-1])
        found.append((column + first, row + top, score, features_of(sources, column + near.start, row, score - KNEE)))

        # Each stranger is scored against the others.
        row, column = np.nonzero(likeness.of_strangers > least_ratio)
        others = np.maximum(total[row] - likeness.blurred[row, column], 1)
        score = np.log(likeness.of_strangers[row, column] * sizes[row] / others)
        stranger_scores += np.bincount(_bins(score), minlength=len(SCORES))
        strangers, within = strangers + int(sizes.sum()), within + int(feasible.sum())
    nothing = (np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros((0, FEATURES)))
    up_rows, down_rows, score, features = (np.concatenate(each) for each in zip(nothing, *found, strict=True))
    return Pairs(up_rows, down_rows, score, features, stranger_scores / strangers, within)


def _set_apart(joint_ratios: Floats, near: slice, feasible: Mask) -> _Likeness:
    """Candidates from strangers: those outside the window or, while they are few, all but the best candidate."""
    sharp, blurred = joint_ratios
    blurred, pool_size = (1 - SHARP_SHARE) * blurred + SHARP_SHARE * sharp, sharp.shape[1]
    of_candidates, strangers = sharp[:, near] * feasible, pool_size - feasible.sum(axis=1)
    few = strangers < FEW_STRANGERS
    for ratios in (sharp, blurred):
        ratios[:, near] *= ~feasible | few[:, None]
        ratios[few, near.start + of_candidates[few].argmax(axis=1)] = 0
    strangers[few] = pool_size
    return _Likeness(of_candidates, sharp, blurred, strangers)


def _bins(score: Floats) -> Integers:
    return np.asarray(np.rint((score - SCORES[0]) / (SCORES[1] - SCORES[0])).clip(0, len(SCORES) - 1), int)


def _sources(pool: Trucks, targets: Trucks, errors: Mapping[str, Errors]) -> dict[str, Source]:
    measured = {each: (each(pool), each(targets)) for each in {channel.measure for channel in CHANNELS.values()}}
    sources = {}
    for name, channel in CHANNELS.items():
        up, down = measured[channel.measure]
        rows = np.flatnonzero(channel.covers(targets) & (down.kind > 0))
        if len(rows) and up.kind.any():
            ready = errors[name].targets(down.rows(rows), channel.distortions(targets[rows]))
            sources[name] = Source(errors[name], up, rows, ready)
    return sources


def _joint_ratios(pool: Trucks, targets: Trucks, sources: Mapping[str, Source], keeps: Mapping[str, float]) -> Floats:
    """[(sharp, blurred), target, truck of the pool]: the product of every source's likelihood ratio.

    A source that either sighting lacks counts 1.
    """
    joint = np.ones((2, len(targets), len(pool)), np.float32)
    for name, (errors, up, rows, down) in sources.items():
        ratio = errors.kernels(CHANNELS[name], up, down)
        # The nearest is left out of the mean, since it may be the truck itself.
        _, blurred = ratio
        others = np.maximum(blurred.sum(axis=1, dtype=float) - 1, 0.01)
        ratio *= (np.count_nonzero(up.kind) / others).astype(np.float32)[:, None]
        ratio += OUTLIER_SHARE
        ratio[:, :, up.kind == 0] = 1
        joint[:, rows if len(rows) < len(targets) else slice(None)] *= ratio
    for name, keep in keeps.items():
        before, after = getattr(pool, name), getattr(targets, name)
        kinds, rows = np.unique(after, return_inverse=True)
        same = kinds[:, None] == before
        ratio = 1 - keep + keep * same / np.maximum(same.mean(axis=1, keepdims=True), 1 / len(pool))
        joint *= np.where((kinds[:, None] > 0) & (before > 0), ratio, 1).astype(np.float32)[rows]
    return joint
