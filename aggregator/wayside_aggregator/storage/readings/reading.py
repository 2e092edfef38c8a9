"""Take readings out of the database and the archive, whichever table holds them. Each row has its `period_s`."""

import functools
import heapq
import math
from collections.abc import Callable, Iterator

from wayside.detectors.verdicts import UNFIT_FOR_ESTIMATES
from wayside.formats.records import INTERVAL_S, flag_names
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.storage.readings.tables import INTERVALS, PERIOD_SQL, READING_TABLES

# A site is described by its last rows: ten intervals of 20 lanes.
DESCRIBING_ROWS = 200
_RECENT_FLOW = f"""
    SELECT 3600.0 / {INTERVAL_S} * sum(count) / count(DISTINCT time) AS flow_vph FROM {INTERVALS}
    WHERE site = ? AND time > ? AND time <= ? AND count NOT NULL
"""


def last_interval(reader: Reader, site: str, start: float, end: float, measured: bool = False) -> list[Row]:
    """The rows of the site's last time in start <= time <= end with a row, or with one that has a measurement."""
    found = []
    for table, period_s in PERIOD_SQL.items():
        if (time := reader.both.last_time(Scope.through(table, start, end, site=site), measured)) is not None:
            query = (
                f"SELECT *, {period_s} AS period_s FROM {table} WHERE site = ? AND time = ? ORDER BY direction, lane"
            )
            found.append(reader.both.query(Scope.through(table, time, time, site=site), query, site, time))
    return max(found, key=lambda rows: rows[0]["time"] if rows else start - 1, default=[])


def lanes_of(reader: Reader, site: str, end: float, start: float | None = None) -> dict[int, dict[int, int]]:
    """By direction and lane, the length of the site's intervals: those from `start`, or its last, up to `end`."""
    periods_s: dict[int, dict[int, int]] = {}
    for table, period_s in PERIOD_SQL.items():
        scope = Scope.through(table, -math.inf if start is None else start, end, site=site)
        if start is None:
            rows = reader.both.newest(scope, DESCRIBING_ROWS)
        else:
            columns = f"direction, lane, {period_s} AS period_s, min(time) AS time"
            rows = sorted(reader.both.in_parts(scope, columns, "GROUP BY 1, 2, 3"), key=lambda row: row["time"])
        for row in rows:
            periods_s.setdefault(row["direction"], {}).setdefault(row["lane"], row.get("period_s", INTERVAL_S))
    return periods_s


def agents_flow_vph(reader: Reader, site: str, start: float, end: float) -> float | None:
    """The flow that a site's agent counted after `start` and up to `end`."""
    (row,) = reader.both.query(Scope.through(INTERVALS, start, end, site=site), _RECENT_FLOW, site, start, end)
    flow_vph: float | None = row["flow_vph"]
    return flow_vph


def in_time_order(rows_of: Callable[[str, str], Iterator[Row]]) -> Iterator[Row]:
    """In order of time, site and direction. `rows_of` gives the chosen rows of a table, in a given order."""
    tables = [rows_of(table, "time, site, direction") for table in READING_TABLES]
    merged = heapq.merge(*tables, key=lambda row: (row["time"], row["site"]))
    return ({"period_s": INTERVAL_S} | row for row in merged)


def believed(row: Row) -> Row:
    """The reading as estimates see it, with None for each value that its flags spoil."""
    return row | _spoiled(row["flags"]) if row["flags"] else row


@functools.cache
def _spoiled(flags: str) -> Row:
    names = set(flags.split())
    return {channel: None for channel, unfit in UNFIT_FOR_ESTIMATES.items() if names & {*flag_names(unfit).split()}}
