"""What the database knows of its archive, and so where each row counts.

A row counts in the database for as long as it is there. It counts in a file once that file's `cleared` mark has passed
it, unless `archive_outdated` names it. The transaction that deletes rows also moves the mark, so whoever reads the
catalogue and the tables in one transaction sees each row once, whatever was killed or restored.
"""

import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from wayside.durations import DAY_S
from wayside.errors import WaysideError, refuse_newer
from wayside_aggregator.storage.schema import load_state, table_names

ARCHIVE_VERSION = 1
# Names in `state`.
LOCATION, PROBLEM = "archive", "archive_problem"


class ArchiveError(WaysideError):
    """A file or the folder cannot be used. Nothing is ever answered without it."""

    def __init__(self, cause: str, path: Path | str | None = None) -> None:
        super().__init__(cause, path)
        # For a visitor of the dashboard, who is not told the server's paths.
        self.without_folder = f"{Path(path).name}: {cause}" if path else cause


class Location(msgspec.Struct):
    """`relative` is from the database's folder, for when the two have been moved together."""

    folder: str
    relative: str
    version: int = ARCHIVE_VERSION


class File(NamedTuple):
    """A row of `archive_files`. `path` is within the folder, and `first` and `last` are times of one day in UTC.

    A file is `written` by this database, or `found` in the folder, until all is cleared and it is `moved`.
    """

    path: str
    name: str
    first: float
    last: float
    least_row: int
    greatest_row: int
    rows: int
    bytes: int
    state: Literal["written", "found", "moved"]
    cleared_time: float = -math.inf
    cleared_row: int = 0


class Catalogue:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.exists = "archive_files" in table_names(db)

    def select(self, query: str, *values: Any) -> list[Any]:
        return self._db.execute(query, values).fetchall()

    def files(self, condition: str = "1", *values: Any) -> list[File]:
        query = f"SELECT {', '.join(File._fields)} FROM archive_files WHERE {condition}"
        return [File(*row) for row in self.select(query, *values)] if self.exists else []

    def unheard_of(self, folder: Path, region: str, table: str) -> Iterator[list[Path]]:
        """For each day, the region's files that are not entered, because the database was restored or is new."""
        for day in sorted((folder / table / f"region={region}").glob("day=*")):
            within = f"{day.relative_to(folder)}/"
            known = {file.path for file in self.files("path > ? AND path < ?", within, f"{within}~")}
            yield [path for path in sorted(day.glob("*.parquet")) if within + path.name not in known]

    def overlapping(self, table: str, start: float, end: float, newest_first: bool = False) -> Iterator[File]:
        """The files in which rows with start <= time < end may count, by `first`, or from the greatest `last` down."""
        column, order, beyond = ("last", "DESC", "<") if newest_first else ("first", "ASC", ">")
        after: tuple[float, str] = (end + DAY_S, "") if newest_first else (start - DAY_S, "")
        within, bound = ("last >= ?", start) if newest_first else ("first < ?", end)
        query = (
            f"name = ? AND ({column}, path) {beyond} (?, ?) AND {within} AND +first < ? AND cleared_time >= ?"
            f" AND cleared_time >= +first ORDER BY {column} {order}, path {order} LIMIT 16"
        )
        while start < end and (found := self.files(query, table, *after, bound, end, start)):
            yield from found
            after = getattr(found[-1], column), found[-1].path

    def last_time(self, table: str) -> float:
        newest = self.files("name = ? ORDER BY last DESC LIMIT 1", table)
        return newest[0].last if newest else -math.inf

    def span_of(self, table: str, site: str) -> tuple[float, float]:
        """The first and last time at which the table's files hold a row of this site."""
        query = "SELECT first, last FROM archive_sites WHERE name = ? AND site = ?"
        found = self.select(query, table, site) if self.exists else []
        return found[0] if found else (math.inf, -math.inf)

    def outdated(self, file: File) -> list[int]:
        return [row for (row,) in self.select("SELECT row FROM archive_outdated WHERE path = ?", file.path)]

    def columns(self, table: str) -> dict[str, str]:
        """With their SQLite types."""
        return dict(self.select("SELECT name, type FROM pragma_table_info(?)", table))

    def folder(self) -> Path:
        ((database,),) = self.select("SELECT file FROM pragma_database_list WHERE name = 'main'")
        location = msgspec.convert(load_state(self._db, LOCATION), Location)
        refuse_newer("archive", location.version, ARCHIVE_VERSION, database)
        newest = self.files("cleared_time >= first ORDER BY rowid DESC LIMIT 1")
        places = [(Path(database).parent / location.relative).resolve(), Path(location.folder)]
        holding = [place for place in places if any((place / file.path).exists() for file in newest)]
        if found := holding or [place for place in places if place.is_dir()]:
            return found[0]
        raise ArchiveError(
            "the archive's folder is missing. Put it back, or name its new place in [archive] and start the aggregator",
            location.folder,
        )

    def forget(self, file: File) -> None:
        for table in ("archive_outdated", "archive_files"):
            self._db.execute(f"DELETE FROM {table} WHERE path = ?", (file.path,))
