"""Bring the summaries up to date with the records, a bounded step at a time."""

import math
import sqlite3
from typing import Any

import msgspec

from wayside_aggregator.storage.queries import ID_AFTER, LAST_ID
from wayside_aggregator.storage.readings.tables import PERIODS, READING_TABLES
from wayside_aggregator.storage.rows import first_value
from wayside_aggregator.storage.schema import load_state, save_state, table_names
from wayside_aggregator.summaries import counts, passages, queries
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
        self._tables = table_names(db)
        self._zones: dict[str, str] = {}
        # The ids that this pass works up to, so that it ends however fast records come.
        self._goal: dict[str, int] | None = None
        self._zones_checked = False

    def next_ids(self) -> dict[str, int]:
        """By table, the id below which every record is summarised."""
        return dict.fromkeys(SOURCES, 1) | (load_state(self._db, NEXT_IDS) or {})

    def records_waiting(self) -> int:
        """At most this many, since ids can have gaps."""
        done = self.next_ids()
        return sum(max(stop - done[table], 0) for table, stop in self.stored_ids().items())

    def has_reached(self, goal: dict[str, int]) -> bool:
        """Whether every record below these ids is in all the summaries."""
        done = self.next_ids()
        if any(done[table] < stop for table, stop in goal.items()):
            return False
        return not (self._db.execute(queries.HOURS_DUE, (1,)).fetchone() or self.is_changing_zone())

    def is_changing_zone(self) -> bool:
        return self._ask_of_zones(queries.SITE_IN_ANOTHER_ZONE) is not None

    def is_behind(self) -> bool:
        return not self.has_reached(self.stored_ids())

    def step(self) -> bool:
        """Do one piece of a pass over what is stored, and return whether the pass has more."""
        if self._goal is None:
            self._goal, self._zones_checked = self.stored_ids(), False
            self._tables = table_names(self._db)
        self._zones = {}
        if not self._zones_checked and self._recut_a_day():
            return True
        self._zones_checked = True
        if self._take_records(self._goal) or self._add_up_due():
            return True
        self._goal = None
        return False

    def stored_ids(self) -> dict[str, int]:
        tables = [table for table in SOURCES if table in self._tables]
        return {table: first_value(self._db.execute(LAST_ID.format(table=table))) + 1 for table in tables}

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
            db.execute(queries.ADD_DEVICE_REPORTS, (first_id, next_ids[table]))
        else:
            next_ids[table] = self._id_after(table, first_id, self._step_rows, goal[table])
            taken = {name: next_ids[name] for name in READING_TABLES if name in self._tables}
            changed = counts.take_intervals(db, table, first_id, taken, load_state(db, EXPIRED_BEFORE) or -math.inf)
        # Five minutes bear on the next five: see queries.SETTLE_VEHICLES.
        due = {
            (site, span_of(time + after_s, "hour", self._zone_of(site)).start)
            for site, time in changed
            for after_s in ((0, FIVE_MINUTES_S) if table != PERIODS else (0,))
        }
        db.executemany(queries.MARK_DUE, due)
        save_state(db, NEXT_IDS, next_ids)
        return True

    def _take_passages(self, first_id: int, goal_id: int) -> tuple[set[tuple[str, float]], int]:
        """The site and start of each five minutes that changed, and the id below which every passage is now taken."""
        place = msgspec.convert(load_state(self._db, PASSAGES_PLACE), Place | None)
        place = place or Place(self._id_after("passages", first_id, self._site_order.run_rows(), goal_id))
        ids, next_place = self._site_order.step(first_id, place)
        changed = passages.add(self._db, ids, self._zone_of)
        save_state(self._db, PASSAGES_PLACE, next_place)
        return changed, first_id if next_place else place.stop_id

    def _id_after(self, table: str, first_id: int, rows: int, goal_id: int) -> int:
        """The id that follows this many rows from `first_id`, or `goal_id` if that comes sooner."""
        return first_value(self._db.execute(ID_AFTER.format(table=table), (first_id, goal_id, rows))) or goal_id

    def _add_up_due(self) -> bool:
        due = self._db.execute(queries.HOURS_DUE, (self._step_rows // _ROWS_AN_HOUR + 1,)).fetchall()
        self._add_up([(site, span_of(hour, "hour", self._zone_of(site))) for site, hour in due])
        self._db.executemany(queries.UNMARK_DUE, due)
        return bool(due)

    def _add_up(self, hours: list[tuple[str, Span]]) -> None:
        days = {(site, span_of(hour.start, "day", self._zone_of(site))) for site, hour in hours}
        for statement, periods in (
            (queries.SETTLE_VEHICLES, hours),
            (queries.ADD_UP.format(table=HOURS, parts=FIVE_MINUTES), hours),
            (queries.ADD_UP.format(table=DAYS, parts=HOURS), days),
        ):
            self._db.executemany(statement, [(site, *span) for site, span in periods])

    def _zone_of(self, site: str) -> str:
        """The zone that the site's summaries are in. A new site is given one."""
        if site not in self._zones:
            if (zone := first_value(self._db.execute(queries.ZONE_OF_SITE, (site,)))) is None:
                (zone,) = self._ask_of_zones(queries.WANTED_ZONE, site)
                self._db.execute(queries.PUT_ZONE, (site, zone, None))
            self._zones[site] = zone
        return self._zones[site]

    def _ask_of_zones(self, query: str, *values: str) -> Any:
        """The first row of a query that weighs the region's zone against those of the agency's files."""
        files = "agency_sites" if "agency_sites" in self._tables else queries.NO_FILES
        return self._db.execute(query.format(files=files), (load_state(self._db, TIMEZONE), *values)).fetchone()

    def _recut_a_day(self) -> bool:
        """After a change of zone, make one day of one site again from its five-minute rows."""
        if (found := self._ask_of_zones(queries.SITE_IN_ANOTHER_ZONE)) is None:
            return False
        db, (site, zone, reached) = self._db, found
        start, self._zones[site] = -math.inf if reached is None else reached, zone
        first = first_value(db.execute(queries.NEXT_TIME, (site, start)))
        day = None if first is None else span_of(first, "day", zone)
        for table in (HOURS, DAYS, CLASS_DAYS):
            db.execute(queries.DELETE_SPAN.format(table=table), (site, start, day.end if day else math.inf))
        if day is not None:
            self._add_up([(site, hour) for hour in spans(*day, "hour", zone)])
            passages.rebuild_day(db, site, day)
        db.execute(queries.PUT_ZONE, (site, zone, day and day.end))
        return True
