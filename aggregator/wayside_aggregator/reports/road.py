"""The roads at one moment: the map, queues, travel times and forecasts, whole across the regions' borders."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from wayside.config.geography import RoadLines
from wayside.durations import DAY_S
from wayside.formats.records import INTERVAL_S
from wayside_aggregator.analyses.density.queries import ROAD_AT, SCORES_BETWEEN, STEP_S
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.road_shapes import Line, shapes
from wayside_aggregator.reports.traffic.forecasts import pooled
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.reader import Reader, Row

# An estimate older than this, and than two intervals, is not drawn as the present.
FRESH_S = 300.0
# How far a road's first and last forecasts are drawn beyond their sites.
END_KM = 0.25
# Two regions' queues or corridors that come this close are one.
TOUCHING_KM = 0.05


def interval_s(reader: Reader) -> float:
    return float(reader.value(STEP_S) or INTERVAL_S)


def _newest(regions: Regions, when: Moment, tables: Mapping[str, str], road: str | None = None) -> dict[str, list[Row]]:
    """These columns of these tables, as each region last wrote the first of them for each road."""
    found: dict[str, list[Row]] = {table: [] for table in tables}
    for reader, description in regions.descriptions.items():
        fresh_from = when.time - max(FRESH_S, 2 * interval_s(reader))
        for own in dict.fromkeys(
            site.road for site in description.own_sites() if site.road and road in (None, site.road)
        ):
            fresh = Scope.through(next(iter(tables)), fresh_from, when.time, road=own)
            if (time := reader.both.last_time(fresh)) is None:
                continue
            for table, columns in tables.items():
                query = ROAD_AT.format(columns=columns, table=table)
                rows = reader.both.query(Scope.through(table, time, time, road=own), query, time, own)
                found[table] += [_labelled(regions, reader, row) for row in rows] if len(regions.readers) > 1 else rows
    return found


def _labelled(regions: Regions, reader: Reader, row: Row) -> Row:
    return row | {"site": regions.label(reader, row["site"])} if "site" in row else row


def present(reader: Reader, when: Moment) -> dict[str, list[Row]]:
    """One region's latest cells, queues and travel times, with their straight lines."""
    description = reader.description()
    lines = RoadLines(description.sites, description.junctions)
    found = _newest(Regions([reader]), when, dict.fromkeys(("density", "queues", "travel_times"), "*"))
    return {
        table: [row | {"line": lines.line(row["road"], row["from_km"], row["to_km"])} for row in rows]
        for table, rows in found.items()
    }


def _chains(rows: list[Row]) -> list[list[Row]]:
    """Stretches, grouped with those that they touch."""
    chains: list[list[Row]] = []
    for row in sorted(rows, key=lambda row: (row["road"], row["from_km"])):
        if chains and chains[-1][-1]["road"] == row["road"] and row["from_km"] <= chains[-1][-1]["to_km"] + TOUCHING_KM:
            chains[-1].append(row)
        else:
            chains.append([row])
    return chains


def whole_queues(rows: list[Row]) -> list[Row]:
    queues = []
    for parts in _chains(rows):
        length_km = sum(part["length_km"] for part in parts)
        hours = sum(part["length_km"] / max(part["speed_kmh"], 1) for part in parts)
        whole = {"to_km": parts[-1]["to_km"], "length_km": length_km, "speed_kmh": length_km / max(hours, 1e-9)}
        queues.append(parts[0] | whole if len(parts) > 1 else parts[0])
    return queues


def _whole_trips(rows: list[Row]) -> list[Row]:
    sums = ("travel_time_s", "travel_time_sd", "free_flow_s")
    return [
        parts[0] | {"to_km": parts[-1]["to_km"]} | {name: sum(part[name] for part in parts) for name in sums}
        for parts in _chains(rows)
    ]


def network(regions: Regions, when: Moment) -> dict[str, list[Row]]:
    """What changes on the map. `layout` has what does not."""
    cells = "road, from_km, to_km, site, source, speed_kmh, density_vpkm, density_sd, flow_vph"
    found = _newest(regions, when, {"density": cells, "queues": "*", "travel_times": "*"})
    return found | {"queues": whole_queues(found["queues"]), "travel_times": _whole_trips(found["travel_times"])}


def ahead(regions: Regions, when: Moment, road: str | None) -> list[Row]:
    """The latest forecast for a road, or with None for all: by horizon, the travel time, queues and sites' speeds."""
    tables = ("forecasts", "queue_forecasts", "travel_time_forecasts")
    speeds, queues, trips = _newest(regions, when, dict.fromkeys(tables, "*"), road).values()
    found = []
    for minutes in sorted({row["ahead_min"] for row in speeds}):
        sites, jams, parts = ([row for row in rows if row["ahead_min"] == minutes] for rows in (speeds, queues, trips))
        found.append(
            {
                "time": max(site["time"] for site in sites),
                "ahead_min": minutes,
                "travel_time_s": sum(part["travel_time_s"] for part in parts),
                "travel_time_sd": sum(part["travel_time_sd"] for part in parts),
                "queues": whole_queues(jams),
                "sites": with_stretches(sites),
            }
        )
    return found


def record(regions: Regions, when: Moment, road: str) -> list[Row]:
    """By horizon: how far off the road's travel times were in the last day."""
    scores = (
        row for reader in regions.readers for row in reader.rows(SCORES_BETWEEN, when.time - DAY_S, when.time, road)
    )
    return [row for row in pooled(scores) if row["quantity"] == "travel_time_pct"]


def with_stretches(sites: list[Row]) -> list[Row]:
    """Each of these rows of a `road` and `position_km`, with the stretch that is nearer to it than to another."""
    on_road, found = defaultdict(list), []
    for site in sorted(sites, key=lambda site: site["position_km"]):
        on_road[site["road"]].append(site)
    for own in on_road.values():
        kms = [site["position_km"] for site in own]
        edges = [kms[0] - END_KM, *((a + b) / 2 for a, b in pairwise(kms)), kms[-1] + END_KM]
        found += [site | {"from_km": a, "to_km": b} for site, (a, b) in zip(own, pairwise(edges), strict=True)]
    return found


def layout(regions: Regions, lines: Mapping[str, Line]) -> dict[str, Any]:
    """Each road as points of [km, lon, lat], and each site that has a place, on its road if it has one."""
    drawn = shapes(regions.sites, regions.junctions, lines)
    sites = []
    for site in regions.sites:
        placed: Row = {"name": site.name, "neighbour": site.region}
        if site.road in drawn.roads:
            sites.append(placed | {"road": site.road, "km": site.position_km})
        elif drawn.geographic and site.lat is not None:
            sites.append(placed | {"point": [site.lon, site.lat]})
    roads = {
        road: [
            [round(km, 4), round(lon, 6), round(lat, 6)]
            for km, (lon, lat) in zip(shape.km.tolist(), shape.points.tolist(), strict=True)
        ]
        for road, shape in drawn.roads.items()
    }
    return {
        "geographic": drawn.geographic,
        "roads": roads,
        "sites": sites,
        "unused_lines": sorted(lines.keys() - roads.keys()),
    }
