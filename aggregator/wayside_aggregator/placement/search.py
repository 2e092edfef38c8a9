"""A good plan quickly and without proof, by tabu search: add the best link, and drop the worst while over budget."""

import time

import numpy as np

from wayside_aggregator.placement.network import Flags, Floats, Targets
from wayside_aggregator.placement.problem import Problem

# A link that was just added or dropped stays so for up to this many steps, which keeps the search from circling.
MAX_TENURE = 7
# After this many steps, the search starts again from a part of its best plan.
RESTART_STEPS = 60


def improve(problem: Problem, budget: float, start: Flags, steps: int, deadline: float) -> Flags:
    """The best plan met on a seeded walk from `start`, which is within the budget and holds the existing sensors."""
    random, network, targets = np.random.default_rng(0), problem.network, problem.targets
    price = np.maximum(network.price, 1e-9)
    movable = ~network.existing & (network.price <= budget)
    best, best_value, chosen = start, problem.value(start), start.copy()
    tabu_until = np.zeros(len(start), int)

    def flip(allowed: Flags, merit: Floats, step: int) -> None:
        free = allowed & (tabu_until <= step)
        candidates = random.permutation(np.flatnonzero(free if free.any() else allowed))
        link = candidates[np.argmax(merit[candidates])]
        chosen[link] ^= True
        tabu_until[link] = step + random.integers(1, MAX_TENURE + 1)

    for step in range(steps):
        if step % RESTART_STEPS == RESTART_STEPS - 1 and step > best.sum():
            chosen = best & (network.existing | (random.random(len(best)) < random.random()))
        if not (movable & ~chosen).any() or (time.monotonic() > deadline and step > len(start)):
            break
        flip(movable & ~chosen, _gains(targets, chosen) / price, step)
        while network.price @ chosen > budget:
            flip(movable & chosen, -_losses(targets, chosen) / price, step)
        if (value := problem.value(chosen)) > best_value:
            best, best_value = chosen.copy(), value
    return best


def trim(problem: Problem, chosen: Flags) -> Flags:
    """The plan without its new sensors that add nothing, the dearest going first."""
    chosen, network = chosen.copy(), problem.network
    while (idle := chosen & ~network.existing & (_losses(problem.targets, chosen) == 0)).any():
        chosen[np.argmax(np.where(idle, network.price, -1))] = False
    return chosen


def _gains(targets: Targets, chosen: Flags) -> Floats:
    """The worth that a sensor on each link would add."""
    unmet = ~targets.conditions[:, chosen].any(axis=1)
    owners, starts = np.unique(targets.owner[unmet], return_index=True)
    packed = np.bitwise_and.reduceat(np.packbits(targets.conditions[unmet], axis=1), starts)
    gains: Floats = targets.flow[owners] @ np.unpackbits(packed, axis=1, count=len(chosen))
    return gains


def _losses(targets: Targets, chosen: Flags) -> Floats:
    """The worth that would go with each chosen link's sensor."""
    sensors = targets.conditions[:, chosen]
    fragile = (sensors.sum(axis=1) == 1) & targets.identified(chosen)[targets.owner]
    owners, starts = np.unique(targets.owner[fragile], return_index=True)
    losses = np.zeros(len(chosen))
    losses[chosen] = targets.flow[owners] @ np.logical_or.reduceat(sensors[fragile], starts)
    return losses
