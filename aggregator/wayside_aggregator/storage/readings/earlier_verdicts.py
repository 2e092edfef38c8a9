"""Judge again the readings that an earlier release flagged, be it an agent that still runs it or an old import.

Those releases judged each lane alone, and condemned all of its readings for a day after a standstill. Their readings
get today's verdict, from the faults that they reported at the time. Where no fault is on record, the flag stands.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing

import msgspec
from msgspec import Struct

from wayside.detectors.block import rows_of
from wayside.detectors.judge import SPOILING_ALL, evidence, verdict
from wayside.detectors.rules import FULL_PCT
from wayside.detectors.verdicts import ALL_FAULTY, is_earlier_verdict
from wayside.durations import HOUR_S
from wayside.formats.records import ALL_LANES, KINDS, FaultChange, Flag, Interval, Record
from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue
from wayside_aggregator.storage.archive.engine import Engine, Scope
from wayside_aggregator.storage.readings import recall, writing
from wayside_aggregator.storage.readings.tables import READING_KINDS, READING_TABLES
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# The name in `state`.
PROGRESS = "judged_again"
# A step takes some tens of milliseconds, since agents' records wait for it.
IDS_A_STEP, HOURS_A_STEP = 50_000, 4
_DETECTOR_FAULTS = (*sorted(SPOILING_ALL), "locked_on", "occupancy_spikes")
_FAULTS_AT = f"""
    SELECT max(time), name, active, direction, lane FROM fault_changes
    WHERE site = :site AND time <= :first AND name IN {_DETECTOR_FAULTS} GROUP BY name, direction, lane
    UNION ALL SELECT time, name, active, direction, lane FROM fault_changes
    WHERE site = :site AND time > :first AND time <= :last AND name IN {_DETECTOR_FAULTS}
"""
# Both SQLite and DuckDB understand this.
_HOURS_FLAGGED = f"""
    SELECT DISTINCT site, CAST(time AS BIGINT) - CAST(time AS BIGINT) % {HOUR_S} AS hour FROM {{rows}}
    WHERE instr(flags, 'sensor_fault') > 0 AND instr(flags, 'count_fault') = 0 AND time BETWEEN 0 AND 1e11
"""
ANY_LIFTABLE = "SELECT 1 FROM fault_changes WHERE name IN ('locked_on', 'occupancy_spikes') LIMIT 1"


def judge_again(store: Store, site: str, records: Sequence[Record]) -> list[int]:
    """Mend the flags of one site's readings among these records, and return the places of those that changed.

    A new agent's readings are left as they are.
    """
    places = [n for n, each in enumerate(records) if isinstance(each, Interval) and Flag.LATE not in each.flags]
    readings: list[Interval] = [records[place] for place in places]  # type: ignore[misc]
    has_earlier_verdicts = any(is_earlier_verdict(each.flags) for each in readings)
    if not (has_earlier_verdicts or any((each.occupancy_pct or 0) >= FULL_PCT for each in readings)):
        return []
    history, changed = _FaultHistory(store, site, readings, records) if has_earlier_verdicts else None, []
    for place, reading, seen in zip(places, readings, evidence(rows_of(readings)), strict=True):
        if history and is_earlier_verdict(reading.flags) and (faults := history.in_force(reading)):
            flags = verdict(faults, seen)
            is_changed = flags != ALL_FAULTY
        else:  # they took two minutes to find a locked loop
            flags = verdict((), seen)
            is_changed = bool(flags) and Flag.SENSOR_FAULT not in reading.flags
        if is_changed:
            reading.flags = reading.flags & ~Flag.SENSOR_FAULT | flags
            changed.append(place)
    return changed


class _FaultHistory:
    """The detector faults of a site over the time of some readings: those that are stored, and those in `records`."""

    def __init__(self, store: Store, site: str, readings: list[Interval], records: Iterable[Record]) -> None:
        times = [each.time for each in readings]
        stored = store.db.execute(_FAULTS_AT, {"site": site, "first": min(times), "last": max(times)}).fetchall()
        changes = [FaultChange(time, name, active, None, *place) for time, name, active, *place in stored]
        changes += [each for each in records if isinstance(each, FaultChange) and each.name in _DETECTOR_FAULTS]
        self._by_lane: defaultdict[tuple[int | None, int | None], list[FaultChange]] = defaultdict(list)
        for change in sorted(changes, key=lambda each: each.time):
            self._by_lane[change.direction, change.lane].append(change)

    def in_force(self, reading: Interval) -> set[str]:
        changes = self._by_lane[(None, None) if reading.lane == ALL_LANES else (reading.direction, reading.lane)]
        latest = {each.name: each.active for each in changes if each.time <= reading.time}
        return {name for name, active in latest.items() if active}


class _Progress(Struct):
    """The ids of each table that are still to be searched, the last archive file that was, and what was found."""

    ids: dict[str, tuple[int, int]]
    after_file: str = ""
    hours: list[tuple[str, float]] = []


class StoredVerdicts:
    """One pass over what a database held before this release first wrote to it. It resumes after a restart.

    A reading that changes is stored under a new id, so the summaries and the analyses take it up as a late one.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._progress = store, None
        if (saved := store.load(PROGRESS)) is None and store.db.execute(ANY_LIFTABLE).fetchone():
            self._progress = _Progress({table: (1, store.next_ids()[table]) for table in READING_TABLES})
        elif saved not in (None, "done"):
            self._progress = msgspec.convert(saved, _Progress)
        store.save(PROGRESS, self._progress or "done")

    def step(self, announce: Callable[[], None]) -> bool:
        """Do a bounded piece of the pass, and return whether more is left.

        If readings changed, `announce` is called inside the transaction that stores them.
        """
        if (progress := self._progress) is None:
            return False
        with self._store.transaction():
            due, progress.hours = progress.hours[:HOURS_A_STEP], progress.hours[HOURS_A_STEP:]
            if sum(self._judge_hour(*each) for each in due):
                announce()
            if not (due or self._search_ids(progress) or self._search_archive(progress)):
                self._progress = None
            self._store.save(PROGRESS, self._progress or "done")
        return self._progress is not None

    def _search_ids(self, progress: _Progress) -> bool:
        for table, (first, stop) in progress.ids.items():
            (first,) = self._store.db.execute(f"SELECT min(id) FROM {table} WHERE id >= ?", (first,)).fetchone()
            if first is not None and first < stop:
                query = _HOURS_FLAGGED.format(rows=f"(SELECT * FROM {table} WHERE id >= ? AND id < ?)")
                progress.hours = sorted(self._store.db.execute(query, (first, first + IDS_A_STEP)), key=_by_time)
                progress.ids[table] = first + IDS_A_STEP, stop
                return True
        return False

    def _search_archive(self, progress: _Progress) -> bool:
        catalogue = Catalogue(self._store.db)
        for file in catalogue.files(
            f"name IN {READING_TABLES} AND path > ? ORDER BY path LIMIT 1", progress.after_file
        ):
            progress.after_file = file.path
            try:
                with closing(Engine(catalogue)) as engine:
                    source, values = engine.source([file], Scope(file.name))
                    rows = engine.rows(_HOURS_FLAGGED.format(rows=source), values)
                    progress.hours = sorted(((row["site"], row["hour"]) for row in rows), key=_by_time)
            except ArchiveError as error:
                log.warning("archived readings keep the flags that an earlier release gave them: %s", error)
            return True
        return False

    def _judge_hour(self, site: str, hour: float) -> int:
        store, changed = self._store, 0
        # DuckDB rounds a time to find its hour, so that may begin a moment earlier.
        start, end = hour - 0.5, hour + HOUR_S
        try:
            recall.recall(store.db, [(site, start, math.nextafter(end, 0))])
        except ArchiveError as error:
            log.warning("archived readings keep the flags that an earlier release gave them: %s", error)
        for kind in READING_KINDS:
            items = store.read(kind, start, end, site)
            mended = [items[place] for place in judge_again(store, site, [item.record for item in items])]
            writing.delete(store, {KINDS[kind][1]: [item.id for item in mended]})
            store.add_records(site, [item.record for item in mended])
            changed += len(mended)
        return changed


def _by_time(found: tuple[str, float]) -> float:
    return found[1]
