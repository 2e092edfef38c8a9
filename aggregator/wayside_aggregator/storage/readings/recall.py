"""Bring archived intervals back into the database when new ones arrive for their time.

Whatever compares, merges or summarises intervals then finds them where it always looks. They keep their ids, so they
are not counted again, and the archiver's next pass takes them back.
"""

import json
import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing

from wayside.formats.records import Interval
from wayside_aggregator.storage.archive.catalogue import Catalogue, File
from wayside_aggregator.storage.archive.engine import Engine, Row, Scope
from wayside_aggregator.storage.readings import late_counts
from wayside_aggregator.storage.readings.tables import INTERVALS, READING_TABLES
from wayside_aggregator.storage.rows import column_list, column_types, from_row, to_row

# For DuckDB. It is given a list each of the spans' sites, first times and last times.
_ROWS_IN_SPANS = """SELECT * EXCLUDE (rowid) FROM {source} WHERE EXISTS (
    SELECT 1 FROM (SELECT unnest(?::VARCHAR[]) AS name, unnest(?::DOUBLE[]) AS start, unnest(?::DOUBLE[]) AS stop)
    WHERE name = site AND time >= start AND time <= stop)"""


def holds_any(db: sqlite3.Connection, start: float, end: float) -> bool:
    """Whether the archive may hold an interval with start <= time < end."""
    catalogue = Catalogue(db)
    return any(next(catalogue.overlapping(table, start, end), None) for table in READING_TABLES)


def recall(
    db: sqlite3.Connection, spans: Sequence[tuple[str, float, float]], tables: Sequence[str] = READING_TABLES
) -> None:
    """Inside a transaction: each span is a site, and the first and last time that are wanted of it."""
    catalogue = Catalogue(db)
    for table in tables:
        archived_to, wanted = catalogue.last_time(table), dict[File, list[tuple[str, float, float]]]()
        for site, first, last in spans:
            if first <= archived_to and first <= catalogue.span_of(table, site)[1]:
                for file in catalogue.overlapping(table, first, math.nextafter(last, math.inf)):
                    wanted.setdefault(file, []).append((site, first, last))
        with closing(Engine(catalogue)) as engine:
            for file, near in wanted.items():
                source, values = engine.source([file], Scope(table))
                query = _ROWS_IN_SPANS.format(source=source)
                if rows := list(engine.rows(query, [*values, *map(list, zip(*near, strict=True))])):
                    _put_back(db, file, rows)


def _put_back(db: sqlite3.Connection, file: File, rows: list[Row]) -> None:
    whole = [row for row in rows if file.name != INTERVALS or not _joins_its_other_part(db, row)]
    names, places = ", ".join(f'"{name}"' for name in rows[0]), ", ".join(f":{name}" for name in rows[0])
    db.executemany(
        f"INSERT INTO {file.name} ({names}) SELECT {places}"
        " WHERE NOT EXISTS (SELECT 1 FROM archive_outdated WHERE path = :path AND row = :id)",
        [row | {"path": file.path} for row in whole],
    )
    db.execute(
        "INSERT OR IGNORE INTO archive_outdated (path, row) SELECT ?, value FROM json_each(?)",
        (file.path, json.dumps([row["id"] for row in rows])),
    )


def _joins_its_other_part(db: sqlite3.Connection, archived: Row) -> bool:
    """True if a late count for this interval was stored, or this is one, and the stored row now holds the sum."""
    names, columns = list(column_types(Interval)), column_list(Interval)
    found = db.execute(
        f"SELECT id, {columns} FROM intervals WHERE site = :site AND time = :time AND direction = :direction"
        " AND lane = :lane AND ' ' || flags || ' ' || :flags LIKE '% late%' LIMIT 1",
        archived,
    ).fetchone()
    if found:
        stored, earlier = from_row(Interval, found[1:]), from_row(Interval, [archived[name] for name in names])
        assert isinstance(stored, Interval) and isinstance(earlier, Interval)
        total = to_row(late_counts.added_up(earlier, stored))
        db.execute(
            f"UPDATE intervals SET ({columns}) = ({', '.join('?' * len(names))}) WHERE id = ?", [*total, found[0]]
        )
    return bool(found)
