"""Who keeps the summaries: the aggregator, replay or import that owns the database, or else whoever reads it."""

import math
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from wayside.daemon import lock
from wayside.errors import WaysideError
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.schema import ensure_tables, table_names, writing
from wayside_aggregator.storage.store import Store
from wayside_aggregator.storage.turns import turn_length_s
from wayside_aggregator.summaries.queries import SITE_COUNT
from wayside_aggregator.summaries.summariser import BULK_STEP_ROWS, LIVE_STEP_ROWS, Summariser
from wayside_aggregator.summaries.tables import EXPIRED_BEFORE, SOURCES, TABLES, TIMEZONE

# Between passes, by the owner's clock. Live, they take about a hundredth of the time, within these bounds.
LEAST_PAUSE_S, LONGEST_PAUSE_S, PAUSE_OVER_WORK = 5.0, 60.0, 100
# A replay's clock runs far faster than anyone watches it.
REPLAY_PAUSE_S = 900.0
# Summaries get a quarter of the time that the analyses last ran, at most 0.5 s, so that neither starves the other.
LONGEST_TURN_S, TURN_SHARE = 0.5, 0.25
# Real seconds that a report waits for a running aggregator to summarise what is stored.
PATIENCE_S = 15.0
# A live region's summaries trail by one pause and one pass: up to this many records, or this many for each site.
TRAILING_RECORDS, TRAILING_A_SITE = 150_000, 300


class Keeper:
    """The owner's side."""

    def __init__(self, store: Store, timezone: str | None, live: bool) -> None:
        self._store, self._timezone, self._live = store, timezone, live
        store.add_tables(TABLES)
        self._summariser = Summariser(store.db, LIVE_STEP_ROWS if live else BULK_STEP_ROWS)
        self._began_at, self._worked_s, self._underway = -math.inf, 0.0, False
        self._turn_ended = time.monotonic()

    def resume(self) -> None:
        """A replay or import that names no zone leaves the database's as it is."""
        if self._timezone is not None or self._live:
            self._store.save(TIMEZONE, self._timezone)

    def work(self, now: float, at_once: bool = False) -> bool:
        """Take one turn, if a pass is due or under way, and return whether it has more."""
        if not self._underway:
            pause_s = min(max(PAUSE_OVER_WORK * self._worked_s, LEAST_PAUSE_S), LONGEST_PAUSE_S)
            if not at_once and abs(now - self._began_at) < (pause_s if self._live else REPLAY_PAUSE_S):
                return False
            self._began_at, self._worked_s, self._turn_ended = now, 0.0, time.monotonic()
        began = time.monotonic()
        turn_s = turn_length_s(began - self._turn_ended, TURN_SHARE, LONGEST_TURN_S)
        while True:
            with self._store.transaction():
                self._underway = self._summariser.step()
            self._turn_ended = time.monotonic()
            if not self._underway or (self._live and self._turn_ended - began > turn_s):
                self._worked_s += self._turn_ended - began
                return self._underway

    def catch_up(self, now: float) -> None:
        while self._summariser.is_behind():
            while self.work(now, at_once=True):
                pass

    def taken_ids(self, analysed: dict[str, int]) -> dict[str, int]:
        """By summarised table, the id below which every record is both analysed and summarised."""
        return {table: min(stop, analysed.get(table, 1)) for table, stop in self._summariser.next_ids().items()}

    def allow_expiry(self, time: float, kept_s: float) -> dict[str, int]:
        """By table, the id from which records must stay. All stay while the past is still being summarised."""
        if self._summariser.records_waiting() > _usually_trailing(self._store.db):
            return dict.fromkeys(SOURCES, 0)
        if math.isfinite(kept_s):
            # It never goes back, but for a clock that had leapt ahead.
            earlier = min(self._store.load(EXPIRED_BEFORE) or -math.inf, time)
            self._store.save(EXPIRED_BEFORE, max(time - kept_s, earlier))
        return self._summariser.next_ids()


def has_owner(database: Path) -> bool:
    """True while an aggregator, replay or import has the database."""
    if not (path := Path(f"{database}.lock")).exists():
        return False
    try:
        with lock(path, "aggregator"):
            return False
    except (WaysideError, OSError):
        return True


def catch_up(database: Path, progress: Callable[[int], object] = lambda _: None) -> None:
    """Summarise what is left, if nobody owns the database and it can be written. Nothing else in it is changed.

    `progress` is told how many records each step took.
    """
    if has_owner(database) or not is_writable(database):
        return
    with closing(sqlite3.connect(database, isolation_level=None, timeout=30)) as db:
        db.executescript("PRAGMA synchronous = NORMAL; PRAGMA cache_size = -32768")
        if not _has_tables(db):
            ensure_tables(db, TABLES)
        summariser = Summariser(db, BULK_STEP_ROWS)
        more = summariser.is_behind()
        while more and not has_owner(database):
            with writing(db):
                waiting = summariser.records_waiting()
                more = summariser.step()
                progress(waiting - summariser.records_waiting())


def records_waiting(reader: Reader) -> int | None:
    """How many stored records the summaries lack, or None if they are up to date."""
    summariser = Summariser(reader.db)
    return summariser.records_waiting() if not _has_tables(reader.db) or summariser.is_behind() else None


def shortfall(reader: Reader) -> str | None:
    """Why its summaries cannot be trusted yet, in words that follow its name. Trailing by seconds is no fault."""
    if (waiting := records_waiting(reader)) is None:
        return None
    # Records that are in the five-minute rows no longer wait, though their hours may not be added up.
    owned, what = has_owner(reader.path), f"about {waiting:,} of its records" if waiting else "its latest records"
    lacking = f"{what} are not in the reports"
    analyses = (reader.state("heartbeat") or {}).get("details", {}).get("children", {}).get("analyses", {})
    if owned and analyses.get("failing"):
        return f"is not being summarised ({analyses['last_failure']}); {lacking}"
    if owned and not _has_tables(reader.db):
        return f"has no summaries while an earlier release or an import is writing it; {lacking}"
    if not owned and not is_writable(reader.path):
        return f"is read-only, so {lacking}. Serve a copy that can be written"
    if _has_tables(reader.db) and Summariser(reader.db).is_changing_zone():
        return "is having its days cut again for a new time zone, so they may be wrong"
    return None if owned and waiting <= _usually_trailing(reader.db) else f"is still being summarised; {lacking}"


def complete(reader: Reader, progress: Callable[[int], object]) -> bool:
    """Have the summaries that this reader sees hold all that is stored now. False if their owner is still behind."""
    catch_up(reader.path, progress)
    if not (_has_tables(reader.db) and has_owner(reader.path)):
        if records_waiting(reader) is not None:
            _summarise_privately(reader.db)
        return True
    summariser, deadline = Summariser(reader.db), time.monotonic() + PATIENCE_S
    goal = summariser.stored_ids()
    while not summariser.has_reached(goal):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def _summarise_privately(db: sqlite3.Connection) -> None:
    """For a database that is read-only, or that the first release is writing: temporary tables hide its own."""
    own = table_names(db)
    with closing(sqlite3.connect(":memory:")) as model:
        ensure_tables(model, TABLES)
        definitions = model.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall()
    for name, definition in [*definitions, ("state", "CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT)")]:
        db.execute(definition.replace("CREATE TABLE", "CREATE TEMP TABLE", 1))
        if name in own:
            db.execute(f"INSERT INTO temp.{name} SELECT * FROM main.{name}")
    summariser = Summariser(db, BULK_STEP_ROWS)
    while summariser.step():
        db.commit()
    db.commit()


def _usually_trailing(db: sqlite3.Connection) -> int:
    (sites,) = db.execute(SITE_COUNT).fetchone()
    return max(TRAILING_RECORDS, TRAILING_A_SITE * int(sites))


def is_writable(database: Path) -> bool:
    return all(os.access(path, os.W_OK) for path in (database, database.absolute().parent))


def _has_tables(db: sqlite3.Connection) -> bool:
    return TABLES.keys() <= table_names(db)
