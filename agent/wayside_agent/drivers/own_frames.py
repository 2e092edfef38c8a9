"""The envelope of Wayside's own binary protocols. docs/formats.md has the layout.

The header has its own check, so that a damaged length never holds back the frames behind it.
"""

import binascii
import struct
import zlib
from abc import abstractmethod

from wayside.formats.wire import MAX_TIME
from wayside_agent.drivers.base import D, Garbled, Lost, Reading
from wayside_agent.drivers.frames import FrameDriver

VERSION = 1
# A vehicle that stands on a loop for 100 s at 1,200 Hz; a detector sends a longer one at a lower rate.
MAX_BODY_BYTES = 256 * 1024
# A larger step of the frame counter is a restarted device, not a loss.
MAX_LOST_FRAMES = 30_000

_HEAD = struct.Struct(">2sBBHIQ")  # sync, version, kind, counter, body length, microseconds
_HEAD_BYTES = _HEAD.size + 2


class OwnFrames(FrameDriver[D]):
    _counter: int | None = None

    @abstractmethod
    def read_body(self, kind: int, stamp: float, body: bytes) -> list[Reading]:
        """A kind added by later firmware gives nothing."""

    def frame_size(self, start: bytes) -> int:
        if len(start) < _HEAD_BYTES:
            return _HEAD_BYTES + 4
        _, _, _, _, length, _ = _HEAD.unpack_from(start)
        sound = binascii.crc_hqx(start[:_HEAD_BYTES], 0xFFFF) == 0 and length <= MAX_BODY_BYTES
        return _HEAD_BYTES + int(length) + 4 if sound else 0

    def intact(self, frame: bytes) -> bool:
        return zlib.crc32(frame[:-4]) == int.from_bytes(frame[-4:])

    def read(self, frame: bytes) -> list[Reading]:
        _, version, kind, counter, _, microseconds = _HEAD.unpack_from(frame)
        if version != VERSION:
            return [Garbled(f"frame version {version} is not one this release reads ({VERSION})", len(frame))]
        lost = 0 if self._counter is None else (counter - self._counter - 1) % 65536
        self._counter = counter
        readings: list[Reading] = [Lost(lost)] if 0 < lost <= MAX_LOST_FRAMES else []
        if microseconds > 1e6 * MAX_TIME:
            raise ValueError
        try:
            return readings + self.read_body(kind, microseconds / 1e6, frame[_HEAD_BYTES:-4])
        except (ZeroDivisionError, struct.error) as error:
            raise ValueError from error
