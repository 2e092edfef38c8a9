"""Keep matches in the store, chained into trips, in whatever order they are added and withdrawn."""

import heapq
from collections import Counter
from collections.abc import Mapping

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching.matcher import Candidates
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.analyses.matching.trucks import Trucks
from wayside_aggregator.storage.store import Store

_ADD = """INSERT INTO truck_matches (time, up_site, down_site, up_id, down_id, up_time, travel_time_s, probability,
    plates_agree, up_kg, body_type, down_kg)
    SELECT ?, ?, ?, ?, id, ?, ?, ?, ?, ?, body_type, gross_kg FROM passages WHERE id = ?"""
_EXTEND = """UPDATE truck_matches AS own SET (trip, started, sites, trip_probability, weighed_at, weighed_kg) = (
    SELECT coalesce(before.trip, own.up_id), coalesce(before.started, own.up_time),
        coalesce(before.sites, own.up_site) || ' ' || own.down_site,
        coalesce(before.trip_probability, 1) * own.probability,
        iif(own.up_kg IS NULL, before.weighed_at, own.up_site), coalesce(own.up_kg, before.weighed_kg)
    FROM (SELECT 1) LEFT JOIN truck_matches AS before ON before.down_id = own.up_id) WHERE down_id = ?"""
_TRIP = "SELECT time, started, trip, down_id, sites, body_type, trip_probability FROM truck_matches WHERE down_id = ?"
_COUNT_FLOW = "INSERT INTO truck_flows VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET trucks = trucks + excluded.trucks"


class Trips:
    """Changes take effect on trips and their hourly flows at `settle`."""

    def __init__(self, store: Store) -> None:
        self._store, self._db = store, store.db
        # The time and `down_id` of each match whose trip must be worked out again.
        self._changed: set[tuple[float, int]] = set()
        # By step and downstream place: where matches have changed since the last `settle`.
        self._outdated: set[tuple[int, str]] = set()
        # By hour's start, sites and body type: trips gained since the last `settle`, less those lost.
        self._flows: Counter[tuple[float, str, str]] = Counter()

    def add(self, place: str, found: Candidates, upstream: Mapping[str, Trucks], down: Trucks) -> None:
        """Pairs with a truck that is matched already are passed over."""
        taken = "SELECT 1 FROM truck_matches WHERE up_id = ? UNION ALL SELECT 1 FROM truck_matches WHERE down_id = ?"
        for name, up in upstream.items():
            own = found.from_among(up)
            before, after = up.with_ids(own.up_id), down.with_ids(own.down_id)
            columns = (own.up_id, own.down_id, own.probability, before.time, after.time, before.plate, after.plate)
            for *pair, up_kg in zip(*(each.tolist() for each in (*columns, before.axle_kg.sum(axis=1))), strict=True):
                up_id, down_id, probability, left, arrived, up_plate, plate = pair
                if not self._db.execute(taken, (up_id, down_id)).fetchone():
                    agree = up_plate == plate if up_plate and plate else None
                    values = (left, round(arrived - left, 3), round(probability, 4), agree, up_kg or None, down_id)
                    self._db.execute(_ADD, (arrived, name, place, up_id, *values))
                    self._changed.add((arrived, down_id))

    def withdraw(self, where: str, *values: object) -> None:
        query = f"SELECT time, up_id, down_id, down_site FROM truck_matches WHERE {where}"
        for time, up_id, down_id, place in self._db.execute(query, values).fetchall():
            self._db.execute("DELETE FROM truck_matches WHERE down_id = ?", (down_id,))
            self._remove_trip(down_id)
            neighbours = "SELECT time, down_id FROM truck_matches WHERE down_id = ? OR up_id = ?"
            self._changed.update(self._db.execute(neighbours, (up_id, down_id)))
            self._outdated.add((int(time // STEP_S), place))

    def settle(self) -> set[tuple[int, str]]:
        """Carry each change down its trip, earliest first. Returns each (step, place) whose summaries are outdated."""
        queue = sorted(self._changed)
        while queue:
            time, down_id = heapq.heappop(queue)
            row = self._db.execute(
                "SELECT up_id, down_site FROM truck_matches WHERE down_id = ?", (down_id,)
            ).fetchone()
            if row is None:
                continue
            up_id, place = row
            self._db.execute(_EXTEND, (down_id,))
            self._remove_trip(up_id)
            self._outdated.add((int(time // STEP_S), place))
            following = self._db.execute(
                "SELECT time, down_id FROM truck_matches WHERE up_id = ?", (down_id,)
            ).fetchone()
            if following is None:
                self._end_trip(down_id)
            elif following not in self._changed:
                self._changed.add(following)
                heapq.heappush(queue, following)
        self._write_flows()
        outdated = self._outdated
        self.forget_changes()
        return outdated

    def forget_changes(self) -> None:
        """Also for when the transaction that made them was rolled back."""
        self._changed, self._outdated, self._flows = set(), set(), Counter()

    def _end_trip(self, last_id: int) -> None:
        self._remove_trip(last_id)
        time, _, _, _, sites, body_type, _ = trip = self._db.execute(_TRIP, (last_id,)).fetchone()
        self._store.put("truck_trips", [trip])
        self._flows[_flow(time, sites, body_type)] += 1

    def _remove_trip(self, last_id: int) -> None:
        query = "SELECT time, sites, body_type FROM truck_trips WHERE last_id = ?"
        if trip := self._db.execute(query, (last_id,)).fetchone():
            self._db.execute("DELETE FROM truck_trips WHERE last_id = ?", (last_id,))
            self._flows[_flow(*trip)] -= 1

    def _write_flows(self) -> None:
        self._db.executemany(_COUNT_FLOW, [(*flow, gained) for flow, gained in self._flows.items() if gained])
        self._db.executemany(
            "DELETE FROM truck_flows WHERE time = ? AND sites = ? AND body_type = ? AND trucks <= 0",
            [flow for flow, gained in self._flows.items() if gained < 0],
        )


def _flow(time: float, sites: str, body_type: str | None) -> tuple[float, str, str]:
    """The key of the row of `truck_flows` that counts a trip which ended at this time."""
    return time // HOUR_S * HOUR_S, sites, body_type or "unknown"
