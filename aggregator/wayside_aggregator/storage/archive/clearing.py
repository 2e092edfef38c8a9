"""Delete from the database the rows that a file holds, a slice at a time, going by what is read back from the file.

Every decision is made in SQL, since the analysing connection may repeat a transaction after storing has had its turn.
"""

import functools
import json
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.compute

from wayside_aggregator.storage.archive import files
from wayside_aggregator.storage.archive.catalogue import File
from wayside_aggregator.storage.archive.tables import (
    ARCHIVED,
    MEASUREMENTS,
    READ_SIGNS,
    measured_part,
    name_in_database,
)
from wayside_aggregator.storage.store import Store

# A slice holds the write lock for about 0.1 s. Smaller ones would write each site's index page more often.
SLICE_ROWS = 4000


def clear(store: Store, folder: Path, file: File) -> Iterator[None]:
    """Go on from the file's mark until it is `moved`."""
    row, rows = ARCHIVED[file.name].row, files.read(folder / file.path)
    yield
    note_sites(store, file.name, rows)
    if {*MEASUREMENTS, "site"} <= set(rows.column_names):
        measured = functools.reduce(operator.or_, (pyarrow.compute.field(name).is_valid() for name in MEASUREMENTS))
        note_sites(store, measured_part(file.name), rows.select(["site", "time", *MEASUREMENTS]).filter(measured))
    time, number = pyarrow.compute.field("time"), pyarrow.compute.field(row)
    if file.cleared_time >= file.first:
        rows = rows.filter((time > file.cleared_time) | ((time == file.cleared_time) & (number > file.cleared_row)))
    rows = rows.combine_chunks()
    order = pyarrow.compute.sort_indices(rows, [("time", "ascending"), (row, "ascending")])
    for start in range(0, len(rows), SLICE_ROWS):
        yield
        chosen = rows.take(order[start : start + SLICE_ROWS]).to_pydict()
        with store.transaction():
            (_delete_equal if file.state == "written" else _delete_by_key)(store, file, chosen)
            mark = "UPDATE archive_files SET cleared_time = ?, cleared_row = ? WHERE path = ?"
            store.db.execute(mark, (chosen["time"][-1], chosen[row][-1], file.path))
    with store.transaction():
        store.db.execute("UPDATE archive_files SET state = 'moved' WHERE path = ?", (file.path,))


def _delete_equal(store: Store, file: File, columns: dict[str, list[Any]]) -> None:
    """A row goes only if its every value is in the file. The file's copy of one that has changed since is outdated."""
    table, row = file.name, ARCHIVED[file.name].row
    # Columns that these rows leave empty need no values bound.
    filled = {row: columns[row]} | {name: each for name, each in columns.items() if each.count(None) < len(each)}
    same = [f'"{name_in_database(name)}" IS ?{place}' for place, name in enumerate(filled, 2)]
    same += [f'"{name_in_database(name)}" IS NULL' for name in columns if name not in filled]
    store.db.executemany(
        "INSERT OR IGNORE INTO archive_outdated (path, row) SELECT ?1, ?2"
        f" WHERE NOT EXISTS (SELECT 1 FROM {table} WHERE rowid = ?2 AND {' AND '.join(same)})",
        zip([file.path] * len(columns[row]), *filled.values(), strict=True),
    )
    unchanged = (
        "rowid IN (SELECT value FROM json_each(?1)"
        " WHERE NOT EXISTS (SELECT 1 FROM archive_outdated WHERE archive_outdated.path = ?2 AND row = value))"
    )
    _delete(store, table, unchanged, [(json.dumps(columns[row]), file.path)])


def _delete_by_key(store: Store, file: File, columns: dict[str, list[Any]]) -> None:
    """For a file that is newer than the database: its rows stand, and the database's earlier states of them go."""
    spec = ARCHIVED[file.name]
    same, values = [f'"{name}" IS ?' for name in spec.key], [columns[name] for name in spec.key]
    if spec.is_record:
        same.append("+id <= ?")
        values.append(columns["id"])
    _delete(store, file.name, " AND ".join(same), list(zip(*values, strict=True)))


def _delete(store: Store, table: str, condition: str, values: Sequence[Sequence[Any]]) -> None:
    if table in READ_SIGNS:
        store.db.executemany(
            "INSERT OR REPLACE INTO archived_reads (id, time, site, direction, flags, pseudonym)"
            f" SELECT {READ_SIGNS[table]} * id, time, site, direction, flags, pseudonym FROM {table}"
            f" WHERE {condition} AND +pseudonym NOT NULL",
            values,
        )
    store.db.executemany(f"DELETE FROM {table} WHERE {condition}", values)


def note_sites(store: Store, table: str, rows: Any) -> None:
    """Widen each site's span, so that a query for a site opens no file from before or after its time."""
    if "site" in rows.column_names:
        spans = rows.group_by("site", use_threads=False).aggregate([("time", "min"), ("time", "max")])
        with store.transaction():
            store.db.executemany(
                "INSERT INTO archive_sites (name, site, first, last) VALUES (?, ?, ?, ?)"
                " ON CONFLICT (name, site)"
                " DO UPDATE SET first = min(first, excluded.first), last = max(last, excluded.last)",
                [(table, each["site"], each["time_min"], each["time_max"]) for each in spans.to_pylist()],
            )
