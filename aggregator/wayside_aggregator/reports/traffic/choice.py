"""What a user asks of a report, and the table that comes back."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from wayside.errors import WaysideError
from wayside.tables import dates
from wayside.tables.csv_files import write_rows
from wayside_aggregator.summaries.calendar import Span, local

By = Literal["5min", "hour", "day", "month", "year", "all"]
Split = Literal["direction", "lane", "class"]


@dataclass(frozen=True, kw_only=True)
class Choice:
    """`start` and `end` are epoch seconds or ISO 8601, read in each site's zone unless `timezone` names another."""

    sites: tuple[str, ...] = ()
    road: str | None = None
    start: str | None = None
    end: str | None = None
    timezone: str | None = None
    by: By = "all"
    split: tuple[Split, ...] = ()
    # The numbers that the user gave for the report's own options, by name.
    options: Mapping[str, float] = field(default_factory=dict)

    @property
    def parts(self) -> list[Split]:
        """The columns that `split` adds. A lane needs its direction."""
        wanted = {*self.split, *(["direction"] if "lane" in self.split else [])}
        return [name for name in _SPLITS if name in wanted]

    def span(self, zone: str) -> Span:
        span = Span(_epoch(self.start, zone, -math.inf), _epoch(self.end, zone, math.inf))
        if span.start >= span.end:
            raise WaysideError(f"the end, {self.end}, is not after the start, {self.start}")
        return span


_SPLITS: tuple[Split, ...] = ("direction", "lane", "class")


def _epoch(text: str | None, zone: str, default: float) -> float:
    if text is None:
        return default
    try:
        if len(text) == 4 and text.isdigit():
            text = f"{text}-01-01"
        if text.replace(".", "", 1).isdigit():
            return float(text)
        return dates.to_epoch(dates.parse_date(text), dates.parse_timezone(zone))
    except dates.Ambiguous:
        raise WaysideError(f"the time {text!r} has two meanings; write it as 2026-03-02T07:10+01:00") from None
    except ValueError as error:
        raise WaysideError(f"the time {text!r} {error}") from None


def when(time: float, zone: str) -> dict[str, Any]:
    """The two columns that date a row."""
    return {"time": time, "local_time": local(time, zone).isoformat(timespec="minutes")}


@dataclass
class Report:
    """A value of None is unknown. `notes` say what a reader could otherwise get wrong."""

    columns: list[str]
    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def cells(self) -> Iterator[list[Any]]:
        """The rows for a CSV file, in which no text from a device can be a spreadsheet's formula."""
        for row in self.rows:
            values = (row.get(column) for column in self.columns)
            yield [
                f"'{each}" if isinstance(each, str) and each.startswith(tuple("=+-@\t\r")) else each for each in values
            ]

    def as_csv(self) -> str:
        write_rows(text := io.StringIO(), self.columns, self.cells())
        return text.getvalue()

    def plain_rows(self) -> list[dict[str, Any]]:
        """With every column, and rounded as in the CSV."""
        return [{column: _rounded(row.get(column)) for column in self.columns} for row in self.rows]


def _rounded(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return int(value) if value.is_integer() else round(float(value), 4)
