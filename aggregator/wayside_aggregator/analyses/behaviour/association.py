"""Pair tracks with plots. A pair is a track's row and a plot's column, held in two arrays of equal length."""

import heapq
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats

Indices = NDArray[np.intp]


def pairs_within(expected: Floats, reach: Floats | float, measured: Floats) -> tuple[Indices, Indices]:
    """Every pair whose measured value is within that track's `reach` of the one that it expects."""
    order = np.argsort(measured, kind="stable")
    first = measured[order].searchsorted(expected - reach)
    counts = measured[order].searchsorted(expected + reach, "right") - first
    rows = np.repeat(np.arange(len(expected)), counts)
    return rows, order[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]


def best_pairs(rows: Indices, columns: Indices, gain: Floats) -> Indices:
    """The pairs of greatest total gain that use no track or plot twice. Every gain is above zero."""
    alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    contested = np.flatnonzero(~alone)
    gains: defaultdict[int, dict[int, float]] = defaultdict(dict)
    pair_of: dict[tuple[int, int], int] = {}
    for pair, row, column, value in zip(
        contested.tolist(), rows[contested].tolist(), columns[contested].tolist(), gain[contested].tolist(), strict=True
    ):
        gains[row][column], pair_of[row, column] = value, pair
    won = [pair_of[row, column] for column, row in _owners(gains).items() if column >= 0]
    return np.concatenate([np.flatnonzero(alone), np.array(won, np.intp)])


def _owners(gains: dict[int, dict[int, float]]) -> dict[int, int]:
    """The row that takes each column, by shortest augmenting paths (Jonker and Volgenant 1987).

    A row may instead take a column of its own, below zero, that gains nothing. A scan has a few small knots of rivals:
    SciPy's sparse solver takes longer to set up than this to finish, and its dense one takes 12 MB to load.
    """
    owner: dict[int, int] = {}
    column_of: dict[int, int] = {}
    price: defaultdict[int, float] = defaultdict(float)
    for newcomer, wanted in gains.items():
        wanted[-1 - newcomer] = 0.0
        # Each offer is what a chain of moves loses, the column that it ends in, and the row that moves there.
        offers = sorted((price[column] - gain, column, newcomer) for column, gain in wanted.items())
        reached: dict[int, tuple[float, int]] = {}
        while True:
            loss, column, row = heapq.heappop(offers)
            if column in reached:
                continue
            reached[column] = loss, row
            if (ousted := owner.get(column)) is None:
                break
            giving_up = loss + gains[ousted][column] - price[column]
            for other, gain in gains[ousted].items():
                if other not in reached:
                    heapq.heappush(offers, (giving_up + price[other] - gain, other, ousted))
        for each, (loss_there, _) in reached.items():
            price[each] += loss - loss_there
        while row != newcomer:
            owner[column], column_of[row], column = row, column, column_of[row]
            row = reached[column][1]
        owner[column], column_of[row] = row, column
    return owner
