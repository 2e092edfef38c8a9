"""The database's tables. Opening a database adds any table, column or index that it lacks, and removes nothing."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from wayside.formats.records import KINDS, Passage, RadarScan, Record
from wayside_aggregator.storage.rows import column_types, first_value

if TYPE_CHECKING:
    from sqlite_utils import Database

# Rises only for a change that an earlier release could not live with; such a change brings its migration.
DATABASE_VERSION = 2
# "WAYS", so that another program's database is never taken for ours.
APPLICATION_ID = 0x57415953
BOUNDARY_TABLE = "boundary_passages"

_EVERY_COLUMN_AND_INDEX = "SELECT own.name, i.name FROM sqlite_master own LEFT JOIN pragma_table_info(own.name) i"
STATE_TEXT = "SELECT value FROM state WHERE name = ?"

Expiry = Literal["records", "pseudonyms", "radar"]


@dataclass(frozen=True)
class TableSpec:
    """A table: its columns' Python types, its primary key, and its indexes.

    `expires` names the retention period after which rows go, by their `time` column. `sensitive` are the columns that
    hold a pseudonym. They are shown only when the look is logged, and are erased when pseudonyms expire. Every look at
    a table that expires with the pseudonyms is logged. An `internal` table is never shown to other programs.
    """

    columns: Mapping[str, type]
    key: Sequence[str] = ()
    indexes: Sequence[Sequence[str]] = ()
    expires: Expiry | None = "records"
    sensitive: Sequence[str] = ()
    internal: bool = False

    def __post_init__(self) -> None:
        if unknown := {*self.key, *self.sensitive, *(name for index in self.indexes for name in index)} - {
            *self.columns
        }:
            raise ValueError(f"a table names the column {unknown.pop()}, which it does not have")
        if (self.expires or self.sensitive) and "time" not in self.columns:
            raise ValueError("a table that expires, or has sensitive columns, needs a column named time")
        if {*self.sensitive} & {*self.key} and self.expires != "pseudonyms":
            raise ValueError("a table with a sensitive column in its key must have expires='pseudonyms'")


def _record_table(columns: Mapping[str, type], expires: Expiry = "records") -> TableSpec:
    return TableSpec(
        {"id": int, "site": str, **columns}, ["id"], [["site", "time"]], expires, [*columns.keys() & {"pseudonym"}]
    )


RECORD_TABLES: dict[str, type[Record]] = {table: kind for kind, (_, table) in KINDS.items()} | {BOUNDARY_TABLE: Passage}

TABLES: dict[str, TableSpec] = {
    **{
        table: _record_table(column_types(kind), "radar" if kind is RadarScan else "records")
        for kind, (_, table) in KINDS.items()
    },
    # Vehicles that neighbours shared from their own sites.
    BOUNDARY_TABLE: _record_table({"region": str, **column_types(Passage)}),
    # Which sequence numbers are committed, as JSON runs. A neighbour's site is named region/site.
    "spools": TableSpec(
        {"site": str, "spool": str, "committed": str, "reached": float}, ["site", "spool"], expires=None
    ),
    # `ahead_s` is how far the site's clock was ahead of the aggregator's, at its last fresh status.
    "sites": TableSpec(
        {"site": str, "state": str, "heard": float, "status": str, "ahead_s": float}, ["site"], expires=None
    ),
    # Records that were numbered and are not here; intake/losses.py lists the causes.
    "losses": TableSpec(
        {"time": float, "site": str, "spool": str, "first": int, "records": int, "cause": str},
        indexes=[["site", "spool"]],
    ),
    # Records in sound batches that this release cannot read, byte for byte.
    "unreadable_records": TableSpec(
        {"time": float, "site": str, "spool": str, "number": int, "reason": str, "packed": bytes},
        expires="pseudonyms",
        internal=True,
    ),
    "rejected_messages": TableSpec({"site": str, "reason": str, "time": float, "count": int}, ["site", "reason"]),
    # The series that are shared with neighbours (intake/outbox.py), and their records.
    "outboxes": TableSpec(
        {"neighbour": str, "site": str, "id": str, "next": int, "confirmed": int, "began": int, "oldest": int}
        | {"holes": str, "confirmations": str, "rows": str, "place": int, "updated": float},
        ["neighbour", "site", "id"],
        expires=None,
    ),
    "outbox": TableSpec(
        {"outbox": str, "number": int, "packed": bytes, "checksum": int, "pseudonym_time": float},
        ["outbox", "number"],
        [["pseudonym_time"]],
        expires=None,
    ),
    # Rounds of storing that the analyses have not taken yet.
    "arrivals": TableSpec({"id": int, "stored": float, "packed": bytes}, ["id"], expires=None),
    # By the hour: the ids, as JSON by table, that records had reached. It dates a record whose own time is wrong.
    # What retention has removed, by the day of its cut-off.
    "deletions": TableSpec(
        {"what": str, "rule": str, "cut_day": float, "rows": int}, ["what", "rule", "cut_day"], expires=None
    ),
    "stored_by": TableSpec({"hour": int, "stored": float, "next_ids": str}, ["hour"], expires=None),
    # The next id of a record table that expiry has been through, so that an emptied one gives no id twice.
    "id_floors": TableSpec({"name": str, "next": int}, ["name"], expires=None),
    # The archive's files, the rows in them that count no more, and each site's span: see archive/catalogue.py.
    "archive_files": TableSpec(
        {"path": str, "name": str, "first": float, "last": float, "least_row": int, "greatest_row": int, "rows": int}
        | {"bytes": int, "state": str, "cleared_time": float, "cleared_row": int},
        ["path"],
        [["name", "first", "path"], ["name", "last", "path"], ["name", "state"]],
        expires=None,
    ),
    "archive_outdated": TableSpec({"path": str, "row": int}, ["path", "row"], expires=None),
    "archive_sites": TableSpec(
        {"name": str, "site": str, "first": float, "last": float}, ["name", "site"], expires=None
    ),
    # The pseudonyms of archived passages, until they expire. A neighbour's passage has minus its id.
    "archived_reads": TableSpec(
        {"id": int, "time": float, "site": str, "direction": int, "flags": str, "pseudonym": str},
        ["id"],
        expires="pseudonyms",
        sensitive=["pseudonym"],
        internal=True,
    ),
    # What operators did, by the wall clock. The log of looks at pseudonyms is never deleted.
    "acknowledgements": TableSpec({"alert": str, "time": float, "who": str, "note": str}, ["alert"]),
    "access_log": TableSpec({"time": float, "who": str, "what": str}, expires=None, internal=True),
    # JSON values by name: how far the analyses have come, and what they have learned.
    "state": TableSpec({"name": str, "value": str}, ["name"], expires=None),
}


def load_state(connection: sqlite3.Connection, name: str) -> Any:
    text = first_value(connection.execute(STATE_TEXT, (name,)))
    return None if text is None else msgspec.json.decode(text)


def save_state(connection: sqlite3.Connection, name: str, value: Any) -> None:
    text = msgspec.json.encode(value).decode()
    connection.execute("INSERT OR REPLACE INTO state (name, value) VALUES (?, ?)", (name, text))


def table_names(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def ensure_tables(connection: sqlite3.Connection, tables: Mapping[str, TableSpec]) -> None:
    """Add what is missing in one transaction, as each commit waits for the disk. With nothing missing, only read."""
    present: dict[str, set[str]] = {}
    for name, column in connection.execute(_EVERY_COLUMN_AND_INDEX):
        present.setdefault(name, set()).add(column)
    missing = {
        table: spec
        for table, spec in tables.items()
        if spec.columns.keys() - present.get(table, set()) or _indexes(table, spec).keys() - present.keys()
    }
    if not missing:
        return
    db = with_utils(connection)
    with writing(connection):
        for name, spec in missing.items():
            if not (table := db.table(name)).exists():
                db.execute(db.create_table_sql(name, dict(spec.columns), pk=tuple(spec.key) or None))
            for column in [each for each in spec.columns if name in present and each not in table.columns_dict]:
                table.add_column(column, spec.columns[column])
            for index, columns in _indexes(name, spec).items():
                table.create_index(columns, index, if_not_exists=True)


def with_utils(connection: sqlite3.Connection) -> "Database":
    """The connection as sqlite-utils sees it, which is loaded only to change the schema."""
    from sqlite_utils import Database

    return Database(connection, recursive_triggers=False, execute_plugins=False)


@contextmanager
def writing(connection: sqlite3.Connection) -> Iterator[None]:
    """All or nothing, with the write lock from the start. Inside a transaction, it is a part of that."""
    if connection.in_transaction:
        yield
        return
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


def _indexes(table: str, spec: TableSpec) -> dict[str, Sequence[str]]:
    """By name. Rows that expire are found by their time."""
    by_time = [["time"]] if spec.expires and list(spec.key[:1]) != ["time"] else []
    return {"_".join(["idx", table, *columns]): columns for columns in [*by_time, *spec.indexes]}
