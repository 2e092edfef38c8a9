"""The database's tables. Opening a database adds any table, column or index that it lacks, and removes nothing."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import sqlite_utils

from wayside.formats.records import KINDS, Passage, RadarScan, Record
from wayside_aggregator.storage.rows import column_types

# Rises only for a change that an earlier release could not live with; such a change brings its migration.
DATABASE_VERSION = 2
# "WAYS", so that another program's database is never taken for ours.
APPLICATION_ID = 0x57415953
BOUNDARY_TABLE = "boundary_passages"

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
    database = sqlite_utils.Database(connection, recursive_triggers=False, execute_plugins=False)
    for name, spec in tables.items():
        table = database.table(name)
        if not table.exists():
            table.create(dict(spec.columns), pk=tuple(spec.key) if len(spec.key) > 1 else next(iter(spec.key), None))
        present = table.columns_dict
        for column, kind in spec.columns.items():
            if column not in present:
                table.add_column(column, kind)
        by_time = [["time"]] if spec.expires and list(spec.key[:1]) != ["time"] else []
        for index in [*by_time, *spec.indexes]:
            table.create_index(list(index), if_not_exists=True)
