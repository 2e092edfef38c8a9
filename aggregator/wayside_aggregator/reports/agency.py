"""The state of the sites and feeds that are known from an agency's files, and not from an agent."""

import math
from typing import Literal, NamedTuple

from wayside.durations import DAY_S
from wayside.formats.faults import FAULTS
from wayside_aggregator.analyses.density.queries import TIME_OF_LONGEST_QUEUES
from wayside_aggregator.intake.agency import tables
from wayside_aggregator.reports.moment import latest
from wayside_aggregator.storage.queries import ANY_SPOOL
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.storage.readings.reading import last_interval

# A site is silent after this many of its intervals, or its feed's `silent_s` if that is longer.
SILENT_INTERVALS = 4


class Heard(NamedTuple):
    """`troubles` holds what is wrong, each with its advice."""

    state: Literal["online", "silent", "never heard"]
    heard: float | None
    vehicles_per_hour: float | None
    troubles: list[tuple[str, str]]


class AgencySources:
    """As they stand at `now`, with nothing after `end`. Feeds have a state only in the present, which is `live`."""

    def __init__(self, reader: Reader, now: float, end: float, live: bool) -> None:
        self._reader, self._now, self._end = reader, now, end
        self._sites = {row["site"]: row for row in reader.rows(tables.SITES)}
        feeds = {row["feed"]: row for row in reader.rows(tables.FEEDS)}
        self._silent_s = {name: row["silent_s"] for name, row in feeds.items()}
        self.feeds = {name: self._feed(row) for name, row in feeds.items() if live}
        self._only_source = bool(self._sites or feeds) and reader.value(ANY_SPOOL) is None

    def site(self, name: str, agent_heard: float | None) -> Heard | None:
        """None if the site's agent has the later word, or it may be one's that has not been heard."""
        if name not in self._sites and not (self._only_source and agent_heard is None):
            return None
        rows = last_interval(self._reader, name, -math.inf, self._end, measured=True)
        if agent_heard is not None and (not rows or rows[0]["time"] <= agent_heard + 60):
            return None
        advice = "See whether the agency has it as working: its files hold nothing for it, or only guesses and errors"
        if not rows:
            return Heard("never heard", None, None, [("No file has measured anything at it", advice)])
        heard, period_s = rows[0]["time"], rows[0]["period_s"]
        allowed_s = max(SILENT_INTERVALS * period_s, self._silent_s.get(self._sites.get(name, {}).get("feed"), 0))
        if self._now - heard > allowed_s:
            return Heard("silent", heard, None, [("Nothing has been measured at it", advice)])
        counts = [row["count"] for row in rows if row["count"] is not None]
        return Heard("online", heard, sum(counts) * 3600 / period_s if counts else None, [])

    def _feed(self, feed: Row) -> Heard:
        stopped, fault = self._now - (feed["heard"] or feed["began"]) > feed["silent_s"], FAULTS["feed_stopped"]
        troubles = [(fault.meaning, fault.advice)] if stopped else []
        if feed["problem"]:
            troubles.append((f"It cannot read {feed['problem']}", "Mend or remove the file, or the feed's options"))
        if feed["heard"] is None:
            waiting = [("It has brought no measurement yet", "Put a file in its folder")]
            return Heard("never heard", None, None, troubles or waiting)
        return Heard("silent" if stopped else "online", feed["heard"], None, troubles)


def rush_hour(reader: Reader) -> float | None:
    """When queues were longest in the last week of an agency's files, which tend to end at a quiet midnight."""
    last = reader.value(tables.LAST_TIME)
    return None if last is None else reader.value(TIME_OF_LONGEST_QUEUES, min(last, latest(reader)) - 7 * DAY_S)
