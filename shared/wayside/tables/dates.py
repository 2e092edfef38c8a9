"""Read times as people write them, and refuse to guess where a spelling has two meanings."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

DateOrder = Literal["dmy", "mdy", "ymd"]
RepeatedHour = Literal["first", "second"]

_THREE_NUMBERS = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?![\d:])")
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_CLOCK = r"(?:[ T]+(\d{1,2}):(\d\d)(?::(\d\d))?)?"
_DAY_AND_MONTH_FIRST = re.compile(rf"(\d{{1,2}})[./-](\d{{1,2}})[./-](\d{{4}}){_CLOCK}")
_YEAR_FIRST = re.compile(rf"(\d{{4}})[./-](\d{{1,2}})[./-](\d{{1,2}}){_CLOCK}")
# As SiWIM scales write it, with milliseconds last.
_ALL_DASHES = re.compile(r"(\d{4})-(\d\d)-(\d\d)-(\d\d)-(\d\d)-(\d\d)(?:-(\d{3}))?")
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?(Z|[+-][\d:]+)?$)")
# The starts of the years 1000 and 9999. Databases write the years 1 and 9999 for "no date", and no zone can show them.
_FIRST_TIME, _LAST_TIME = -30_610_224_000, 253_370_764_800


def check_year(epoch_s: float) -> float:
    """Returns the time, or raises ValueError with the rest of a sentence."""
    if not _FIRST_TIME <= epoch_s < _LAST_TIME:
        raise ValueError("is not within the years 1000 to 9998")
    return epoch_s


class Ambiguous(ValueError):
    """The text has two meanings; the message names the option that settles it."""


class UnknownOrder(Ambiguous):
    """A date could have its day or its month first."""


def parse_timezone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Zurich") from None


def infer_order(texts: Iterable[str]) -> DateOrder | None:
    """Whether day or month comes first, if some date with a four-digit year in these texts settles it."""
    for text in texts:
        for found in _THREE_NUMBERS.finditer(text):
            if len(found[4]) == 4 and (int(found[1]) > 12) != (int(found[3]) > 12):
                return "dmy" if int(found[1]) > 12 else "mdy"
    return None


def parse_date(text: str, order: DateOrder | None = None) -> datetime:
    """A date and time in any common spelling. It has a zone only if the text gives one."""
    if "24:00" in text and _END_OF_DAY.search(text):
        return parse_date(_END_OF_DAY.sub("00", text), order).replace(hour=0) + timedelta(days=1)
    try:
        return _parse_plain(text, order)
    except ValueError:
        return _parse_any(text, order)


def _parse_plain(text: str, order: DateOrder | None) -> datetime:
    """The spellings that machines write, some fifty times faster than dateutil reads them."""
    if order in ("dmy", "mdy") and (found := _DAY_AND_MONTH_FIRST.fullmatch(text)):
        first, second, year, hour, minute, seconds = map(int, found.groups("0"))
        day, month = (first, second) if order == "dmy" else (second, first)
        return datetime(year, month, day, hour, minute, seconds)  # noqa: DTZ001
    if found := _ALL_DASHES.fullmatch(text):
        year, month, day, hour, minute, seconds, milliseconds = map(int, found.groups("0"))
        return datetime(year, month, day, hour, minute, seconds, milliseconds * 1000)  # noqa: DTZ001
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not (found := _YEAR_FIRST.fullmatch(text)):
            raise
    year, month, day, hour, minute, seconds = map(int, found.groups("0"))
    return datetime(year, month, day, hour, minute, seconds)  # noqa: DTZ001


def _parse_any(text: str, order: DateOrder | None) -> datetime:
    from dateutil import parser  # loaded only when needed, to keep the agent small

    found, order = _THREE_NUMBERS.search(text), order or infer_order([text])
    if found and order is None and (int(found[1]) != int(found[3]) or len(found[4]) == 2):
        raise UnknownOrder("could be day first or month first; give --date-order dmy, mdy or ymd")

    def zone(name: str | None, offset: int | None) -> int | None:
        if name is not None and offset is None:
            raise ValueError(f"has the zone {name}, an abbreviation that several zones share")
        return offset

    # dateutil follows POSIX, where GMT+1 is west of Greenwich; people mean east.
    text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", "", text)
    readings = set()
    for default in (datetime(2001, 1, 1), datetime(2004, 3, 3)):  # noqa: DTZ001
        try:
            first = {"dayfirst": bool(found) and order == "dmy", "yearfirst": bool(found) and order == "ymd"}
            readings.add(parser.parse(text, default=default, tzinfos=zone, **first))  # type: ignore[call-overload]
        except (parser.ParserError, ArithmeticError):
            raise ValueError("is not a time; use epoch seconds or ISO 8601") from None
    if len(readings) > 1:
        raise ValueError("lacks its year, month or day")
    reading: datetime = readings.pop()
    if found and order in ("dmy", "mdy") and reading.day != int(found[1 if order == "dmy" else 3]):
        raise ValueError(f"does not have the order {order} of the other dates")
    return reading


def candidates(moment: datetime, zone: ZoneInfo) -> tuple[float, float]:
    """The epoch seconds that a time may mean: two different ones in the hour that repeats in autumn."""
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    as_utc = (moment - _EPOCH).total_seconds()
    before, after = zone.utcoffset(moment), zone.utcoffset(moment.replace(fold=1))
    assert before is not None and after is not None
    return as_utc - before.total_seconds(), as_utc - min(before, after).total_seconds()


def to_epoch(moment: datetime, zone: ZoneInfo, repeated_hour: RepeatedHour | None = None) -> float:
    first, second = candidates(moment, zone)
    if first != second and repeated_hour is None:
        raise Ambiguous(f"happens twice in {zone.key} as the clocks go back; give --repeated-hour first or second")
    return second if repeated_hour == "second" else first


def iso(time: float) -> str:
    """UTC to the second, for people to read."""
    return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=int(time))).isoformat().replace("+00:00", "Z")
