"""Bring a database of an earlier version up to date. Each step is all or nothing; schema.py adds what is new."""

import sqlite3
from typing import TYPE_CHECKING

from wayside.formats.wire import packed_time, without_pseudonym
from wayside_aggregator.storage.schema import TABLES, ensure_tables, with_utils, writing

if TYPE_CHECKING:
    from sqlite_utils import Database

_FIRST_SERIES = """
    UPDATE outboxes SET began = 1, holes = '[]', confirmations = '[]', rows = id, place = 0, updated = strftime('%s'),
        oldest = coalesce((SELECT min(number) FROM outbox WHERE outbox = outboxes.id), next)
"""
_DATE_PSEUDONYMS = "UPDATE outbox SET pseudonym_time = min(pseudonym_time(packed), strftime('%s') + 0.0)"


def _to_version_2(db: "Database") -> None:
    """Version 1 has one outbox for a neighbour and site, which numbers its records itself. It is their first series."""
    if db.table("outbox").exists() and db.table("outboxes").exists():
        db.table("outboxes").transform(pk=tuple(TABLES["outboxes"].key))
        ensure_tables(db.conn, {name: TABLES[name] for name in ("outbox", "outboxes")})
        db.conn.create_function("pseudonym_time", 1, lambda packed: without_pseudonym(packed) and packed_time(packed))
        db.execute(_FIRST_SERIES)
        db.execute(_DATE_PSEUDONYMS)


# By the version that each starts from.
_STEPS = {1: _to_version_2}


def migrate(connection: sqlite3.Connection) -> None:
    while (version := connection.execute("PRAGMA user_version").fetchone()[0]) in _STEPS:
        with writing(connection):
            _STEPS[version](with_utils(connection))
            connection.execute(f"PRAGMA user_version = {version + 1}")
