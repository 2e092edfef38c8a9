"""The time column: epoch seconds or milliseconds, dates, a date and a time of day, decimal hours or day numbers."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from wayside.formats.wire import MAX_TIME
from wayside.tables import dates
from wayside.tables.columns import Column, Parsed, Spelling, parse_each, plain_digits
from wayside.tables.numbers import looks_numeric, number_parser

# Epoch seconds from 1979 to 2103. A thousand, a million or a billion times one of these is not itself a plausible time.
_EPOCH_RANGE = (3e8, 4.2e9)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?(Z|[+-]\d\d:?\d\d)?", re.IGNORECASE)
_DIGITS_OF_A_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?")
_NUMERIC = re.compile(r"[\d.]*")


@dataclass(frozen=True, kw_only=True)
class Time(Column):
    """UTC epoch seconds. With `both_passes`, each is a pair, which differs in the hour that repeats in autumn."""

    JOIN = "@"
    DATE_NAMES = ("report_date", "day", "datum", "fecha")

    both_passes: bool = False

    def parse(self, cells: list[str], spelling: Spelling) -> Parsed:
        cells = plain_digits(cells)
        reader = _TimeReader(cells, spelling, self.both_passes)
        pairs, failures = reader.plain_seconds() or parse_each(cells, reader.read, np.zeros((len(cells), 2)))
        if spelling.unit is None and not failures and (doubt := _doubt(np.unique(pairs[:, 0]))):
            failures[0] = dates.Ambiguous(f"{doubt}, or --unit {self.name}=s if they are seconds")
        return pairs if self.both_passes else pairs[:, 0], failures


def _doubt(times: NDArray[np.float64]) -> str | None:
    """Why these distinct numbers are unlikely to be seconds: as such they are closer than any sensor reports."""
    if len(times) < 3 or not (times[0] >= 0 and times[-1] < 73_050):
        return None
    usual_gap = np.median(np.diff(times))
    if times[0] > 36_526 and usual_gap < 0.009:
        return "and the rest look like a spreadsheet's day numbers; give --unit time=days"
    if times[-1] <= 25 and usual_gap < 0.009:
        return "and the rest look like hours of the day; give --unit time=hours and --date"
    return None


class _TimeReader:
    def __init__(self, cells: list[str], spelling: Spelling, both_passes: bool) -> None:
        self._cells, self._spelling, self._options = cells, spelling, spelling.options
        self._zone = dates.parse_timezone(self._options.timezone or "UTC")
        self._both_passes = both_passes and self._options.repeated_hour is None
        self._all_numeric = _NUMERIC.fullmatch("".join(cells)) is not None
        if not self._all_numeric:
            spelling.date_order = self._options.date_order or spelling.date_order or dates.infer_order(cells)
        last_parts = (cell.rpartition(Time.JOIN)[2].strip() for cell in cells)
        self._decimal = spelling.decimal_of([part for part in last_parts if ":" not in part and looks_numeric(part)])
        self._number_of = number_parser(self._decimal)

    def plain_seconds(self) -> Parsed | None:
        """All at once, if every cell is epoch seconds as Python writes them."""
        if not self._all_numeric or self._decimal != "." or self._spelling.unit not in (None, "s"):
            return None
        try:
            seconds = np.array(self._cells, float)
        except ValueError:
            return None
        return (np.column_stack([seconds, seconds]), {}) if (seconds < _EPOCH_RANGE[1]).all() else None

    def read(self, cell: str) -> tuple[float, float]:
        """The epoch seconds of the first and the second pass of the clock through this time."""
        passes = self._passes(cell)
        dates.check_year(passes[0])
        return passes

    def _passes(self, cell: str) -> tuple[float, float]:
        day, _, time = cell.rpartition(Time.JOIN)
        if not time:
            raise ValueError("is empty")
        if ":" not in time and looks_numeric(time) and time.count(".") != 2:
            moment = self._from_number(time, day or self._options.date)
        elif _TIME_OF_DAY.fullmatch(time) and (day := day or self._options.date or ""):
            moment = self._date(f"{self._day(day):%Y-%m-%d} {time}")
        elif _TIME_OF_DAY.fullmatch(time):
            raise ValueError("lacks its year, month and day; give --date, or --column date=NAME")
        else:
            moment = self._date(time)
        if isinstance(moment, float):
            return moment, moment
        if self._both_passes:
            return dates.candidates(moment, self._zone)
        seconds = dates.to_epoch(moment, self._zone, self._options.repeated_hour)
        return seconds, seconds

    def _from_number(self, text: str, day: str | None) -> datetime | float:
        unit, number = self._spelling.unit, self._number_of(text)
        try:
            if unit in ("hours", "h"):
                midnight = self._day(day or "1970-01-01")
                return midnight + timedelta(seconds=round(number * 3600, 3))
            if unit == "days":
                return _SPREADSHEET_DAY_ZERO + timedelta(seconds=_nearest_second(number * 86_400, text))
        except OverflowError:
            raise ValueError(f"is too large for {unit}") from None
        if unit is None and _DIGITS_OF_A_DATE.fullmatch(text):
            return self._date(f"{text[:8]}T{text[8:]}")
        if unit == "ms":
            number /= 1000
        elif unit is None:
            low, high = _EPOCH_RANGE
            number /= next((scale for scale in (1e3, 1e6, 1e9) if low < number / scale < high), 1)
        if abs(number) > MAX_TIME:
            raise ValueError("is too large for epoch seconds or milliseconds")
        return number

    def _day(self, text: str) -> datetime:
        if self._spelling.date_order is None:
            self._spelling.date_order = dates.infer_order([text])
        return self._date(text).replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None)

    def _date(self, text: str) -> datetime:
        try:
            return dates.parse_date(text, self._spelling.date_order)
        except dates.UnknownOrder:
            self._spelling.date_order = self._spelling.date_order or self._spelling.order_elsewhere()
            return dates.parse_date(text, self._spelling.date_order)
        except OverflowError:
            raise ValueError("is not a time") from None


def _nearest_second(seconds: float, day_number: str) -> float:
    """A whole second if the day number's decimals cannot tell it from one, and otherwise milliseconds."""
    decimals = len(re.split("[.,]", day_number + ".")[1])
    precision_s = max(86_400 * math.pow(10, -decimals), 0.001)
    return round(seconds) if abs(seconds - round(seconds)) <= precision_s else round(seconds, 3)
