"""Vehicles that were recognised at two sites, by their plates or by truck matching, for other analyses."""

from itertools import takewhile
from typing import NamedTuple

from wayside.formats.records import IMPLAUSIBLE, Flag, flag_names
from wayside_aggregator.storage.queries import PLATE_READS
from wayside_aggregator.storage.store import Store

# A longer journey between two sites had a stop in it.
LONGEST_S = 2700.0
# Truck matching declares its matches some minutes after the trucks have passed.
MATCHING_LAG_S = 900.0
LEAST_PROBABILITY = 0.8
_DOUBTFUL = frozenset(flag_names(IMPLAUSIBLE | Flag.CAMERA_FAULT).split())


class Matched(NamedTuple):
    """`time` is when it passed `down_site`."""

    time: float
    up_site: str
    down_site: str
    travel_time_s: float


class MatchedJourneys:
    """Gives each journey once, as event time goes by. Pseudonyms are held in memory only, for LONGEST_S."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # Oldest first.
        self._last_seen: dict[str, tuple[float, str]] = {}
        self._given: set[int] = set()

    def between(self, start: float, end: float) -> list[Matched]:
        """Those that ended in this time, and trucks that ended theirs earlier and have been matched since."""
        return self._by_plate(start, end) + self._by_matching(min(start, end - MATCHING_LAG_S), end)

    def _by_plate(self, start: float, end: float) -> list[Matched]:
        found = []
        for time, site, pseudonym, flags in self._store.db.execute(PLATE_READS, (start, end)).fetchall():
            if not _DOUBTFUL.intersection((flags or "").split()):
                then, there = self._last_seen.pop(pseudonym, (time, site))
                self._last_seen[pseudonym] = time, site
                if there != site and time - then <= LONGEST_S:
                    found.append(Matched(time, there, site, time - then))
        for pseudonym in list(takewhile(lambda each: self._last_seen[each][0] < end - LONGEST_S, self._last_seen)):
            del self._last_seen[pseudonym]
        return found

    def _by_matching(self, start: float, end: float) -> list[Matched]:
        if "truck_matches" not in self._store.tables:
            return []
        # A truck whose plate was read at both sites is counted by its plate.
        query = (
            "SELECT down_id, time, up_site, down_site, travel_time_s FROM truck_matches"
            " WHERE time > ? AND time <= ? AND probability >= ? AND plates_agree IS NULL"
        )
        rows = self._store.db.execute(query, (start, end, LEAST_PROBABILITY)).fetchall()
        found = [Matched(*journey) for number, *journey in rows if number not in self._given]
        self._given = {row[0] for row in rows}
        return found
