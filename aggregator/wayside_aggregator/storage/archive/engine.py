"""Query the archive's files with DuckDB, as if they were the database's table. It loads nothing from the network."""

import glob
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue, File
from wayside_aggregator.storage.archive.tables import ARCHIVED, name_in_file

Row = dict[str, Any]
FETCH_ROWS = 2000
# One thread, since the aggregator needs the other cores. Parquet is built into DuckDB, and no other extension is used.
_SETTINGS: dict[str, Any] = {
    "threads": 1,
    "memory_limit": "1GB",
    "temp_directory": "",
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


class Scope(NamedTuple):
    """The rows of a table with start <= time < end whose columns have the values in `equal`."""

    table: str
    start: float = -math.inf
    end: float = math.inf
    equal: Mapping[str, Any] = {}

    @classmethod
    def through(cls, table: str, start: float, last: float, **equal: Any) -> "Scope":
        """With the rows at the time `last`."""
        return cls(table, start, math.nextafter(last, math.inf), equal)

    @property
    def condition(self) -> str:
        return "time >= ? AND time < ?" + "".join(f' AND "{name}" = ?' for name in self.equal)

    @property
    def values(self) -> list[Any]:
        return [float(self.start), float(self.end), *self.equal.values()]


class Engine:
    def __init__(self, catalogue: Catalogue, deadline: float = math.inf) -> None:
        """`deadline` is by time.monotonic."""
        self._catalogue, self._deadline = catalogue, deadline

    def source(self, files: Sequence[File], scope: Scope) -> tuple[str, list[Any]]:
        """SQL and values for the rows in scope that count in these files, with `rowid` and each of today's columns.

        It reads the catalogue, so call it in the transaction that listed the files.
        """
        from wayside_aggregator.storage.archive.files import check

        row, columns = ARCHIVED[scope.table].row, self._catalogue.columns(scope.table)
        parts: list[str] = []
        values: list[Any] = []
        for file in files:
            if time.monotonic() > self._deadline:
                raise ArchiveError("reading so much of the archive takes too long. Ask for a shorter time")
            held = check(path := self._folder / file.path)
            names = (f'"{name_in_file(n)}" AS "{n}"' if name_in_file(n) in held else f'NULL AS "{n}"' for n in columns)
            part = f"SELECT {row} AS rowid, {', '.join(names)}"
            part += " FROM read_parquet(?, hive_partitioning = false) WHERE true"
            values.append(glob.escape(str(path)))
            if file.state != "moved":
                part += f" AND (time < ? OR (time = ? AND {row} <= ?))"
                values += [file.cleared_time, file.cleared_time, file.cleared_row]
            if outdated := self._catalogue.outdated(file):
                part += f" AND {row} NOT IN (SELECT unnest(string_split(?, ' '))::BIGINT)"
                values.append(" ".join(map(str, outdated)))
            parts.append(part)
        return f"(SELECT * FROM ({' UNION ALL '.join(parts)}) WHERE {scope.condition})", values + scope.values

    def rows(self, query: str, values: Sequence[Any]) -> Iterator[Row]:
        import duckdb

        try:
            with self._connection.cursor() as cursor:
                names = [column[0] for column in cursor.execute(query, values).description]
                while found := cursor.fetchmany(FETCH_ROWS):
                    yield from [dict(zip(names, row, strict=True)) for row in found]
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].replace(str(self._folder), "")
            raise ArchiveError(f"the archive cannot be read ({cause})", self._folder) from None

    def close(self) -> None:
        if "_connection" in vars(self):
            self._connection.close()

    @cached_property
    def _folder(self) -> Path:
        return self._catalogue.folder()

    @cached_property
    def _connection(self) -> Any:
        import duckdb

        return duckdb.connect(config=_SETTINGS)
