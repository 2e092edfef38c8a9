"""Keep matches in the store, chained into trips, in whatever order they are added and withdrawn."""

import heapq
from collections import Counter
from collections.abc import Mapping

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching import queries
from wayside_aggregator.analyses.matching.matcher import Candidates
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.analyses.matching.trucks import Trucks
from wayside_aggregator.storage.store import Store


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
        for name, up in upstream.items():
            own = found.from_among(up)
            before, after = up.with_ids(own.up_id), down.with_ids(own.down_id)
            columns = (own.up_id, own.down_id, own.probability, before.time, after.time, before.plate, after.plate)
            for *pair, up_kg in zip(*(each.tolist() for each in (*columns, before.axle_kg.sum(axis=1))), strict=True):
                up_id, down_id, probability, left, arrived, up_plate, plate = pair
                if not self._db.execute(queries.MATCHES_FROM_OR_TO, (up_id, down_id)).fetchone():
                    agree = up_plate == plate if up_plate and plate else None
                    values = (left, round(arrived - left, 3), round(probability, 4), agree, up_kg or None, down_id)
                    self._db.execute(queries.ADD_MATCH, (arrived, name, place, up_id, *values))
                    self._changed.add((arrived, down_id))

    def withdraw(self, down_id: int) -> None:
        for time, up_id, place in self._db.execute(queries.MATCH, (down_id,)).fetchall():
            self._db.execute(queries.DELETE_MATCH, (down_id,))
            self._remove_trip(down_id)
            # The matches after it and before it on its trip.
            self._changed.update(self._db.execute(queries.MATCHES_FROM_OR_TO, (down_id, up_id)))
            self._outdated.add((int(time // STEP_S), place))

    def withdraw_step(self, step: int, place: str) -> None:
        """The matches that a place made in a step, and the record of their accuracy."""
        span = place, step * STEP_S, (step + 1) * STEP_S
        for (down_id,) in self._db.execute(queries.MATCHES_AT_PLACE, span).fetchall():
            self.withdraw(down_id)
        self._db.execute(queries.DELETE_AT_PLACE.format(table="truck_accuracy"), span)

    def settle(self) -> set[tuple[int, str]]:
        """Carry each change down its trip, earliest first. Returns each (step, place) whose summaries are outdated."""
        queue = sorted(self._changed)
        while queue:
            time, down_id = heapq.heappop(queue)
            if (match := self._db.execute(queries.MATCH, (down_id,)).fetchone()) is None:
                continue
            _, up_id, place = match
            self._db.execute(queries.EXTEND_TRIP, (down_id,))
            self._remove_trip(up_id)
            self._outdated.add((int(time // STEP_S), place))
            if (following := self._db.execute(queries.MATCH_FROM, (down_id,)).fetchone()) is None:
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
        time, _, _, _, sites, body_type, _ = trip = self._db.execute(queries.TRIP_SO_FAR, (last_id,)).fetchone()
        self._store.put("truck_trips", [trip])
        self._flows[_flow(time, sites, body_type)] += 1

    def _remove_trip(self, last_id: int) -> None:
        if trip := self._db.execute(queries.TRIP, (last_id,)).fetchone():
            self._db.execute(queries.DELETE_TRIP, (last_id,))
            self._flows[_flow(*trip)] -= 1

    def _write_flows(self) -> None:
        self._db.executemany(queries.COUNT_FLOW, [(*flow, gained) for flow, gained in self._flows.items() if gained])
        self._db.executemany(queries.DELETE_EMPTY_FLOW, [flow for flow, gained in self._flows.items() if gained < 0])


def _flow(time: float, sites: str, body_type: str | None) -> tuple[float, str, str]:
    """The key of the row of `truck_flows` that counts a trip which ended at this time."""
    return time // HOUR_S * HOUR_S, sites, body_type or "unknown"
