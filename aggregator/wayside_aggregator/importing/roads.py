"""Turn a station list into a region's sites and ramps, and write them as REGION.toml."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import msgspec

from wayside.config.keys import Ramp, Retention, Site
from wayside.detectors.places import Station
from wayside.whole_files import write_whole
from wayside_aggregator.intake.agency.batch import FileBatch

_FEED_EXAMPLE = """
# To take new files as they appear:
# [[feed]]
# name = "agency"
# folder = "incoming"
# options = "options.toml"    # from wayside import --save-options, if the files need any
"""


def describe(
    stations: Sequence[Station], heard: Collection[str] | None, region: str, name_of: Callable[[str], str]
) -> tuple[list[Site], list[Ramp]]:
    """Each road from the first to the last of its stations that are `heard`, silent ones included; or with None, all.

    A station on a ramp or beside the road is a site with no road, as its traffic is not the road's. A road that the
    list does not name is named after the region.
    """
    heard_km = defaultdict(list)
    for station in stations:
        if station.kind == "main" and not math.isnan(station.position_km) and (heard is None or station.name in heard):
            heard_km[station.road].append(station.position_km)
    spans = {road: (min(kms), max(kms)) for road, kms in heard_km.items()}
    sites, ramps = [], {}
    for station in sorted(stations, key=lambda each: (each.road, math.isnan(each.position_km) or each.position_km)):
        first_km, last_km = spans.get(station.road, (math.inf, -math.inf))
        on_span, road = first_km <= station.position_km <= last_km, name_of(station.road or region)
        km = round(station.position_km, 4) + 0.0
        site = Site(name=name_of(station.name), lanes=station.lanes, lat=station.lat, lon=station.lon)
        if on_span and station.kind == "main":
            sites.append(msgspec.structs.replace(site, road=road, position_km=km))
        elif heard is None or station.name in heard:
            sites.append(site)
        if on_span and (station.kind == "on" or station.kind == "off"):
            ramps[road, km, station.kind] = Ramp(road=road, position_km=km, kind=station.kind)
    return sites, list(ramps.values())


def with_lanes(sites: Sequence[Site], before: Sequence[Site], batch: FileBatch) -> list[Site]:
    """The sites, those on a road with their lanes: as listed, as the database had them, or as the readings show."""
    known = {site.name: site.lanes for site in before}
    on_roads = [Station(site.name, site.road, lanes=site.lanes or known.get(site.name)) for site in sites if site.road]
    if batch.staging.rows:
        on_roads = batch.lanes_seen.fill_in(on_roads, [batch.name_of(name) for name in batch.stations.names])
    lanes = {station.name: station.lanes for station in on_roads}
    return [msgspec.structs.replace(site, lanes=lanes.get(site.name, site.lanes)) for site in sites]


def write_region(path: Path, values: dict[str, Any], database: Path, oldest: float) -> None:
    """Retention is lengthened if it would otherwise remove the `oldest` reading within a year."""
    import tomlkit

    relative = database.absolute().is_relative_to(path.absolute().parent)
    stored_in = database.absolute().relative_to(path.absolute().parent) if relative else database.absolute()
    values = {"listen": "127.0.0.1:8080", "archive": {"folder": "archive"}, **values, "database": str(stored_in)}
    if (needed_days := (time.time() - oldest) / 86_400 + 365) > Retention().records_days:
        values.setdefault("retention", {"records_days": math.ceil(needed_days)})
    plain_first = sorted(values.items(), key=lambda item: isinstance(item[1], dict | list))
    text = tomlkit.dumps({key: value for key, value in plain_first if value != []})
    write_whole(path, text + _FEED_EXAMPLE * ("feed" not in values))
