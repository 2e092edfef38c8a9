"""The one block of lane readings, whether they came from a port, a feed, an import or a file command.

A row is one lane, or a whole station, over an interval of any length. `Readings` adds the names that rows number.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import ALL_LANES, INTERVAL_S, Interval

CHANNELS = ("count", "occupancy_pct", "speed_kmh")
# `time` is the interval's end, and NaN is "not measured". `line` and `file` say where a row was read.
ROW = np.dtype(
    [
        ("time", "f8"),
        *((channel, "f8") for channel in CHANNELS),
        ("period_s", "f4"),
        ("station", "i4"),
        ("flags", "i4"),
        ("line", "u4"),
        ("file", "i4"),
        ("lane", "i2"),
        ("direction", "u1"),
        ("vehicle_class", "u1"),
    ]
)
Rows = NDArray[Any]
# The `vehicle_class` of a row that counts every vehicle.
ALL_VEHICLES = 0
# Lanes, directions and classes each have fewer than this many numbers.
_NUMBERS = 256


class Readings(NamedTuple):
    """`rows` are in order of time. Their `station` is a place in `stations`, and other numbers may have names too."""

    rows: Rows
    stations: Sequence[str]
    lane_names: Mapping[int, str] = MappingProxyType({})
    direction_names: Mapping[int, str] = MappingProxyType({})
    class_names: Mapping[int, str] = MappingProxyType({})

    def lane_name(self, lane: int) -> str:
        """Empty for a whole station."""
        return "" if lane == ALL_LANES else self.lane_names.get(lane, str(lane))


def new_rows(shape: int | tuple[int, int] = 0) -> Rows:
    """Rows of direction 1 and all vehicles, and otherwise zero."""
    rows = np.zeros(shape, ROW)
    rows["direction"] = 1
    return rows


def rows_of(intervals: Sequence[Interval], stations: Sequence[int] | int = 0) -> Rows:
    """A row for each record, in their order. A lane or direction that no road has becomes the highest."""

    def in_range(number: int, least: int) -> int:
        return number if least <= number < _NUMBERS - 2 else _NUMBERS - 2

    values = [
        (
            *(each.time, each.count, each.occupancy_pct, each.speed_kmh, min(each.length_s, 1e9)),
            *(0, each.flags, 0, 0, in_range(each.lane, ALL_LANES), in_range(each.direction, 0), ALL_VEHICLES),
        )
        for each in intervals
    ]
    rows = np.array(values, ROW)
    rows["station"] = stations
    return rows


def carriageway_numbers(rows: Rows) -> NDArray[np.int64]:
    """One number for each direction of each station, and each class that is counted there, in their order."""
    return np.asarray(
        (rows["station"].astype(np.int64) * _NUMBERS + rows["direction"]) * _NUMBERS + rows["vehicle_class"]
    )


def detector_numbers(rows: Rows) -> NDArray[np.int64]:
    """One number for each lane of each of those."""
    return np.asarray(carriageway_numbers(rows) * _NUMBERS + (rows["lane"] - ALL_LANES))


def is_measured(rows: Rows) -> NDArray[np.bool_]:
    return np.asarray(~(np.isnan(rows["count"]) & np.isnan(rows["occupancy_pct"]) & np.isnan(rows["speed_kmh"])))


def is_plain_interval(rows: Rows) -> NDArray[np.bool_]:
    """True for the rows that an agent could have sent: one lane over 30 s."""
    return np.asarray((rows["period_s"] == INTERVAL_S) & (rows["lane"] != ALL_LANES))


def round_as_sent(rows: Rows) -> None:
    """Round to the precision of an agent's intervals. A flow an hour may leave a part of a vehicle in a period."""
    rows["time"] = rows["time"].round(3)
    rows["count"] = np.where(is_plain_interval(rows), rows["count"].round(), rows["count"].round(3))
    rows["occupancy_pct"], rows["speed_kmh"] = rows["occupancy_pct"].round(2), rows["speed_kmh"].round(1)


class StationNumbers:
    """Stations by their place in `names`, and their lanes where known. Several files may share one."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.lanes: list[int] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str, lanes: int | None = None) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
            self.lanes.append(lanes or 0)
        return self._numbers[name]

    def lanes_of(self, rows: Rows) -> NDArray[np.int64]:
        """How many lanes each row covers; 0 where that is not known."""
        return np.where(rows["lane"] == ALL_LANES, np.array(self.lanes, np.int64)[rows["station"]], 1)
