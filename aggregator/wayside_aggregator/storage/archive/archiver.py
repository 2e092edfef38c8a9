"""When a live aggregator archives: a pass a day, in turns between its analyses. A failure deletes nothing."""

import fcntl
import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from wayside.config.keys import RegionSettings
from wayside.durations import DAY_S
from wayside.errors import WaysideError
from wayside_aggregator.storage import retention
from wayside_aggregator.storage.archive.catalogue import LOCATION, PROBLEM, ArchiveError, Catalogue, Location
from wayside_aggregator.storage.archive.checking import look_over
from wayside_aggregator.storage.archive.tables import ARCHIVED
from wayside_aggregator.storage.deletions import Deletion
from wayside_aggregator.storage.store import Store
from wayside_aggregator.storage.turns import turn_length_s

log = logging.getLogger(__name__)

# A day's last records are stored after its midnight, and the time of storing is known to the hour.
SETTLE_S = 2 * 3600
RETRY_S = 600.0
# `wayside aggregator archive` lists them all.
MAX_PROBLEMS = 20
# Real seconds. When the analyses are busy, a turn is this share of the time since the last, so that archiving keeps up.
LONGEST_TURN_S, TURN_SHARE = 1.0, 0.3
_ANY_ROW = 2**63 - 1


def folder_of(settings: RegionSettings) -> Path | None:
    if settings.archive is None:
        return None
    return (settings.archive.folder or settings.database.parent / "archive").resolve()


def note_folder(store: Store, folder: Path) -> None:
    """For readers, which have no configuration."""
    with store.transaction():
        store.save(LOCATION, Location(str(folder), os.path.relpath(folder, store.path.resolve().parent)))


class Archiver:
    """Without `[archive]` it moves nothing, and only lets the files of an earlier time expire."""

    def __init__(self, store: Store, settings: RegionSettings, taken_ids: Callable[[], Mapping[str, int]]) -> None:
        """`taken_ids` gives, by table, the id below which the summaries and analyses have had every record."""
        self._store, self._settings, self._taken_ids = store, settings, taken_ids
        self._catalogue = Catalogue(store.db)
        self._pass: Iterator[None] | None = None
        # The day of the last pass, and the midnight up to which it moved rows.
        self._passed: tuple[float, float] | None = None
        self._failed_at: float | None = None
        self._turn_ended = time.monotonic()

    def work(self, now: float, analysed_until: float) -> bool:
        """Take one turn, if a pass is due or under way, and return whether it has more."""
        if self._pass is None:
            days = (now - SETTLE_S) // DAY_S, self._due_before(now, analysed_until)
            if days == self._passed and (self._failed_at is None or abs(now - self._failed_at) < RETRY_S):
                return False
            self._passed, self._failed_at, self._pass = days, None, self.steps(now, analysed_until)
        began = time.monotonic()
        turn_s = turn_length_s(began - self._turn_ended, TURN_SHARE, LONGEST_TURN_S)
        while self._pass is not None and time.monotonic() - began < turn_s:
            if next(self._pass, "done") == "done":
                self._pass = None
        self._turn_ended = time.monotonic()
        return self._pass is not None

    def steps(self, now: float, analysed_until: float) -> Iterator[None]:
        """A whole pass, one bounded step each time that the iterator is advanced."""
        problems: list[str] = []
        try:
            if folder := folder_of(self._settings):
                note_folder(self._store, folder)
            yield from self._expire(now - self._settings.retention.records_days * DAY_S)
            if folder:
                yield from self._move(folder, now, analysed_until, problems)
            for problem in look_over(self._catalogue, int(now // DAY_S)):
                problems += [problem] if problem and problem not in problems else []
                if len(problems) >= MAX_PROBLEMS:
                    break
                yield
        except (WaysideError, OSError) as error:
            problems.append(str(error))
        for problem in problems:
            self._failed_at = now
            log.error("the archive has a problem, and what is not archived is kept in the database: %s", problem)
        if (said := next(iter(problems), None)) != self._store.load(PROBLEM):
            with self._store.transaction():
                self._store.save(PROBLEM, said)

    def _due_before(self, now: float, analysed_until: float) -> float:
        """A midnight. It goes by the analyses, so what they look back on stays however far behind they are."""
        if self._settings.archive is None:
            return -math.inf
        reached = min(now, analysed_until) if math.isfinite(analysed_until) else now
        return (reached - self._settings.archive.after_days * DAY_S - SETTLE_S) // DAY_S * DAY_S

    def _expire(self, cut: float) -> Iterator[None]:
        """A file goes when its last row is due. If that is cut short, its entry is there to be found again."""
        for table in ARCHIVED:
            while due := self._catalogue.files("name = ? AND last < ? LIMIT 1", table, cut):
                path = self._catalogue.folder() / due[0].path
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()
                with (
                    Deletion(self._store, f"archive/{table}", "records_days", cut) as deletion,
                    self._store.transaction(),
                ):
                    self._catalogue.forget(due[0])
                    deletion.count(due[0].rows)
                yield

    def _move(self, folder: Path, now: float, analysed_until: float, problems: list[str]) -> Iterator[None]:
        """A table with a problem does not hold up the others."""
        import pyarrow

        from wayside_aggregator.storage.archive.moving import Mover, NotYet

        assert self._settings.archive is not None
        held = self._catalogue.files("cleared_time >= first ORDER BY rowid DESC LIMIT 100")
        if held and not any((folder / file.path).exists() for file in held):
            raise ArchiveError("does not hold this region's archive. Mount it, or put the files back", folder)
        folder.mkdir(exist_ok=True)
        kept_s = self._settings.archive.after_days * DAY_S
        end = self._due_before(now, analysed_until)
        # What is older is about to expire, or has a wrong date and lives as long as the records stored beside it.
        start = max(now - self._settings.retention.records_days * DAY_S, 0)
        # A late record waits as long as any other, since after a restore its site would send it again.
        settled = retention.stored_before(self._store, now - kept_s)
        tables = [table for table in ARCHIVED if self._catalogue.columns(table)]
        movers = [Mover(self._store, folder, self._settings.region, table) for table in tables]

        @contextmanager
        def setting_aside_on_failure(mover: Mover) -> Iterator[None]:
            try:
                yield
            except NotYet:
                self._failed_at = now
            except (WaysideError, OSError, pyarrow.ArrowException) as error:
                problems.append(str(error) if isinstance(error, WaysideError) else f"{folder}: {error}")
                movers.remove(mover)
                mover.draft.unlink(missing_ok=True)

        with _alone(folder / f".{self._settings.region}.lock"):
            for mover in list(movers):
                with setting_aside_on_failure(mover):
                    yield from mover.take_in()
            for mover in list(movers):
                taken = due = _ANY_ROW
                if ARCHIVED[mover.table].is_record:
                    taken = self._taken_ids().get(mover.table, 1)
                    due = min(taken, settled.get(mover.table, 1))
                with setting_aside_on_failure(mover):
                    yield from mover.finish(taken)
                    yield from mover.drop_outdated()
                    yield from mover.move(start, end, due)
                    yield from mover.drop_outdated()
        pyarrow.default_memory_pool().release_unused()


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """The lock is the process's, so a pass that was abandoned does not keep the next one out."""
    with path.open("ab") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ArchiveError("another aggregator is archiving this region here", path.parent) from None
        yield


def take_in(store: Store, settings: RegionSettings) -> None:
    """Tell a database of the files that were written since its backup, before it gives out an id that they hold."""
    if (folder := folder_of(settings)) is None:
        return
    note_folder(store, folder)
    for table in ARCHIVED:
        # Looked for first, as few starts find any, and pyarrow is large.
        if any(Catalogue(store.db).unheard_of(folder, settings.region, table)):
            from wayside_aggregator.storage.archive.moving import Mover

            for _ in Mover(store, folder, settings.region, table).take_in():
                pass
