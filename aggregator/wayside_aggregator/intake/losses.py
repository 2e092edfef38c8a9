"""The `losses` table: the numbers that are known to have been given to records that this database does not have.

It names no record that is stored, so one that arrives after all is taken out again.
"""

import logging

from wayside.formats.ranges import Ranges
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

DROPPED, DAMAGED, ABANDONED, FORGOTTEN = "dropped", "damaged", "abandoned", "not in this database"
# What each cause means, and what to do about it.
CAUSES = {
    DROPPED: ("Its full spool dropped {} records", "Raise spool_mb, or mend the uplink sooner"),
    DAMAGED: ("{} of its spooled records were damaged", "Check the SD card"),
    "not spooled": ("{} of its records could not be written to its spool, or read back", "Free or replace the disk"),
    ABANDONED: ("{} of its records never came, and its spool no longer has them", "Ask whether its card was replaced"),
    FORGOTTEN: (
        "{} records that it delivered earlier are not in this database",
        "Look for them in a later backup, or the database that the region had before",
    ),
}

LOST_RECORDS = "SELECT sum(records) FROM losses"
LOST_AT_SITE = "SELECT total(records) FROM losses WHERE site = ? AND time >= ? AND time < ?"
# `{cause}` is that column, or NULL in a database from before there was one.
LOSSES_BY_CAUSE = f"""SELECT site, coalesce({{cause}}, '{DROPPED}') AS cause, sum(records) AS records, min(time) AS time
    FROM losses WHERE time BETWEEN ? AND ? GROUP BY +site, 2"""


class Losses:
    """Of one series."""

    def __init__(self, store: Store, site: str, spool: str) -> None:
        self._store, self._key = store, (site, spool)
        query = "SELECT first, first + records FROM losses WHERE site = ? AND spool = ? ORDER BY first"
        self.named = Ranges(store.db.execute(query, self._key))

    def name(self, start: int, stop: int, cause: str, now: float) -> None:
        """Those of these numbers that are not named yet. The caller knows that none is stored."""
        for first, end in list(self.named.missing(start, stop)):
            extended = self._store.db.execute(
                "UPDATE losses SET records = records + ?, time = ? WHERE site = ? AND spool = ? AND first + records = ?"
                " AND cause = ? AND time > ?",
                (end - first, now, *self._key, first, cause, now - 600),
            )
            if not extended.rowcount:
                log.warning("%s: lost %d records (%s)", self._key[0], end - first, cause)
                self._store.put("losses", [(now, *self._key, first, end - first, cause)])
            self.named.add(first, end)

    def withdraw(self, stored: Ranges) -> None:
        if not any(self.named.overlaps(*run) for run in stored.runs):
            return
        query = "SELECT rowid, time, first, first + records, cause FROM losses WHERE site = ? AND spool = ?"
        for row_id, time, start, stop, cause in self._store.db.execute(query, self._key).fetchall():
            if stored.overlaps(start, stop):
                self._store.db.execute("DELETE FROM losses WHERE rowid = ?", (row_id,))
                self._store.put("losses", [(time, *self._key, a, b - a, cause) for a, b in stored.missing(start, stop)])
        self.named = Ranges(run for start, stop in self.named.runs for run in stored.missing(start, stop))

    def cause_of(self, number: int) -> str:
        query = "SELECT cause FROM losses WHERE site = ? AND spool = ? AND first <= ?3 AND first + records > ?3"
        (cause,) = self._store.db.execute(query, (*self._key, number)).fetchone()
        return str(cause or DROPPED)
