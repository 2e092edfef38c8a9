"""What a format of detector files is, and which one a file has."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from wayside.detectors.block import Rows, StationNumbers, rows_of
from wayside.detectors.options import DetectorOptions
from wayside.detectors.places import Station
from wayside.errors import WaysideError
from wayside.formats.records import INTERVAL_S, Interval
from wayside.plugins import Plugins
from wayside.tables.skipped import Skipped
from wayside.tables.telling import warn
from wayside.tables.text import Progress, byte_blocks

ROWS_A_PART = 50_000
_START_BYTES = 8192


class FileToRead(NamedTuple):
    """`listed` are the stations of the user's list, and `stations` numbers those that the rows name.

    `written` is when a feed's file was last changed.
    """

    path: Path
    options: DetectorOptions
    listed: Sequence[Station]
    stations: StationNumbers
    progress: Progress | None = None
    written: float | None = None


class FileFormat:
    """One open file. A plug-in gives `name`, `recognises` and `readings`; the rest serves Wayside's own formats."""

    name = "plug-in"
    # Whether a time marks the start or the end of its interval.
    stamps = "end"
    # Whether rows say how long they are, and the length to assume where nothing does.
    states_periods, usual_period_s = True, float(INTERVAL_S)
    # Whether every row has the same number of lanes, with zeros for those that its station lacks.
    pads_lanes = False
    # Whether the unit of speed is a guess.
    assumes_kmh = False

    def __init__(self, file: FileToRead) -> None:
        self._file, self.path, self.options = file, file.path, file.options
        self.skipped, self._rows_given = Skipped(file.path), 0

    @classmethod
    def recognises(cls, path: Path, start: bytes, options: DetectorOptions) -> bool:
        """Whether the file is of this format. `start` is its first few kilobytes, unpacked."""
        return False

    def readings(self) -> Iterator[tuple[str, Interval]]:
        """Each reading of the file at `self.path`, with its station's name. A Period is one that is not of 30 s."""
        raise NotImplementedError(f"{type(self).__name__} has no readings()")

    def parts(self) -> Iterator[Rows]:
        """The readings as blocks, with times as stamped and counts as written."""
        readings = self.readings()
        while part := list(islice(readings, ROWS_A_PART)):
            rows = rows_of([each for _, each in part], [self._file.stations.number(name) for name, _ in part])
            rows["line"] = range(self._rows_given + 1, self._rows_given + len(rows) + 1)
            self._rows_given += len(rows)
            yield rows

    def rows_read(self) -> int:
        return self._rows_given

    def units(self) -> dict[str, str]:
        """Of each channel that the file has."""
        return {"count": "veh", "occupancy_pct": "pct", "speed_kmh": "km/h"}

    def places(self) -> list[Station]:
        """Where the stations stand, if the file says."""
        return []

    def lane_names(self) -> Mapping[int, str]:
        return {}

    def notes(self) -> list[str]:
        """What the user should know."""
        return []


FORMATS = Plugins[type[FileFormat]]("wayside.formats", "file format", FileFormat)
# It takes any file that no other format recognises.
_FALLBACK = "table"


def open_file(file: FileToRead) -> tuple[str, FileFormat]:
    """The entry point's name, and the file opened by it. A format that is broken is warned of, and passed over."""
    start = next(byte_blocks(file.path, None), b"")[:_START_BYTES]
    for name, kind in FORMATS.working(lambda _, error: warn(str(error))).items():
        try:
            is_its_own = kind.recognises(file.path, start, file.options)
        except WaysideError:
            raise
        except Exception as error:
            warn(str(FORMATS.blame(name, error)))
            continue
        if is_its_own:
            return name, kind(file)
    return _FALLBACK, FORMATS[_FALLBACK](file)
