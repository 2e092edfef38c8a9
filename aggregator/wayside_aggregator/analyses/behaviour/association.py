"""Pair tracks with plots. A pair is a track's row and a plot's column, held in two arrays of equal length."""

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats

Indices = NDArray[np.intp]


def pairs_within(expected: Floats, reach: Floats, measured: Floats) -> tuple[Indices, Indices]:
    """Every pair whose measured value is within that track's `reach` of the one that it expects."""
    order = np.argsort(measured, kind="stable")
    first = measured[order].searchsorted(expected - reach)
    counts = measured[order].searchsorted(expected + reach, "right") - first
    rows = np.repeat(np.arange(len(expected)), counts)
    return rows, order[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]


def best_pairs(rows: Indices, columns: Indices, gain: Floats) -> Indices:
    """The pairs of greatest total gain that use no track or plot twice. Every gain is above zero."""
    # A pair is in the best choice if it gains more than its two strongest rivals together.
    certain = gain > _strongest_rival(rows, gain) + _strongest_rival(columns, gain)
    if certain.all():
        return np.flatnonzero(certain)
    open_rows, open_columns = (np.bincount(each, certain)[each] == 0 for each in (rows, columns))
    contested = np.flatnonzero(open_rows & open_columns)
    if len(contested) == len(gain):
        return _by_shortest_paths(rows, columns, gain)
    won = best_pairs(rows[contested], columns[contested], gain[contested])
    return np.concatenate([np.flatnonzero(certain), contested[won]])


def _strongest_rival(owners: Indices, gain: Floats) -> Floats:
    """For a pair that is its owner's best, the gain of the next best; for any other, that of the best."""
    best, second = np.zeros((2, owners.max(initial=0) + 1))
    np.maximum.at(best, owners, gain)
    is_best = gain == best[owners]
    is_best &= np.bincount(owners, is_best)[owners] == 1
    np.maximum.at(second, owners, gain * ~is_best)
    return np.asarray(np.where(is_best, second[owners], best[owners]))


def _by_shortest_paths(rows: Indices, columns: Indices, gain: Floats) -> Indices:
    """SciPy's sparse solver, since loading its dense one takes 9 MB more.

    It must match every row, so each gets a spare column that gains nothing. Whole numbers keep it free of rounding.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    row, column = (np.unique(each, return_inverse=True)[1] for each in (rows, columns))
    spare = np.arange(row.max() + 1)
    weights = 1 + np.append(np.ceil(1000 * gain), np.zeros(len(spare)))
    graph = csr_array((weights, (np.append(row, spare), np.append(column, column.max() + 1 + spare))))
    _, column_of_row = min_weight_full_bipartite_matching(graph, maximize=True)
    return np.flatnonzero(column_of_row[row] == column)
