"""Make five-minute rows of intervals.

An interval can be corrected, so five minutes are worked out anew from all their intervals whenever one is stored.
"""

import json
import logging
import math
import sqlite3

from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue
from wayside_aggregator.storage.readings.recall import recall
from wayside_aggregator.storage.readings.tables import PERIOD_SQL
from wayside_aggregator.summaries import queries
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, LAST_TIME

log = logging.getLogger(__name__)


def _readings(table: str) -> str:
    """A query for the table's readings, each with its length and the `start` of its five minutes.

    An interval belongs to the five minutes that hold its middle, or if it is longer than those, its beginning.
    """
    period = PERIOD_SQL[table]
    return f"""SELECT id, site, time, direction, lane, flags, count, speed_kmh, occupancy_pct, {period} AS period,
        CAST((time - {period} + min({period}, {FIVE_MINUTES_S}) / 2.0) / {FIVE_MINUTES_S} AS INTEGER)
            * {FIVE_MINUTES_S}.0 AS start FROM {table}"""


_NEW = f"SELECT * FROM ({{readings}}) WHERE id >= :first AND id < :stop AND +time BETWEEN 0 AND {LAST_TIME}"
# Each of `changed` is a site, the start of five minutes, and the longest interval in them.
_IN_CHANGED = f"""
    SELECT site, start, direction, lane, flags, count, speed_kmh, occupancy_pct, period
    FROM (SELECT json_extract(value, '$[0]') AS name, json_extract(value, '$[1]') AS began,
        json_extract(value, '$[2]') AS longest_s FROM json_each(:changed))
    CROSS JOIN ({{readings}})
        ON site = name AND time >= began AND time <= began + {FIVE_MINUTES_S} + max(longest_s, 150)
    WHERE start = began AND +id < {{stop}}"""


def take_intervals(
    db: sqlite3.Connection, table: str, first_id: int, next_ids: dict[str, int], expired_before: float
) -> set[tuple[str, float]]:
    """Take the rows of one table of readings from `first_id` up to `next_ids`, and return what changed."""
    new, ids = _NEW.format(readings=_readings(table)), {"first": first_id, "stop": next_ids[table]}
    changed = db.execute(f"SELECT site, start, max(period) FROM ({new}) GROUP BY 1, 2", ids).fetchall()
    expired_before = max(expired_before, _recall_archived(db, changed))
    whole = [each for each in changed if each[1] >= expired_before]
    stored = " UNION ALL ".join(_IN_CHANGED.format(readings=_readings(name), stop=n) for name, n in next_ids.items())
    db.execute(queries.SUM_READINGS.format(readings=stored, if_present=queries.REPLACE), {"changed": json.dumps(whole)})
    # Where the records behind a row have expired, new intervals add to it, unless it holds their time already.
    # Those that fill its whole time replace it afterwards.
    for change in (queries.ADD_IF_ROOM, queries.REPLACE_IF_FILLED) if len(whole) < len(changed) else ():
        statement = queries.SUM_READINGS.format(readings=f"{new} AND start < :expired", if_present=change)
        db.execute(statement, ids | {"expired": expired_before})
    db.execute(queries.WIDEN_LANES.format(readings=new), ids)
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
