"""A detector file read whole, for the commands that analyse one."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayside.detectors.block import Readings, StationNumbers
from wayside.detectors.detector_file import DetectorFile
from wayside.detectors.formats.base import FileToRead
from wayside.detectors.merging import merge, name_contradictions
from wayside.detectors.options import DetectorOptions
from wayside.detectors.places import Station
from wayside.errors import WaysideError
from wayside.formats.records import INTERVAL_S
from wayside.tables.reading import MAX_ROWS
from wayside.tables.skipped import Skipped
from wayside.tables.telling import warn


class WholeFile(NamedTuple):
    """`readings` are in order of time, station and lane. `period_s` is the usual length of their intervals."""

    readings: Readings
    period_s: float


def read_detectors(
    path: Path,
    options: DetectorOptions,
    stations: Sequence[Station] = (),
    keep_unlisted: bool = False,
    keep_counts: bool = False,
) -> WholeFile:
    """The readings' stations begin with `stations`. What is left out is warned of.

    `keep_counts` keeps those that no lane could carry, which are what a chattering detector gives.
    """
    numbers = StationNumbers()
    for station in stations:
        numbers.number(station.name, station.lanes)
    file, parts = DetectorFile(FileToRead(path, options, stations, numbers), INTERVAL_S), []
    for part in file.rows(keep_counts):
        parts.append(part)
        if sum(map(len, parts)) > MAX_ROWS:
            raise WaysideError(f"has over {MAX_ROWS:,} readings; split it, or use wayside import", path)
    rows, notes = np.concatenate(parts), file.notes()
    if not keep_unlisted and len(unlisted := rows[rows["station"] >= len(stations)]):
        cause = f"station {numbers.names[unlisted['station'][0]]!r} is not in the list of stations"
        if len(unlisted) == len(rows):
            raise WaysideError(f"{cause}, nor is any other", path, int(unlisted["line"][0]))
        cause += f"; {len(np.unique(unlisted['line'])):,} such rows are left out"
        notes.append(str(WaysideError(cause, path, int(unlisted["line"][0]))))
        rows = rows[rows["station"] < len(stations)]
    merged, contradictions = merge(rows), Skipped(path)
    name_contradictions(merged, contradictions)
    contradictions.check(len(rows))
    for note in notes + contradictions.messages():
        warn(note)
    names = numbers.names if keep_unlisted else numbers.names[: len(stations)]
    return WholeFile(Readings(merged.rows, names, file.format.lane_names()), file.period_s)
