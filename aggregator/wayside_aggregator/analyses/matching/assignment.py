"""Share out trucks so that none is matched twice."""

import numpy as np

from wayside_aggregator.analyses.matching.trucks import Floats, Integers

MAX_ROUNDS, SETTLED = 60, 1e-3


def marginals(up: Integers, down: Integers, odds: Floats) -> Floats:
    """Each pair's probability over all one-to-one assignments, each as likely as the product of its pairs' odds.

    `up` and `down` hold the row numbers of each pair's two trucks. By belief propagation, which converges on this
    problem (Williams and Lau 2014):
        to_up = odds / (1 + the downstream truck's other odds * to_down),  to_down = 1 / (1 + the others' to_up)
    """
    to_down = np.ones(len(odds))
    for _ in range(MAX_ROUNDS):
        offers = odds * to_down
        to_up = odds / (1 + np.maximum(np.bincount(down, offers)[down] - offers, 0))
        before, to_down = to_down, 1 / (1 + np.maximum(np.bincount(up, to_up)[up] - to_up, 0))
        if np.abs(np.log(to_down / before)).max(initial=0) < SETTLED:
            break
    offers = odds * to_down
    return np.asarray(offers / (1 + np.bincount(down, offers)[down]))


def one_to_one(up: Integers, down: Integers, merit: Floats, least: float) -> Integers:
    """The numbers of the pairs whose merit is above `least`, best first, with no truck in two of them.

    A truck whose choice is taken tries its next (Hyun 2016, step 2.3).
    """
    order = np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > least)]
    taken_up, taken_down, chosen = set(), set(), []
    for pair, up_truck, down_truck in zip(order.tolist(), up[order].tolist(), down[order].tolist(), strict=True):
        if up_truck not in taken_up and down_truck not in taken_down:
            taken_up.add(up_truck)
            taken_down.add(down_truck)
            chosen.append(pair)
    return np.array(chosen, int)
