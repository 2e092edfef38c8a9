"""Any table of readings, as a format of detector files. Its columns are found by name, or given as options."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import CHANNELS, Rows, is_measured, new_rows
from wayside.detectors.formats.base import FileFormat, FileToRead
from wayside.detectors.formats.detector_map import LaneNumbers, read_detector_map
from wayside.detectors.formats.table_columns import TableColumns, missing_from, name_in_lane
from wayside.detectors.options import DetectorOptions
from wayside.detectors.place_columns import is_milepost, listed_in, place_columns, position_heading
from wayside.detectors.places import Listed, Station, carriageways
from wayside.durations import HOUR_S
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES, INTERVAL_S, Flag
from wayside.tables import units
from wayside.tables.columns import EMPTY
from wayside.tables.reading import TOTALS, TableFile
from wayside.tables.table import Table

_YES = ("1", "1.0", "true", "t", "yes", "y")
# A file may be dated this much before its last interval ends. It is half of the shortest usual interval.
_WRITTEN_EARLY_S = 15
_WHOLLY_OBSERVED = (*_YES, "100", "100.0", "100.00", "100,0", "100%", "100 %", *EMPTY)


class KnownTable(NamedTuple):
    """An agency's table, by the options that read it.

    `totals` names the columns for all lanes, which stand in where a row has nothing by lane.
    """

    name: str
    options: DetectorOptions
    road: tuple[str, str] = ("", "")
    totals: dict[str, str] | None = None
    # Whether the columns of a lane that a station lacks are empty, and not zeros.
    omits_lanes: bool = False


class TableFormat(FileFormat):
    states_periods, usual_period_s = False, 0.0

    def __init__(self, file: FileToRead, known: KnownTable | None = None) -> None:
        super().__init__(file)
        is_plain, known = known is None, known or KnownTable("table", file.options)
        path, progress, with_places = file.path, file.progress, not file.listed
        self.name, self.options, self._road, self._stations = known.name, known.options, known.road, file.stations
        self.file = TableFile(
            path, known.options, lambda header: missing_from(header, known.options), progress=progress
        )
        self.layout = TableColumns(path, self.file.header, known.options, known.totals)
        if is_plain and (absent := self.layout.absent()):
            raise WaysideError(f"no column named {absent[0]}", path)
        self.skipped, self.pads_lanes = self.file.skipped, len(self.layout.lanes) > 1 and not known.omits_lanes
        self.stamps = self.options.stamps or ("start" if "start" in self.layout.time[-1].key else "end")
        self.assumes_kmh = "speed_kmh" not in self.options.units and bool(self.options.names_for("speed_kmh"))
        self._with_places = with_places and bool(position_heading(self.file.header)) and not self.options.detector_map
        self._listed: dict[int, Listed] = {}
        map_file = self.options.detector_map
        self._detectors = read_detector_map(Path(map_file), self.options.for_lists()) if map_file else None
        self.unmapped: set[str] = set()
        self.lane_numbers = LaneNumbers()
        # The values first seen for each lane and time in the hour that repeats in autumn.
        self._first_pass: dict[tuple[int, int, float], bytes] = {}
        # The earliest time that has only one meaning.
        self._earliest_sure = np.inf

    def parts(self) -> Iterator[Rows]:
        places = place_columns(self.file.header, lenient=True) if self._with_places else {}
        for table in self.file.parts(self.layout.columns | places):
            yield self._rows(table)

    def places(self) -> list[Station]:
        road, direction = self._road
        listed = [
            Listed(each.station._replace(road=each.station.road or road), each.direction or direction)
            for each in self._listed.values()
        ]
        return carriageways(listed, is_milepost(position_heading(self.file.header)), self.options.positions_fall)

    def units(self) -> dict[str, str]:
        """Of each channel that the file has."""
        found = {}
        for column in self.layout.columns:
            if column.quantity in CHANNELS:
                spelling = self.file.spellings[column.name]
                ours = next(iter(units.factors_for(column.quantity)))
                found[column.quantity] = min(spelling.units_in_cells, default=spelling.unit or ours)
        return found

    def rows_read(self) -> int:
        return self.file.rows

    def lane_names(self) -> Mapping[int, str]:
        return self.lane_numbers.names

    def notes(self) -> list[str]:
        notes = list(self.layout.notes)
        if unmapped := self.unmapped:
            notes.append(
                f"{len(unmapped)} detectors are not in the map; each is a station, as detector-{min(unmapped)}"
            )
        if self._first_pass:
            rule = "a lane's first row for a time is of the first pass; --repeated-hour overrules that"
            rule += "" if self._file.written is None else ", as does the date of a file that begins in that hour"
            notes.append(f"in the hour that repeats as the clocks go back, {rule}")
        return notes

    def _rows(self, table: Table) -> Rows:
        lanes = self.layout.lanes
        grid = new_rows((len(table), len(lanes)))
        station, lane = self._identify(table)
        grid["station"], grid["line"] = station[:, None], table.lines[:, None]
        grid["lane"] = lane[:, None] if lanes == [ALL_LANES] else lanes
        for place, each in enumerate(lanes):
            for channel in CHANNELS:
                name = name_in_lane(channel, each)
                grid[channel][:, place] = table.numbers(name) if name in table.columns else np.nan
            grid["flags"][:, place] = self._marks(table, each)
        grid["time"] = self._times(table, grid)[:, None]
        wanted = np.ones(grid.shape, bool) if len(lanes) == 1 else self._lanes_in_use(grid)
        if totals_rows := int((station < 0).sum()):
            self.file.skipped.harmless["totals row"] += totals_rows
        wanted &= (station >= 0)[:, None]
        if self._with_places:
            self._note_places(table, station)
        return grid.ravel() if wanted.all() else grid.ravel().take(np.flatnonzero(wanted))

    def _identify(self, table: Table) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each row's station and lane. The station of a totals row is -1."""
        (names, name_codes), (lane_names, lane_codes) = table.columns["station"], table.columns["lane"]
        stations, lanes = np.full(len(names), -1), np.full(len(names), ALL_LANES)
        try:
            for code in np.flatnonzero(np.bincount(name_codes, minlength=len(names))).tolist():
                name = str(names[code] or self.options.site)
                if self._detectors is not None:
                    if (name := name.removesuffix(".0")) not in self._detectors:
                        self.unmapped.add(name)
                    name, lane = self._detectors.get(name, (f"detector-{name}", "1"))
                    lanes[code] = self.lane_numbers.number(lane)
                if not (TOTALS.fullmatch(name) and len(name.split()) == 1):
                    stations[code] = self._stations.number(name)
            if self._detectors is not None:
                return stations[name_codes], lanes[name_codes]
            return stations[name_codes], np.array([*map(self.lane_numbers.number, lane_names)], int)[lane_codes]
        except ValueError as error:
            raise WaysideError(str(error), table.path) from None

    def _marks(self, table: Table, lane: int) -> NDArray[np.int64]:
        """The flags of rows that the agency says are not measurements."""

        def has(column: str, words: tuple[str, ...] | list[str], otherwise: bool) -> NDArray[np.bool_]:
            name = name_in_lane(column, lane) if name_in_lane(column, lane) in table.columns else column
            if name not in table.columns:
                return np.full(len(table), otherwise)
            cells, codes = table.columns[name]
            return np.array([cell.lower() in words for cell in cells], bool)[codes]

        imputed = ~has("observed", _WHOLLY_OBSERVED, True) | has("imputed", _YES, False) | has("missing", _YES, False)
        flags = imputed * int(Flag.IMPUTED)
        for column, values in self.options.faulty.items():
            flags |= has(f"faulty {column}", [each.strip().lower() for each in values], False) * int(Flag.DEVICE_ERROR)
        return flags

    def _lanes_in_use(self, grid: Rows) -> NDArray[np.bool_]:
        """[row, lane]. A row with nothing by lane keeps its first place, which holds the totals if there are any."""
        used = is_measured(grid)
        if self.layout.lanes[0] == ALL_LANES:
            counted = ~np.isnan(grid["count"][:, 1:]).all(axis=1)
            used[:, 1:] &= counted[:, None]
            used[:, 0] = False
        used[:, 0] |= ~used.any(axis=1)
        return used

    def _times(self, table: Table, grid: Rows) -> NDArray[np.float64]:
        """In the hour that repeats, a lane's second row for a time is of the second pass, unless it is a copy."""
        first, second = table.numbers("time").T
        is_twofold, has_both_passes = first != second, False
        self._earliest_sure = min(self._earliest_sure, first[~is_twofold].min(initial=np.inf))
        for row in np.flatnonzero(is_twofold).tolist():
            values = np.concatenate([grid[channel][row] for channel in CHANNELS]).tobytes()
            key = int(grid["station"][row, 0]), int(grid["lane"][row, 0]), float(first[row])
            if self._first_pass.setdefault(key, values) != values:
                first[row], has_both_passes = second[row], True
        if is_twofold.any() and not has_both_passes and self._earliest_sure > first[is_twofold].min():
            return self._by_time_of_writing(first, second)
        return np.asarray(first)

    def _by_time_of_writing(self, first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
        """A feed's file that begins in that hour cannot show its pass. A row is of the latest that was over by then."""
        if (written := self._file.written) is None or written - second.max() >= HOUR_S:
            return first
        steps_s = np.diff(np.unique(second))
        period_s = self.options.interval_s or (steps_s.min() if len(steps_s) else INTERVAL_S)
        ended = second + (period_s if self.stamps == "start" else 0)
        return np.where(ended <= written + _WRITTEN_EARLY_S, second, first)

    def _note_places(self, table: Table, station: NDArray[np.int64]) -> None:
        for number, row in zip(*np.unique(station, return_index=True), strict=True):
            if number >= 0 and number not in self._listed:
                self._listed[number] = listed = listed_in(table, row, self._stations.names[number])
                self._stations.lanes[number] = self._stations.lanes[number] or listed.station.lanes or 0
