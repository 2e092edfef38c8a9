"""A region's earned time (wayside/earned_time.py): who keeps it, who reads it, and how a database returns to it."""

import logging
import math
import sqlite3
from collections.abc import Iterable

import msgspec

from wayside.clock import EARLIEST_PLAUSIBLE
from wayside.durations import HOUR_S, in_words
from wayside.earned_time import USUAL_OUTAGE_S, EarnedTime
from wayside.formats.records import KINDS
from wayside_aggregator.storage.retention import note_stored
from wayside_aggregator.storage.schema import load_state, table_names
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# Names in `state`.
EARNED, REPLAYED = "earned_time", "replayed_time"
# Progress that is dated further ahead than this was made by a wrong clock or a wrong record.
FUTURE_S = HOUR_S
_ANY_STORED_AFTER = "SELECT 1 FROM stored_by WHERE hour > ? LIMIT 1"
_FORGET_LANES_AFTER = "DELETE FROM agency_lanes WHERE reached > ?"
_FORGET_STORED_AFTER = "DELETE FROM stored_by WHERE hour > ?"


def earned_time(db: sqlite3.Connection, now: float) -> EarnedTime:
    """As the aggregator last saved it. A database that none has run on knows no better than `now`."""
    saved = load_state(db, EARNED)
    return EarnedTime(now) if saved is None else msgspec.convert(saved, EarnedTime)


def clock_problem(earned: EarnedTime) -> str | None:
    if not earned.has_leapt:
        return None
    return (
        f"The aggregator's clock is {in_words(earned.ahead_s)} {'ahead of' if earned.ahead_s > 0 else 'behind'} the"
        " time that it last knew. Records are still stored, and none is deleted on that clock's word. Put the clock"
        " right, or if it is right, run: wayside aggregator accept-clock REGION.toml"
    )


class Timekeeper:
    """The storing process's side. The others only read what it saves."""

    def __init__(self, store: Store, now: float, steady: float, last_written: float | None = None) -> None:
        """A database with no earned time starts from its last heartbeat, or else from when it was `last_written`."""
        self._store, self._steady, self._said = store, steady, False
        with store.transaction():
            beat = store.load("heartbeat") or {}
            known = beat.get("clock") or beat.get("written") or last_written or now
            self._save(earned_time(store.db, known).after_start(now))

    def note(self, now: float, steady: float) -> None:
        """Earn the time since the last call."""
        with self._store.transaction():
            # Read again each time, since `accept_clock` writes it from another process.
            self._save(earned_time(self._store.db, now).after_running(now, steady - self._steady))
        self._steady = steady

    def _save(self, earned: EarnedTime) -> None:
        self._store.save(EARNED, earned)
        if earned.has_leapt != self._said:
            log.warning("%s", clock_problem(earned) or "the aggregator's clock is believed again")
            self._said = earned.has_leapt


def accept_clock(store: Store, now: float) -> float:
    """Believe the clock, on a person's word. Returns how far ahead it was."""
    with store.transaction():
        ahead_s = now - earned_time(store.db, now).time
        store.save(EARNED, EarnedTime(now))
    return ahead_s


class ReplayedTime:
    """A replay's earned time: it follows event time, but not across a gap that no usual outage explains."""

    def __init__(self, store: Store, analysed_until: float) -> None:
        self._store, self._until = store, analysed_until
        self._behind_s: float = store.load(REPLAYED) or 0.0

    def follow(self, until: float) -> None:
        """Call inside the transaction that saves the analyses' progress."""
        if USUAL_OUTAGE_S < until - self._until < math.inf:
            self._behind_s += until - self._until
            self._store.save(REPLAYED, self._behind_s)
        self._until = until

    @property
    def time(self) -> float:
        return self._until - self._behind_s


def return_from_future(store: Store, latest: float, progress: Iterable[str]) -> None:
    """Take back the analyses' progress, and the times of storing, that are dated well after `latest`.

    `progress` are the names in `state` that are forgotten with it.
    """
    if not EARLIEST_PLAUSIBLE <= latest < math.inf:
        return
    if (until := store.load("analysed_until")) is not None and until > latest + FUTURE_S:
        newest = store.newest(KINDS, latest)
        with store.transaction():
            store.save("analysed_until", math.nextafter(newest, math.inf) if math.isfinite(newest) else None)
            for name in progress:
                store.save(name, None)
            if "agency_lanes" in table_names(store.db):
                store.db.execute(_FORGET_LANES_AFTER, (latest,))
        log.warning("the analyses had run %s into the future, and are taken back", in_words(until - latest))
    last_hour = (latest + FUTURE_S) // HOUR_S
    if store.db.execute(_ANY_STORED_AFTER, (last_hour,)).fetchone():
        with store.transaction():
            store.db.execute(_FORGET_STORED_AFTER, (last_hour,))
            note_stored(store, latest, store.next_ids())
