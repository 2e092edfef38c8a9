"""The proven gap, and the time to reach it, on simulated networks of the size of the paper's Los Angeles."""

import time

from benchmarks import Figure
from support.networks import los_angeles
from wayside_aggregator.placement.problem import pose
from wayside_aggregator.placement.solve import CLOSE_GAP, TIME_LIMIT_S, key_links, within_budget

# The network's seed, the objective, and the budget or None for key links.
CASES = [
    (1, "routes", None),
    (1, "ods", None),
    *((0, "route-flow", budget) for budget in (5, 10, 20, 30, 40)),
    (1, "route-flow", 20),
    (1, "od-flow", 20),
    (1, "balanced", 20),
    # Counts are far harder to prove than flows. These show the gap after a quarter of the default limit.
    (1, "ods", 20, 75),
    (1, "routes", 20, 75),
]


def measure(seed, objective, budget, time_limit_s=TIME_LIMIT_S):
    start, problem = time.process_time(), pose(los_angeles(seed), objective)
    plan = key_links(problem, time_limit_s) if budget is None else within_budget(problem, budget, time_limit_s)
    name = f"network {seed}, {objective}, " + ("key links" if budget is None else f"{budget} sensors")
    if budget is None:
        yield Figure(name, plan.value)
    else:
        yield Figure(f"{name}, identified", 100 * plan.value / problem.targets.flow.sum(), "%")
    yield Figure(f"{name}, gap", 100 * plan.gap, "%", at_most=100 * CLOSE_GAP if time_limit_s == TIME_LIMIT_S else None)
    yield Figure(f"{name}, processor time", time.process_time() - start, "s")


def run():
    for case in CASES:
        yield from measure(*case)
