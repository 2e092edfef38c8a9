"""The region's SQLite database: records in, records out, and small named values."""

import math
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from wayside.errors import WaysideError, database_error, refuse_newer, refuse_old_sqlite
from wayside.formats.records import KINDS, Interval, Passage, Record, trusted
from wayside_aggregator.storage.migrations import migrate
from wayside_aggregator.storage.privacy import DECLARED, Privacy, declared_by
from wayside_aggregator.storage.readings import late_counts
from wayside_aggregator.storage.rows import column_list, from_row, to_columns, to_row
from wayside_aggregator.storage.schema import (
    APPLICATION_ID,
    BOUNDARY_TABLE,
    DATABASE_VERSION,
    RECORD_TABLES,
    TABLES,
    TableSpec,
    ensure_tables,
    load_state,
    save_state,
    writing,
)
from wayside_aggregator.storage.turns import BUSY_TIMEOUT_S, Turnstile, YieldingConnection

# 32 MB of log. Each round changes the same index pages again, and a checkpoint writes only their last state.
LIVE_CHECKPOINT_PAGES = 8000
# Fewer records than this are quicker stored row by row.
WORTH_COLUMNS = 16

# Python's sqlite3 searches for a way to adapt every NULL and BLOB that it is handed, unless it has been given one.
sqlite3.register_adapter(type(None), lambda _: None)
sqlite3.register_adapter(bytes, bytes)


class Item(NamedTuple):
    """A stored record, less what a faulty sensor gave it.

    A neighbour's passage names its `region`, and its `id` is minus its row in boundary_passages.
    """

    site: str
    record: Any
    id: int
    region: str | None = None


def _item_columns(table: str) -> str:
    id_and_region = "-id, region" if table == BOUNDARY_TABLE else "id, NULL"
    return f"site, {id_and_region}, {column_list(RECORD_TABLES[table])}"


def _item(kind: type[Record], row: Sequence[Any]) -> Item:
    site, row_id, region = row[:3]
    return Item(site, trusted(from_row(kind, row[3:])), row_id, region)


def check_ours(db: sqlite3.Connection, path: Path) -> None:
    """Refuse another program's database, and one from a later release."""
    query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
    version, owner, tables = db.execute(query).fetchone()
    if tables and owner != APPLICATION_ID:
        raise WaysideError("is not a Wayside database", path)
    refuse_newer("database", version, DATABASE_VERSION, path)


def log_bytes(database: Path) -> int:
    """The size of its write-ahead log, which grows for as long as any reader keeps a transaction open."""
    try:
        return Path(f"{database.resolve()}-wal").stat().st_size
    except FileNotFoundError:
        return 0


class Store:
    """Writes happen inside `transaction`. Readers in other processes never block them."""

    def __init__(self, path: Path, role: Literal["alone", "storing", "analysing"] = "alone") -> None:
        """A live aggregator has two writers, and the one that is `analysing` gives way (turns.py)."""
        self.path = path
        self.tables: dict[str, TableSpec] = {}
        refuse_old_sqlite(sqlite3.sqlite_version_info)
        try:
            factory = YieldingConnection if role == "analysing" else sqlite3.Connection
            self.db: sqlite3.Connection = sqlite3.connect(
                path,
                isolation_level=None,
                timeout=BUSY_TIMEOUT_S,
                factory=factory,
                check_same_thread=role != "analysing",
            )
            check_ours(self.db, path)
            if not self.db.execute("PRAGMA page_count").fetchone()[0]:
                self.db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            migrate(self.db)
            # FULL, because agents forget what we confirm. secure_delete, so that expired pseudonyms leave the file.
            self.db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
                "PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 67108864;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {DATABASE_VERSION};"
            )
            self.add_tables(TABLES)
            for table in ("passages", BOUNDARY_TABLE):
                self.db.execute(
                    f"CREATE INDEX IF NOT EXISTS {table}_with_pseudonym ON {table} (time) WHERE pseudonym IS NOT NULL"
                )
        except sqlite3.Error as error:
            raise database_error("cannot open the database", error, path) from None
        self._turnstile = None if role == "alone" else Turnstile(path)
        if role != "alone":
            self.db.execute(f"PRAGMA wal_autocheckpoint = {LIVE_CHECKPOINT_PAGES}")
        if isinstance(self.db, YieldingConnection) and self._turnstile is not None:
            # Results that a power cut takes are worked out again, since their arrivals come back with it.
            self.db.execute("PRAGMA synchronous = NORMAL")
            self.db.take_turns(self._turnstile)

    def add_tables(self, tables: Mapping[str, TableSpec]) -> None:
        """Make what is missing of them, and keep what they declare of their privacy."""
        ensure_tables(self.db, tables)
        known = msgspec.convert(self.load(DECLARED) or {}, dict[str, Privacy])
        if (declared := known | declared_by(tables)) != known:
            with writing(self.db):
                self.save(DECLARED, (self.load(DECLARED) or {}) | {name: declared[name] for name in tables})
        self.tables |= tables

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. Transactions nest."""
        # The outermost takes the write lock at once, since the dashboard also writes and would spoil a later upgrade.
        nested = self.db.in_transaction
        if nested or self._turnstile is None or isinstance(self.db, YieldingConnection):
            self.db.execute("SAVEPOINT work" if nested else "BEGIN IMMEDIATE")
        else:
            self._turnstile.begin(self.db.execute)
        try:
            yield
            self.db.execute("RELEASE work" if nested else "COMMIT")
        except BaseException:
            for statement in ["ROLLBACK TO work", "RELEASE work"] if nested else ["ROLLBACK"]:
                if self.db.in_transaction:  # a full disk has rolled back already
                    self.db.execute(statement)
            raise

    def put(self, table: str, rows: Iterable[Sequence[Any]]) -> None:
        """Insert rows in the order of the table's spec, replacing any with the same key."""
        self._insert(table, self.tables[table].columns, rows)

    def _insert(self, table: str, columns: Collection[str], rows: Iterable[Sequence[Any]]) -> None:
        names = ", ".join(f'"{name}"' for name in columns)
        self.db.executemany(f"INSERT OR REPLACE INTO {table} ({names}) VALUES ({', '.join('?' * len(columns))})", rows)

    def add_records(self, site: str, records: Sequence[Record], region: str | None = None) -> list[Item]:
        """Store a site's records, or the passages of a neighbouring `region`'s site."""
        items = []
        for kind, (_, own_table) in KINDS.items():
            chosen = [record for record in records if type(record) is kind]
            if chosen and (region is None or kind is Passage):
                table, extra, sign = (own_table, [], 1) if region is None else (BOUNDARY_TABLE, [region], -1)
                first = self._next_id(table)
                chosen = [*late_counts.merged(self.db, site, chosen)] if kind is Interval else chosen  # type: ignore[arg-type]
                if region is None and len(chosen) >= WORTH_COLUMNS:
                    own: dict[str, Sequence[Any]] = {
                        "id": range(first, first + len(chosen)),
                        "site": [site] * len(chosen),
                    }
                    columns = own | to_columns(kind, chosen)
                    self._insert(table, list(columns), zip(*columns.values(), strict=True))
                else:
                    self.put(table, ([n, site, *extra, *to_row(record)] for n, record in enumerate(chosen, first)))
                items += [Item(site, trusted(record), sign * n, region) for n, record in enumerate(chosen, first)]
        return items

    def next_ids(self) -> dict[str, int]:
        """The id that each record table gives next. Ids rise in the order of storing."""
        return {table: self._next_id(table) for table in RECORD_TABLES}

    def _next_id(self, table: str) -> int:
        query = (
            f"SELECT max(coalesce((SELECT max(id) FROM {table}), 0) + 1,"
            " coalesce((SELECT next FROM id_floors WHERE name = ?), 1))"
        )
        return int(self.db.execute(query, (table,)).fetchone()[0])

    def stored_between(self, before: Mapping[str, int], after: Mapping[str, int]) -> list[Item]:
        """The records that were stored between two readings of `next_ids`."""
        items = []
        for table, kind in RECORD_TABLES.items():
            if (start := before.get(table, 1)) < (stop := after.get(table, 1)):
                query = f"SELECT {_item_columns(table)} FROM {table} WHERE id >= ? AND id < ? ORDER BY id"
                items += [_item(kind, row) for row in self.db.execute(query, (start, stop))]
        return items

    def read(
        self,
        kind: type[Record],
        start: float = -math.inf,
        end: float = math.inf,
        site: str | None = None,
        where: str = "1",
        boundary: bool = False,
        below: Mapping[str, int] | None = None,
    ) -> list[Item]:
        """Records with start <= time < end that meet the SQL condition `where`, in time order.

        With `boundary`, passages shared by neighbours are among them. `below` is a reading of `next_ids`, and leaves
        out what was stored since.
        """
        tables = [KINDS[kind][1]] + [BOUNDARY_TABLE] * (boundary and kind is Passage)
        at_site = "" if site is None else "site = :site AND"
        query = " UNION ALL ".join(
            f"SELECT {_item_columns(table)} FROM {table} WHERE {at_site} time >= :start AND time < :end AND ({where})"
            + ("" if below is None else f" AND +id < {below.get(table, 1)}")
            for table in tables
        )
        rows = self.db.execute(f"{query} ORDER BY time, site", {"start": start, "end": end, "site": site})
        return [_item(kind, row) for row in rows]

    def newest(self, kinds: Iterable[type[Record]], before: float) -> float:
        """The time of the latest record of these kinds, or minus infinity."""
        rows = (self.db.execute(f"SELECT max(time) FROM {KINDS[kind][1]} WHERE time < ?", (before,)) for kind in kinds)
        return max((time for cursor in rows for (time,) in cursor if time is not None), default=-math.inf)

    def load(self, name: str) -> Any | None:
        return load_state(self.db, name)

    def save(self, name: str, value: Any) -> None:
        """Keep plain data under a name."""
        save_state(self.db, name, value)

    def close(self) -> None:
        self.db.close()
        if self._turnstile is not None:
            self._turnstile.close()
