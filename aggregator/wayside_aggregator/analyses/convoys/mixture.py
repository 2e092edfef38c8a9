"""Fit a mixture of Markov chains to routes by EM, from several starts, with its size chosen by BIC (section IV-A).

A route is a list of (from, to) steps. Only the steps that were seen are parameters, so the work grows with the reads
and not with the square of the sensors.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

State = TypeVar("State", bound=Hashable)
Floats = NDArray[np.float64]

# The paper tried up to five chains and found that two were best.
MAX_CHAINS = 5
RESTARTS = 4
MAX_ROUNDS = 40
# In log likelihood for each route.
CONVERGED = 1e-3


class Mixture(NamedTuple, Generic[State]):
    """`counts` has a row for each of `steps` and a column for each chain: how often that chain took that step."""

    steps: list[tuple[State, State]]
    shares: Floats
    counts: Floats


class _Fit(NamedTuple):
    log_likelihood: float
    shares: Floats
    counts: Floats


def fit_mixture(routes: Iterable[Sequence[State]]) -> Mixture[State]:
    """The mixture with the best BIC.

    Each route starts and ends with a state that stands for outside, so beginning and ending are steps too.
    """
    distinct = Counter(map(tuple, routes))
    if not distinct:
        return Mixture([], np.ones(1), np.zeros((0, 1)))
    numbers: dict[tuple[State, State], int] = {}
    # `step` and `route` have an entry for each step of each distinct route, and `origin` one for each distinct step.
    step = np.array([numbers.setdefault(pair, len(numbers)) for each in distinct for pair in pairwise(each)])
    route = np.repeat(np.arange(len(distinct)), [len(each) - 1 for each in distinct])
    states: dict[State, int] = {}
    origin = np.array([states.setdefault(start, len(states)) for start, _ in numbers])
    repeats, random = np.array(list(distinct.values()), float), np.random.default_rng(0)

    def climb(chains: int) -> _Fit:
        """Expectation-maximisation from a random start. `belongs` is by [chain, route]."""
        belongs, log_likelihood = random.dirichlet(np.ones(chains), len(distinct)).T, -np.inf
        for _ in range(MAX_ROUNDS):
            weights = belongs * repeats
            shares = weights.sum(1) / repeats.sum()
            counts = np.array([np.bincount(step, each[route]) for each in weights]) + 1e-12
            log_steps = np.log(counts / np.array([np.bincount(origin, each)[origin] for each in counts]))
            joint = np.array([np.bincount(route, each[step]) for each in log_steps]) + np.log(shares + 1e-12)[:, None]
            belongs = np.exp(joint - joint.max(0))
            before, log_likelihood = log_likelihood, float(repeats @ (joint.max(0) + np.log(belongs.sum(0))))
            belongs /= belongs.sum(0)
            if log_likelihood - before < CONVERGED * repeats.sum():
                break
        return _Fit(log_likelihood, shares, counts.T)

    best_bic, best = np.inf, Mixture[State]([], np.ones(1), np.zeros((0, 1)))
    for chains in range(1, MAX_CHAINS + 1):
        fit = max((climb(chains) for _ in range(RESTARTS if chains > 1 else 1)), key=attrgetter("log_likelihood"))
        parameters = chains * (len(numbers) - len(states) + 1) - 1
        bic = parameters * np.log(repeats.sum()) - 2 * fit.log_likelihood
        if bic >= best_bic:
            break
        best_bic, best = bic, Mixture(list(numbers), fit.shares, fit.counts)
    return best
