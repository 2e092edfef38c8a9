"""Pair tracks with plots. A pair is a track's row and a plot's column."""

import heapq
from collections import defaultdict

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats, Indices

# By row, and then by column: what taking that pair would gain. Every gain is above zero.
Gains = dict[int, dict[int, float]]
# Up to about this many, trying every pair is quicker than sorting.
FEW_PAIRS = 2500


def pairs_within(expected: Floats, reach: Floats | float, measured: Floats) -> tuple[Indices, Indices]:
    """Every pair whose measured value is within that track's `reach` of the one that it expects."""
    if len(expected) * len(measured) < FEW_PAIRS:
        rows, columns = (np.abs(measured[:, None] - expected) <= reach).T.nonzero()
        return rows, columns
    order = np.argsort(measured, kind="stable")
    first = measured[order].searchsorted(expected - reach)
    counts = measured[order].searchsorted(expected + reach, "right") - first
    rows = np.repeat(np.arange(len(expected)), counts)
    return rows, order[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]


def best_pairs(gains: Gains) -> dict[int, int]:
    """The row that takes each column, for the greatest total gain that uses no row or column twice.

    By shortest augmenting paths (Jonker and Volgenant 1987). A scan has a few small knots of rivals: SciPy's sparse
    solver takes longer to set up than this to finish, and its dense one takes 12 MB to load.
    """
    owner: dict[int, int] = {}
    column_of: dict[int, int] = {}
    price: defaultdict[int, float] = defaultdict(float)
    for newcomer, wanted in gains.items():
        # Mostly nobody has the column that a row wants most. A column has no price until it has an owner.
        favourite, most = -1, 0.0
        for column, gain in wanted.items():
            if gain > most or (gain == most and column < favourite):
                favourite, most = column, gain
        if favourite not in owner:
            owner[favourite], column_of[newcomer] = newcomer, favourite
            continue
        # Each offer is what a chain of moves loses, the column that it ends in, and the row that moves there.
        # A row may also stand aside, which is to take a column of its own, below zero, that gains nothing.
        offers = [(price[column] - gain, column, newcomer) for column, gain in wanted.items()]
        offers = sorted([*offers, (0.0, -1 - newcomer, newcomer)])
        reached: dict[int, tuple[float, int]] = {}
        while True:
            loss, column, row = heapq.heappop(offers)
            if column in reached:
                continue
            reached[column] = loss, row
            if (ousted := owner.get(column)) is None:
                break
            giving_up = loss + gains[ousted][column] - price[column]
            heapq.heappush(offers, (giving_up, -1 - ousted, ousted))
            for other, gain in gains[ousted].items():
                if other not in reached:
                    heapq.heappush(offers, (giving_up + price[other] - gain, other, ousted))
        for each, (loss_there, _) in reached.items():
            price[each] += loss - loss_there
        while row != newcomer:
            owner[column], column_of[row], column = row, column, column_of[row]
            row = reached[column][1]
        owner[column], column_of[row] = row, column
    return {column: row for column, row in owner.items() if column >= 0}
