"""A simulated freeway network of the size of the placement paper's Los Angeles: 144 links, 144 routes, 65 OD pairs."""

from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wayside_aggregator.placement.network import RouteNetwork


def network(routes, od, flow, cost=None, existing=()):
    """From each route's set of link numbers."""
    links = sorted(set().union(*routes))
    return RouteNetwork(
        [str(link) for link in links],
        np.array([[link in route for link in links] for route in routes]),
        np.unique(od, return_inverse=True)[1],
        np.array(flow, float),
        np.array([1 if cost is None else cost[link] for link in links], float),
        np.isin(links, existing),
    )


def los_angeles(seed, skew=1.5):
    """A 6 by 7 grid of two-way roads and one diagonal. Each pair has two or three near-shortest routes.

    A pair's flow is log-normal with spread `skew`; at 1.5, a fifth of the pairs carry about three quarters of it.
    """
    random = np.random.default_rng(seed)
    roads = [(n, n + 1) for n in range(42) if n % 7 < 6] + [(n, n + 7) for n in range(35)] + [(16, 24)]
    length = np.zeros((42, 42))
    length[tuple(zip(*roads, strict=True))] = random.uniform(3, 9, len(roads))
    length += length.T

    def path(origin, destination):
        before = dijkstra(length * random.uniform(0.7, 1.3, length.shape), indices=origin, return_predecessors=True)[1]
        nodes = [destination]
        while nodes[-1] != origin:
            nodes.append(before[nodes[-1]])
        return frozenset(int(42 * tail + head) for head, tail in pairwise(nodes))

    pairs, used = {}, set()
    while len(pairs) < 65:
        count, offers = 3 if len(pairs) < 14 else 2, {}
        while len(offers) < 8:
            ends = tuple(random.choice(42, 2, replace=False))
            found = list(dict.fromkeys(path(*ends) for _ in range(5)))[:count]
            if len(found) == count and ends not in pairs:
                offers[ends] = found
        # Of eight pairs, the one that reaches most unused links, so that all 144 carry a route.
        ends = max(offers, key=lambda each: len(set().union(*offers[each]) - used))
        pairs[ends] = offers[ends]
        used.update(*offers[ends])
    if len(used) < 144:
        return los_angeles(seed + 1000, skew)
    routes, od, flow = [], [], []
    for number, found in enumerate(pairs.values()):
        routes += found
        od += [number] * len(found)
        flow += list(100 * random.lognormal(0, skew) * np.sort(random.dirichlet(np.ones(len(found))))[::-1])
    return network(routes, od, flow)
