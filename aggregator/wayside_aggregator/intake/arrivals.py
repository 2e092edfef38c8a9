"""What each round of storing hands to the analyses, kept in the database until they have taken it.

An arrival carries the aggregator's clock, so analyses that fall behind see what they would have seen on time.
"""

import msgspec

from wayside_aggregator.storage.store import Store

# The `next_ids` of the last arrival that the analyses took.
ANALYSED_IDS = "analysed_ids"


class NeighbourMessage(msgspec.Struct, array_like=True):
    analysis: str
    neighbour: str
    payload: bytes


class Arrival(msgspec.Struct):
    """Its records are those below `next_ids` that no earlier arrival had. `reached` is how far each site has come."""

    now: float
    next_ids: dict[str, int] = {}
    reached: dict[str, float] = {}
    from_neighbours: list[NeighbourMessage] = []


class Arrivals:
    """A queue with one process at each end."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def put(self, arrival: Arrival) -> None:
        self._store.put("arrivals", [(None, arrival.now, msgspec.msgpack.encode(arrival))])

    def announce(self, now: float, reached: dict[str, float] | None = None) -> None:
        """Queue whatever has been stored since the last arrival."""
        self.put(Arrival(now, self._store.next_ids(), reached or {}))

    def pass_over_unannounced(self) -> None:
        """Keep from the analyses what was stored with no arrival, as by `import --no-analyses`."""
        if self.waiting_since() is None:
            self._store.save(ANALYSED_IDS, self._store.next_ids())

    def oldest(self, count: int) -> list[tuple[int, Arrival]]:
        rows = self._store.db.execute("SELECT id, packed FROM arrivals ORDER BY id LIMIT ?", (count,))
        return [(number, msgspec.msgpack.decode(packed, type=Arrival)) for number, packed in rows]

    def remove(self, through: int) -> None:
        self._store.db.execute("DELETE FROM arrivals WHERE id <= ?", (through,))

    def waiting_since(self) -> float | None:
        row = self._store.db.execute("SELECT stored FROM arrivals ORDER BY id LIMIT 1").fetchone()
        return None if row is None else float(row[0])
