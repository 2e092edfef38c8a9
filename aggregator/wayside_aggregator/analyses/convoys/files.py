"""Read the CSV files of `wayside convoys`. A day of a city's reads is taken in parts, to keep memory small."""

from pathlib import Path

import numpy as np

from wayside.errors import WaysideError
from wayside.tables.columns import Number, Text
from wayside.tables.read_options import ReadOptions
from wayside.tables.reading import read_parts, read_table
from wayside.tables.table import Table
from wayside.tables.telling import warn
from wayside.tables.times import Time
from wayside_aggregator.analyses.convoys.batch import Reads
from wayside_aggregator.analyses.convoys.reads import Place, SensorMap

# What cameras and exports write for a plate that was not read. Taken as a plate, it would be everywhere at once.
NO_READS = frozenset({"", "-", "?", "n/a", "na", "none", "null", "noread", "no read", "no_read", "no-read", "unknown"})


def read_sensors(path: Path, options: ReadOptions) -> SensorMap:
    columns = [
        Text("sensor", unique=True),
        Number("x_m", optional=True),
        Number("y_m", optional=True),
        Number("lat", optional=True, aliases=("latitude",), least=-90, most=90),
        Number("lon", optional=True, aliases=("longitude",), least=-180, most=180),
    ]
    table = read_table(path, columns, options, skip=False)
    if table.has("x_m") and table.has("y_m"):
        places = map(Place, zip(_filled(table, "x_m"), _filled(table, "y_m"), strict=True))
    elif table.has("lat") and table.has("lon"):
        places = map(Place.on_earth, _filled(table, "lat"), _filled(table, "lon"))
    else:
        raise WaysideError("needs the columns x_m and y_m, or lat and lon", path)
    return SensorMap(dict(zip(table.text("sensor"), places, strict=True)))


def _filled(table: Table, column: str) -> list[float]:
    numbers = table.numbers(column)
    if np.isnan(numbers).any():
        raise table.error(int(np.isnan(numbers).argmax()), f"{column} is empty")
    return [*map(float, numbers)]


def read_reads(path: Path, layout: SensorMap, options: ReadOptions, history: bool = False) -> Reads:
    """A history may hold sensors that have since been removed."""
    sensors = {name: number for number, name in enumerate(layout.places)}
    vehicles: dict[str, int] = {}
    parts = []
    for table in read_parts(path, [Time("time"), Text("sensor"), Text("plate", allow_empty=True)], options):
        names = table.text("sensor")
        for row, name in enumerate(names):
            if name not in sensors:
                if not history:
                    raise table.error(row, f"sensor {name[:40]!r} is not in the sensors file")
                sensors[name] = len(sensors)
        plates = [vehicles.setdefault(plate, len(vehicles)) for plate in table.text("plate")]
        parts.append(
            (table.numbers("time"), np.array([sensors[n] for n in names], np.int32), np.array(plates, np.int32))
        )
    times, at, who = (np.concatenate(column) for column in zip(*parts, strict=True))
    # Numbered by name, so that the order of the rows changes nothing.
    plate_names = sorted(vehicles)
    who = np.argsort([vehicles[plate] for plate in plate_names]).astype(np.int32)[who]
    unread = np.array([plate.lower() in NO_READS for plate in plate_names], bool)[who]
    if unread.any():
        warn(f"{path}: {unread.sum()} reads with no plate are left out")
    order = np.lexsort((who, at, times))
    return Reads(times, at, who, list(sensors), plate_names).where(order[~unread[order]])
