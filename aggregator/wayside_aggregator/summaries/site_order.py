"""Take a run of passages site by site, a step at a time.

Many sites' passages are stored a few from each. Taken in that order, a lane's tallies would be read and written again
for almost every vehicle.
"""

import sqlite3
from bisect import bisect_right

import msgspec

from wayside_aggregator.storage.queries import PASSAGE_IDS_BY_SITE
from wayside_aggregator.summaries.queries import SITE_COUNT

# A run has one step's passages for each so many sites, so that it holds a live pass whole; and at most about 100 MB.
SITES_A_STEP, MAX_RUN_ROWS = 20, 800_000


class Place(msgspec.Struct, array_like=True):
    """A run of the passages below `stop_id` has been taken as far as this site's passage `last_id`."""

    stop_id: int
    site: str = ""
    last_id: int = 0


class SiteOrder:
    def __init__(self, db: sqlite3.Connection, step_rows: int) -> None:
        self._db, self._step_rows = db, step_rows
        # The ids at which the run begins and stops, and its passages' sites and ids, sorted.
        self._bounds, self._run = (0, 0), list[tuple[str, int]]()

    def run_rows(self) -> int:
        """How many passages a new run should have."""
        (sites,) = self._db.execute(SITE_COUNT).fetchone()
        return min(self._step_rows * max(int(sites) // SITES_A_STEP, 1), MAX_RUN_ROWS)

    def step(self, first_id: int, place: Place) -> tuple[list[int], Place | None]:
        """The ids of the next step of the run from `first_id`, and the place after them: None at the run's end."""
        if self._bounds != (first_id, place.stop_id):
            self._bounds = first_id, place.stop_id
            self._run = self._db.execute(PASSAGE_IDS_BY_SITE, self._bounds).fetchall()
        start = bisect_right(self._run, (place.site, place.last_id))
        taken = self._run[start : start + self._step_rows]
        ended = start + self._step_rows >= len(self._run)
        return [row_id for _, row_id in taken], None if ended else Place(place.stop_id, *taken[-1])
