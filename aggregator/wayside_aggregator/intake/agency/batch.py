"""Read and check a set of files to the end, before any of their rows is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside.detectors.block import Rows, StationNumbers, is_measured
from wayside.detectors.detector_file import DetectorFile
from wayside.detectors.formats.base import FileToRead
from wayside.detectors.lane_counts import LanesSeen
from wayside.detectors.merging import merge, name_contradictions
from wayside.detectors.options import DetectorOptions
from wayside.detectors.places import Station
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES, Flag
from wayside.tables.skipped import Skipped
from wayside.tables.text import Progress
from wayside_aggregator.intake.agency.names import inherited_names, site_name
from wayside_aggregator.intake.agency.staging import Staging
from wayside_aggregator.storage.readings.tables import LONGEST_S, SHORTEST_S
from wayside_aggregator.storage.store import Store

# Under 3 MB, and some 10 MB as values for SQLite.
WINDOW_ROWS = 50_000


@dataclass
class Understood:
    """What was read from one file. `rows` are the file's, and each gives one reading or one for each lane."""

    path: Path
    format: str
    period_s: float
    stamps: str
    timezone: str
    units: dict[str, str]
    rows: int
    skipped: int
    notes: list[str]
    stations: set[int]
    by_lane: bool
    start: float
    end: float
    imputed: int
    faulty: int
    empty: int


class FileBatch:
    """`files` are those that were read whole. A row's `file` is a place in it, and its `station` one in `stations`."""

    def __init__(self, listed: Sequence[Station], folder: Path) -> None:
        self.listed, self.stations, self.staging = listed, StationNumbers(), Staging(folder)
        for station in listed:
            self.stations.number(station.name, station.lanes)
        self.files: list[Understood] = []
        # Where stations stand, from files that say so themselves.
        self.places: dict[str, Station] = {}
        self.lanes_seen = LanesSeen()
        self.periods_s: set[float] = set()
        self.inherited_names: dict[str, str] = {}

    def read(
        self,
        path: Path,
        options: DetectorOptions,
        progress: Progress | None = None,
        period_s: float | None = None,
        written: float | None = None,
    ) -> None:
        """After an error the batch is spoiled. `period_s` is for a file that is too short to show its own."""
        file = DetectorFile(FileToRead(path, options, self.listed, self.stations, progress, written), period_s)
        stations: set[int] = set()
        start, end, by_lane, imputed, faulty, empty = np.inf, -np.inf, False, 0, 0, 0
        for rows in file.rows():
            if len(rows):
                self._check_periods(rows, path)
                rows["file"] = len(self.files)
                self.staging.add(rows)
                self.lanes_seen.add(rows)
                stations.update(np.flatnonzero(np.bincount(rows["station"])).tolist())
                start, end = min(start, (rows["time"] - rows["period_s"]).min()), max(end, rows["time"].max())
                by_lane |= bool((rows["lane"] != ALL_LANES).any())
                imputed += int((rows["flags"] == Flag.IMPUTED.value).sum())
                faulty += int((rows["flags"] & Flag.DEVICE_ERROR.value > 0).sum())
                empty += int((~is_measured(rows) & (rows["flags"] == 0)).sum())
        self.places = {each.name: each for each in file.format.places()} | self.places
        understood = Understood(
            path=path,
            format=file.format.name,
            period_s=file.period_s,
            stamps=file.format.stamps,
            timezone=file.options.timezone or "UTC",
            units=file.units,
            rows=file.format.rows_read(),
            skipped=file.format.skipped.bad + file.format.skipped.harmless["totals row"],
            notes=file.notes(),
            stations=stations,
            by_lane=by_lane,
            start=float(start),
            end=float(end),
            imputed=imputed,
            faulty=faulty,
            empty=empty,
        )
        self.files.append(understood)

    def check(self) -> None:
        """Stop if a file gives many intervals twice with different values, or two ids would be one site."""
        contradictions = [Skipped(file.path) for file in self.files]
        for window in self.staging.windows(WINDOW_ROWS):
            for number in np.unique(merge(window).contradicting["file"]):
                name_contradictions(merge(window[window["file"] == number]), contradictions[number])
        for file, skipped in zip(self.files, contradictions, strict=True):
            skipped.check(file.rows)
            file.notes += skipped.messages()
            file.skipped += skipped.bad
        ids: dict[str, str] = {}
        for name in self.stations.names:
            if ids.setdefault(site_name(name), name) != name:
                raise WaysideError(f"stations {ids[site_name(name)]!r} and {name!r} would both be {site_name(name)}")

    def meet(self, store: Store) -> None:
        """Learn the names that its stations and roads already have in this database. Call before `name_of`."""
        roads = sorted({station.road for station in (*self.listed, *self.places.values()) if station.road})
        self.inherited_names = inherited_names(store, [*self.stations.names, *self.places, *roads])

    def name_of(self, agency_id: str) -> str:
        return self.inherited_names.get(agency_id) or site_name(agency_id)

    def windows(self, size: int) -> Iterator[Rows]:
        return self.staging.windows(size)

    def close(self) -> None:
        self.staging.close()

    def _check_periods(self, rows: Rows, path: Path) -> None:
        shortest_s, longest_s = float(rows["period_s"].min()), float(rows["period_s"].max())
        if shortest_s < SHORTEST_S or longest_s > LONGEST_S:
            found_s = shortest_s if shortest_s < SHORTEST_S else longest_s
            advice = "if rows are missing between them, give --interval"
            raise WaysideError(
                f"has intervals of {found_s:g} s, and {SHORTEST_S} s to an hour are stored; {advice}", path
            )
        self.periods_s |= {shortest_s, longest_s}
