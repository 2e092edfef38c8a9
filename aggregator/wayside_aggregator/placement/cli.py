"""`wayside place`."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from wayside.tables.csv_files import write_table
from wayside.tables.options import InputFile, out_option, plot_option, table_options, warn
from wayside.tables.read_options import ReadOptions
from wayside_aggregator.placement.files import MAX_AMOUNT, read_network
from wayside_aggregator.placement.network import Flags, RouteNetwork
from wayside_aggregator.placement.problem import OBJECTIVES, pose
from wayside_aggregator.placement.solve import TIME_LIMIT_S, Plan, key_links, within_budget

COLUMNS = ["link", "existing", "cost", "flow"]


def _amount(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 <= value <= MAX_AMOUNT:
        raise click.BadParameter(f"give a number from 0 to {MAX_AMOUNT:g}")
    return value


def _weights(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        od, route = map(float, text.split(":"))
    except ValueError:
        od = route = math.nan
    if not (od >= 0 and route >= 0 and 0 < od + route < math.inf):
        raise click.BadParameter("write OD:ROUTE, such as 2:1, with neither below zero and one above")
    return od / (od + route), route / (od + route)


@click.command()
@click.argument("routes", type=InputFile)
@click.option(
    "--budget", type=float, callback=_amount, help="New sensors, or their total cost.  [default: find key links]"
)
@click.option(
    "--objective", type=click.Choice(OBJECTIVES), default="route-flow", show_default=True, help="What to identify."
)
@click.option("--weights", metavar="OD:ROUTE", callback=_weights, help="Of the goals of balanced.  [default: 1:1]")
@click.option("--existing", metavar="LINK,LINK", multiple=True, help="Links that have a sensor already.")
@click.option("--costs", type=InputFile, help="A CSV of link and cost.  [default: each costs 1]")
@click.option(
    "--time-limit", default=TIME_LIMIT_S, callback=_amount, show_default=True, help="Seconds allowed for solving."
)
@out_option
@plot_option
@table_options
def place(
    routes: Path,
    budget: float | None,
    objective: str,
    weights: tuple[float, float] | None,
    existing: tuple[str, ...],
    costs: Path | None,
    time_limit: float,
    out: Path | None,
    plot: Path | None,
    reading: ReadOptions,
) -> None:
    """Choose links for sensors, from rows of route, od, flow and links (separated by spaces).

    With a budget, identify the most route flow, origin-destination (OD) flow, routes or OD pairs, or balance the two
    flows. Without one, find the key links: the cheapest that identify every route or, for ods and od-flow, every pair.

    Example: wayside place routes.csv --budget 10 --objective route-flow --plot budget.png
    """
    if weights is not None and objective != "balanced":
        raise click.UsageError("--weights needs --objective balanced")
    network = read_network(routes, costs, existing, reading)
    if not network.links:
        warn(f"{routes} holds no routes, so there is nothing to place or draw")
        write_table(out, COLUMNS, [])
        return
    with _interruptible():
        problem = pose(network, objective, weights or (0.5, 0.5))
        if twins := int((~network.routes.possible).sum()):
            warn(f"{twins} routes use the same links as another, so no sensors can tell them apart")
        deadline = time.monotonic() + time_limit
        plan = key_links(problem, time_limit) if budget is None else within_budget(problem, budget, time_limit)
        columns = (network.links, network.existing.astype(int), network.price, network.flow @ network.uses)
        write_table(out, COLUMNS, (row for *row, chosen in zip(*columns, plan.chosen, strict=True) if chosen))
        for line in (*_summary(network, plan.chosen), _proof(plan, budget is None)):
            click.echo(line, err=True)
        if objective == "balanced" and budget is not None:
            for line in _goals(network, plan.chosen, budget, min(deadline - time.monotonic(), time_limit / 5)):
                click.echo(line, err=True)
        if plot is not None:
            from wayside_aggregator.placement.plot import draw

            draw(plot, problem, objective, plan.chosen, plan.value if budget is None else budget, time_limit / 5)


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


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python's own handler for Ctrl-C would wait until the solver returns."""
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
