"""Bring the summaries up to date with the records, a bounded step at a time."""

import math
import sqlite3
from typing import Any

import msgspec

from wayside_aggregator.storage.readings.tables import PERIODS, READING_TABLES
from wayside_aggregator.summaries import counts, passages
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, Span, span_of, spans
from wayside_aggregator.summaries.site_order import Place, SiteOrder
from wayside_aggregator.summaries.tables import (
    CLASS_DAYS,
    DAYS,
    EXPIRED_BEFORE,
    FIVE_MINUTES,
    HOURS,
    NEXT_IDS,
    PASSAGES_PLACE,
    SOURCES,
    TIMEZONE,
)

# Records in a step, of some tens of milliseconds beside a live aggregator, and of about a second otherwise.
LIVE_STEP_ROWS, BULK_STEP_ROWS = 2000, 40_000
# An hour of a site has about this many five-minute rows.
_ROWS_AN_HOUR = 40


class Summariser:
    """It keeps all its state in the database, whose summary tables exist. Call `step` inside a transaction."""

    def __init__(self, db: sqlite3.Connection, step_rows: int = LIVE_STEP_ROWS) -> None:
        self._db, self._step_rows, self._site_order = db, step_rows, SiteOrder(db, step_rows)
        self._tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        self._zones: dict[str, str] = {}
        # The ids that this pass works up to, so that it ends however fast records come.
        self._goal: dict[str, int] | None = None
        self._zones_checked = False

    def next_ids(self) -> dict[str, int]:
        """By table, the id below which every record is summarised."""
        return dict.fromkeys(SOURCES, 1) | (self._load(NEXT_IDS) or {})

    def records_waiting(self) -> int:
        """At most this many, since ids can have gaps."""
        done = self.next_ids()
        return sum(max(stop - done[table], 0) for table, stop in self.stored_ids().items())

    def has_reached(self, goal: dict[str, int]) -> bool:
        """Whether every record below these ids is in all the summaries."""
        done = self.next_ids()
        if any(done[table] < stop for table, stop in goal.items()):
            return False
        return not (self._db.execute("SELECT 1 FROM summary_due LIMIT 1").fetchone() or self.is_changing_zone())

    def is_changing_zone(self) -> bool:
        return self._site_in_another_zone() is not None

    def is_behind(self) -> bool:
        return not self.has_reached(self.stored_ids())

    def step(self) -> bool:
        """Do one piece of a pass over what is stored, and return whether the pass has more."""
        if self._goal is None:
            self._goal, self._zones_checked = self.stored_ids(), False
            self._tables = {name for (name,) in self._db.execute("SELECT name FROM sqlite_master")}
        self._zones = {}
        if not self._zones_checked and self._recut_a_day():
            return True
        self._zones_checked = True
        if self._take_records(self._goal) or self._add_up_due():
            return True
        self._goal = None
        return False

    def stored_ids(self) -> dict[str, int]:
        query = "SELECT coalesce(max(id), 0) + 1 FROM {}"
        return {name: self._db.execute(query.format(name)).fetchone()[0] for name in SOURCES if name in self._tables}

    def _take_records(self, goal: dict[str, int]) -> bool:
        db, next_ids = self._db, self.next_ids()
        if (table := next((name for name in goal if next_ids[name] < goal[name]), None)) is None:
            return False
        first_id = next_ids[table]
        changed: set[tuple[str, float]] = set()
        if table == "passages":
            changed, next_ids[table] = self._take_passages(first_id, goal[table])
        elif table == "device_reports":
            next_ids[table] = self._id_after(table, first_id, self._step_rows, goal[table])
            counts.take_device_reports(db, first_id, next_ids[table])
        else:
            next_ids[table] = self._id_after(table, first_id, self._step_rows, goal[table])
            taken = {name: next_ids[name] for name in READING_TABLES if name in self._tables}
            changed = counts.take_intervals(db, table, first_id, taken, self._load(EXPIRED_BEFORE) or -math.inf)
        # Five minutes bear on the next five: see counts.settle.
        due = {
            (site, span_of(time + after_s, "hour", self._zone_of(site)).start)
            for site, time in changed
            for after_s in ((0, FIVE_MINUTES_S) if table != PERIODS else (0,))
        }
        db.executemany("INSERT OR IGNORE INTO summary_due VALUES (?, ?)", due)
        self._save(NEXT_IDS, next_ids)
        return True

    def _take_passages(self, first_id: int, goal_id: int) -> tuple[set[tuple[str, float]], int]:
        """The site and start of each five minutes that changed, and the id below which every passage is now taken."""
        place = msgspec.convert(self._load(PASSAGES_PLACE), Place | None)
        place = place or Place(self._id_after("passages", first_id, self._site_order.run_rows(), goal_id))
        ids, next_place = self._site_order.step(first_id, place)
        changed = passages.add(self._db, ids, self._zone_of)
        self._save(PASSAGES_PLACE, next_place)
        return changed, first_id if next_place else place.stop_id

    def _id_after(self, table: str, first_id: int, rows: int, goal_id: int) -> int:
        """The id that follows this many rows from `first_id`, or `goal_id` if that comes sooner."""
        query = f"SELECT id FROM {table} WHERE id >= ? AND id < ? ORDER BY id LIMIT 1 OFFSET {rows}"
        (found,) = self._db.execute(query, (first_id, goal_id)).fetchone() or (goal_id,)
        return int(found)

    def _add_up_due(self) -> bool:
        query = f"SELECT site, hour FROM summary_due ORDER BY site, hour LIMIT {self._step_rows // _ROWS_AN_HOUR + 1}"
        due = self._db.execute(query).fetchall()
        self._add_up([(site, span_of(hour, "hour", self._zone_of(site))) for site, hour in due])
        self._db.executemany("DELETE FROM summary_due WHERE site = ? AND hour = ?", due)
        return bool(due)

    def _add_up(self, hours: list[tuple[str, Span]]) -> None:
        counts.settle(self._db, hours)
        counts.add_up(self._db, FIVE_MINUTES, HOURS, hours)
        days = {(site, span_of(hour.start, "day", self._zone_of(site))) for site, hour in hours}
        counts.add_up(self._db, HOURS, DAYS, days)

    def _zone_of(self, site: str) -> str:
        """The zone that the site's summaries are in. A new site is given one."""
        if site not in self._zones:
            query = "SELECT timezone FROM summary_sites WHERE site = ?"
            if (row := self._db.execute(query, (site,)).fetchone()) is None:
                query = f"SELECT {self._wanted_zone()} FROM (SELECT :site AS site) AS own"
                row = self._db.execute(query, {"site": site, "region": self._load(TIMEZONE)}).fetchone()
                self._db.execute("INSERT OR REPLACE INTO summary_sites VALUES (?, ?, NULL)", (site, row[0]))
            self._zones[site] = row[0]
        return self._zones[site]

    def _wanted_zone(self) -> str:
        """SQL for the zone of `own.site`: the region's, or else that of the site's files, or else UTC."""
        of_files = "(SELECT timezone FROM agency_sites WHERE site = own.site)"
        return f"coalesce(:region, {of_files if 'agency_sites' in self._tables else 'NULL'}, 'UTC')"

    def _site_in_another_zone(self) -> tuple[str, str, float | None] | None:
        """A site, the zone that it should be in, and from when it is not yet; None there means from the start."""
        wanted = self._wanted_zone()
        found: tuple[str, str, float | None] | None = self._db.execute(
            f"SELECT site, {wanted}, iif(timezone = {wanted}, recut_from, NULL) FROM summary_sites AS own"
            f" WHERE timezone != {wanted} OR recut_from NOT NULL LIMIT 1",
            {"region": self._load(TIMEZONE)},
        ).fetchone()
        return found

    def _recut_a_day(self) -> bool:
        """After a change of zone, make one day of one site again from its five-minute rows."""
        if (found := self._site_in_another_zone()) is None:
            return False
        db, (site, zone, reached) = self._db, found
        start, self._zones[site] = -math.inf if reached is None else reached, zone
        query = f"SELECT min(time) FROM {FIVE_MINUTES} WHERE site = ? AND time >= ?"
        (first,) = db.execute(query, (site, start)).fetchone()
        day = None if first is None else span_of(first, "day", zone)
        for table in (HOURS, DAYS, CLASS_DAYS):
            query = f"DELETE FROM {table} WHERE site = ? AND time >= ? AND time < ?"
            db.execute(query, (site, start, day.end if day else math.inf))
        if day is not None:
            self._add_up([(site, hour) for hour in spans(*day, "hour", zone)])
            passages.rebuild_day(db, site, day)
        db.execute("INSERT OR REPLACE INTO summary_sites VALUES (?, ?, ?)", (site, zone, day and day.end))
        return True

    def _save(self, name: str, value: Any) -> None:
        self._db.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, msgspec.json.encode(value).decode()))

    def _load(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM state WHERE name = ?", (name,)).fetchone()
        return None if row is None else msgspec.json.decode(row[0])
