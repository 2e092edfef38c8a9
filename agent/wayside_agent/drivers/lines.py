"""The common part of protocols that send one line of text per record."""

import re
from abc import abstractmethod
from typing import ClassVar, TypeVar

from wayside.config.keys import Device
from wayside.tables import dates
from wayside_agent.drivers.base import Driver, Garbled, Reading, Timed


class LineDevice(Device, kw_only=True):
    date_order: dates.DateOrder | None = None


L = TypeVar("L", bound=Device)


class BadLine(ValueError):
    """Why a line is not a record, in words that quote nothing from it."""


class LineFramer:
    """Split a byte stream into numbered lines, holding back an unfinished one. CR, LF and `terminator` end a line."""

    # Ten times the longest known record; anything longer is a wrong baud rate.
    MAX_LINE_BYTES = 4096

    def __init__(self, terminator: bytes = b"", max_line_bytes: int = MAX_LINE_BYTES) -> None:
        self.line_end = terminator.strip() or b"\r\n"
        self._ends = re.compile(b"([\r\n" + re.escape(terminator) + b"])")
        self._limit = max_line_bytes
        self._held = b""
        self._discarded = 0
        self._number = 1

    def feed(self, chunk: bytes) -> list[tuple[int, bytes] | Garbled]:
        parts = self._ends.split(self._held + chunk)
        lines: list[tuple[int, bytes] | Garbled] = []
        for place in range(0, len(parts) - 1, 2):
            line, end = parts[place], parts[place + 1]
            if (size := self._discarded + len(line)) > self._limit:
                lines += self._overlong(size) + (
                    [Garbled("line is too long", n, self._number)] if (n := size % self._limit) else []
                )
            elif line:
                lines.append((self._number, line))
            self._discarded = 0
            self._number += end != b"\r"
        self._held = parts[-1]
        if (size := self._discarded + len(self._held)) > self._limit:
            lines += self._overlong(size)
            self._held, self._discarded = b"", size
        return lines

    def _overlong(self, size: int) -> list[tuple[int, bytes] | Garbled]:
        """One report per limit's worth of bytes, so that a line that never ends is still counted."""
        reports = size // self._limit - self._discarded // self._limit
        return [Garbled("line is too long", self._limit, self._number) for _ in range(reports)]

    def finish(self) -> list[Garbled]:
        size = (self._discarded + len(self._held)) % self._limit if self._discarded else len(self._held)
        self._held, self._discarded = b"", 0
        return [Garbled("line is cut short", size, self._number)] if size else []


class LineDriver(Driver[L]):
    """Subclasses parse one line, and raise BadLine, or any ValueError, if it is not a record."""

    settings_type: ClassVar[type[Device]] = LineDevice
    is_text = True
    # Whether what follows line noise may be tried as a record: only where a record cut short cannot pass as whole.
    salvage: ClassVar[bool] = True

    _PRINTABLE = bytes(range(0x20, 0x7F))
    _NOISE = re.compile(rb"(?s).*[^\t\x20-\x7e]")

    def __init__(self, settings: L, framer: LineFramer | None = None) -> None:
        super().__init__(settings)
        self.framer = framer or LineFramer()

    @abstractmethod
    def parse(self, line: str) -> list[Reading]: ...

    def feed(self, chunk: bytes) -> list[Reading]:
        readings: list[Reading] = []
        for item in self.framer.feed(chunk):
            readings += [item] if isinstance(item, Garbled) else self._read(*item)
        return readings

    def finish(self, end_of_file: bool = False) -> list[Reading]:
        return self.feed(b"\n") if end_of_file else list(self.framer.finish())

    def _read(self, number: int, line: bytes) -> list[Reading]:
        readings: list[Reading] = []
        if self.salvage and line.translate(None, self._PRINTABLE) and (noise := self._NOISE.match(line)):
            readings, line = [Garbled("line noise", noise.end(), number)], line[noise.end() :]
        try:
            parsed = self.parse(line.decode()) if line.strip(b' \t,;"') else []
        except dates.Ambiguous as error:
            return [*readings, Garbled(f"the time {error}", len(line), number, ambiguous=True)]
        except BadLine as error:
            return [*readings, Garbled(str(error), len(line), number)]
        except (ValueError, OverflowError):
            # Python's own messages quote the text, which could be a plate.
            return [*readings, Garbled("a field is not a valid number, date or text", len(line), number)]
        for reading in parsed:
            if isinstance(reading, (Timed, Garbled)):
                reading.line = number
        return readings + parsed
