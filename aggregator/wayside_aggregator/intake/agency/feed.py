"""One `[[feed]]`: store the files of a folder as they appear and grow, and say when they stop coming."""

import logging
import math
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from wayside.config.keys import Feed, RegionSettings
from wayside.detectors.options import DetectorOptions, load_options
from wayside.detectors.places import Station
from wayside.detectors.rules import HealthSettings
from wayside.detectors.stations import read_stations
from wayside.errors import WaysideError
from wayside.formats.records import FaultChange
from wayside.tables.dates import iso
from wayside_aggregator.intake.agency import tables
from wayside_aggregator.intake.agency.batch import FileBatch
from wayside_aggregator.intake.agency.folder import Folder, Version, copy_whole_lines
from wayside_aggregator.intake.agency.loader import Loader
from wayside_aggregator.intake.arrivals import Arrivals
from wayside_aggregator.intake.receiver import MAX_AHEAD_S
from wayside_aggregator.storage.queries import IS_FEED_STOPPED
from wayside_aggregator.storage.rows import first_value
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# Agents' records wait while a window is stored: some tens of milliseconds.
WINDOW_ROWS = 2000
# In one round, so that a backlog in one feed does not keep the others waiting.
MAX_FILES = 20
MAX_LOGGED_NOTES = 5


def described(feed: Feed, settings: RegionSettings) -> tuple[DetectorOptions, list[Station]]:
    """How to read the feed's files, and its stations: those of its own list, or else the region's sites."""
    options = DetectorOptions() if feed.options is None else load_options(feed.options)
    if feed.stations is not None:
        return options, read_stations(feed.stations, options, placed=False)
    return options, list({site.name: Station(site.name, lanes=site.lanes) for site in settings.sites}.values())


class FeedReader:
    """`now` is the aggregator's clock, and `steady` real seconds."""

    def __init__(
        self,
        feed: Feed,
        settings: RegionSettings,
        store: Store,
        now: float,
        note_progress: Callable[[], None] = lambda: None,
    ) -> None:
        """`note_progress` is called often while it works on a file."""
        self._note_progress = note_progress
        self._feed, self._reorder_s, self._store = feed, settings.reorder_s, store
        self._options, self._listed = described(feed, settings)
        self._folder = Folder(feed.folder, feed.pattern, feed.settle_s)
        store.add_tables(tables.TABLES)
        # A file that could not be read is tried again at each start, since the options may have been mended.
        self._done = {name: Version(*version) for name, *version in store.db.execute(tables.FILES_READ, (feed.name,))}
        # Files that were read in part, or not at all, and get one more try once they are finished.
        self._unfinished: dict[str, Version] = {}
        self._problems: dict[str, str] = {}
        heard, began = store.db.execute(tables.FEED_TIMES, (feed.name,)).fetchone() or (None, now)
        self._heard: float | None = heard
        self._began: float = began
        self._saved: tuple[object, ...] = ()

    def work(self, now: float, steady: float) -> bool:
        """Take what is ready, and return whether more is waiting."""
        try:
            found, problem = self._folder.look(steady), None
        except OSError as error:
            found, problem = {}, f"{self._feed.folder}: {error.strerror}"
        else:
            self._forget([name for name in {*self._done, *self._problems} if name not in found])
        waiting = [name for name, version in found.items() if self._is_due(name, version, steady)]
        for name in sorted(waiting, key=lambda name: (found[name].modified_ns, name))[:MAX_FILES]:
            self._take(name, found[name], now, steady)
        self._report(now, problem or next(reversed(self._problems.values()), None))
        return len(waiting) > MAX_FILES

    def _is_due(self, name: str, version: Version, steady: float) -> bool:
        if self._unfinished.get(name) == version:
            return self._folder.is_finished(name, steady)
        return self._done.get(name) != version and self._folder.is_ready(name, steady)

    def _take(self, name: str, version: Version, now: float, steady: float) -> None:
        source, finished = self._feed.folder / name, self._folder.is_finished(name, steady)
        self._folder.was_read(name, steady)
        whole, problem = False, None
        with tempfile.TemporaryDirectory() as scratch, closing(FileBatch(self._listed, Path(scratch))) as batch:
            copy = Path(scratch) / name
            try:
                whole = copy_whole_lines(source, copy, version.size, finished)
                period_s, written = self._usual_period_s(), version.modified_ns / 1e9
                batch.read(copy, self._options, lambda _: self._note_progress(), period_s, written)
                batch.check()
                if batch.files[0].end > now + MAX_AHEAD_S:
                    cause = f"reaches {iso(batch.files[0].end)}, which is still to come; check timezone and stamps"
                    raise WaysideError(cause, copy)
            except (WaysideError, OSError) as error:
                problem = str(error).replace(scratch, str(self._feed.folder))
            except Exception as error:  # one file that trips a fault of ours must not hold up those after it
                log.exception("feed %s: reading %s failed", self._feed.name, name)
                problem = f"{source}: {error!r}"
            else:
                self._store_batch(batch, now)
                for note in batch.files[0].notes[:MAX_LOGGED_NOTES]:
                    log.info("feed %s: %s", self._feed.name, note.replace(scratch, str(self._feed.folder)))
        self._problems.pop(name, None)
        if not finished and (problem or not whole):
            self._unfinished[name] = version
            if problem:
                log.info("feed %s: %s; it may be half-written, and will be tried again", self._feed.name, problem)
            return
        self._unfinished.pop(name, None)
        self._done[name] = version
        if problem:
            self._problems[name] = problem
            log.error("feed %s: %s", self._feed.name, problem)
        with self._store.transaction():
            self._store.put("feed_files", [(*self._file_key(name), *version, problem)])

    def _store_batch(self, batch: FileBatch, now: float) -> None:
        """A feed's later word on an interval stands, as the earlier may have been half-written or provisional."""
        store = self._store
        batch.meet(store)
        loader = Loader(store, batch, HealthSettings(), replace=True, feed=self._feed.name)
        with store.transaction():
            loader.note_sites()
        for rows in loader.windows(WINDOW_ROWS):
            with store.transaction():
                loader.store(rows)
                self._announce(now, float(rows["time"][-1]))
            self._note_progress()
        with store.transaction():
            loader.finish()
            # A file is whole up to its last time, so the analyses need not wait for stragglers.
            self._announce(now, batch.files[0].end + self._reorder_s + 0.001)
        if loader.totals.measured:
            self._heard = now

    def _announce(self, now: float, reached: float) -> None:
        """Queue what this transaction stored for the analyses."""
        progress = {f"feed/{self._feed.name}": reached} if math.isfinite(reached) else {}
        Arrivals(self._store).announce(now, progress)

    def _usual_period_s(self) -> float | None:
        period_s = first_value(self._store.db.execute(tables.USUAL_PERIOD, (self._feed.name,)))
        return None if period_s is None else float(period_s)

    def _forget(self, names: list[str]) -> None:
        for name in names:
            self._done.pop(name, None)
            self._problems.pop(name, None)
            with self._store.transaction():
                self._store.db.execute(tables.FORGET_FILE, self._file_key(name))

    def _file_key(self, name: str) -> tuple[str, str]:
        return self._feed.name, name.encode(errors="replace").decode()

    def _report(self, now: float, problem: str | None) -> None:
        """Keep the feed's row, and the record of its stops, up to date."""
        feed, store = self._feed, self._store
        stopped = now - (self._heard or self._began) > feed.silent_s
        if (self._heard, problem, stopped) == self._saved:
            return
        with store.transaction():
            store.put("feeds", [(feed.name, self._heard, self._began, feed.silent_s, problem)])
            if stopped != bool(first_value(store.db.execute(IS_FEED_STOPPED, (feed.name,)))):
                log.warning("feed %s %s", feed.name, "has stopped" if stopped else "brings readings again")
                store.add_records(feed.name, [FaultChange(now, "feed_stopped", int(stopped))])
                self._announce(now, -math.inf)
        self._saved = self._heard, problem, stopped
