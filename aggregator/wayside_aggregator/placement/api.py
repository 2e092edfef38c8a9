"""Choose the links for the next sensors, from a table of routes."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

from wayside.errors import WaysideError, check_choice, check_number
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.telling import tell, warn
from wayside_aggregator.placement.files import MAX_AMOUNT, read_network
from wayside_aggregator.placement.network import Flags, RouteNetwork
from wayside_aggregator.placement.problem import OBJECTIVES, pose
from wayside_aggregator.placement.solve import TIME_LIMIT_S, Plan, key_links, within_budget

_COLUMNS = {"link": str, "existing": int, "cost": float, "flow": float}


def place_sensors(
    routes: TableLike,
    budget: float | None = None,
    *,
    objective: str = "route-flow",
    weights: tuple[float, float] | None = None,
    existing: Sequence[str] = (),
    costs: TableLike | None = None,
    time_limit: float = TIME_LIMIT_S,
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """The chosen links: link, existing, cost and flow. `routes` has route, od, flow and links.

    With a budget, they identify the most of the `objective`: route-flow, od-flow, routes, ods, or the two flows
    `balanced` by `weights` (OD, route). Without one, they are the cheapest that identify every route or pair.
    """
    check_choice("objective", objective, OBJECTIVES)
    for name, amount in {
        "budget": budget,
        "time_limit": time_limit,
        **dict(zip(("od weight", "route weight"), weights or (), strict=False)),
    }.items():
        check_number(name, amount, 0, MAX_AMOUNT)
    if weights is not None and (objective != "balanced" or not sum(weights)):
        raise WaysideError("weights need the objective balanced, and one must be above zero")
    with Call(returns) as call:
        path, installed = (
            call.path(routes, "routes"),
            [existing] if isinstance(existing, str) else [*map(str, existing)],
        )
        network = read_network(path, call.optional_path(costs, "costs"), installed, checked(reading, ReadOptions))
        if not network.links:
            warn(f"{path} holds no routes, so there is nothing to place or draw")
            return call.result(_COLUMNS, [])
        od, route = weights or (1, 1)
        problem = pose(network, objective, (od / (od + route), route / (od + route)))
        if twins := int((~network.routes.possible).sum()):
            warn(f"{twins} routes use the same links as another, so no sensors can tell them apart")
        deadline = time.monotonic() + time_limit
        plan = key_links(problem, time_limit) if budget is None else within_budget(problem, budget, time_limit)
        for line in (*_summary(network, plan.chosen), _proof(plan, budget is None)):
            tell(line)
        if objective == "balanced" and budget is not None:
            for line in _goals(network, plan.chosen, budget, min(deadline - time.monotonic(), time_limit / 5)):
                tell(line)
        if plot is not None:
            from wayside_aggregator.placement.plot import draw

            draw(Path(plot), problem, objective, plan.chosen, plan.value if budget is None else budget, time_limit / 5)
        columns = (network.links, network.existing.astype(int), network.price, network.flow @ network.uses)
        return call.result(_COLUMNS, (row for *row, chosen in zip(*columns, plan.chosen, strict=True) if chosen))


def _summary(network: RouteNetwork, chosen: Flags) -> Iterator[str]:
    new = (chosen & ~network.existing).sum()
    yield f"Sensors: {new} new, costing {network.price @ chosen:,.10g}, and {network.existing.sum()} existing"
    for name, targets in (("Routes", network.routes), ("OD pairs", network.pairs)):
        found = targets.identified(chosen)
        flow = targets.flow @ found
        share = flow / (targets.flow.sum() or 1)
        yield f"{name} identified: {found.sum()} of {len(found)}, with flow {flow:,.1f} ({share:.1%})"


def _proof(plan: Plan, by_cost: bool) -> str:
    if not plan.gap:
        return "Gap: 0% (optimal)"
    claim = "costs less than" if by_cost else "takes the objective above"
    return f"Gap: {plan.gap:.2%} (no plan {claim} {plan.bound:,.1f}; a longer --time-limit may narrow it)"


def _goals(network: RouteNetwork, chosen: Flags, budget: float, time_limit_s: float) -> Iterator[str]:
    """How far the balanced plan falls short of what the budget could do for each flow alone."""
    for objective in ("od-flow", "route-flow"):
        alone = pose(network, objective)
        goal, reached = within_budget(alone, budget, max(time_limit_s, 0) / 2), alone.value(chosen)
        best, proof = max(goal.value, reached), " (the best found, not proven)" if goal.gap else ""
        yield f"Goal for {objective}: {best:,.1f}{proof}, missed by {best - reached:,.1f}"
