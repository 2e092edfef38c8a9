"""The columns that say where a station stands, in a station list or beside the readings of a detector file."""

import math

from wayside.detectors.places import Listed, Station, kind_of
from wayside.tables.columns import Column, Number, Text
from wayside.tables.header import Header, Heading
from wayside.tables.table import Table

STATION_NAMES = ("station_id", "stationid", "site", "site_id", "site_name", "vds", "fk_pems_id", "id")
_MILEPOSTS = ("abs_pm", "postmile (abs)", "milepost", "milemarker", "mile_marker", "postmile")
_DESCRIBED = [
    Text("road", optional=True, aliases=("fwy", "freeway", "highway", "highwayid")),
    Text("direction", optional=True, aliases=("dir",)),
    Text("type", optional=True, aliases=("lane_type",)),
    Text("downstream", optional=True),
    Text("latlon", optional=True),
]


def position_heading(header: Header) -> list[Heading]:
    found = header.find("position_km", ("x_km", "km", *_MILEPOSTS))
    return [each._replace(unit="mi") if is_milepost([each]) else each for each in found]


def is_milepost(headings: list[Heading]) -> bool:
    return any(each.key in (name.replace(" ", "_") for name in _MILEPOSTS) for each in headings)


def place_columns(header: Header, lenient: bool = False) -> dict[Column, list[Heading]]:
    """All but the station's name. With `lenient`, a wrong value is as good as none."""
    lanes_names = ("numberlanes", "number_of_lanes", "num_lanes")
    lanes = Number("lanes", optional=True, aliases=lanes_names, least=1, most=99, lenient=lenient)
    position = Number("position_km", optional=True, least=-1e5, most=1e5, lenient=lenient)
    lat = Number("lat", optional=True, aliases=("latitude",), lenient=lenient)
    lon = Number("lon", optional=True, aliases=("longitude", "lng"), lenient=lenient)
    found = {each: header.find(each.name, each.aliases) for each in (lanes, lat, lon, *_DESCRIBED)}
    return {position: position_heading(header), **found}


def listed_in(table: Table, row: int, name: str) -> Listed:
    cell = {column: distinct[codes[row]] for column, (distinct, codes) in table.columns.items()}
    lat, lon = _coordinates(cell["latlon"]) if cell["latlon"] else (float(cell["lat"]), float(cell["lon"]))
    # Lists write 0, 0 for a place that they do not know.
    point = (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon) else (None, None)
    lanes = None if math.isnan(cell["lanes"]) else int(cell["lanes"])
    station = Station(name, cell["road"], float(cell["position_km"]), lanes, kind_of(cell["type"]), *point)
    return Listed(station, cell["direction"], cell["downstream"])


def _coordinates(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.replace(",", " ").split())
    except ValueError:
        return math.nan, math.nan
    return lat, lon
