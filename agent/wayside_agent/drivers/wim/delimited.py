"""`wim-delimited`: any one-line-per-vehicle scale, described by its columns, units and checksum."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from wayside.formats.records import NO_FLAGS, Flag
from wayside_agent.drivers.base import Reading, Sensor
from wayside_agent.drivers.columns import ColumnsDevice, ColumnsDriver
from wayside_agent.drivers.lines import BadLine
from wayside_agent.drivers.units import KG_PER, KMH_PER, METRES_PER
from wayside_agent.drivers.wim.weighing import number, weighing, whole

COLUMNS = [
    "time",
    "date",
    "lane",
    "direction",
    "speed",
    "length",
    "gross",
    "axles",
    "class",
    "error",
    "weight",
    "spacing",
    "weights",
    "spacings",
    "skip",
]


class DelimitedDevice(ColumnsDevice, kw_only=True):
    known_columns: ClassVar[Sequence[str]] = COLUMNS
    # Columns that follow `columns` once for each axle.
    per_axle: list[Literal["weight", "spacing", "skip"]] = []
    weight_unit: Literal["kg", "100kg", "t", "lb", "kip", "kN"] = "kg"
    length_unit: Literal["m", "dm", "cm", "mm", "ft", "in"] = "m"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not {"weight", "weights", "gross"} & {*self.columns, *self.per_axle}:
            raise ValueError("columns or per_axle must include weight or gross")
        runs = [column for column in self.columns if column in ("weights", "spacings")]
        if runs and (self.per_axle or len(set(runs)) < len(runs)):
            raise ValueError("weights and spacings each stand once, and in place of per_axle")


class Delimited(ColumnsDriver[DelimitedDevice]):
    settings_type = DelimitedDevice
    sensor = Sensor.SCALE

    def parse(self, line: str) -> list[Reading]:
        settings = self.settings
        named = self._name_fields(self.fields(line))
        one = {column: fields[0] for column, fields in named.items() if fields[0]}
        kg, metres = KG_PER[settings.weight_unit], METRES_PER[settings.length_unit]
        axle_kg = [number(field or "0") * kg for field in named.get("weight", [])]
        spacing_m = [number(field or "0") * metres for field in named.get("spacing", [])]
        axles = whole(one["axles"]) if "axles" in one else max((n for n, kg in enumerate(axle_kg, 1) if kg), default=0)
        if axles < 0 or (axle_kg and (len(axle_kg) < axles or any(axle_kg[axles:]))):
            raise BadLine("the weights do not match the axle count")
        # A layout with a spacing for every axle gives either the first or the last a zero.
        if len(spacing_m) >= axles > 0 and spacing_m[0] == 0:
            del spacing_m[0]
        if spacing_m and len(spacing_m) < axles - 1:
            raise BadLine("the spacings do not match the axle count")
        vehicle = weighing(
            lane=whole(one["lane"]) if "lane" in one else 1 if settings.lane is None else settings.lane,
            direction=whole(one["direction"]) if "direction" in one else settings.direction,
            speed_kmh=number(one["speed"]) * KMH_PER[settings.speed_unit] if "speed" in one else None,
            length_m=number(one["length"]) * metres if "length" in one else None,
            gross_kg=number(one["gross"]) * kg if "gross" in one else None,
            device_class=whole(one["class"]) if "class" in one else None,
            axle_kg=axle_kg[:axles],
            spacing_m=spacing_m[: max(axles - 1, 0)],
            flags=Flag.DEVICE_ERROR if one.get("error", "").strip("0") else NO_FLAGS,
        )
        vehicle.passage.axles = axles or None
        return [self.dated(vehicle, one)]

    def _name_fields(self, fields: list[str]) -> dict[str, list[str]]:
        settings = self.settings
        columns = _with_runs(settings.columns, len(fields))
        extra = len(fields) - len(columns)
        if extra < 0 or (extra and not settings.per_axle):
            raise BadLine(f"expected {len(columns)} fields, found {len(fields)}")
        named: dict[str, list[str]] = {}
        for column, field in zip([*columns, *settings.per_axle * extra], fields, strict=False):
            named.setdefault(column, []).append(field.strip())
        return named


def _with_runs(columns: list[str], fields: int) -> list[str]:
    """The columns of a line of this many fields: `weights` is one for each axle, and `spacings` one fewer."""
    if not (runs := ("weights" in columns) + ("spacings" in columns)):
        return columns
    axles = (fields - len(columns) + runs + ("spacings" in columns)) // runs
    expanded = {"weights": ["weight"] * max(axles, 1), "spacings": ["spacing"] * (axles - 1)}
    return [each for column in columns for each in expanded.get(column, [column])]
