"""A site's records, from when they are made until some days after the aggregator has confirmed them.

Each start begins a new series (wayside/mqtt/series.py), so a record may be numbered and sent before it is on disk.
Between commits the newest records are in memory, and in the journal (syncing.py), from which `open` takes them back.
While the disk cannot be written they are in memory alone. Past the cap, confirmed records go first, then the oldest.
"""

import logging
import secrets
import sqlite3
from collections.abc import Sequence
from pathlib import Path

import msgspec

from wayside.durations import DAY_S
from wayside.formats.wire import SPOOL_ID_BYTES, lost_record
from wayside.mqtt.series import forgettable
from wayside_agent.outbound.journal import journal_path, read_journal
from wayside_agent.outbound.spool_file import Owner, Row, Spooled, SpoolFile, is_corruption

log = logging.getLogger(__name__)


class Spool:
    """Methods raise sqlite3.Error when the disk fails, and then have lost nothing."""

    # About 4 MB, or two hours of a busy site.
    MAX_IN_MEMORY = 20_000
    # The most that one commit deletes because its time is over.
    SLICE_RECORDS = 2000

    def __init__(self, path: Path, owner: Owner, cap_bytes: int, keep_s: float = 2 * DAY_S) -> None:
        """It has no file until `open`."""
        self.path, self.owner, self._cap_bytes, self._keep_s = path, owner, cap_bytes, keep_s
        self.file: SpoolFile | None = None
        self.series: list[Spooled] = []
        # By series id and number: the records that are not on disk yet, oldest first.
        self._in_memory: dict[tuple[str, int], bytes] = {}
        self._saved: dict[str, Spooled] = {}
        # What its owner should report, and then clear.
        self.damaged: set[tuple[str, int]] = set()
        self.damaged_series = self.overflowed = 0
        self.begin_series()

    @property
    def current(self) -> Spooled:
        return self.series[-1]

    @property
    def in_memory(self) -> int:
        """How many records wait for the next commit."""
        return len(self._in_memory)

    @property
    def only_newest_is_unsaved(self) -> bool:
        """True if the file knows the current series, and every other as it stands: a journal can then hold the rest."""
        earlier = (each for each in self.series[:-1] if each.base is not None or each.next > 1)
        return self.current.id in self._saved and all(each == self._saved.get(each.id) for each in earlier)

    def begin_series(self) -> None:
        self.series.append(Spooled(id=secrets.token_hex(SPOOL_ID_BYTES), owner=self.owner))

    def open(self) -> None:
        """Open the file for writing. If that fails it raises, and is left open for reading if it can be."""
        self.close()
        try:
            self._take(SpoolFile(self.path, self.owner))
        except sqlite3.Error as error:
            if not is_corruption(error):
                self.open_to_read()
            raise

    def open_to_read(self) -> None:
        if self.path.exists():
            self._take(SpoolFile(self.path, self.owner, writable=False))

    def append(self, packed_records: Sequence[bytes]) -> None:
        """Number these records. They are safe from a crash after the next `commit`."""
        series = self.current
        self._in_memory.update(((series.id, number), each) for number, each in enumerate(packed_records, series.next))
        series.next += len(packed_records)

    def commit(self, now: float, by_age: bool = True) -> bool:
        """Write what is new, and delete what there is no time or room for. False if there was nothing to do.

        Without `by_age`, only lack of room deletes.
        """
        keep_s = self._keep_s if by_age else None
        try:
            if self.file is None or not self.file.writable:
                raise sqlite3.OperationalError("the spool is not open for writing")
            try:
                return self._commit(self.file, now, keep_s)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_FULL:
                    raise
                self._commit(self.file, now, keep_s=0, with_new=False)
                return self._commit(self.file, now, keep_s)
        finally:
            self._bound_memory()

    def read(self, series: Spooled, start: int, stop: int) -> list[bytes]:
        """One item for every number."""
        wanted = range(start, stop)
        in_memory = {number: packed for number in wanted if (packed := self._in_memory.get((series.id, number)))}
        rows = self.file.read(series, start, stop) if self.file and len(in_memory) < len(wanted) else []
        if self.file is None and series.id in self._saved and len(in_memory) < len(wanted):
            raise sqlite3.OperationalError("the spool cannot be read")
        found = {row.number: row.packed for row in rows} | in_memory
        self.damaged |= {(series.id, number) for number in wanted if number in found and found[number] is None}
        return [found.get(n) or lost_record("damaged" if n in found else "not spooled") for n in wanted]

    def start_file_again(self) -> None:
        """After the file has been moved away: the series stay, so that each record that is gone gets named as lost."""
        self._saved.clear()
        self.open()

    def close(self) -> None:
        file, self.file = self.file, None
        if file is not None:
            file.close()

    def _take(self, file: SpoolFile) -> None:
        try:
            found, damaged = file.load()
        except BaseException:
            file.close()
            raise
        known = {each.id for each in self.series}
        earlier = [each for each in found if each.id not in known]
        self.file, self.series = file, earlier + self.series
        self._saved |= {each.id: msgspec.structs.replace(each) for each in earlier}
        if earlier and earlier[-1] is found[-1]:
            self._recover(earlier[-1])
        if damaged and file.writable:
            self.damaged_series += damaged
            with file.db:
                file.keep_only(self.series)

    def _recover(self, series: Spooled) -> None:
        """Take back what the last run had journalled and not committed. A gap will be named as lost."""
        recovered: dict[tuple[str, int], bytes] = {}
        try:
            entries = [each for each in read_journal(journal_path(self.path)) if each.series == series.id]
        except OSError as error:
            log.error("cannot read the spool's journal: %s", error)
            return
        committed_to = series.next
        for entry in [each for each in entries if each.first >= committed_to]:
            recovered |= {(series.id, number): each for number, each in enumerate(entry.records, entry.first)}
            series.next = max(series.next, entry.first + len(entry.records))
            series.confirmed = min(max(series.confirmed, entry.confirmed), series.next - 1)
        self._in_memory = recovered | self._in_memory

    def _commit(self, file: SpoolFile, now: float, keep_s: float | None, with_new: bool = True) -> bool:
        before = [(each, each.oldest, each.base, each.dropped) for each in self.series]
        try:
            with file.db:
                if with_new:
                    self._write_new(file, now)
                if keep_s is not None:
                    self._delete_old(file, now, keep_s)
                dropped = self._make_room(file) if self._in_memory else 0
                for each in (forgotten := forgettable(self.series)):
                    self.current.dropped += each.dropped
                    file.forget(each)
                changed = [
                    each
                    for each in self.series
                    if each.base is not None and each != self._saved.get(each.id) and each not in forgotten
                ]
                for each in changed:
                    file.save(each)
        except BaseException:
            for each, *values in before:
                each.oldest, each.base, each.dropped = values  # type: ignore[assignment]
            raise
        if dropped:
            log.warning("the spool is full: dropped the oldest %d records", dropped)
        for each in forgotten:
            self.series.remove(each)
            self._saved.pop(each.id, None)
        self._saved |= {each.id: msgspec.structs.replace(each) for each in changed}
        if with_new:
            self._in_memory.clear()
        return bool(changed)

    def _write_new(self, file: SpoolFile, now: float) -> None:
        for series in self.series:
            if series.base is None and series.next > 1:
                series.base = max(
                    (each.base + each.next - 1 for each in self.series if each.base is not None), default=0
                )
        with_new = {name for name, _ in self._in_memory}
        for series in [each for each in self.series if each.id in with_new]:
            new = [Row(number, each, int(now)) for (name, number), each in self._in_memory.items() if name == series.id]
            file.write_checked(series, [row for row in new if row.number >= series.oldest])

    def _delete_old(self, file: SpoolFile, now: float, keep_s: float) -> None:
        allowed = self.SLICE_RECORDS
        for series in self.series:
            if series.oldest < series.next:
                series.note_confirmed(now)
                count = min(series.kept_from(now, keep_s) - series.oldest, allowed)
                allowed -= self._delete(file, series, count)
        if (deleted := self.SLICE_RECORDS - allowed) and keep_s:  # with none kept, delivery is the deletion
            log.info("deleted %d confirmed records, by %s", deleted, "keep_confirmed_days")

    def _make_room(self, file: SpoolFile) -> int:
        """Returns how many unconfirmed records it took."""
        dropped = 0
        while file.used_bytes() > self._cap_bytes and (held := [s for s in self.series if s.oldest < s.next]):
            count = max(sum(each.next - each.oldest for each in held) // 100, 1)
            if kept := next((each for each in held if each.oldest <= each.confirmed), None):
                self._delete(file, kept, min(count, kept.confirmed + 1 - kept.oldest))
            else:
                count = self._delete(file, held[0], min(count, held[0].waiting))
                held[0].dropped, dropped = held[0].dropped + count, dropped + count
        return dropped

    def _delete(self, file: SpoolFile, series: Spooled, count: int) -> int:
        if count:
            file.delete(series, series.oldest, series.oldest + count)
            series.oldest += count
        return count

    def _bound_memory(self) -> None:
        by_id = {each.id: each for each in self.series} if self._in_memory else {}
        for name, number in list(self._in_memory)[: -self.MAX_IN_MEMORY]:
            del self._in_memory[name, number]
            series = by_id[name]
            if number > series.confirmed:
                series.dropped, self.overflowed = series.dropped + 1, self.overflowed + 1
            if number == series.oldest:
                series.oldest += 1
