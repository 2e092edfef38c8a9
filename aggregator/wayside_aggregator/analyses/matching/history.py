"""Each place's latest trucks, read from the store, so that a restart or a backlog needs no other source."""

from collections.abc import Mapping

from wayside.config.keys import Site
from wayside.formats.records import Passage, usable
from wayside_aggregator.analyses.matching.trucks import Trucks
from wayside_aggregator.storage.schema import BOUNDARY_TABLE
from wayside_aggregator.storage.store import Store

# A pool of strangers and a long link's window; about 250 kB a site.
KEPT_TRUCKS = 1600
KEPT_S = 3 * 86400.0
# Passages from an agent that gave no class are trucks by their weight or length.
_IS_TRUCK = (
    "coalesce(size_class != 'car', gross_kg >= 4500, length_m >= 7, 0) AND coalesce(signature, axle_kg) IS NOT NULL"
)


class History:
    def __init__(self, store: Store, places: Mapping[str, Site]) -> None:
        self._store, self._places = store, places
        self._held: dict[str, tuple[float, Trucks]] = {}

    def before(self, place: str, end: float) -> Trucks:
        """The same trucks whatever was asked earlier. Asking in order of time reads each only once."""
        reached, trucks = self._held.get(place, (None, None))
        if trucks is not None and reached == end:
            return trucks
        site = self._places[place]
        where = _IS_TRUCK + ("" if site.direction is None else f" AND direction = {site.direction}")
        if trucks is None or reached is None or not end - KEPT_S < reached < end:
            reached, trucks = self._start(site, end, where), Trucks.of([])
        items = self._store.read(Passage, reached, end, site.name, where, boundary=True)
        trucks += Trucks.of((item.id, item.record) for item in items if usable(item.record))
        trucks = trucks.between(end - KEPT_S, end)[-KEPT_TRUCKS:]
        self._held[place] = end, trucks
        return trucks

    def forget(self, place: str) -> None:
        self._held.pop(place, None)

    def _start(self, site: Site, end: float, where: str) -> float:
        """Far enough back to hold KEPT_TRUCKS even if a third are flagged."""
        for table in ("passages", BOUNDARY_TABLE):
            query = f"""SELECT time FROM {table} WHERE site = ? AND time >= ? AND time < ? AND {where}
                ORDER BY time DESC LIMIT 1 OFFSET {KEPT_TRUCKS * 3 // 2}"""
            if row := self._store.db.execute(query, (site.name, end - KEPT_S, end)).fetchone():
                return float(row[0])
        return end - KEPT_S
