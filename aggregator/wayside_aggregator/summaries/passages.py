"""Add passages to the summaries. A passage is never corrected, so each is added once."""

import json
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable

from wayside.formats.records import IMPLAUSIBLE, Flag, Passage
from wayside_aggregator.storage.queries import PASSAGES_WITH_IDS
from wayside_aggregator.storage.rows import reader_of
from wayside_aggregator.summaries import queries
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, LAST_TIME, Span, span_of
from wayside_aggregator.summaries.tables import CLASS_HOURS
from wayside_aggregator.summaries.tallies import NOT_COUNTED, Heaviest, Tally, class_of, decode_tally, pack_heaviest

# Site, start, direction, lane and class.
Key = tuple[str, float, int, int, str]
_NEEDED = (
    "site",
    "time",
    "lane",
    "direction",
    "flags",
    "speed_kmh",
    "gross_kg",
    "axle_kg",
    "spacing_m",
    "size_class",
    "fhwa_class",
)
_CHOSEN, _read_passage = PASSAGES_WITH_IDS.format(columns=", ".join(_NEEDED)), reader_of(Passage, _NEEDED)
_FLAGGED = (IMPLAUSIBLE | Flag.SCALE_FAULT | Flag.CAMERA_FAULT).value


def add(db: sqlite3.Connection, ids: list[int], zone_of: Callable[[str], str]) -> set[tuple[str, float]]:
    """Returns the site and start of each five minutes that changed."""
    counted, flagged = Counter[tuple[str, float, int, int]](), Counter[tuple[str, float, int, int]]()
    hours, heaviest = defaultdict[Key, Tally](Tally), defaultdict[Key, list[Heaviest]](list)
    hour_of: dict[tuple[str, float], float] = {}
    for row in db.execute(_CHOSEN, (json.dumps(ids), LAST_TIME)).fetchall():
        site, passage = row[0], _read_passage(row)
        assert isinstance(passage, Passage)
        if (flags := int(passage.flags)) & NOT_COUNTED:
            continue
        start = passage.time // FIVE_MINUTES_S * FIVE_MINUTES_S
        counted[lane := (site, start, passage.direction, passage.lane)] += 1
        if flags & _FLAGGED:
            flagged[lane] += 1
        if (hour := hour_of.get((site, start))) is None:
            hour = hour_of[site, start] = span_of(start, "hour", zone_of(site)).start
        key = (site, hour, passage.direction, passage.lane, class_of(passage))
        if (loads := hours[key].count(passage)) is not None:
            heaviest[key].append(loads)
    days = defaultdict[Key, Tally](Tally)
    for (site, hour, direction, lane_number, name), tally in hours.items():
        days[site, span_of(hour, "day", zone_of(site)).start, direction, lane_number, name].add(tally)
    hour_rows, day_rows = [], []
    for key, tally in hours.items():
        text, packed = db.execute(queries.CLASS_HOUR, key).fetchone() or ("{}", None)
        tally.add(decode_tally(text))
        hour_rows.append((*key, tally.vehicles, tally.encode(), pack_heaviest(heaviest[key], packed)))
    for key, tally in days.items():
        (text,) = db.execute(queries.CLASS_DAY, key).fetchone() or ("{}",)
        tally.add(decode_tally(text))
        day_rows.append((*key, tally.vehicles, tally.encode()))
    db.executemany(queries.PUT_CLASS_HOUR, hour_rows)
    db.executemany(queries.PUT_CLASS_DAY, day_rows)
    db.executemany(queries.COUNT_PASSAGES, [(*lane, count, flagged[lane]) for lane, count in counted.items()])
    return {(site, start) for site, start, _, _ in counted}


def rebuild_day(db: sqlite3.Connection, site: str, day: Span) -> None:
    """A day's classes from its hours'. The day has no rows yet."""
    lanes = defaultdict[tuple[int, int, str], Tally](Tally)
    query = queries.ROWS_IN_SPAN.format(columns="direction, lane, class, tally", table=CLASS_HOURS)
    for direction, lane, name, text in db.execute(query, (site, *day)).fetchall():
        lanes[direction, lane, name].add(decode_tally(text))
    rows = [(site, day.start, *key, tally.vehicles, tally.encode()) for key, tally in lanes.items()]
    db.executemany(queries.PUT_CLASS_DAY, rows)
