"""The common part of binary protocols: find whole, intact frames in a byte stream, and count what lies between."""

from abc import abstractmethod
from typing import ClassVar

from wayside_agent.drivers.base import D, Driver, Garbled, Reading


class FrameDriver(Driver[D]):
    # What every frame starts with, if anything.
    SYNC: ClassVar[bytes] = b""
    # With no checksum, only the next frame's start in the right place shows that no byte was lost.
    ENDS_AT_SYNC: ClassVar[bool] = False
    # Noise is reported at the next frame or after this many bytes, whichever is first.
    NOISE_REPORT_BYTES = 4096

    def __init__(self, settings: D) -> None:
        super().__init__(settings)
        self._buffer = bytearray()
        self._noise = 0

    @abstractmethod
    def frame_size(self, start: bytes) -> int:
        """The size of the frame with this start (up to 32 bytes), or 0 for none. If unsure, more than it has."""

    @abstractmethod
    def intact(self, frame: bytes) -> bool: ...

    @abstractmethod
    def read(self, frame: bytes) -> list[Reading]:
        """Raise ValueError if a field is out of range."""

    def feed(self, chunk: bytes) -> list[Reading]:
        # A device that writes a frame at a time is mostly read a frame at a time, and then there is nothing to search.
        if not (self._buffer or self._noise or self.ENDS_AT_SYNC) and self._is_one_frame(chunk):
            return self._read(chunk)
        self._buffer += chunk
        return self._drain(ended=False)

    def finish(self, end_of_file: bool = False) -> list[Reading]:
        return self._drain(ended=True) + self._report_noise()

    def _is_one_frame(self, chunk: bytes) -> bool:
        return chunk.startswith(self.SYNC) and 0 < len(chunk) == self.frame_size(chunk[:32]) and self.intact(chunk)

    def _read(self, frame: bytes) -> list[Reading]:
        try:
            return self.read(frame)
        except ValueError:
            return [Garbled("a field of the frame is out of range", len(frame))]

    def _drain(self, ended: bool) -> list[Reading]:
        buffer, at, sync = self._buffer, 0, self.SYNC
        following_bytes = len(sync) * self.ENDS_AT_SYNC
        readings: list[Reading] = []
        while at < len(buffer):
            start = bytes(buffer[at : at + 32])
            size = self.frame_size(start) if start.startswith(sync) or sync.startswith(start) else 0
            end = at + size
            if size and end + following_bytes > len(buffer) and not ended:
                break
            whole = size and end <= len(buffer)
            if whole and following_bytes:
                whole = sync.startswith(buffer[end : end + following_bytes])
            if whole and self.intact(frame := bytes(buffer[at:end])):
                if self._noise:
                    readings += self._report_noise()
                readings += self._read(frame)
                at += size
                continue
            following = buffer.find(sync[:1], at + 1)
            following = len(buffer) if following < 0 else following
            reports, self._noise = divmod(self._noise + following - at, self.NOISE_REPORT_BYTES)
            readings += [Garbled("no valid frame", self.NOISE_REPORT_BYTES) for _ in range(reports)]
            at = following
        del buffer[:at]
        return readings

    def _report_noise(self) -> list[Reading]:
        noise, self._noise = self._noise, 0
        return [Garbled("no valid frame", noise)] if noise else []
