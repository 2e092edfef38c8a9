"""One pass over a table: finish what an earlier one left, and then move the days that are due.

A file is drafted, checked, entered in the catalogue, given its name, and only then cleared. So a kill leaves a draft,
which is overwritten; an entry without a file, which is dropped; or a file that is partly cleared, which is resumed.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow
import pyarrow.compute

from wayside.durations import DAY_S
from wayside_aggregator.storage.archive import clearing, copying, files
from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue, File
from wayside_aggregator.storage.archive.tables import ARCHIVED
from wayside_aggregator.storage.store import Store


class NotYet(Exception):
    """A restored database holds archived rows that its own summaries or analyses have yet to take."""


class Mover:
    """Each method does one bounded step each time that its iterator is advanced."""

    def __init__(self, store: Store, folder: Path, region: str, table: str) -> None:
        self._store, self._folder, self._region, self.table = store, folder, region, table
        self._catalogue = Catalogue(store.db)
        # Hidden, and with another ending, so that no engine reads it.
        self.draft = folder / f".{region}.draft"

    def take_in(self) -> Iterator[None]:
        """Enter the files that this database has not heard of."""
        for paths in self._catalogue.unheard_of(self._folder, self._region, self.table):
            for path in paths:
                self._enter(files.found(self._folder, path, self.table))
                yield
            yield

    def finish(self, taken_below: float) -> Iterator[None]:
        """Clear the files that are not yet moved. Summaries and analyses have had the records under `taken_below`."""
        while waiting := self._catalogue.files("name = ? AND state IN ('found', 'written') LIMIT 1", self.table):
            file, path = waiting[0], self._folder / waiting[0].path
            untaken = f"SELECT 1 FROM {self.table} WHERE rowid >= ? AND rowid <= ? AND +time <= ? LIMIT 1"
            if self._catalogue.select(untaken, taken_below, file.greatest_row, file.last):
                raise NotYet
            try:
                files.check(path)
            except ArchiveError:
                if file.state == "found" or file.cleared_time >= file.first:
                    raise
                path.unlink(missing_ok=True)  # all its rows are still in the database
                with self._store.transaction():
                    self._catalogue.forget(file)
                continue
            if file.state == "found":
                keys = files.read(path, list(ARCHIVED[self.table].key))
                yield from copying.outdate_earlier_rows(self._store, self._folder, file, keys)
            yield from clearing.clear(self._store, self._folder, file)

    def drop_outdated(self) -> Iterator[None]:
        """Write again, without them, the files that hold outdated rows, so that other engines do not count those."""
        has_any = "EXISTS (SELECT 1 FROM archive_outdated WHERE archive_outdated.path = archive_files.path)"
        for file in self._catalogue.files(f"name = ? AND state = 'moved' AND {has_any}", self.table):
            outdated, rows = self._catalogue.outdated(file), files.read(self._folder / file.path)
            is_outdated = pyarrow.compute.is_in(rows[ARCHIVED[self.table].row], pyarrow.array(outdated))
            rows = rows.filter(pyarrow.compute.invert(is_outdated)).combine_chunks()
            yield from files.write(self.draft, file, rows)
            size = self.draft.stat().st_size
            self._sync_log()
            files.publish(self.draft, self._folder, file)
            for start in range(0, len(outdated), copying.SLICE_ROWS):
                yield
                with self._store.transaction():
                    done = [(file.path, row) for row in outdated[start : start + copying.SLICE_ROWS]]
                    self._store.db.executemany("DELETE FROM archive_outdated WHERE path = ? AND row = ?", done)
                    resize = "UPDATE archive_files SET rows = ?, bytes = ? WHERE path = ?"
                    self._store.db.execute(resize, (len(rows), size, file.path))

    def move(self, start: float, end: float, below: int) -> Iterator[None]:
        """The rows with start <= time < end, a midnight, whose rowid is under `below`."""
        after: copying.Place = (start, copying.BEFORE_ALL_ROWS)
        following = f"""SELECT time FROM {self.table} WHERE time >= ?1 AND time < ?3 AND (time, rowid) > (?1, ?2)
            ORDER BY time LIMIT 1"""
        while found := self._catalogue.select(following, *after, end):
            midnight = (math.floor(found[0][0] / DAY_S) + 1) * DAY_S
            rows, after = yield from copying.gather(self._store, self.table, after, midnight, below)
            if len(rows):
                file = files.describe(rows, self.table, self._region)
                yield from files.write(self.draft, file, rows)
                yield from copying.outdate_earlier_rows(self._store, self._folder, file, rows)
                del rows
                self._enter(file._replace(bytes=self.draft.stat().st_size))
                yield
                files.publish(self.draft, self._folder, file)
                yield from clearing.clear(self._store, self._folder, file)

    def _sync_log(self) -> None:
        """The analyses commit without syncing. A power cut must not take back what replaced the rows of a file."""
        with Path(f"{self._store.path.resolve()}-wal").open("rb") as log:
            os.fsync(log.fileno())

    def _enter(self, file: File) -> None:
        with self._store.transaction():
            self._store.put("archive_files", [file])
            if ARCHIVED[self.table].is_record:  # so that a restored database gives no archived id again
                floor = max(self._store.next_ids()[self.table], file.greatest_row + 1)
                self._store.put("id_floors", [(self.table, floor)])
