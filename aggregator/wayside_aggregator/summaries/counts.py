"""The queries that make five-minute rows of intervals, hours of those, and days of hours.

An interval can be corrected, so five minutes are worked out anew from all their intervals whenever one is stored.
"""

import json
import logging
import math
import sqlite3
from collections.abc import Collection, Iterable

from wayside.detectors.verdicts import DISOWNED, SPOILED_BY
from wayside.formats.records import IMPLAUSIBLE, Flag
from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue
from wayside_aggregator.storage.readings.recall import recall
from wayside_aggregator.storage.readings.tables import PERIOD_SQL, has_any
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, LAST_TIME, Span
from wayside_aggregator.summaries.tables import FIVE_MINUTES

log = logging.getLogger(__name__)


# What a faulty detector counted is kept, but its time is not taken as watched, so its zeros are not zero traffic.
_SPOILED = {channel: has_any(flags) for channel, flags in SPOILED_BY.items()}
# How much of a partial interval was watched is not recorded, so it is taken as half.
_WATCHED_S = f"iif(count IS NULL OR {_SPOILED['count']}, 0, iif({has_any(Flag.PARTIAL)}, period / 2.0, period))"
_TIMED = f"iif(speed_kmh > 0 AND NOT {_SPOILED['speed_kmh']}, coalesce(count, 1), 0)"
_OF_INTERVALS = {
    "length_s": f"max(max(period), {FIVE_MINUTES_S})",
    "watched_s": f"total({_WATCHED_S})",
    "speed_kmh": f"total({_TIMED}) / nullif(total(1.0 * {_TIMED} / speed_kmh), 0)",
    "timed": f"total({_TIMED})",
    "occupancy_pct": f"avg(iif({_SPOILED['occupancy_pct']}, NULL, occupancy_pct))",
    "intervals": "count(*)",
    "reported_s": "total(period)",
    "flagged_intervals": f"sum({has_any(IMPLAUSIBLE)})",
    "empty_intervals": "sum(count IS NULL AND speed_kmh IS NULL AND occupancy_pct IS NULL)",
    "interval_vehicles": f"sum(iif({has_any(DISOWNED)}, NULL, count))",
}
_SUMS = ("watched_s", "timed", "intervals", "reported_s", "flagged_intervals", "empty_intervals", "interval_vehicles")
# An interval belongs to the five minutes that hold its middle, or if it is longer than those, its beginning.
_START = (
    f"CAST((time - {{period}} + min({{period}}, {FIVE_MINUTES_S}) / 2.0) / {FIVE_MINUTES_S} AS INTEGER)"
    f" * {FIVE_MINUTES_S}.0"
)
_READ = "site, direction, lane, flags, count, speed_kmh, occupancy_pct"
_NEW = f"id >= :first AND id < :stop AND +time BETWEEN 0 AND {LAST_TIME}"


def _insert(rows: str) -> str:
    return (
        f"INSERT INTO {FIVE_MINUTES} (site, time, direction, lane, passages, flagged_passages,"
        f" {', '.join(_OF_INTERVALS)}) SELECT site, start, direction, lane, 0, 0, {', '.join(_OF_INTERVALS.values())}"
        f" FROM ({rows}) WHERE true GROUP BY site, start, direction, lane ON CONFLICT DO UPDATE SET "
    )


def take_intervals(
    db: sqlite3.Connection, table: str, first_id: int, next_ids: dict[str, int], expired_before: float
) -> set[tuple[str, float]]:
    """Take the rows of `intervals` or `periods` from `first_id` up to `next_ids`, and return what changed."""
    period, ids = PERIOD_SQL[table], {"first": first_id, "stop": next_ids[table]}
    start = _START.format(period=period)
    changed = db.execute(f"SELECT site, {start}, max({period}) FROM {table} WHERE {_NEW} GROUP BY 1, 2", ids).fetchall()
    expired_before = max(expired_before, _recall_archived(db, changed))
    whole = [each for each in changed if each[1] >= expired_before]
    site, time, longest_s = (f"json_extract(value, '$[{place}]')" for place in range(3))
    stored = " UNION ALL ".join(
        f"SELECT {_READ}, {length} AS period, {time} AS start FROM json_each(:changed) CROSS JOIN {name} AS record"
        f" ON site = {site} AND time >= {time} AND time <= {time} + {FIVE_MINUTES_S} + max({longest_s}, 150)"
        f" WHERE {_START.format(period=length)} = {time} AND +record.id < {next_ids[name]}"
        for name, length in PERIOD_SQL.items()
        if name in next_ids
    )
    replace = ", ".join(f"{name} = excluded.{name}" for name in _OF_INTERVALS)
    db.execute(_insert(stored) + replace, {"changed": json.dumps(whole)})
    if len(whole) < len(changed):
        new = f"SELECT {_READ}, {period} AS period, {start} AS start FROM {table} WHERE {_NEW} AND {start} < :expired"
        for change in (_add_if_room(), f"{replace} WHERE excluded.reported_s >= excluded.length_s"):
            db.execute(_insert(new) + change, ids | {"expired": expired_before})
    db.execute(
        f"INSERT INTO summary_lanes SELECT site, direction, lane, min(time - {period}), max(time) FROM {table}"
        f" WHERE {_NEW} GROUP BY +site, direction, lane"
        " ON CONFLICT DO UPDATE SET first = min(first, excluded.first), last = max(last, excluded.last)",
        ids,
    )
    return {(name, began) for name, began, _ in changed}


def _recall_archived(db: sqlite3.Connection, changed: list[tuple[str, float, float]]) -> float:
    """Bring back the archived intervals of these five minutes. Returns the time before which that could not be done."""
    try:
        recall(db, [(site, start, start + FIVE_MINUTES_S + max(period_s, 150)) for site, start, period_s in changed])
    except (ArchiveError, sqlite3.OperationalError) as error:
        if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_READONLY:
            raise
        log.warning("late intervals are summarised without the archived ones beside them: %s", error)
        return max(Catalogue(db).last_time(table) for table in PERIOD_SQL)
    return -math.inf


def _add_if_room() -> str:
    """Where the records behind a row have expired, new intervals add to it, unless it holds their time already.

    Those that fill its whole time replace it afterwards.
    """
    changes = [f"{name} = coalesce({name} + excluded.{name}, {name}, excluded.{name})" for name in _SUMS]
    return (
        f"{', '.join(changes)}, occupancy_pct = coalesce((occupancy_pct * reported_s + excluded.occupancy_pct"
        " * excluded.reported_s) / (reported_s + excluded.reported_s), occupancy_pct, excluded.occupancy_pct),"
        " speed_kmh = coalesce((timed + excluded.timed) / (timed / speed_kmh + excluded.timed / excluded.speed_kmh),"
        " speed_kmh, excluded.speed_kmh) WHERE watched_s + excluded.reported_s <= max(length_s, excluded.length_s)"
    )


def settle(db: sqlite3.Connection, hours: Iterable[tuple[str, Span]]) -> None:
    """Give these hours' five-minute rows their vehicles and coverage.

    Passages are the count where there are any. An agent counts a vehicle that was reported late in a later interval,
    so what the five minutes before have in excess is not counted again.
    """
    counted_before = (
        f"SELECT max(passages - coalesce(interval_vehicles, passages), 0) FROM {FIVE_MINUTES} AS before WHERE"
        f" (site, time, direction, lane) = (this.site, this.time - {FIVE_MINUTES_S}, this.direction, this.lane)"
    )
    db.executemany(
        f"UPDATE {FIVE_MINUTES} AS this SET coverage = min(watched_s / length_s, 1), vehicles = CASE"
        " WHEN passages > 0 THEN passages WHEN watched_s > 0 OR interval_vehicles > 0"
        f" THEN max(interval_vehicles - coalesce(({counted_before}), 0), 0) END"
        " WHERE site = ? AND time >= ? AND time < ?",
        [(site, *hour) for site, hour in hours],
    )


def add_up(db: sqlite3.Connection, parts: str, whole: str, spans: Collection[tuple[str, Span]]) -> None:
    """Write the rows of the table `whole` for these sites and spans, from those of the table `parts`."""
    db.executemany(
        f"INSERT OR REPLACE INTO {whole} (site, time, direction, lane, length_s, vehicles, coverage, speed_kmh,"
        f" occupancy_pct, passages, flagged_passages, {', '.join(_SUMS)})"
        " SELECT site, ?2, direction, lane, ?3 - ?2, sum(vehicles), min(total(watched_s) / (?3 - ?2), 1),"
        " total(timed) / nullif(total(timed / speed_kmh), 0),"
        " total(occupancy_pct * reported_s) / nullif(total(reported_s * (occupancy_pct NOT NULL)), 0),"
        f" sum(passages), sum(flagged_passages), {', '.join(f'sum({name})' for name in _SUMS)}"
        f" FROM {parts} WHERE site = ?1 AND time >= ?2 AND time < ?3 GROUP BY direction, lane",
        [(site, *span) for site, span in spans],
    )


def take_device_reports(db: sqlite3.Connection, first_id: int, stop_id: int) -> None:
    db.execute(
        "INSERT INTO summary_links SELECT site, CAST((time - 1) / 900 AS INTEGER) * 900.0, total(garbled_bytes),"
        f" total(lost_frames) FROM device_reports WHERE {_NEW} AND (garbled_bytes OR lost_frames) GROUP BY +site, 2"
        " ON CONFLICT DO UPDATE SET garbled_bytes = garbled_bytes + excluded.garbled_bytes,"
        " lost_frames = lost_frames + excluded.lost_frames",
        {"first": first_id, "stop": stop_id},
    )
