"""Hours, days, months and years in a time zone. A day may have 23 or 25 hours, and an hour may begin at half past."""

import functools
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from wayside.durations import HOUR_S
from wayside.tables.dates import parse_timezone

Step = Literal["5min", "hour", "day", "month", "year"]
FIVE_MINUTES_S = 300
# The year 2242. A record dated outside 1970 to then is in no summary.
LAST_TIME = 2.0**33


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length_s(self) -> float:
        return self.end - self.start


def local(time: float, zone: str) -> datetime:
    return datetime.fromtimestamp(time, parse_timezone(zone))


def midnight(day: date, zone: str) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=parse_timezone(zone)).timestamp()


@functools.lru_cache(maxsize=1 << 15)
def span_of(time: float, step: Step, zone: str) -> Span:
    """The five minutes, hour, day, month or year that holds this time."""
    moment = local(time, zone)
    if step in ("5min", "hour"):
        length_s = FIVE_MINUTES_S if step == "5min" else HOUR_S
        start = time - (time + (moment.utcoffset() or timedelta()).total_seconds()) % length_s
        return Span(start, start + length_s)
    first = moment.date()
    if step == "day":
        after = first + timedelta(days=1)
    elif step == "month":
        first = first.replace(day=1)
        after = (first + timedelta(days=31)).replace(day=1)
    else:
        first, after = date(first.year, 1, 1), date(first.year + 1, 1, 1)
    return Span(midnight(first, zone), midnight(after, zone))


def spans(start: float, end: float, step: Step, zone: str) -> Iterator[Span]:
    """Each step that overlaps the time from `start` up to `end`."""
    while start < end:
        yield (span := span_of(start, step, zone))
        start = span.end
