"""Formats that other systems expect. Each yields lines."""

import functools
import itertools
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import msgspec

from wayside.config.geography import RoadLines
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES, INTERVAL_S
from wayside.tables.telling import warn
from wayside_aggregator.export.selection import Selection
from wayside_aggregator.reports import datex
from wayside_aggregator.reports.detectors import measurement_sites
from wayside_aggregator.reports.moment import Moment, latest
from wayside_aggregator.reports.road import present
from wayside_aggregator.storage.reader import Description, Row
from wayside_aggregator.storage.readings.reading import believed

KM_PER_MILE, KG_PER_POUND, METRES_PER_FOOT = 1.609344, 0.45359237, 0.3048
MAX_FHWA_AXLES, FHWA_RECORD_WIDTH = 13, 147
# FHWA's direction codes are these places, from 1.
COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def geojson(selection: Selection) -> Iterator[str]:
    """Sites, and each stretch's estimate and each queue at the end of the chosen time."""
    reader = selection.reader
    description, time = reader.description(), min(selection.end, latest(reader))
    if not any(site.lat is not None for site in description.sites):
        raise WaysideError(
            "no site has lat and lon; give them in REGION.toml, or replay with --region-config", reader.path
        )

    def feature(shape: str, coordinates: object, properties: Row) -> Row:
        return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}

    lines, now = RoadLines(description.sites, description.junctions), present(reader, Moment(time, time, False))
    features = [
        feature("Point", point, {"kind": "site", **msgspec.to_builtins(site)})
        for site in description.sites
        if selection.road in (None, site.road) and (point := lines.of_site(site))
    ]
    for kind, table in (("stretch", "density"), ("queue", "queues")):
        chosen = [
            row for row in now[table] if lines.real and len(row["line"]) > 1 and selection.road in (None, row["road"])
        ]
        features += [feature("LineString", row.pop("line"), {"kind": kind, **row}) for row in chosen]
    yield msgspec.json.encode({"type": "FeatureCollection", "features": features}).decode()


def pems(selection: Selection, zone: ZoneInfo, station: str | None) -> Iterator[str]:
    """Station, lanes, then flow, mph and occupancy in thousandths for each lane, then local time.

    Unknowns are empty. An interval with nothing known has no datagram, as the format forbids an empty one.
    """

    def of_single_lanes() -> Iterator[Row]:
        return (row for row in selection.readings() if row["period_s"] == INTERVAL_S and row["lane"] != ALL_LANES)

    lanes_of: dict[tuple[str, int], set[int]] = {}
    for row in of_single_lanes():
        lanes_of.setdefault((row["site"], row["direction"]), set()).add(row["lane"])
    if station is not None and len(lanes_of) > 1:
        raise WaysideError("--station names one station; choose it with --site and --direction")
    rows = map(believed, of_single_lanes())
    for (time, site, direction), group in itertools.groupby(
        rows, lambda row: (row["time"], row["site"], row["direction"])
    ):
        by_lane, lanes = (
            {row["lane"]: row for row in group if "partial" not in row["flags"]},
            sorted(lanes_of[site, direction]),
        )
        fields = [station or (site if direction == 1 else f"{site}-{direction}"), str(len(lanes))]
        for row in (by_lane.get(lane, {}) for lane in lanes):
            scales = {"count": 1, "speed_kmh": 1 / KM_PER_MILE, "occupancy_pct": 10}
            fields += ["" if row.get(name) is None else str(round(row[name] * scale)) for name, scale in scales.items()]
        if any(fields[2:]):
            yield ",".join([*fields, f"{datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M:%S}"])


def fhwa(selection: Selection, zone: ZoneInfo, station: str | None, state: int, heading: str | None) -> Iterator[str]:
    """The Traffic Monitoring Guide's fixed-width weight record (2013 and 2016), for classes 4 and up.

    The layout is second-hand, from an open-source formatter and not the guide. `heading` is that of direction 1.
    """
    direction_code = functools.cache(functools.partial(_direction_code, selection.reader.description(), heading))
    if station is not None and selection.site is None and len(selection.reader.site_names()) > 1:
        raise WaysideError("--station names one station; choose it with --site")
    for row in selection.usable_passages():
        if not row["axle_kg"] or not row["spacing_m"] or (row["fhwa_class"] or 0) < 4 or row["axles"] > MAX_FHWA_AXLES:
            continue
        if len(name := station or row["site"]) > 6 or row["lane"] > 9:
            raise WaysideError(
                f"a weight record has 6 characters for {name}, and 1 for the lane; see --site and --station"
            )
        pounds = [f"{round(int(kg) / KG_PER_POUND):05}" for kg in row["axle_kg"].split()]
        tenths = [f"{round(10 * float(metres) / METRES_PER_FOOT):04}" for metres in row["spacing_m"].split()]
        place = f"{state:02}{name:0>6}{direction_code(row['site'], row['direction'])}{row['lane']}"
        head = f"W{place}{datetime.fromtimestamp(row['time'], zone):%Y%m%d%H}"
        axles = "".join(weight + spacing for weight, spacing in itertools.zip_longest(pounds, tenths, fillvalue=""))
        yield f"{head}{row['fhwa_class']:02}   {sum(map(int, pounds)):06}{len(pounds):02}{axles}".ljust(
            FHWA_RECORD_WIDTH
        )


def _direction_code(description: Description, heading: str | None, site: str, direction: int) -> int:
    """From `heading`, or else from the course of the site's road. Any direction but 1 is the opposite of 1."""
    if heading is None:
        lines = RoadLines(description.sites, description.junctions)
        for each in description.own_sites() if lines.real else ():
            if each.name == site and each.direction in (None, direction) and each.road and each.position_km is not None:
                behind, ahead = (lines.at(each.road, each.position_km + step_km) for step_km in (-0.5, 0.5))
                if behind and ahead and (each.direction is not None or direction == 1):
                    east, north = (ahead[0] - behind[0]) * math.cos(math.radians(ahead[1])), ahead[1] - behind[1]
                    return round(math.degrees(math.atan2(east, north)) / 45) % len(COMPASS) + 1
        if direction != 1:
            return (_direction_code(description, None, site, 1) + 3) % len(COMPASS) + 1
        warn(f"the heading of {site} is unknown, so direction 1 is filed as north; give --heading")
    return (COMPASS.index(heading or "N") + (0 if direction == 1 else 4)) % len(COMPASS) + 1


def datex_sites(selection: Selection, country: str) -> Iterator[str]:
    return datex.site_table(*_publication(selection, country))


def datex_measurements(selection: Selection, country: str) -> Iterator[str]:
    return datex.measured_data(*_publication(selection, country), selection.readings())


def _publication(selection: Selection, country: str) -> tuple[datex.Publisher, list[datex.MeasurementSite]]:
    reader, end = selection.reader, math.nextafter(selection.end, -math.inf)
    sites = [
        each
        for each in measurement_sites(
            reader, [selection.site] if selection.site else reader.site_names(), end, selection.start
        )
        if selection.direction in (None, each.direction) and selection.road in (None, each.site.road)
    ]
    if not sites:
        raise WaysideError(
            "has no intervals of that time and place, and DATEX II has no empty publication", reader.path
        )
    return datex.Publisher(country, reader.description().region, datetime.now(UTC).timestamp()), sites
