"""A road's speed by place and time: the estimates before a moment, or what its sites measured over any dates."""

import math
from operator import itemgetter
from typing import Any

from wayside.durations import DAY_S, HOUR_S
from wayside_aggregator.reports import road as roads
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.reader import Row
from wayside_aggregator.summaries.calendar import Span
from wayside_aggregator.summaries.queries import SPEED_BY_STEP
from wayside_aggregator.summaries.tables import DAYS, FIVE_MINUTES, HOURS

# The diagram shows an hour, or this many intervals if they are longer.
SPAN_S, LEAST_INTERVALS = 3600.0, 48
# More cells than this are too small to see, so a long road or time is shown in longer steps.
MAX_CELLS = 12_000
STEPS_S = (300, 600, 900, 1800, HOUR_S, 2 * HOUR_S, 3 * HOUR_S, 6 * HOUR_S, DAY_S)


def space_time(regions: Regions, when: Moment, road: str | None, dates: Span | None) -> dict[str, Any]:
    """Without `dates`, and where the analyses have not run, it is the measurements of the last hours."""
    road = road if road in regions.roads else next(iter(regions.roads), None)
    sites = [site for site in regions.sites if road and site.road == road and site.name in regions.homes]
    found = {"roads": regions.roads, "road": road, "ahead": roads.ahead(regions, when, road) if road else []}
    found["record"] = roads.record(regions, when, road) if road else []
    found["sites"] = [{"name": site.name, "km": site.position_km} for site in sites]
    if dates is None and (estimated := _estimated(regions, when, road))["cells"]:
        return found | estimated
    placed = [
        {"site": site.name, "road": road, "position_km": site.position_km, "way": site.direction} for site in sites
    ]
    return found | _measured(regions, placed, dates or Span(when.time // 300 * 300 - 4 * HOUR_S, when.time))


def _estimated(regions: Regions, when: Moment, road: str | None) -> dict[str, Any]:
    interval_s = max(map(roads.interval_s, regions.readers))
    span_s = max(SPAN_S, LEAST_INTERVALS * interval_s)
    scope = Scope.through("density", math.nextafter(when.time - span_s, math.inf), when.time, road=road)
    counts = [row["cells"] for reader in regions.readers for row in reader.both.in_parts(scope, "count(*) AS cells")]
    step_s = interval_s * (sum(counts) // MAX_CELLS + 1)
    columns = (
        "time, from_km, to_km, CAST(source = 'measured' AS INTEGER) AS measured, speed_kmh, density_vpkm, density_sd,"
        " flow_vph"
    )
    cells = [
        cell
        for reader in regions.readers
        for cell in sorted(
            reader.both.in_parts(scope, columns, f"AND time % {int(step_s)} = 0"), key=itemgetter("time", "from_km")
        )
    ]
    return {"estimated": True, "step_s": step_s, "span_s": span_s, "cells": cells}


def _measured(regions: Regions, sites: list[Row], span: Span) -> dict[str, Any]:
    """A cell's `time` is its end, as an estimate's is."""
    wanted_s = span.length_s * len(sites) / MAX_CELLS
    step_s = next((step for step in STEPS_S if step >= wanted_s), DAY_S * math.ceil(wanted_s / DAY_S))
    table = DAYS if step_s >= DAY_S else HOURS if step_s >= HOUR_S else FIVE_MINUTES
    # Summer time moves a day's start by an hour, and not into another step.
    slack_s = 2 * HOUR_S if table == DAYS else 0
    query, cells = SPEED_BY_STEP.format(table=table), []
    for site in roads.with_stretches(sites):
        reader, name = regions.homes[site["site"]]
        place = {key: site[key] for key in ("site", "from_km", "to_km")}
        cells += [place | row for row in reader.rows(query, name, *span, step_s, slack_s, site["way"])]
    return {"estimated": False, "step_s": step_s, "span_s": span.length_s, "cells": cells}
