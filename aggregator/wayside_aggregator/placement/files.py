"""Read a network from a CSV of routes and, optionally, one of costs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wayside.errors import WaysideError
from wayside.tables.columns import Number, Text
from wayside.tables.read_options import ReadOptions
from wayside.tables.reading import read_table
from wayside.tables.telling import warn
from wayside_aggregator.placement.network import Floats, RouteNetwork

# Beyond any count of vehicles or sum of money, and far from overflow.
MAX_AMOUNT = 1e15
# Every route is compared with every other, so time and memory grow with the square.
MAX_ROUTES = 2000


def read_network(path: Path, costs: Path | None, existing: Sequence[str], reading: ReadOptions) -> RouteNetwork:
    """Links and routes are put in order of name, so that the order of rows cannot change the plan."""
    columns = [Text("route", unique=True), Text("od"), Number("flow", least=0, most=MAX_AMOUNT), Text("links")]
    table = read_table(path, columns, reading, skip=False)
    if len(table) > MAX_ROUTES:
        raise table.error(MAX_ROUTES, f"has more than {MAX_ROUTES} routes; keep those with the most flow")
    names, flow = table.text("route"), table.numbers("flow")
    routes = [set(cell.split()) for cell in table.text("links")]
    for row, route in enumerate(routes):
        if any("," in link or ";" in link for link in route):
            raise table.error(row, "links must be separated by spaces alone")
    links = sorted(set().union(*routes), key=_natural)
    installed = {link for each in existing for link in each.replace(",", " ").split()}
    if unknown := sorted(installed.difference(links), key=_natural):
        raise WaysideError(f"no route uses {', '.join(unknown)}, which --existing names", path)
    order = sorted(range(len(names)), key=lambda row: _natural(names[row]))
    return RouteNetwork(
        links,
        np.array([[link in routes[row] for link in links] for row in order], bool).reshape(len(order), len(links)),
        np.unique(np.array(table.text("od"), object), return_inverse=True)[1][order],
        flow[order],
        np.ones(len(links)) if costs is None else _read_costs(costs, links, installed, reading),
        np.array([link in installed for link in links], bool),
    )


def _read_costs(path: Path, links: list[str], installed: set[str], reading: ReadOptions) -> Floats:
    table = read_table(path, [Text("link", unique=True), Number("cost", least=0, most=MAX_AMOUNT)], reading, skip=False)
    costs = dict(zip(table.text("link"), table.numbers("cost"), strict=True))
    if missing := [link for link in links if link not in costs and link not in installed]:
        others = f" or {len(missing) - 1} others" if missing[1:] else ""
        raise WaysideError(f"gives no cost for link {missing[0]}{others}", path)
    if unused := costs.keys() - set(links):
        warn(f"{path}: no route uses {len(unused)} of these links, such as {min(unused)}")
    return np.array([costs.get(link, 0.0) for link in links])


def _natural(name: str) -> tuple[str, str]:
    """So that link 2 comes before link 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
