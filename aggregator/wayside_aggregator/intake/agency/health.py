"""Have an agency's readings judged, keep each lane's rules from one file to the next, and record each fault."""

import math
from dataclasses import dataclass

import msgspec

from wayside.detectors.block import Readings, detector_numbers
from wayside.detectors.judge import judge
from wayside.detectors.rules import DetectorRules, HealthSettings
from wayside.formats.records import ALL_LANES, FaultChange
from wayside_aggregator.intake.agency.tables import LANE_RULES
from wayside_aggregator.storage.store import Store


@dataclass
class _Lane:
    """`is_past` marks a lane of files that are older than what the saved rules have seen."""

    site: str
    lane: int
    rules: DetectorRules
    reached: float
    is_past: bool = False


class HealthWatch:
    """For one batch of files, whose rows come in time order. Each lane goes on from where the last batch left it."""

    def __init__(self, store: Store, settings: HealthSettings) -> None:
        self._store, self._settings = store, settings
        self._lanes: dict[int, _Lane] = {}
        self.faults: set[tuple[str, int, str]] = set()

    def judge(self, readings: Readings) -> None:
        """Call inside the transaction that stores the readings, before it does."""
        rows, sites = readings.rows, readings.stations
        changes, touched = list[tuple[str, FaultChange]](), {}
        numbers, stations, lanes, times = (
            column.tolist() for column in (detector_numbers(rows), rows["station"], rows["lane"], rows["time"])
        )

        def rules_at(row: int) -> DetectorRules:
            lane = self._lanes.get(numbers[row])
            if lane is None or (lane.is_past and times[row] > self._saved(lane.site, lane.lane)[0]):
                changes.extend(self._end_past(lane) if lane else [])
                lane = self._lanes[numbers[row]] = self._begin(sites[stations[row]], lanes[row], times[row])
            lane.reached, touched[numbers[row]] = times[row], lane
            return lane.rules

        for row, fault, active in judge(rows, rules_at, self._settings):
            changes.append(self._change(self._lanes[numbers[row]], times[row], fault, active))
        changes.sort(key=lambda each: each[1].time)
        self._record(changes)
        states = (lane for lane in touched.values() if not lane.is_past)
        self._store.put(
            "agency_lanes", ((e.site, e.lane, e.reached, msgspec.json.encode(e.rules).decode()) for e in states)
        )

    def finish(self) -> None:
        """A fault found in older files ends where they do."""
        self._record([change for lane in self._lanes.values() if lane.is_past for change in self._end_past(lane)])

    def _saved(self, site: str, lane: int) -> tuple[float, str]:
        return self._store.db.execute(LANE_RULES, (site, lane)).fetchone() or (-math.inf, "{}")

    def _begin(self, site: str, lane: int, time: float) -> _Lane:
        reached, rules = self._saved(site, lane)
        if time <= reached:
            return _Lane(site, lane, DetectorRules(), time, is_past=True)
        return _Lane(site, lane, msgspec.json.decode(rules, type=DetectorRules), time)

    def _end_past(self, lane: _Lane) -> list[tuple[str, FaultChange]]:
        return [self._change(lane, lane.reached, name, False) for name in lane.rules.active]

    def _change(self, lane: _Lane, time: float, name: str, active: bool) -> tuple[str, FaultChange]:
        self.faults.add((lane.site, lane.lane, name))
        place = (None, None) if lane.lane == ALL_LANES else (1, lane.lane)
        return lane.site, FaultChange(time, name, int(active), None, *place)

    def _record(self, changes: list[tuple[str, FaultChange]]) -> None:
        for site, change in changes:
            self._store.add_records(site, [change])
