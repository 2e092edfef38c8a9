"""Best match, filter and duplicate removal (Hyun 2016, sections 3.1.5 and 5.6, and step 2), trained on given pairs."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from wayside_aggregator.analyses.matching.assignment import one_to_one
from wayside_aggregator.analyses.matching.matcher import Candidates, Upstream
from wayside_aggregator.analyses.matching.swbm.clusters import CLUSTERS, Clusters
from wayside_aggregator.analyses.matching.swbm.search import Search, search
from wayside_aggregator.analyses.matching.swbm.selection import Features
from wayside_aggregator.analyses.matching.trucks import Floats, Integers, Mask, Trucks

# A shape cluster with fewer matches shares the densities of its size class.
MIN_MATCHES = 30
# The fusion weights tried for weighing, signature, travel time and the priors.
FUSION = ((0, 1, 3, 5), (0, 0.3, 1, 3), (0, 1, 3), (0, 1))
WEIGHING, SIGNATURE, TRAVEL, PRIORS = range(len(FUSION))
MATCH, MISMATCH = range(2)


class Result(NamedTuple):
    """`best` is each truck's best candidate before filtering."""

    best: Candidates
    declared: Candidates


class Swbm:
    def __init__(self, upstream: Mapping[str, Upstream], down: Trucks, known: Candidates) -> None:
        """Fit to the `known` matches. Mismatches are each truck's nearest wrong candidate."""
        pairs = search(upstream, down)
        partner = dict(zip(known.down_id.tolist(), known.up_id.tolist(), strict=True))
        right = np.array([partner.get(each) for each in pairs.down.id.tolist()]) == pairs.up.id
        scale = np.sqrt(np.nansum(pairs.differences**2, axis=0) / (np.isfinite(pairs.differences).sum(axis=0) + 1))
        distance = np.nansum(np.abs(pairs.differences) / (scale + 1e-9), axis=1)
        wrong = ~right & best_of_each(pairs.down.id, np.where(right, -np.inf, -distance))
        self._clusters = {
            bool(size): Clusters(down.signature[down.multi_unit == size] / 255) for size in set(down.multi_unit)
        }
        groups, self._features = self._groups(pairs.down), {}
        for group in range(2 * CLUSTERS):
            own = groups == group
            if (own & right).sum() < MIN_MATCHES:
                own = groups // CLUSTERS == group // CLUSTERS
            self._features[group] = Features(pairs.differences[own & right], pairs.differences[own & wrong])
        travel = np.log(pairs.down.time - pairs.up.time)
        self._travel = np.array(
            [[_normal(travel[kind & (pairs.site == site)]) for site in range(len(upstream))] for kind in (right, wrong)]
        )
        self._flows = (np.bincount(pairs.site[right], minlength=len(upstream)) + 1) / (right.sum() + len(upstream))
        self._same_body = (np.sum(right & (pairs.up.body == pairs.down.body)) + 1) / (right.sum() + 2)
        self._common = (right.sum() + 1) / (len(down) + 2)
        terms = self._terms(pairs, upstream)

        def merit(weights: tuple[float, ...]) -> float:
            _, chosen, _ = self._decide(pairs, terms, weights)
            return float(right[chosen].sum() / (len(chosen) + len(partner)))

        self.fusion = max(itertools.product(*FUSION), key=merit)

    def match(self, upstream: Mapping[str, Upstream], down: Trucks) -> Result:
        pairs = search(upstream, down)
        terms = self._terms(pairs, upstream)
        merit, chosen, probability = self._decide(pairs, terms, self.fusion)
        found = Candidates(pairs.up.id, pairs.down.id, probability)
        return Result(found.where(best_of_each(pairs.down.id, merit)), found.where(chosen))

    def _groups(self, trucks: Trucks) -> Integers:
        """Each truck's shape cluster, with those of multi-unit trucks numbered after the others."""
        groups = CLUSTERS * trucks.multi_unit
        for size, clusters in self._clusters.items():
            if (own := trucks.multi_unit == size).any():
                groups[own] += clusters.of(trucks.signature[own] / 255)
        return np.asarray(groups)

    def _terms(self, pairs: Search, upstream: Mapping[str, Upstream]) -> Floats:
        """Log densities by (match, mismatch), source and pair."""
        terms, groups = np.zeros((2, len(FUSION), len(pairs.site))), self._groups(pairs.down)
        for group, features in self._features.items():
            terms[:, WEIGHING : SIGNATURE + 1, groups == group] = features.log_densities(
                pairs.differences[groups == group]
            )
        mean, sd = self._travel[:, pairs.site].transpose(2, 0, 1)
        terms[:, TRAVEL] = -0.5 * ((np.log(pairs.down.time - pairs.up.time) - mean) / sd) ** 2 - np.log(sd)
        # The priors: path flow, the two body types, and where the truck's body type was seen in the last hour.
        body = np.where(pairs.up.body == pairs.down.body, self._same_body, 1 - self._same_body)
        seen = np.ones((len(upstream), len(pairs.site)))
        for site, (up, _) in enumerate(upstream.values()):
            for kind in np.unique(pairs.down.body):
                times, own = up.time[up.body == kind], pairs.down.body == kind
                seen[site, own] += times.searchsorted(pairs.down.time[own]) - times.searchsorted(
                    pairs.down.time[own] - 3600
                )
        terms[MATCH, PRIORS] = np.log(
            self._flows[pairs.site] * body * seen[pairs.site, np.arange(len(body))] / seen.sum(axis=0)
        )
        terms[MISMATCH, PRIORS] = -np.log(2 * len(upstream) ** 2)
        return terms

    def _decide(self, pairs: Search, terms: Floats, weights: tuple[float, ...]) -> tuple[Floats, Integers, Floats]:
        """Each pair's log density as a match, the pairs declared, and each pair's probability of being a true match."""
        match, mismatch = np.array(weights) @ terms
        probability = expit(match - mismatch + np.log(self._common / (1 - self._common)))
        # A truck whose best candidate fails the filter is missing, so no worse candidate is tried.
        rows = np.unique(pairs.down.id, return_inverse=True)[1]
        best_failure = np.full(len(rows), -np.inf)
        np.maximum.at(best_failure, rows, np.where(probability > 0.5, -np.inf, match))
        merit = np.where(match > best_failure[rows], match, -np.inf)
        return match, one_to_one(pairs.up.id, pairs.down.id, merit, -np.inf), probability


def best_of_each(trucks: Integers, merit: Floats) -> Mask:
    """The pair of highest merit for each truck."""
    order = np.lexsort((-merit, trucks))
    best = np.zeros(len(trucks), bool)
    best[order[np.unique(trucks[order], return_index=True)[1]]] = True
    return best


def _normal(values: Floats) -> tuple[float, float]:
    """The mean and standard deviation; with too few values, those of a density that says nothing."""
    return (float(values.mean()), float(values.std()) + 0.01) if len(values) > 1 else (0.0, 100.0)
