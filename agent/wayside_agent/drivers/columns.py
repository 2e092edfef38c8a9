"""What protocols share whose lines the configuration describes: columns, a delimiter, a prefix and a checksum."""

import binascii
import functools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal, TypeVar

from msgspec import Meta

from wayside.config.toml_files import suggestion
from wayside.tables import dates
from wayside_agent.drivers.base import T
from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver, LineFramer

CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "xor8": lambda data: functools.reduce(operator.xor, data, 0),
    "sum8": lambda data: sum(data) % 256,
    "crc16-xmodem": lambda data: binascii.crc_hqx(data, 0),
}

_FRACTION = re.compile(r"(:\d\d|\d{6})[.,]\d")

Character = Annotated[str, Meta(pattern=r"\A[\x00-\x7f]\Z")]


class ColumnsDevice(LineDevice, kw_only=True):
    known_columns: ClassVar[Sequence[str]]
    columns: Annotated[list[str], Meta(min_length=1)]
    delimiter: Character = ","
    terminator: Character = "\n"
    prefix: str = ""
    time_format: str | None = None
    speed_unit: Literal["km/h", "m/s", "mph"] = "km/h"
    checksum: Literal["xor8", "sum8", "crc16-xmodem"] | None = None
    checksum_mark: Character = "*"

    def __post_init__(self) -> None:
        super().__post_init__()
        for column in self.columns:
            if column not in self.known_columns:
                raise ValueError(f"unknown column {column!r}{suggestion(column, list(self.known_columns))}")
        if "date" in self.columns and "time" not in self.columns:
            raise ValueError("a date column needs a time column")


C = TypeVar("C", bound=ColumnsDevice)


class ColumnsDriver(LineDriver[C]):
    salvage = False

    def __init__(self, settings: C) -> None:
        super().__init__(settings, LineFramer(settings.terminator.encode()))

    def fields(self, line: str) -> list[str]:
        return self._verified(line).split(None if self.settings.delimiter == " " else self.settings.delimiter)

    def named(self, line: str) -> dict[str, str]:
        """The fields that are not empty, of a line that has one for each column."""
        columns, fields = self.settings.columns, self.fields(line)
        if len(fields) != len(columns):
            raise BadLine(f"expected {len(columns)} fields, found {len(fields)}")
        return {column: field.strip() for column, field in zip(columns, fields, strict=True) if field.strip()}

    def dated(self, reading: T, named: Mapping[str, str]) -> T:
        """With the line's time, if it has one."""
        if "time" not in named:
            return reading
        text = f"{named.get('date', '')} {named['time']}".strip()
        return self.stamped(reading, self._moment(text), fine=bool(_FRACTION.search(text)))

    def _verified(self, line: str) -> str:
        """The fields between the prefix and the checksum, which covers exactly those."""
        settings = self.settings
        if settings.prefix:
            _, found, line = line.partition(settings.prefix)
            if not found:
                raise BadLine("the prefix is missing")
        if settings.checksum is not None:
            line, found, given = line.rpartition(settings.checksum_mark)
            if not found or int(given, 16) != CHECKSUMS[settings.checksum](line.encode()):
                raise BadLine("the checksum is wrong")
        return line

    def _moment(self, text: str) -> datetime:
        if self.settings.time_format == "epoch":
            if not 0 <= (seconds := float(text)) < 1e11:
                raise BadLine("the time is out of range")
            return datetime.fromtimestamp(seconds, UTC)
        if self.settings.time_format is not None:
            return datetime.strptime(text, self.settings.time_format)  # noqa: DTZ007
        return dates.parse_date(text, self.settings.date_order)
