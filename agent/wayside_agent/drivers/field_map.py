"""`plate-json`: any camera's JSON, with the configuration saying where each field is.

A path is keys joined by dots. `[]` after a key means each item of that list, and a number picks one item.
"""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from wayside.config.keys import Lane, Positive
from wayside_agent.drivers.base import PlateRead, Presence, Reading
from wayside_agent.drivers.json_camera import JsonCamera, JsonCameraDevice, Text
from wayside_agent.drivers.lines import BadLine

PLATE_RECOGNIZER = {
    "when": "hook.event=recognition",
    "plate_field": "data.results[].plate",
    "confidence_field": "data.results[].score",
    "time_field": "data.timestamp",
    "camera_field": "data.camera_id",
}
# A distilled message has this one key, and needs no map.
DISTILLED = "wayside-reads"


class FieldMapDevice(JsonCameraDevice, kw_only=True):
    plate_field: str
    confidence_field: str | None = None
    time_field: str | None = None
    camera_field: str | None = None
    lane_field: str | None = None
    # The camera's own id for a vehicle.
    transit_field: str | None = None
    # "path=value": other messages are only signs of life.
    when: str | None = None
    confidence_scale: Positive = 1.0
    # Of a time that is a number. Any other must be ISO 8601.
    time_unit: Literal["s", "ms"] = "s"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.when is not None and "=" not in self.when:
            raise ValueError('when must look like "hook.event=recognition"')
        if self.camera is not None and self.camera_field is None:
            raise ValueError("camera needs camera_field, which says where a message has its camera's id")
        lists = self.plate_field.rpartition("[]")[0]
        for path in self.paths().values():
            if not all(path.replace("[]", "").split(".")) or not lists.startswith(path.rpartition("[]")[0]):
                raise ValueError(f"{path} must be keys joined by dots, with [] only where plate_field has it")

    def connection(self) -> object:
        """One map distils all of a port's messages."""
        return super().connection(), self.paths(), self.camera_field, self.when

    def paths(self) -> dict[str, str]:
        names = ("plate", "confidence", "time", "lane", "transit")
        return {name: path for name in names if (path := getattr(self, f"{name}_field")) is not None}


class _Read(Struct, omit_defaults=True):
    plate: Text | int | None = None
    confidence: Annotated[float, Meta(ge=0, lt=1e9)] | None = None
    time: Annotated[float, Meta(ge=0, lt=1e14)] | Text | None = None
    lane: Lane | None = None
    transit: Text | int | None = None


class _Reads(Struct):
    reads: list[_Read] = msgspec.field(name=DISTILLED)
    camera: Text | int | None = None


def _at(value: Any, path: str) -> Any:
    for key in filter(None, path.split(".")):
        if isinstance(value, list) and key.isdecimal():
            value = value[int(key)] if int(key) < len(value) else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def _rows(value: Any, paths: dict[str, str]) -> list[dict[str, Any]]:
    """A row of fields for each plate. A field outside the plates' list is in every row."""
    row = {name: _at(value, path) for name, path in paths.items() if "[]" not in path}
    if "plate" in row:
        return [row]
    if not isinstance(items := _at(value, paths["plate"].partition("[]")[0]), list):
        raise BadLine("the message has no list where plate_field says")
    inner = {name: path.partition("[]")[2] for name, path in paths.items() if "[]" in path}
    return [row | each for item in items for each in _rows(item, inner)]


def _best_plate(row: dict[str, Any]) -> dict[str, Any]:
    """Plate Recognizer with `detection_mode = vehicle` gives the plate as an object, with its readings best first."""
    if not isinstance(plate := row["plate"], dict) or "props" not in plate:
        return row
    return row | {"plate": _at(plate, "props.plate.0.value"), "confidence": _at(plate, "props.plate.0.score")}


class FieldMap(JsonCamera[FieldMapDevice]):
    settings_type = FieldMapDevice
    product = "the camera that the field map describes"
    variants = (PLATE_RECOGNIZER,)

    def essentials(self, message: bytes | str) -> tuple[_Reads, int | str | None]:
        settings, value = self.settings, self.decode(message, object)
        if not (isinstance(value, dict) and DISTILLED in value):
            path, _, wanted = (settings.when or "").partition("=")
            if settings.when and _at(value, path.strip()) is None:
                raise BadLine("the message lacks the field that when names")
            kind = _at(value, path.strip())
            is_read = (
                not settings.when or (str(kind).lower() if isinstance(kind, bool) else str(kind)) == wanted.strip()
            )
            rows = list(map(_best_plate, _rows(value, settings.paths()))) if is_read else []
            if not settings.when and any(row["plate"] is None for row in rows):
                raise BadLine("the message has no plate where plate_field says")
            value = {DISTILLED: rows, "camera": settings.camera_field and _at(value, settings.camera_field)}
        try:
            reads = msgspec.convert(value, _Reads, strict=False)
        except msgspec.ValidationError:
            raise BadLine("a mapped field is of the wrong kind, or too long") from None
        return reads, reads.camera

    def parse(self, line: str) -> list[Reading]:
        message, camera = self.essentials(line)
        if (place := self.place_of_sensor(camera, self.settings.camera)) is None:
            return []
        return [self._plate_read(each, place) for each in message.reads] or [Presence(occupied_s={}, regular=False)]

    def _plate_read(self, fields: _Read, place: int) -> PlateRead:
        read = PlateRead(
            text=self.text("" if fields.plate is None else str(fields.plate)),
            lane=self.lane_at(place) if fields.lane is None else fields.lane,
            confidence=fields.confidence and min(fields.confidence / self.settings.confidence_scale, 1.0),
            transit=None if fields.transit is None else str(fields.transit),
        )
        if isinstance(time := fields.time, str) and not time.replace(".", "", 1).isdecimal():
            return self.stamped(read, datetime.fromisoformat(time), fine="." in time)
        if time is not None:
            read.stamp = float(time) / (1000 if self.settings.time_unit == "ms" else 1)
            read.fine = read.stamp % 1 > 0
            if read.stamp > 1e11:
                raise BadLine('the time is too large for seconds; set time_unit = "ms"')
        return read

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        message, _ = self.essentials(line)
        for each in message.reads:
            each.plate = None if each.plate is None else replace(str(each.plate))
            # Some cameras build their id for a vehicle from its plate.
            each.transit = None if each.transit is None else replace(str(each.transit))
        return msgspec.json.encode(message).decode()
