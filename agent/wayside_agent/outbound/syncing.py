"""When a spool's new records go to its journal, when that is synced, and when they move on into spool.db.

Records are journalled at every tick, which is all that a killed process can lose. The journal is synced before its
oldest vehicle is `sync_s` old, which is all that a power cut can lose.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress

from wayside.formats.records import Passage, Record
from wayside_agent.outbound.journal import JOURNAL_VERSION, Entry, Journal, journal_path
from wayside_agent.outbound.spool import Spool

log = logging.getLogger(__name__)

# Real seconds between two calls of `Syncing.keep`, and so the least `sync_s`.
TICK_S = 0.5


class Syncing:
    # A commit to spool.db costs as much as several syncs, so there is one for this many; or sooner, after more records
    # than a busy road gives in that time.
    SYNCS_A_COMMIT, BUSY_RECORDS_PER_S = 120, 1.6
    # That makes under half the records that one commit may expire, so expiry keeps up however busy the site is.
    MAX_COMMIT_S = 600.0
    # The next tick may come late, and the sync itself takes time.
    SLACK_S = 1.5 * TICK_S

    def __init__(self, spool: Spool, sync_s: float) -> None:
        self._spool, self._sync_s = spool, sync_s
        self._commit_s = min(self.SYNCS_A_COMMIT * sync_s, self.MAX_COMMIT_S)
        self._journal: Journal | None = None
        self._committed_at = self._failed_at = -math.inf
        # When the oldest record that is not synced came to be, and the series' counters as they were last written.
        self._unsynced_since: float | None = None
        self._written = ("", 0, 0)
        # Erasing the journal writes it all again, which only pseudonyms are worth.
        self._has_pseudonyms = False

    def added(self, records: Sequence[Record], now: float) -> None:
        """A vehicle's time runs from when it passed, not from when its sensors' sightings had been joined."""
        if records:
            passages = [each for each in records if isinstance(each, Passage)]
            self._has_pseudonyms |= any(each.pseudonym for each in passages)
            passed = min([now, *(each.time for each in passages)])
            since = max(passed, now - self._sync_s / 2)
            self._unsynced_since = since if self._unsynced_since is None else min(since, self._unsynced_since)

    def keep(self, now: float) -> bool:
        """Journal what is new, and sync if that is due. False if the spool must commit instead."""
        spool, (series_id, first, confirmed) = self._spool, self._written
        series = spool.current
        if self._journal is None or series.id != series_id or not spool.only_newest_is_unsaved:
            return False
        if (
            abs(now - self._committed_at) >= self._commit_s
            or spool.in_memory > self._commit_s * self.BUSY_RECORDS_PER_S
        ):
            return False
        try:
            if (series.next, series.confirmed) != (first, confirmed):
                entry = Entry(
                    JOURNAL_VERSION, series.id, first, series.confirmed, spool.read(series, first, series.next)
                )
                if not self._journal.append(entry):
                    return False
                self._written = (series.id, series.next, series.confirmed)
            since = self._unsynced_since
            if since is not None and not since <= now < since + self._sync_s - self.SLACK_S:
                self._journal.sync()
                self._unsynced_since = None
        except OSError as error:
            self._fail(error, now)
            return False
        return True

    def committed(self, now: float) -> None:
        """All that the journal held is in spool.db."""
        series = self._spool.current
        self._written, self._committed_at, self._unsynced_since = (series.id, series.next, series.confirmed), now, None
        try:
            if self._journal is not None:
                self._journal.start_again(erase=self._has_pseudonyms)
            elif abs(now - self._failed_at) >= self.MAX_COMMIT_S:
                self._journal = Journal(journal_path(self._spool.path))
            self._has_pseudonyms = False
        except OSError as error:
            self._fail(error, now)

    def close(self) -> None:
        journal, self._journal = self._journal, None
        if journal is not None:
            with suppress(OSError):
                journal.close()

    def _fail(self, error: OSError, now: float) -> None:
        log.warning("cannot write the spool's journal (%s); committing every record to the spool instead", error)
        self._failed_at = now
        self.close()
