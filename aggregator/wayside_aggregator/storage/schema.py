"""The database's tables. Opening a database adds any table, column or index that it lacks, and removes nothing."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from wayside.formats.records import KINDS, Passage, RadarScan, Record
from wayside_aggregator.storage.rows import column_types

# Rises only for a change that an earlier release could not live with; such a change brings its migration.
DATABASE_VERSION = 2
# "WAYS", so that another program's database is never taken for ours.
APPLICATION_ID = 0x57415953
BOUNDARY_TABLE = "boundary_passages"

_SQL_TYPES = {int: "INTEGER", bool: "INTEGER", float: "REAL", str: "TEXT", bytes: "BLOB"}

Expiry = Literal["records", "pseudonyms", "radar"]


@dataclass(frozen=True)
class TableSpec:
    """`expires` names the retention period after which rows go, by their `time` column."""

    columns: Mapping[str, type]
    key: Sequence[str] = ()
    indexes: Sequence[Sequence[str]] = ()
    expires: Expiry | None = "records"


def _record_table(columns: Mapping[str, type], expires: Expiry = "records") -> TableSpec:
    return TableSpec({"id": int, "site": str, **columns}, ["id"], [["site", "time"]], expires)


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
    "sites": TableSpec({"site": str, "state": str, "heard": float, "status": str}, ["site"], expires=None),
    # Records that were numbered and are not here; intake/losses.py lists the causes.
    "losses": TableSpec(
        {"time": float, "site": str, "spool": str, "first": int, "records": int, "cause": str},
        indexes=[["site", "spool"]],
    ),
    # Records in sound batches that this release cannot read, byte for byte.
    "unreadable_records": TableSpec(
        {"time": float, "site": str, "spool": str, "number": int, "reason": str, "packed": bytes}, expires="pseudonyms"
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
    ),
    # What operators did, by the wall clock. The log of looks at pseudonyms is never deleted.
    "acknowledgements": TableSpec({"alert": str, "time": float, "who": str, "note": str}, ["alert"]),
    "access_log": TableSpec({"time": float, "who": str, "what": str}, expires=None),
    # JSON values by name: how far the analyses have come, and what they have learned.
    "state": TableSpec({"name": str, "value": str}, ["name"], expires=None),
}


def ensure_tables(connection: sqlite3.Connection, tables: Mapping[str, TableSpec]) -> None:
    """Add what is missing in one transaction, as each commit waits for the disk. With nothing missing, only read."""
    statements = list(_missing(connection, tables))
    is_own_transaction = bool(statements) and not connection.in_transaction
    if is_own_transaction:
        connection.execute("BEGIN IMMEDIATE")
    try:
        for statement in statements:
            connection.execute(statement)
        if is_own_transaction:
            connection.execute("COMMIT")
    finally:
        if is_own_transaction and connection.in_transaction:
            connection.execute("ROLLBACK")


def _missing(connection: sqlite3.Connection, tables: Mapping[str, TableSpec]) -> Iterator[str]:
    """The statements that make the tables, columns and indexes that the database lacks."""
    existing = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for table, spec in tables.items():
        definitions = {column: f'"{column}" {_SQL_TYPES[kind]}' for column, kind in spec.columns.items()}
        if table in existing:
            present = {name for (name,) in connection.execute("SELECT name FROM pragma_table_info(?)", (table,))}
            for column, definition in definitions.items():
                if column not in present:
                    yield f'ALTER TABLE "{table}" ADD COLUMN {definition}'
        else:
            key = [f"PRIMARY KEY ({_quoted(spec.key)})"] if spec.key else []
            lines = ",\n   ".join([*definitions.values(), *key])
            yield f'CREATE TABLE IF NOT EXISTS "{table}" (\n   {lines}\n)'
        by_time = [["time"]] if spec.expires and list(spec.key[:1]) != ["time"] else []
        for columns in [*by_time, *spec.indexes]:
            if (index := "_".join(["idx", table, *columns])) not in existing:
                yield f'CREATE INDEX IF NOT EXISTS "{index}" ON "{table}" ({_quoted(columns)})'


def _quoted(columns: Sequence[str]) -> str:
    return ", ".join(f'"{column}"' for column in columns)
