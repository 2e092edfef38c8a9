"""Exports that the file commands read unchanged. Each yields its header, then its rows."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from wayside.config.keys import Site
from wayside.detectors.block import CHANNELS
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES
from wayside_aggregator.export.selection import Selection
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.storage.readings.reading import believed, lanes_of

Rows = Iterator[Sequence[Any]]


def _one_road(selection: Selection) -> Selection:
    roads = list(dict.fromkeys(site.road for site in selection.reader.description().own_sites() if site.road))
    if selection.road is None and selection.site is None and len(roads) > 1:
        raise WaysideError(f"this export takes one road at a time; give --road {' or '.join(roads)}")
    return selection


def _lane(row: Row) -> int:
    """Lanes of different directions must not be taken for one."""
    return int(row["lane"] if row["direction"] == 1 else 100 * (row["direction"] or 100) + row["lane"])


def detectors(selection: Selection) -> Rows:
    chosen = _one_road(selection)
    yield "time", "station", "lane", "count", "occupancy_pct", "speed_kmh"
    for row in map(believed, chosen.readings()):
        if "partial" not in row["flags"] and not (row["flags"] and all(row[name] is None for name in CHANNELS)):
            lane = None if row["lane"] == ALL_LANES else _lane(row)
            yield row["time"], row["site"], lane, row["count"], row["occupancy_pct"], row["speed_kmh"]


def stations(selection: Selection) -> Rows:
    reader, road = selection.reader, _one_road(selection).road
    yield "station", "position_km", "lanes"
    for site in reader.description().own_sites():
        if site.road is not None and road in (None, site.road):
            yield site.name, site.position_km, site.lanes or _lanes_seen(reader, site) or 1


def _lanes_seen(reader: Reader, site: Site) -> int:
    by_direction = lanes_of(reader, site.name, math.inf)
    chosen = (lanes for direction, lanes in by_direction.items() if site.direction in (None, direction))
    return len({lane for lanes in chosen for lane in lanes} - {ALL_LANES})


def vehicles(selection: Selection, only_trucks: bool = False) -> Rows:
    if selection.site is None and len(names := selection.reader.site_names()) > 1:
        raise WaysideError(f"vehicles are those of one site; give --site, such as {names[0]}")
    plain = ["speed_kmh", "length_m", "axle_kg", "spacing_m", "size_class", "fhwa_class", "body_type"]
    yield "id", "time", "lane", *plain, "signature"
    for row in selection.usable_passages():
        if "plate_only" not in row["flags"] and not (only_trucks and row["size_class"] in (None, "car")):
            if row["axle_kg"] is None or row["spacing_m"] is None:
                row["axle_kg"] = row["spacing_m"] = None
            signature = " ".join(f"{point / 255:.3f}" for point in row["signature"] or b"")
            yield row["id"], row["time"], _lane(row), *(row[name] for name in plain), signature


def trucks(selection: Selection) -> Rows:
    return vehicles(selection, only_trucks=True)


def reads(selection: Selection) -> Rows:
    yield "time", "sensor", "plate"
    yield from ((row["time"], row["site"], row["pseudonym"]) for row in selection.usable_passages() if row["pseudonym"])


def sensors(selection: Selection) -> Rows:
    yield "sensor", "lat", "lon"
    yield from {
        site.name: (site.name, site.lat, site.lon)
        for site in selection.reader.description().sites
        if site.lat is not None
    }.values()


def tracks(selection: Selection) -> Rows:
    yield "track", "time", "x_m", "y_m"
    for row in selection.rows("driving_alerts"):
        yield from ((row["id"], *point[:3]) for point in msgspec.json.decode(row["track"]))


def routes(selection: Selection) -> Rows:
    """Each path that trucks were followed along. Its links are the sites that it passed."""
    flows = Counter(row["sites"] for row in selection.rows("truck_trips"))
    yield "route", "od", "flow", "links"
    for number, (sites, flow) in zip(itertools.count(1), flows.most_common()):
        yield number, f"{sites.split()[0]}>{sites.split()[-1]}", flow, sites
