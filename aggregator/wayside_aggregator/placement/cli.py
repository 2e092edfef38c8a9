"""`wayside place`."""

import math
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option, table_options
from wayside.tables.read_options import ReadKeywords
from wayside_aggregator.placement.api import place_sensors
from wayside_aggregator.placement.files import MAX_AMOUNT
from wayside_aggregator.placement.problem import OBJECTIVES
from wayside_aggregator.placement.solve import TIME_LIMIT_S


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
def place(out: Path | None, reading: ReadKeywords, **given: Any) -> None:
    """Choose links for sensors, from rows of route, od, flow and links (separated by spaces).

    With a budget, identify the most route flow, origin-destination (OD) flow, routes or OD pairs, or balance the two
    flows. Without one, find the key links: the cheapest that identify every route or, for ods and od-flow, every pair.

    Example: wayside place routes.csv --budget 10 --objective route-flow --plot budget.png
    """
    if given["weights"] is not None and given["objective"] != "balanced":
        raise click.UsageError("--weights needs --objective balanced")
    with _interruptible():
        place_sensors(returns="rows", **given, **reading).write_csv(out)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python's own handler for Ctrl-C would wait until the solver returns."""
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
