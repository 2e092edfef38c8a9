"""`intervals-delimited` and `vehicles-delimited`: a line for a lane's interval, or for a vehicle with no weight."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from wayside.formats.plausibility import MAX_LANE
from wayside.formats.records import Flag, Passage
from wayside_agent.drivers.base import MAX_PERIOD_S, Counts, Reading, Sensor, Vehicle
from wayside_agent.drivers.columns import ColumnsDevice, ColumnsDriver
from wayside_agent.drivers.lines import BadLine
from wayside_agent.drivers.units import KMH_PER, METRES_PER
from wayside_agent.drivers.wim.weighing import number, whole

_COMMON = ("time", "date", "lane", "direction", "speed", "skip")


class IntervalsDevice(ColumnsDevice, kw_only=True):
    known_columns: ClassVar[Sequence[str]] = (*_COMMON, "count", "occupancy")
    period_s: Annotated[int, Meta(ge=1, le=MAX_PERIOD_S)]
    # Which end of its interval a time marks.
    stamps: Literal["start", "end"] = "end"
    # What a loop that is covered all the time reads.
    occupancy_scale: Annotated[float, Meta(ge=1)] = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if "count" not in self.columns:
            raise ValueError("columns must include count")


class VehiclesDevice(ColumnsDevice, kw_only=True):
    known_columns: ClassVar[Sequence[str]] = (*_COMMON, "length", "class", "error")
    length_unit: Literal["m", "dm", "cm", "mm", "ft", "in"] = "m"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not {"time", "lane", "speed", "length"} & set(self.columns):
            raise ValueError("columns must include time, lane, speed or length, or any line would be a vehicle")


class DelimitedIntervals(ColumnsDriver[IntervalsDevice]):
    settings_type = IntervalsDevice
    sensor = Sensor.COUNTER

    def parse(self, line: str) -> list[Reading]:
        settings, named = self.settings, self.named(line)
        direction, lane = _place(named, settings)
        counts = Counts(
            lane=lane,
            direction=direction,
            period_s=settings.period_s,
            count=whole(named["count"]) if "count" in named else None,
            occupancy_pct=_measure(named, "occupancy", 100 / settings.occupancy_scale),
            speed_kmh=_measure(named, "speed", KMH_PER[settings.speed_unit]),
        )
        if self.dated(counts, named).stamp is not None and settings.stamps == "start":
            counts.stamp = (counts.stamp or 0.0) + settings.period_s
        return [counts]


class DelimitedVehicles(ColumnsDriver[VehiclesDevice]):
    settings_type = VehiclesDevice
    sensor = Sensor.RADAR

    def parse(self, line: str) -> list[Reading]:
        settings, named = self.settings, self.named(line)
        direction, lane = _place(named, settings)
        passage = Passage(
            0.0,
            lane,
            direction,
            speed_kmh=_measure(named, "speed", KMH_PER[settings.speed_unit]),
            length_m=_measure(named, "length", METRES_PER[settings.length_unit]),
            device_class=whole(named["class"]) if "class" in named else None,
        )
        if named.get("error", "").strip("0"):
            passage.flags |= Flag.DEVICE_ERROR
        return [self.dated(Vehicle(passage=passage), named)]


def _place(named: Mapping[str, str], settings: ColumnsDevice) -> tuple[int, int]:
    """The direction and the lane."""
    direction = whole(named["direction"]) if "direction" in named else settings.direction
    lane = whole(named["lane"]) if "lane" in named else 1 if settings.lane is None else settings.lane
    if not (0 <= lane <= MAX_LANE and 0 <= direction <= MAX_LANE):
        raise BadLine("the lane or direction is out of range")
    return direction, lane


def _measure(named: Mapping[str, str], column: str, factor: float) -> float | None:
    return number(named[column]) * factor if column in named else None
