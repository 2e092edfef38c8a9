"""`openalpr` and `frigate`: one JSON message a line. Never tried on hardware.

Neither product has a serial output. Pipe their messages to a `socket://` port, one a line.
"""

from collections.abc import Callable
from typing import Annotated, ClassVar, Generic, TypeVar

import msgspec
from msgspec import Meta, Struct

from wayside_agent.drivers.base import PlateRead, Presence, Reading
from wayside_agent.drivers.camera import CameraDevice, CameraDriver
from wayside_agent.drivers.lines import BadLine, LineFramer

# Room for ten candidates for each of many plates, but not for images: switch those off.
MAX_LINE_BYTES = 64 * 1024

Milliseconds = Annotated[float, Meta(ge=0, lt=1e14)]
Text = Annotated[str, Meta(max_length=64)]


class _Plate(Struct, omit_defaults=True):
    plate: Text
    confidence: Annotated[float, Meta(ge=0, le=100)] | None = None


class _Alpr(Struct, omit_defaults=True):
    data_type: str
    epoch_time: Milliseconds | None = None
    results: list[_Plate] = []
    epoch_start: Milliseconds | None = None
    epoch_end: Milliseconds | None = None
    best_plate: _Plate | None = None

    def plates(self) -> list[_Plate]:
        grouped = [self.best_plate] if self.best_plate else []
        return {"alpr_results": self.results, "alpr_group": grouped}.get(self.data_type, [])


class _Update(Struct, omit_defaults=True):
    type: str
    id: Text | None = None
    plate: Text | None = None
    score: Annotated[float, Meta(ge=0, le=1)] | None = None
    timestamp: Annotated[float, Meta(ge=0, lt=1e11)] | None = None


M = TypeVar("M", _Alpr, _Update)


class _JsonCamera(CameraDriver[CameraDevice], Generic[M]):
    settings_type = CameraDevice
    product: ClassVar[str]

    def __init__(self, settings: CameraDevice) -> None:
        super().__init__(settings, LineFramer(max_line_bytes=MAX_LINE_BYTES))

    def _decode(self, line: str, kind: type[M]) -> M:
        try:
            return msgspec.json.decode(line, type=kind)
        except (msgspec.DecodeError, RecursionError):
            raise BadLine(f"not a JSON message from {self.product}") from None


class OpenAlpr(_JsonCamera[_Alpr]):
    product = "OpenALPR"

    def parse(self, line: str) -> list[Reading]:
        message = self._decode(line, _Alpr)
        start = message.epoch_time or message.epoch_start
        span_s = max(message.epoch_end - start, 0) / 1000 if start and message.epoch_end else 0.0
        return [
            PlateRead(
                stamp=start and start / 1000,
                span_s=span_s,
                fine=True,
                text=self.text(each.plate),
                confidence=each.confidence and each.confidence / 100,
            )
            for each in message.plates()
        ] or [Presence(occupied_s={}, regular=False)]

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        message = self._decode(line, _Alpr)
        for each in message.results + ([message.best_plate] if message.best_plate else []):
            each.plate = replace(each.plate)
        return msgspec.json.encode(message).decode()


class Frigate(_JsonCamera[_Update]):
    product = "Frigate"

    def parse(self, line: str) -> list[Reading]:
        update = self._decode(line, _Update)
        if update.type != "lpr":
            return [Presence(occupied_s={}, regular=False)]
        text = self.text(update.plate or "")
        return [PlateRead(stamp=update.timestamp, fine=True, text=text, confidence=update.score, transit=update.id)]

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        update = self._decode(line, _Update)
        update.plate = update.plate and replace(update.plate)
        return msgspec.json.encode(update).decode()
