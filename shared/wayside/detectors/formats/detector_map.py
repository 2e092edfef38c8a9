"""Which station and lane each detector is, and the numbers of lanes that files name in words."""

import re
import zlib
from collections import Counter
from pathlib import Path

from wayside.detectors.formats.table_columns import DETECTOR_NAMES, LANE_NAMES
from wayside.detectors.place_columns import STATION_NAMES
from wayside.formats.records import ALL_LANES
from wayside.tables.columns import Text
from wayside.tables.read_options import ReadOptions
from wayside.tables.reading import read_table

_NUMBERED = re.compile(r"(?:lane|l)?[\s_]*(\d{1,2})(?:\.0*)?", re.IGNORECASE)
# Lanes with other names take the numbers from here to 199.
_FIRST_NAMED = 100


class LaneNumbers:
    """`names` holds the file's own word for each lane that is not a plain number."""

    def __init__(self) -> None:
        self.names: dict[int, str] = {}

    def number(self, name: str) -> int:
        """A name has the same number in every file, so that overlapping files are seen to overlap."""
        if name.lower() in ("", "all", "total", str(ALL_LANES)):
            return ALL_LANES
        if found := _NUMBERED.fullmatch(name):
            self.names.setdefault(int(found[1]), name)
            return int(found[1])
        start = zlib.crc32(name.lower().encode())
        for number in (_FIRST_NAMED + (start + step) % 100 for step in range(100)):
            if self.names.setdefault(number, name).lower() == name.lower():
                return number
        raise ValueError("has over 100 names in its lane column; if they are detectors, give --detector-map")


def read_detector_map(path: Path, options: ReadOptions) -> dict[str, tuple[str, str]]:
    """The station and lane of each detector. With no lane column, a station's detectors are numbered in order.

    A detector's name is without the ".0" that a data frame gives a number.
    """
    columns = [
        Text("detector", aliases=DETECTOR_NAMES, unique=True),
        Text("station", aliases=STATION_NAMES),
        Text("lane", optional=True, aliases=LANE_NAMES),
    ]
    table = read_table(path, columns, options, skip=False)
    places: dict[tuple[str, str], str] = {}
    counted: Counter[str] = Counter()
    for row, (detector, station, lane) in enumerate(zip(*(table.text(each.name) for each in columns), strict=True)):
        counted[station] += 1
        if places.setdefault((station, lane or str(counted[station])), detector) != detector:
            raise table.error(row, f"lane {lane} of station {station} has two detectors")
    return {detector.removesuffix(".0"): place for place, detector in places.items()}
