"""Pairing tracks with plots, against brute force and SciPy."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from wayside_aggregator.analyses.behaviour.association import FEW_PAIRS, best_pairs, pairs_within


def total_of_best(gains):
    wanted = {
        row: {column: gain for column, gain in enumerate(each) if gain} for row, each in enumerate(gains.tolist())
    }
    owners = best_pairs({row: each for row, each in wanted.items() if each})
    assert len(set(owners.values())) == len(owners)
    return sum(wanted[row][column] for column, row in owners.items())


@pytest.mark.parametrize("count", [5, 1 + int(FEW_PAIRS**0.5)])
def test_every_pair_within_reach_is_found(count):
    random = np.random.default_rng(1)
    for _ in range(20):
        expected, reach, measured = random.uniform(0, [[10], [2], [10]], (3, count))
        within = np.abs(expected[:, None] - measured) <= reach[:, None]
        found = sorted(zip(*pairs_within(expected, reach, measured), strict=True))
        assert found == list(zip(*within.nonzero(), strict=True))


def test_association_agrees_with_brute_force():
    random = np.random.default_rng(1)
    for _ in range(20):
        gains = random.uniform(1, 2, (5, 5)) * (random.random((5, 5)) < 0.4)
        best = max(gains[range(5), order].sum() for order in itertools.permutations(range(5)))
        assert total_of_best(gains) == pytest.approx(best)


def test_association_agrees_with_scipy_where_many_compete():
    random = np.random.default_rng(1)
    for _ in range(50):
        shape = random.integers(1, 40, 2)
        gains = random.integers(1, 9, shape) * (random.random(shape) < random.random())
        assert total_of_best(gains) == gains[linear_sum_assignment(gains, maximize=True)].sum()
