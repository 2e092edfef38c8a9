"""Read a list of stations: a table, PeMS metadata or a DATEX II site table."""

import math
from pathlib import Path

import numpy as np

from wayside.detectors.formats.datex.site_table import read_site_table
from wayside.detectors.formats.datex.xml_events import is_xml
from wayside.detectors.options import DetectorOptions
from wayside.detectors.place_columns import STATION_NAMES, is_milepost, listed_in, place_columns, position_heading
from wayside.detectors.places import Listed, Station, carriageways
from wayside.errors import WaysideError
from wayside.tables.columns import Text
from wayside.tables.header import Header
from wayside.tables.reading import TableFile
from wayside.tables.telling import warn


def read_stations(path: Path, options: DetectorOptions, placed: bool = True) -> list[Station]:
    """In the order of the file. With `placed`, only those that have a position, and there must be one."""
    stations = read_site_table(path) if is_xml(path) else _read_table(path, options, placed)
    if placed and (unplaced := [each.name for each in stations if math.isnan(each.position_km)]):
        if len(unplaced) == len(stations):
            raise WaysideError("gives no station a position", path)
        warn(f"{path}: {len(unplaced)} stations with no position are left out, such as {unplaced[0]}")
        stations = [each for each in stations if not math.isnan(each.position_km)]
    if not stations:
        raise WaysideError("lists no stations", path)
    return stations


def _read_table(path: Path, options: DetectorOptions, placed: bool) -> list[Station]:
    def missing_from(header: Header) -> list[str]:
        unplaced = not position_heading(header) and (placed or len(header.headings) < 2)
        return ["station"] * (not header.find("station", STATION_NAMES)) + ["position_km"] * unplaced

    file = TableFile(path, options.for_lists(), missing_from, allowed_share=0)
    columns = {Text("station"): file.header.find("station", STATION_NAMES), **place_columns(file.header)}
    listed: dict[str, Listed] = {}
    for table in file.parts(columns):
        lanes = table.numbers("lanes")
        if len(broken := np.flatnonzero(lanes % 1 > 0)):
            raise table.error(int(broken[0]), f"lanes {lanes[broken[0]]:g} is not a whole number")
        # A row may repeat, so a detector file that holds positions can serve as its own list.
        _, distinct = np.unique([values.codes for values in table.columns.values()], axis=1, return_index=True)
        names = table.array("station")
        for row in sorted(distinct.tolist()):
            station = listed_in(table, row, names[row])
            if repr(listed.setdefault(names[row], station)) != repr(station):
                advice = "; if it is on two roads, give --column station=A+B to join two columns"
                raise table.error(row, f"station {names[row][:40]!r} stands twice{advice}")
    return carriageways(list(listed.values()), is_milepost(position_heading(file.header)), options.positions_fall)
