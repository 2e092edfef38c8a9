"""Inequalities that every plan obeys and the linear relaxation breaks, which tighten the bound before branching.

Take three routes of different targets, of which the third may be the empty route. If the first two are identified, all
three leave different traces, and one sensor can split them only two ways. So

    identified[first] + identified[second] <= sensors on the links that some, but not all, of the three use.

Half a sensor on each of three links meets the pairwise conditions, and breaks this one.
"""

import time

import numpy as np
from scipy import sparse

from wayside_aggregator.placement.network import Floats
from wayside_aggregator.placement.problem import Problem

# More cuts, or shallower ones, slow each relaxation by more than they tighten it.
CUTS_PER_ROUTE = 4
MIN_VIOLATION = 0.02


def broken_triples(problem: Problem, relaxed: Floats, deadline: float) -> sparse.csr_array:
    """The inequalities that the `relaxed` solution breaks most, as rows with row @ (sensors, identified) <= 0."""
    links = len(problem.network.links)
    uses, sensors = problem.network.uses, relaxed[:links]
    cuts = {}
    for group in problem.groupings:
        identified, eligible = relaxed[links + group], group[:, None] < group
        for third, target in zip([*uses, np.zeros(links, bool)], [*group, -1], strict=True):
            if time.monotonic() > deadline:
                break
            differs = uses ^ third
            weighted = differs[:, sensors > 0] * sensors[sensors > 0]
            excess = np.where(group == target, -np.inf, identified - weighted.sum(axis=1))
            violation = np.where(eligible, excess[:, None] + excess + weighted @ differs[:, sensors > 0].T, 0)
            broken = np.argwhere(violation > MIN_VIOLATION)
            for first, second in broken[np.argsort(-violation[tuple(broken.T)])[:CUTS_PER_ROUTE]]:
                row = np.zeros(len(relaxed), np.int8)
                row[:links] -= differs[first] | differs[second]
                row[links + group[[first, second]]] = 1
                cuts[row.tobytes()] = row
    return sparse.csr_array(np.array(list(cuts.values()), float).reshape(-1, len(relaxed)))
