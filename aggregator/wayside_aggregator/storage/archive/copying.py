"""Copy a table's rows of one day into files, a slice at a time. The database is only read until a file is whole."""

import logging
import math
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.compute

from wayside_aggregator.storage.archive import files
from wayside_aggregator.storage.archive.catalogue import Catalogue, File
from wayside_aggregator.storage.archive.tables import ARCHIVED, name_in_database, name_in_file
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# A file's rows are sorted in memory, where half a million passages take about 130 MB.
FILE_ROWS, SLICE_ROWS = 500_000, 5000
# A time and a rowid: rows are taken in that order.
Place = tuple[float, int]
BEFORE_ALL_ROWS = -(2**63)


def gather(store: Store, table: str, after: Place, end: float, below: int) -> Generator[None, None, tuple[Any, Place]]:
    """A file's worth of the rows after a place and before `end` whose rowid is under `below`, and the place reached."""
    types = {name_in_file(name): kind for name, kind in Catalogue(store.db).columns(table).items()}
    types.pop("pseudonym", None)
    types[row := ARCHIVED[table].row] = "INTEGER"
    schema = pyarrow.schema({name: files.TYPES.get(kind, pyarrow.float64()) for name, kind in types.items()})
    names = ", ".join(f'"{name_in_database(name)}"' for name in types)
    query = (
        f"SELECT {names} FROM {table} WHERE time >= ?1 AND time < ?3 AND (time, rowid) > (?1, ?2)"
        f" ORDER BY time, rowid LIMIT {SLICE_ROWS}"
    )
    time_at, row_at = schema.names.index("time"), schema.names.index(row)
    slices, count = [schema.empty_table()], 0
    while count < FILE_ROWS and (rows := store.db.execute(query, (*after, end)).fetchall()):
        after = rows[-1][time_at], rows[-1][row_at]
        if rows := [each for each in rows if each[row_at] < below]:
            slices.append(_as_columns(rows, schema, table))
            count += len(rows)
        yield
    return pyarrow.concat_tables(slices).combine_chunks(), after


def _as_columns(rows: Sequence[Sequence[Any]], schema: Any, table: str) -> Any:
    """SQLite lets a column hold a value of another type. Such a row stays in the database."""
    try:
        columns = zip(zip(*rows, strict=True), schema.types, strict=True)
        return pyarrow.table([pyarrow.array(values, kind) for values, kind in columns], schema=schema)
    except (pyarrow.ArrowInvalid, pyarrow.ArrowTypeError):
        if len(rows) == 1:
            log.warning("a row of %s holds a value of the wrong type, and is not archived", table)
            return schema.empty_table()
        halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        return pyarrow.concat_tables(_as_columns(half, schema, table) for half in halves)


def outdate_earlier_rows(store: Store, folder: Path, file: File, rows: Any) -> Iterator[None]:
    """A result that was worked out again takes the place of the archived one with its key, as in the database.

    So does any row of a file that was found, which may be a second copy of what another file holds.
    """
    spec = ARCHIVED[file.name]
    if spec.is_record and file.state != "found":
        return
    for earlier in Catalogue(store.db).overlapping(file.name, file.first, math.nextafter(file.last, math.inf)):
        if earlier.path == file.path:
            continue
        held = files.read(folder / earlier.path, list({*spec.key, spec.row}))
        held = held.filter(pyarrow.compute.field("time") >= file.first)
        again = rows.select(spec.key).filter(pyarrow.compute.field("time") <= earlier.last)
        replaced = held.join(again, list(spec.key), join_type="left semi", use_threads=False)[spec.row]
        for start in range(0, len(replaced), SLICE_ROWS):
            with store.transaction():
                store.put("archive_outdated", [(earlier.path, n) for n in replaced[start:][:SLICE_ROWS].to_pylist()])
            yield
        yield
