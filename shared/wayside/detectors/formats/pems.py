"""Recognise Caltrans PeMS files by their content, and give the options that read each."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

from wayside.detectors.formats.base import FileToRead
from wayside.detectors.formats.table import KnownTable, TableFormat
from wayside.detectors.options import DetectorOptions
from wayside.tables import sources
from wayside.tables.header import DELIMITERS, split_line

_STAMP_AND_STATION = r"\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)?,\d+"
_RAW = re.compile(rf"{_STAMP_AND_STATION}(,[\d.eE+-]*){{24}},?")
_FIVE_MINUTES = re.compile(rf"{_STAMP_AND_STATION},\d+,\w+,[NSEW],[A-Z]{{2}}(,[\d.eE+-]*){{6,}}")
_LANES = range(1, 9)
_PEMS: dict[str, Any] = {
    "timezone": "America/Los_Angeles",
    "date_order": "mdy",
    "units": {"speed_kmh": "mph", "occupancy_pct": "fraction", "count": "veh"},
}
_BY_LANE = {"count": "count*", "occupancy_pct": "occupancy*", "speed_kmh": "speed*"}


class Pems(TableFormat):
    def __init__(self, file: FileToRead) -> None:
        """The user's options go on top of the format's own."""
        known = _known_table(file.path, file.options)
        super().__init__(file, known and known._replace(options=known.options.updated(file.options.given())))

    @classmethod
    def recognises(cls, path: Path, start: bytes, options: DetectorOptions) -> bool:
        return options.header is None and _known_table(path, options) is not None


def _known_table(path: Path, given: DetectorOptions) -> KnownTable | None:
    sheets = sources.sheets(path, given)
    lines = next(next(sheets, iter([])), "")[:50_000].split("\n")[:-1][:20]
    lines = [_with_commas(line) for line in lines]
    if sum(bool(_RAW.fullmatch(line)) for line in lines) > len(lines) / 2:
        header = ["time", "station", *(f"{name}{n}" for n in _LANES for name in ("count", "occupancy", "speed"))]
        return KnownTable(
            "PeMS raw", _pems(header=",".join(header), columns=_BY_LANE, interval_s=30, stamps="end"), omits_lanes=True
        )
    if sum(bool(_FIVE_MINUTES.fullmatch(line)) for line in lines) > len(lines) / 2:
        return _five_minutes()
    if lines and re.match(r"Time,Postmile \(Abs\),.*VDS,Agg", lines[0]):
        return _web_report("".join(islice(next(sheets, iter([])), 1)))
    if lines and "fk_pems_id" in lines[0].lower():
        return KnownTable("PeMS table", DetectorOptions(units={"occupancy_pct": "fraction"}))
    return None


def _with_commas(line: str) -> str:
    """The line as PeMS wrote it, if a spreadsheet has saved it again."""
    return ",".join(cell.strip().replace(",", ".") for cell in split_line(line, max(DELIMITERS, key=line.count)))


def _pems(**options: Any) -> DetectorOptions:
    return DetectorOptions(**_PEMS, **options)


def _five_minutes() -> KnownTable:
    totals = {name: f"total_{name}" for name in ("observed", "count", "occupancy_pct", "speed_kmh")}
    header = ["time", "station", "district", "road", "direction", "type", "length", "samples", *totals.values()]
    header += [f"{name}{n}" for n in _LANES for name in ("samples", "count", "occupancy", "speed", "observed")]
    columns = _BY_LANE | {"observed": "observed*"}
    options = _pems(header=",".join(header), columns=columns, interval_s=300, stamps="start")
    return KnownTable("PeMS five-minute", options, totals=totals, omits_lanes=True)


def _web_report(description: str) -> KnownTable:
    """The second sheet holds the day and the road."""
    rows = ([cell for cell in split_line(line, ",") if cell] for line in description.split("\n"))
    described = {row[0]: row[1] for row in rows if len(row) > 1}
    columns = {"count": "AggFlow", "occupancy_pct": "AggOccupancy", "speed_kmh": "AggSpeed", "lanes": "# Lane Points"}
    road, _, direction = described.get("Segment Name", "").rpartition("-")
    options = _pems(columns=columns, date=described.get("Start Date"), stamps="start")
    return KnownTable("PeMS web report", options, (road, direction))
