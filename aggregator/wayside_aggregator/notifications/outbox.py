"""The events that wait for each target, and what each has been told, in a small database beside the region's.

It is a file of its own so that notifications never take the region's write lock.
"""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from wayside.errors import refuse_newer
from wayside_aggregator.notifications.events import Event
from wayside_aggregator.storage.schema import writing

VERSION = 1
# Days of a bad storm. Beyond it the oldest are dropped, and the next message says how many.
MAX_WAITING = 50_000
_SCHEMA = f"""
PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS waiting (number INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT, event TEXT);
CREATE INDEX IF NOT EXISTS waiting_by_target ON waiting (target, number);
CREATE TABLE IF NOT EXISTS targets (
    name TEXT PRIMARY KEY, memory TEXT, dropped INTEGER DEFAULT 0, problem TEXT, failing_since FLOAT
);
PRAGMA user_version = {VERSION};
"""
_DROP_OLDEST = """DELETE FROM waiting
    WHERE number IN (SELECT number FROM waiting WHERE target = ? ORDER BY number DESC LIMIT -1 OFFSET ?)"""


class EventBatch(NamedTuple):
    events: list[Event]
    last_number: int
    dropped: int


class TargetState(NamedTuple):
    name: str
    waiting: int
    problem: str | None
    failing_since: float | None


def path_beside(database: Path) -> Path:
    return Path(f"{database}.notify")


class Outbox:
    """Each thread opens its own."""

    def __init__(self, database: Path) -> None:
        self._db = sqlite3.connect(path := path_beside(database), isolation_level=None, timeout=30)
        refuse_newer("notification queue", self._db.execute("PRAGMA user_version").fetchone()[0], VERSION, path)
        self._db.executescript(_SCHEMA)

    def keep_only(self, targets: Sequence[str]) -> None:
        with writing(self._db):
            self._db.executemany("INSERT OR IGNORE INTO targets (name) VALUES (?)", [(name,) for name in targets])
            for table, column in (("targets", "name"), ("waiting", "target")):
                query = f"DELETE FROM {table} WHERE {column} NOT IN (SELECT value FROM json_each(?))"
                self._db.execute(query, (json.dumps(list(targets)),))

    def memory(self, target: str) -> Any | None:
        (text,) = self._db.execute("SELECT memory FROM targets WHERE name = ?", (target,)).fetchone()
        return text and msgspec.json.decode(text)

    def add(self, target: str, events: Iterable[Event], memory: Any) -> None:
        """Queue the events, and remember that they have been, in one transaction."""
        with writing(self._db):
            rows = [(target, msgspec.json.encode(event).decode()) for event in events]
            self._db.executemany("INSERT INTO waiting (target, event) VALUES (?, ?)", rows)
            dropped = self._db.execute(_DROP_OLDEST, (target, MAX_WAITING)).rowcount if rows else 0
            query = "UPDATE targets SET memory = ?, dropped = dropped + ? WHERE name = ?"
            self._db.execute(query, (msgspec.json.encode(memory).decode(), dropped, target))

    def oldest(self, target: str, most: int) -> EventBatch | None:
        query = "SELECT number, event FROM waiting WHERE target = ? ORDER BY number LIMIT ?"
        if not (rows := self._db.execute(query, (target, most)).fetchall()):
            return None
        (dropped,) = self._db.execute("SELECT dropped FROM targets WHERE name = ?", (target,)).fetchone()
        return EventBatch([msgspec.json.decode(text, type=Event) for _, text in rows], rows[-1][0], dropped)

    def sent(self, target: str, batch: EventBatch) -> None:
        with writing(self._db):
            self._db.execute("DELETE FROM waiting WHERE target = ? AND number <= ?", (target, batch.last_number))
            query = "UPDATE targets SET dropped = dropped - ?, problem = NULL, failing_since = NULL WHERE name = ?"
            self._db.execute(query, (batch.dropped, target))

    def failed(self, target: str, problem: str, now: float) -> None:
        query = "UPDATE targets SET problem = ?, failing_since = coalesce(failing_since, ?) WHERE name = ?"
        self._db.execute(query, (problem, now, target))

    def close(self) -> None:
        self._db.close()


def states(database: Path) -> list[TargetState]:
    """For the dashboard and the metrics. There are none if nothing is configured."""
    query = "SELECT name, (SELECT count(*) FROM waiting WHERE target = name), problem, failing_since FROM targets"
    try:
        with closing(sqlite3.connect(f"{path_beside(database).absolute().as_uri()}?mode=rw", uri=True)) as db:
            return [TargetState(*row) for row in db.execute(query)]
    except sqlite3.Error:
        return []
