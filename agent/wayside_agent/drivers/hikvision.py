"""`hikvision`: the XML that Hikvision plate cameras post (ISAPI event notifications). Never tried on hardware.

Names are matched without their namespace, of which there are two. A message is distilled to JSON, as any camera's is.
"""

from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import Annotated
from xml.etree import ElementTree

import msgspec
from msgspec import Meta, Struct

from wayside.config.keys import Lane
from wayside_agent.drivers.base import Garbled, PlateRead, Presence, Reading
from wayside_agent.drivers.json_camera import JsonCamera, JsonCameraDevice, Text
from wayside_agent.drivers.lines import BadLine

_PATHS = {
    "event": "{*}eventType",
    "state": "{*}eventState",
    "time": "{*}dateTime",
    "camera": "{*}ipAddress",
    "plate": "{*}ANPR/{*}licensePlate",
    "confidence": "{*}ANPR/{*}confidenceLevel",
    "lane": "{*}ANPR/{*}line",
    "transit": "{*}UUID",
}
# Images come in parts of their own, so an alert is some kilobytes.
MAX_XML_BYTES = 256 * 1024


class _Alert(Struct, omit_defaults=True):
    event: Text = msgspec.field(name="hikvision-event")
    state: Text | None = None
    time: Text | None = None
    camera: Text | None = None
    plate: Text | None = None
    confidence: Annotated[float, Meta(ge=0, le=100)] | None = None
    lane: Lane | None = None
    transit: Text | None = None


class Hikvision(JsonCamera[JsonCameraDevice]):
    product = "a Hikvision camera"
    # A camera that missed our answer sends a read again. This many are remembered.
    REMEMBERED = 1000

    def __init__(self, settings: JsonCameraDevice) -> None:
        super().__init__(settings)
        self._recent: deque[int] = deque(maxlen=self.REMEMBERED)

    def essentials(self, message: bytes) -> tuple[_Alert, str | None]:
        alert = self.decode(message, _Alert) if message.startswith(b"{") else self._from_xml(message)
        return alert, alert.camera

    def parse(self, line: str) -> list[Reading]:
        alert, camera = self.essentials(line.encode())
        if (place := self.place_of_sensor(camera, self.settings.camera)) is None:
            return []
        # An inactive alert of this kind is the heartbeat.
        if alert.event.lower() == "videoloss" and alert.state == "active":
            return [Garbled("the camera says that it has no picture", len(line), understood=True)]
        identity = hash(msgspec.structs.astuple(alert))
        if alert.event.upper() != "ANPR" or identity in self._recent:
            return [Presence(occupied_s={}, regular=False)]
        read = PlateRead(
            text=self.text(alert.plate or ""),
            lane=alert.lane if self.settings.lane is None and not place else self.lane_at(place),
            confidence=alert.confidence and alert.confidence / 100,
            transit=alert.transit,
        )
        if alert.time is not None:
            self.stamped(read, datetime.fromisoformat(alert.time), fine="." in alert.time)
            # Two vehicles with no plate may pass in one second.
            if read.text or read.fine or read.transit:
                self._recent.append(identity)
        return [read]

    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        alert, _ = self.essentials(line.encode())
        alert.plate = alert.plate and replace(alert.plate)
        return msgspec.json.encode(alert).decode()

    def _from_xml(self, message: bytes) -> _Alert:
        """A document type is refused, since its entities could expand without end."""
        try:
            if len(message) <= MAX_XML_BYTES and "<!DOCTYPE" not in (text := message.decode("utf-8-sig").strip()):
                root = ElementTree.fromstring(text)
                fields = {name: found for name, path in _PATHS.items() if (found := root.findtext(path, "").strip())}
                if root.tag.rpartition("}")[2] == "EventNotificationAlert":
                    return msgspec.convert(fields | {"hikvision-event": fields.get("event")}, _Alert, strict=False)
        except (ElementTree.ParseError, ValueError, msgspec.ValidationError):
            pass
        raise BadLine(f"not an alert from {self.product}")
