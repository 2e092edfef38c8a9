"""The paper's five models as one problem: identify the targets of greatest worth within a budget.

    maximise    sum of worth[t] * identified[t]
    subject to  identified[t] <= sum of sensor[j] over the links j of each condition of t
                sum of price[j] * sensor[j] <= budget

Model 5 (Hyun 2016, equations 26 to 35) minimises w1 * (g1 - OD flow) + w2 * (g2 - route flow). The goals g1 and g2 are
the optima of models 1 and 3, so neither can be exceeded, and that is the same as maximising the weighted flows.
"""

from dataclasses import dataclass, replace

import numpy as np

from wayside_aggregator.placement.network import Flags, Indices, RouteNetwork, Targets

OBJECTIVES = ("route-flow", "od-flow", "routes", "ods", "balanced")


@dataclass(frozen=True)
class Problem:
    network: RouteNetwork
    targets: Targets  # whose `flow` is their worth to the objective
    groupings: list[Indices]  # for routes, OD pairs or both: the target that each route belongs to

    def value(self, chosen: Flags) -> float:
        return float(self.targets.flow @ self.targets.identified(chosen))

    def with_equal_worth(self) -> "Problem":
        return replace(self, targets=replace(self.targets, flow=np.ones(len(self.targets.flow))))


def pose(network: RouteNetwork, objective: str, weights: tuple[float, float] = (1, 1)) -> Problem:
    """The problem for an objective. `weights` are those of OD flow and of route flow, for `balanced`."""
    each_route = np.arange(len(network.uses))
    if objective == "balanced":
        pairs, routes, (od_weight, route_weight) = network.pairs, network.routes, weights
        both = Targets(
            np.vstack([pairs.conditions, routes.conditions]),
            np.concatenate([pairs.owner, routes.owner + len(pairs.flow)]),
            np.concatenate([od_weight * pairs.flow, route_weight * routes.flow]),
        )
        return Problem(network, both, [network.od, each_route + len(pairs.flow)])
    targets, group = (network.pairs, network.od) if objective in ("od-flow", "ods") else (network.routes, each_route)
    problem = Problem(network, targets, [group])
    return problem if objective.endswith("flow") else problem.with_equal_worth()
