"""Plans with a proven bound: the best within a budget, and the cheapest that identifies everything (key links).

Whenever time runs out, the plan is still within the budget and the bound still holds.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wayside_aggregator.placement import highs
from wayside_aggregator.placement.cuts import broken_triples
from wayside_aggregator.placement.network import Flags, Floats
from wayside_aggregator.placement.problem import Problem
from wayside_aggregator.placement.search import improve, trim

TIME_LIMIT_S = 300.0
# Flows are not known better than this, and the last percent takes most of a proof. It gets a tenth of the time limit.
CLOSE_GAP = 0.01
EXACT_GAP = 1e-6
STEPS_PER_LINK_AND_SENSOR = 4
# The bound hardly moves after the third round.
CUT_ROUNDS = 3
# Costs such as 0.1 do not add up exactly.
ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Plan:
    chosen: Flags  # existing sensors included
    value: float  # the worth identified, or the cost of key links
    bound: float  # no plan's value is better

    @property
    def gap(self) -> float:
        """As a share of the larger of value and bound."""
        gap = abs(self.bound - self.value) / (max(self.bound, self.value) or 1)
        return gap if gap > 2 * EXACT_GAP else 0.0


def within_budget(problem: Problem, budget: float, time_limit_s: float = TIME_LIMIT_S) -> Plan:
    deadline, network, budget = time.monotonic() + time_limit_s, problem.network, budget * ROUNDING
    sensors = int((np.cumsum(np.sort(network.price[~network.existing])) <= budget).sum())
    steps = STEPS_PER_LINK_AND_SENSOR * len(network.links) * sensors
    chosen = improve(problem, budget, network.existing, steps, deadline - time_limit_s * 2 / 3)
    model = _Model(problem, budget)
    plan = Plan(chosen, problem.value(chosen), model.tighten(CUT_ROUNDS, deadline))
    if plan.gap > CLOSE_GAP:
        plan = model.branch(plan, CLOSE_GAP, deadline)
    if plan.gap and time.monotonic() < deadline:
        plan = model.branch(plan, EXACT_GAP, min(deadline, time.monotonic() + time_limit_s / 10))
    return Plan(trim(problem, plan.chosen), plan.value, plan.bound)


def sweep(problem: Problem, budgets: Floats, time_limit_s: float) -> Iterator[Plan]:
    """For rising budgets, by search alone, with the relaxation's bound. Proving each would take too long."""
    chosen = problem.network.existing
    for budget in budgets * ROUNDING:
        deadline = time.monotonic() + time_limit_s / len(budgets)
        bound = _Model(problem, budget).tighten(1, deadline)
        chosen = improve(problem, budget, chosen, 10 * len(chosen), deadline)
        yield Plan(chosen, problem.value(chosen), bound)


def key_links(problem: Problem, time_limit_s: float = TIME_LIMIT_S) -> Plan:
    """The cheapest plan that meets every condition of every possible target (Hyun 2016, equations 1 to 6)."""
    deadline, network, targets = time.monotonic() + time_limit_s, problem.network, problem.targets
    conditions = np.unique(targets.conditions[targets.possible[targets.owner]], axis=0)
    everything = problem.with_equal_worth()
    start = trim(everything, np.ones(len(network.links), bool))
    rows, unit = -sparse.csr_array(conditions, dtype=float), network.price.max() or 1
    limits = -np.ones(len(conditions))
    found, bound = highs.maximise(-network.price / unit, rows, limits, network.existing, start, EXACT_GAP, deadline)
    chosen = trim(everything, min(found, start, key=lambda plan: float(network.price @ plan)))
    return Plan(chosen, float(network.price @ chosen), max(-bound * unit, 0.0))


class _Model:
    """The variables are a sensor for each link, then `identified` for each target. The first row is the budget."""

    def __init__(self, problem: Problem, budget: float) -> None:
        network, targets = problem.network, problem.targets
        self.problem, self.budget, self.links = problem, budget, len(network.links)
        self.ceiling = float(targets.flow @ targets.possible)
        # The solver's tolerances are absolute, so flows and costs are scaled to suit them.
        self.unit, scale = self.ceiling / 1e4 or 1, (budget or 1) / 100
        self.worth = np.append(np.zeros(self.links), targets.flow * targets.possible / self.unit)
        self.least = np.append(network.existing, np.zeros(len(targets.flow), bool))
        prices = np.append(np.minimum(network.price / scale, 1e6), np.zeros(len(targets.flow)))
        owners = sparse.csr_array(sparse.identity(len(targets.flow)))[targets.owner]
        conditions = sparse.hstack([-sparse.csr_array(targets.conditions, dtype=float), owners])
        self.rows = sparse.vstack([sparse.csr_array(prices[None]), conditions], format="csr")
        self.scaled_budget = budget / scale

    @property
    def limits(self) -> Floats:
        return np.append(self.scaled_budget, np.zeros(self.rows.shape[0] - 1))

    def tighten(self, rounds: int, deadline: float) -> float:
        """Add cuts, and return the relaxation's bound."""
        bound = self.ceiling
        for remaining in range(rounds, -1, -1):
            if (relaxed := highs.relax(self.worth, self.rows, self.limits, self.least, deadline)) is None:
                break
            bound = float(self.worth @ relaxed) * self.unit
            if not remaining or not (cuts := broken_triples(self.problem, relaxed, deadline)).shape[0]:
                break
            self.rows = sparse.vstack([self.rows, cuts], format="csr")
        return bound

    def branch(self, plan: Plan, gap: float, deadline: float) -> Plan:
        start = np.append(plan.chosen, self.problem.targets.identified(plan.chosen))
        found, bound = highs.maximise(self.worth, self.rows, self.limits, self.least, start, gap, deadline)
        chosen = found[: self.links]
        if self.problem.value(chosen) <= plan.value or self.problem.network.price @ chosen > self.budget:
            chosen = plan.chosen
        value = self.problem.value(chosen)
        return Plan(chosen, value, max(value, min(plan.bound, bound * self.unit)))
