"""The capture format: everything an agent's pipeline was told, in order, so that a replay can tell it again.

A file is `MAGIC`, a header frame, then event frames. A frame is `SYNC`, its length, its CRC-32 and a msgpack body, so a
reader stops at a cut and finds the next frame after damage.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import IO, Annotated, Any

import msgspec

from wayside.errors import WaysideError, refuse_newer
from wayside.formats.records import ClockQuality
from wayside.formats.wire import MAX_TIME

CAPTURE_VERSION = 1
SUFFIX = ".wcap"
MAGIC = b"WAYSIDE-CAPTURE\n"
SYNC = b"\xc1\x57"
# A port is read 64 KiB at a time and a header holds a few small models.
MAX_FRAME_BYTES = 4 * 1024 * 1024
_HEAD = struct.Struct(">2sII")

_Time = Annotated[float, msgspec.Meta(ge=-MAX_TIME, le=MAX_TIME)]


class Happened(IntEnum):
    DATA = 0  # `data` came from `device`
    OPENED = 1
    CLOSED = 2  # `text` says why
    CLOCK = 3  # the clock stepped by `step_s`, or its quality changed, and now has `quality`
    CONTROL = 4  # the aggregator sent `data` under the name `text`
    END = 5  # the agent stopped cleanly
    SENT = 6  # the agent wrote `data` to `device`


class Event(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    time: _Time
    happened: Happened
    device: Annotated[int, msgspec.Meta(ge=0)] = 0
    data: bytes = b""
    text: str = ""
    step_s: _Time = 0.0
    quality: ClockQuality = ClockQuality.UNSYNCED


class Header(msgspec.Struct, kw_only=True):
    """The agent's state when the file began. The files of one `run` are numbered by `part`, from 0."""

    version: int = CAPTURE_VERSION
    run: str
    part: int = 0
    time: _Time
    quality: ClockQuality
    # SITE.toml without its broker and credentials.
    config: dict[str, Any]
    open_devices: list[int] = []
    # What the agent's stages had learned.
    models: dict[str, Any] = {}
    redacted: bool = False


def frame(item: Header | Event) -> bytes:
    body = msgspec.msgpack.encode(item)
    return _HEAD.pack(SYNC, len(body), zlib.crc32(body)) + body


class CaptureReader:
    """Read one capture, gzipped or not, in bounded memory. `skipped_bytes` counts what was cut off or damaged."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.skipped_bytes = 0
        self.read_bytes = 0
        body = next(self._bodies(), b"")
        try:
            refuse_newer("capture format", msgspec.msgpack.decode(body)["version"], CAPTURE_VERSION, path)
            self.header = msgspec.msgpack.decode(body, type=Header)
        except (msgspec.DecodeError, ValueError, KeyError, TypeError, RecursionError):
            raise WaysideError("the capture's header is cut off or damaged", path) from None

    def events(self) -> Iterator[Event]:
        decoder = msgspec.msgpack.Decoder(Event)
        bodies = self._bodies()
        next(bodies)
        for body in bodies:
            try:
                yield decoder.decode(body)
            except (msgspec.DecodeError, ValueError, RecursionError):
                self.skipped_bytes += len(body)

    def _bodies(self) -> Iterator[bytes]:
        self.skipped_bytes = 0
        try:
            with self.path.open("rb") as raw:
                file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                start = file.read(len(MAGIC))
                if start != MAGIC and not MAGIC.startswith(start):
                    raise WaysideError("is not a capture; for a raw dump or record file give --protocol", self.path)
                yield from self._split(file, raw)
        except (OSError, EOFError, zlib.error) as error:
            raise WaysideError(f"cannot be read: {getattr(error, 'strerror', None) or error}", self.path) from None

    def _split(self, file: IO[bytes], raw: IO[bytes]) -> Iterator[bytes]:
        """The body of each sound frame. After damage it goes on from the next byte that could begin one."""
        buffer, at, ended = b"", 0, False
        while at < len(buffer) or not ended:
            sync, length, crc = _HEAD.unpack_from(buffer, at) if len(buffer) - at >= _HEAD.size else (SYNC, 0, -1)
            end = at + _HEAD.size + length
            framed = sync == SYNC and length <= MAX_FRAME_BYTES
            if framed and end > len(buffer) and not ended:
                more = file.read(max(65536, length))
                buffer, at, ended, self.read_bytes = buffer[at:] + more, 0, not more, raw.tell()
            elif framed and end <= len(buffer) and zlib.crc32(body := buffer[at + _HEAD.size : end]) == crc:
                at = end
                yield body
            else:
                following = buffer.find(SYNC[:1], at + 1)
                following = len(buffer) if following < 0 else following
                self.skipped_bytes += following - at
                at = following
