"""Keep one row for each episode of a fault, so that the faults in force are found without reading their history."""

from wayside.formats.records import FaultChange
from wayside_aggregator.analyses.base import Analysis
from wayside_aggregator.storage.queries import FAULT_HISTORY
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Item

_COLUMNS = {"time": float, "cleared": float, "site": str, "name": str, "device": str, "direction": int, "lane": int}

IN_FORCE = "SELECT * FROM faults WHERE (cleared IS NULL OR cleared > ?1) AND +time <= ?1"
LATEST_IN_SPAN = """SELECT * FROM faults WHERE site = ?1 AND +time < ?3 AND coalesce(cleared, 1e99) > ?2
    ORDER BY time DESC LIMIT ?4"""
_FORGET = "DELETE FROM faults WHERE site = ? AND name = ? AND device IS ? AND direction IS ? AND lane IS ?"


class Faults(Analysis):
    kinds = (FaultChange,)
    rank = 10
    tables = {"faults": TableSpec(_COLUMNS, indexes=[["cleared"], ["site", "name"]])}
    ordered = False

    def advance(self, items: list[Item], until: float) -> None:
        """A clearing can arrive before its beginning, ahead of a backlog, so each fault is worked out anew."""
        store = self.context.store
        for key in {(site, change.name, change.device, change.direction, change.lane) for site, change, _, _ in items}:
            episodes: list[list[float | None]] = []
            for time, active in store.db.execute(FAULT_HISTORY, key):
                in_force = bool(episodes) and episodes[-1][1] is None
                if active and not in_force:
                    episodes.append([time, None])
                elif in_force and not active:
                    episodes[-1][1] = time
            store.db.execute(_FORGET, key)
            store.put("faults", ([*episode, *key] for episode in episodes))
