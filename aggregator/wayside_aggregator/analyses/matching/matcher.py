"""Match the trucks at one site against those of its upstream sites. Files and the live analysis both come here."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.matching.assignment import marginals, one_to_one
from wayside_aggregator.analyses.matching.link import MOST_SHARED, SitePair, learn
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trucks import Floats, Integers, Mask, Trucks

# More likely than not.
LEAST_PROBABILITY = 0.5
# A model fitted to unlabelled pairs finds its own choices too alike: on emulated links its odds are 1.5 times too high.
CAUTION = 2 / 3
# Long records are taken this many downstream trucks at a time, so that cost grows in step with their length.
STRETCH = 2000
# Trucks either side of a stretch that still compete for its candidates.
MARGIN = 100


class Upstream(NamedTuple):
    trucks: Trucks
    window: Window


class Candidates(NamedTuple):
    """Pairs by the trucks' ids, which must differ between upstream sites."""

    up_id: Integers
    down_id: Integers
    probability: Floats

    @classmethod
    def joined(cls, parts: "list[Candidates]") -> "Candidates":
        nothing = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return cls(*(np.concatenate(each) for each in zip(nothing, *parts, strict=True)))

    def where(self, chosen: Mask | Integers) -> "Candidates":
        return Candidates(self.up_id[chosen], self.down_id[chosen], self.probability[chosen])

    def from_among(self, up: Trucks) -> "Candidates":
        return self.where(np.isin(self.up_id, up.id))

    def declared(self, least: float = LEAST_PROBABILITY) -> "Candidates":
        return self.where(one_to_one(self.up_id, self.down_id, self.probability, least))


def candidates(upstream: Mapping[str, Upstream], links: Mapping[str, SitePair], down: Trucks) -> Candidates:
    """Every plausible pair with its probability, given that a truck comes from one place and arrives once.

    What a downstream truck's probabilities lack of 1 is the chance that it passed none of these sites.
    """
    parts, down = [], down.paced()
    for name, link in links.items() if len(down) else ():
        up, window = upstream[name].trucks.paced(), upstream[name].window
        pairs = link.compare(up, down, window)
        parts.append(Candidates(up.id[pairs.up], down.id[pairs.down], link.weigh(pairs, up, down, window).support))
    up_id, down_id, support = Candidates.joined(parts)
    odds = CAUTION * support / (1 - min(sum(link.arriving for link in links.values()), MOST_SHARED))
    up_rows, down_rows = (np.unique_inverse(ids).inverse_indices for ids in (up_id, down_id))
    return Candidates(up_id, down_id, marginals(up_rows, down_rows, odds))


def match_records(upstream: Mapping[str, Upstream], down: Trucks) -> Candidates:
    """Learn and match whole records, each stretch starting from what the one before has learned."""
    known: dict[str, SitePair | None] = {}
    parts = []
    edges = np.linspace(0, len(down), max(round(len(down) / STRETCH), 1) + 1).astype(int)
    for first, last in pairwise(edges):
        stretch = down[max(first - MARGIN, 0) : last + MARGIN]
        for name, (up, window) in upstream.items():
            known[name] = learn(up, stretch, window, known.get(name))
        found = candidates(upstream, {name: link for name, link in known.items() if link}, stretch)
        parts.append(found.where(np.isin(found.down_id, down.id[first:last]) & (found.probability > 1e-4)))
    return Candidates.joined(parts)
