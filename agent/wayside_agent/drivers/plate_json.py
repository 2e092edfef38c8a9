"""`openalpr` and `frigate`: the JSON of OpenALPR, Rekor and Frigate. Never tried on the products themselves."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta, Struct

from wayside_agent.drivers.base import Garbled, PlateRead, Presence, Reading
from wayside_agent.drivers.json_camera import EVERY_CAMERA, JsonCamera, JsonCameraDevice, Text

Milliseconds = Annotated[float, Meta(ge=0, lt=1e14)]


class _Plate(Struct, omit_defaults=True):
    plate: Text
    confidence: Annotated[float, Meta(ge=0, le=100)] | None = None


class _Stream(Struct, omit_defaults=True):
    camera_id: int | Text | None = None
    is_streaming: bool = True


class _Alpr(Struct, omit_defaults=True):
    data_type: Text
    epoch_time: Milliseconds | None = None
    results: list[_Plate] = []
    epoch_start: Milliseconds | None = None
    epoch_end: Milliseconds | None = None
    best_plate: _Plate | None = None
    camera_id: int | Text | None = None
    # Of a heartbeat.
    is_streaming: bool = True
    video_streams: list[_Stream] = []

    def plates(self) -> list[_Plate]:
        grouped = [self.best_plate] if self.best_plate else []
        return {"alpr_results": self.results, "alpr_group": grouped}.get(self.data_type, [])


class _Update(Struct, omit_defaults=True):
    type: Text
    id: Text | None = None
    plate: Text | None = None
    score: Annotated[float, Meta(ge=0, le=1)] | None = None
    timestamp: Annotated[float, Meta(ge=0, lt=1e11)] | None = None
    camera: Text | None = None


class FrigateDevice(JsonCameraDevice, kw_only=True):
    topic: Annotated[str, Meta(min_length=1, max_length=1000)] | None = "frigate/tracked_object_update"
    # Frigate follows an object for as long as it is in view, and never gives its id to another.
    transit_memory_s: ClassVar[float] = 3600.0


class OpenAlpr(JsonCamera[JsonCameraDevice]):
    product = "OpenALPR"

    def essentials(self, message: bytes) -> tuple[_Alpr, int | str | None]:
        fields = self.decode(message, _Alpr)
        return fields, EVERY_CAMERA if fields.video_streams else fields.camera_id

    def parse(self, line: str) -> list[Reading]:
        message = self.decode(line, _Alpr)
        own = [each for each in message.video_streams if self._is_own(each.camera_id)]
        if message.video_streams and not own:
            return []
        if (place := self.place_of_sensor(message.camera_id, self.settings.camera)) is None:
            return []
        if not (message.is_streaming and all(each.is_streaming for each in own)):
            return [Garbled("OpenALPR says that it has no picture", len(line), understood=True)]
        start = message.epoch_time or message.epoch_start
        span_s = max(message.epoch_end - start, 0) / 1000 if start and message.epoch_end else 0.0
        return [
            PlateRead(
                stamp=start and start / 1000,
                span_s=span_s,
                fine=True,
                text=self.text(each.plate),
                lane=self.lane_at(place),
                confidence=each.confidence and each.confidence / 100,
            )
            for each in message.plates()
        ] or [Presence(occupied_s={}, regular=False)]

    def _is_own(self, camera: int | str | None) -> bool:
        return None in (camera, self.settings.camera) or str(camera) == str(self.settings.camera)

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        message = self.decode(line, _Alpr)
        for each in message.results + ([message.best_plate] if message.best_plate else []):
            each.plate = replace(each.plate)
        return msgspec.json.encode(message).decode()


class Frigate(JsonCamera[JsonCameraDevice]):
    settings_type = FrigateDevice
    product = "Frigate"

    def essentials(self, message: bytes) -> tuple[_Update, int | str | None]:
        fields = self.decode(message, _Update)
        return fields, fields.camera

    def parse(self, line: str) -> list[Reading]:
        update = self.decode(line, _Update)
        if update.type in ("new", "update", "end"):
            reason = "this is Frigate's events or reviews topic; pipe frigate/tracked_object_update instead"
            return [Garbled(reason, len(line), understood=True)]
        if update.type != "lpr":
            return [Presence(occupied_s={}, regular=False)]
        if (place := self.place_of_sensor(update.camera, self.settings.camera)) is None:
            return []
        text, lane = self.text(update.plate or ""), self.lane_at(place)
        return [
            PlateRead(
                stamp=update.timestamp, fine=True, text=text, lane=lane, confidence=update.score, transit=update.id
            )
        ]

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        update = self.decode(line, _Update)
        update.plate = update.plate and replace(update.plate)
        return msgspec.json.encode(update).decode()
