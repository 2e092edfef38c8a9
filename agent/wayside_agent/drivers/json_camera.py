"""What cameras that speak JSON share. Their messages come over MQTT, over HTTP, or as lines on any other port."""

import ipaddress
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple, TypeVar
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from wayside.config.brokers import Tls, parse_broker
from wayside.config.keys import Device, Positive
from wayside_agent.drivers.base import Garbled, Reading
from wayside_agent.drivers.camera import CameraDevice, CameraDriver
from wayside_agent.drivers.lines import BadLine, LineFramer

# Room for ten candidates for each of many plates, but not for images.
MAX_LINE_BYTES = 64 * 1024

# The `camera` of a message that is about all the cameras on its port.
EVERY_CAMERA = "*"
# The line that stands for a refused post, by the key that refused it.
REFUSALS = {
    key: f"a post was refused; see {key}".encode() for key in ("allow", "secret_file", "max_body_mb", "max_per_s")
}

# Too short to hold an image.
Text = Annotated[str, Meta(max_length=64)]
M = TypeVar("M")


class JsonCameraDevice(CameraDevice, kw_only=True):
    # Its id in the messages, where several send to one port.
    camera: int | str | None = None
    # For a port that is mqtt:// or mqtts://.
    topic: Annotated[str, Meta(min_length=1, max_length=1000)] | None = None
    password_file: Path | None = None
    tls: Tls | None = None
    # For a port that is http://.
    secret_file: Path | None = None
    allow: tuple[str, ...] = ()
    max_body_mb: Annotated[Positive, Meta(le=64)] = 8.0
    max_per_s: Positive = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.listens:
            self.listen_address()
            if self.secret_file is None and not self.allow:
                raise ValueError("an http:// port needs secret_file or allow, or anyone could post vehicles to it")
            if any(ipaddress.ip_network(each, strict=False).prefixlen == 0 for each in self.allow):
                raise ValueError("allow must name the cameras' addresses, not every address")
        elif self.takes_messages:
            if parse_broker(self.port, self.tls).password is not None:
                raise ValueError("the port is logged and captured; name only the user, and give password_file")
            if urlsplit(self.port).path.strip("/") or self.topic is None:
                raise ValueError("an mqtt:// port is the broker alone, and the key topic says what to subscribe to")
            levels = self.topic.split("/")
            if "#" in levels[:-1] or any(len(level) > 1 and {"#", "+"} & set(level) for level in levels):
                raise ValueError("in a topic, + stands for one whole level and # for all the last ones")

    @property
    def listens(self) -> bool:
        return self.port.lower().startswith("http://")

    def listen_address(self) -> tuple[str, int]:
        try:
            parts = urlsplit(self.port)
            if parts.port and not (parts.path.strip("/") or parts.query or parts.username):
                return str(ipaddress.ip_address(parts.hostname or "")), parts.port
        except ValueError:
            pass
        raise ValueError("an http:// port is one of this machine's addresses and a port, as http://192.168.1.10:8090")

    def chosen_sensor(self) -> str | None:
        return None if self.camera is None else str(self.camera)

    def connection(self) -> object:
        guards = self.secret_file, self.allow, self.max_body_mb, self.max_per_s
        return super().connection(), self.topic, self.password_file, self.tls, guards


class Distilled(NamedTuple):
    """All that is kept of a message: one line with only the fields that its driver reads, and whose it is."""

    line: bytes
    camera: str | None


J = TypeVar("J", bound=JsonCameraDevice)


class JsonCamera(CameraDriver[J]):
    settings_type: ClassVar[type[Device]] = JsonCameraDevice
    takes_messages = True
    product: ClassVar[str]

    def __init__(self, settings: J) -> None:
        super().__init__(settings, LineFramer(max_line_bytes=MAX_LINE_BYTES))

    @abstractmethod
    def essentials(self, message: bytes) -> tuple[msgspec.Struct, int | str | None]:
        """The fields that `parse` reads, and the camera's id. Raises ValueError if it is not this product's."""

    def distil(self, message: bytes) -> Distilled:
        """Images, and all else that is not read, end here. A message that is not understood leaves only its size."""
        try:
            fields, camera = self.essentials(message)
            if len(line := msgspec.json.encode(fields)) <= MAX_LINE_BYTES:
                return Distilled(line + b"\n", None if camera is None else str(camera))
        except (ValueError, OverflowError):
            pass
        return Distilled(b"a message of %d bytes was not understood\n" % len(message), EVERY_CAMERA)

    def _read(self, number: int, line: bytes) -> list[Reading]:
        if line in REFUSALS.values():
            return [Garbled(line.decode(), len(line), number, understood=True)]
        return super()._read(number, line)

    def lane_at(self, place: int) -> int | None:
        """The lane of a further camera on the port; None for the device's own."""
        return (1 if self.settings.lane is None else self.settings.lane) + place if place else None

    def decode(self, message: str | bytes, kind: type[M]) -> M:
        try:
            return msgspec.json.decode(message, type=kind)
        except (msgspec.DecodeError, RecursionError):
            raise BadLine(f"not a JSON message from {self.product}") from None
