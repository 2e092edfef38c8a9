"""Turn a detector file's readings into one reading a station for each step, and read matched journeys."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from wayside.config.keys import Ramp
from wayside.detectors.block import detector_numbers
from wayside.detectors.judge import judge_afresh
from wayside.detectors.lane_counts import LanesSeen
from wayside.detectors.options import DetectorOptions
from wayside.detectors.rules import HealthSettings
from wayside.detectors.stations import read_stations
from wayside.detectors.verdicts import ALL_FAULTY
from wayside.detectors.whole import WholeFile, read_detectors
from wayside.errors import WaysideError
from wayside.formats.records import INTERVAL_S
from wayside.tables.columns import Number, Text
from wayside.tables.reading import read_table
from wayside.tables.telling import warn
from wayside.tables.times import Time
from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.estimates import MAX_GAP_STEPS, Journey
from wayside_aggregator.analyses.density.lanes import Lanes, by_step
from wayside_aggregator.analyses.density.layout import RoadLayout, Station, lay_out


class Series(NamedTuple):
    """Flow, occupancy and speed by station, at every step outside long gaps. Step n ends at `start` + n * `step_s`."""

    start: float
    step_s: float
    readings: Mapping[int, Floats]


def read(stations: Path, detectors: Sequence[Path], options: DetectorOptions) -> tuple[RoadLayout, list[Series]]:
    """The roads of the stations on main lanes, and each file's readings of them. Faults are warned of."""
    listed = sorted(read_stations(stations, options), key=lambda each: each.kind != "main")
    files, seen = [read_detectors(path, options, listed) for path in detectors], LanesSeen()
    seen.add(files[0].readings.rows)
    main = [each for each in seen.fill_in(listed, files[0].readings.stations) if each.kind == "main"]
    if not main:
        raise WaysideError("lists no station on a main lane", stations)
    placed = [Station(each.name, each.road, each.position_km, each.lanes or 1) for each in main]
    ramps = [
        Ramp(road=each.road, position_km=each.position_km, kind=each.kind)
        for each in listed
        if each.kind in ("on", "off")
    ]
    series = [_series(path, each, placed) for path, each in zip(detectors, files, strict=True)]
    return lay_out(placed, ramps=ramps), series


def read_journeys(path: Path, stations: Sequence[Station], options: DetectorOptions) -> list[Journey]:
    columns = [Time("time"), Text("from_station"), Text("to_station"), Number("travel_time_s", least=1)]
    dated = {name: getattr(options, name) for name in ("timezone", "date_order", "repeated_hour")}
    table = read_table(path, columns, msgspec.structs.replace(options.for_lists(), **dated))
    numbers, journeys = {station.name: index for index, station in enumerate(stations)}, []
    times, seconds = table.numbers("time").tolist(), table.numbers("travel_time_s").tolist()
    for row, names in enumerate(zip(table.text("from_station"), table.text("to_station"), strict=True)):
        if unknown := [name for name in names if name not in numbers]:
            raise table.error(row, f"station {unknown[0]!r} is not in the list of stations")
        start, end = (stations[numbers[name]] for name in names)
        if start.road != end.road or start.position_km >= end.position_km:
            raise table.error(row, f"{end.name} is not downstream of {start.name} on one road")
        journeys.append(Journey(times[row], numbers[start.name], numbers[end.name], seconds[row]))
    return journeys


def _series(path: Path, file: WholeFile, stations: Sequence[Station]) -> Series:
    rows, step_s = file.readings.rows[file.readings.rows["station"] < len(stations)], float(file.period_s)
    if not len(rows):
        return Series(0.0, INTERVAL_S, {})
    events = judge_afresh(rows, HealthSettings())
    if len(doubted := np.flatnonzero(rows["flags"] & ALL_FAULTY.value)):
        detectors, first = detector_numbers(rows), rows[doubted[0]]
        # A loop that is covered for a moment beside lanes that flow is left out before its fault is declared.
        faults = {each.fault for each in events if detectors[each.row] == detectors[doubted[0]]} or {"locked_on"}
        lane = file.readings.lane_name(int(first["lane"]))
        example = f"{stations[first['station']].name}{lane and ' lane '}{lane}: {', '.join(sorted(faults))}"
        warn(f"{path}: faulty detectors are left out ({len(np.unique(detectors[doubted]))}), such as {example}")
    start = float(rows["time"][0]) % step_s
    steps, lanes = by_step(rows, step_s, start), Lanes([each.lanes for each in stations], step_s)
    combined = {step: lanes.step(start + step * step_s, steps.get(step)) for step in _with_short_gaps(list(steps))}
    return Series(start, step_s, combined)


def _with_short_gaps(steps: list[int]) -> list[int]:
    filled = steps[:1]
    for before, after in pairwise(steps):
        filled += range(before + 1 if after - before <= MAX_GAP_STEPS else after, after + 1)
    return filled
