"""Store each record once, whatever is resent, reordered or malformed, and say what is committed.

A number counts as committed when its record is stored, or when its sender has said that it is gone and it is named in a
loss. No gap is ever taken for filled.
"""

import logging
import math
import secrets
from itertools import groupby
from typing import NamedTuple

import msgspec

from wayside.errors import WaysideError
from wayside.formats.plausibility import flag_implausible
from wayside.formats.ranges import Ranges
from wayside.formats.records import Notice, Record
from wayside.formats.status import decode_status
from wayside.formats.wire import COLUMNS, Batch, Others, Unreadable, decode_batch, encode_confirmation, loss_cause
from wayside_aggregator.intake.losses import ABANDONED, DROPPED, FORGOTTEN, Losses
from wayside_aggregator.storage.readings.earlier_verdicts import judge_again
from wayside_aggregator.storage.store import Item, Store

log = logging.getLogger(__name__)

# A sender leaves a few holes at most. More means forged numbers, and confirmations would grow without limit.
MAX_RUNS = 1000
CLONE_NOTICE_EVERY_S = 3600.0


class Ingested(NamedTuple):
    spool: str
    # The records that were new, by number, and as the analyses take them.
    records: dict[int, Record]
    items: list[Item]
    confirmation: bytes
    # The latest time before which the sender has nothing more to send.
    reached: float | None
    # The lowest number of the series that was not committed before this batch.
    first_new: int
    # For each series that the batch changed, the numbers that are stored or named in a loss.
    accounted: dict[str, Ranges]


def stream_name(site: str, region: str | None) -> str:
    return site if region is None else f"{region}/{site}"


class Ingest:
    """Call inside a transaction, and publish the confirmation only after it commits."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # In every confirmation. When it changes, senders ask again about all that they have sent.
        self._run = secrets.randbits(32)
        # By site: the series that last said that the sender has nothing else to send.
        self._alone: dict[str, str] = {}
        self._instances: dict[str, list[str]] = {}
        self._clone_reported_at: dict[str, float] = {}

    def batch(self, site: str, payload: bytes, now: float, latest: float, region: str | None = None) -> Ingested | None:
        """Records dated after `latest` are stored, and say nothing of the site's progress."""
        name, db = stream_name(site, region), self._store.db
        try:
            batch = decode_batch(payload)
        except WaysideError as error:
            self.reject(name, str(error), now)
            return None
        row = db.execute(
            "SELECT committed, reached FROM spools WHERE site = ? AND spool = ?", (name, batch.spool)
        ).fetchone()
        committed, reached = (Ranges(msgspec.json.decode(row[0])), row[1]) if row else (self._before(name, batch), None)
        if len(committed.runs) > MAX_RUNS and batch.first > committed.complete_to + 1 > batch.oldest:
            self.reject(name, "too many holes in the sequence numbers", now)
            return None
        losses, first_new, runs_before = (
            Losses(self._store, name, batch.spool),
            committed.complete_to + 1,
            committed.runs,
        )
        for start, stop, cause in ((1, gone := batch.oldest - batch.dropped, FORGOTTEN), (gone, batch.oldest, DROPPED)):
            for run in committed.missing(start, stop):
                losses.name(*run, cause, now)
        records = self._new_records(name, batch, committed, losses, now)
        committed.add(1, batch.oldest)
        committed.add(batch.first, batch.first + len(batch.records))
        if batch.first <= committed.complete_to and Others.EARLIER not in batch.others:
            # What stands in for a record that is not sent is dated 0.
            times = [r.time for r in batch.records if not isinstance(r, Unreadable) and r.time and r.time <= latest]
            reached = max(times + ([] if reached is None or reached > latest else [reached]), default=None)
        if batch.records or committed.runs != runs_before:  # an empty batch may only ask what we have
            self._store.put("spools", [(name, batch.spool, msgspec.json.encode(committed.runs).decode(), reached)])
        if batch.version >= COLUMNS and region is None:
            # A metered site seldom sends its status, so its records are its heartbeat, whatever times they bear.
            db.execute("UPDATE sites SET state = 'online', heard = ? WHERE site = ?", (now, site))
        judge_again(self._store, site, list(records.values()))
        items = self._store.add_records(site, list(records.values()), region)
        accounted = {batch.spool: Ranges(committed.runs + losses.named.runs)} | self._abandoned(name, batch, now)
        confirmation = encode_confirmation(batch.spool, committed, self._run)
        return Ingested(batch.spool, records, items, confirmation, reached, first_new, accounted)

    def status(self, site: str, payload: bytes, now: float, retained: bool = False) -> None:
        """A retained status may be of any age, so it shows life only at the time that it names."""
        if not payload:  # someone cleared the retained message
            return
        try:
            status = decode_status(payload)
        except WaysideError as error:
            self.reject(site, str(error), now)
            return
        if status.state == "online" and not retained:
            self._watch_for_clone(site, status.instance, now)
        # The last will was written at start-up and knows nothing, so the last heartbeat's details stay.
        self._store.db.execute(
            "INSERT INTO sites (site, state, heard, status) VALUES (:site, :state, :heard, :status) ON CONFLICT (site)"
            " DO UPDATE SET state = :state,"
            " heard = iif(:state = 'online', max(:heard, coalesce(heard * :retained, 0)), heard),"
            " status = iif(:state = 'lost', status, :status)",
            {"site": site, "state": status.state[:20], "status": status.encode().decode()}
            | {"retained": retained, "heard": min(status.time or 0.0, now) if retained else now},
        )
        is_fresh = status.state == "online" and not retained
        if is_fresh and status.time is not None and status.details.get("clock") != "simulated":
            self._store.db.execute("UPDATE sites SET ahead_s = ? WHERE site = ?", (status.time - now, site))

    def reject(self, site: str, reason: str, now: float) -> None:
        """Count a message that cannot be used. Its bytes are not kept, as nothing says that they hold no plate."""
        self._store.db.execute(
            "INSERT INTO rejected_messages (site, reason, time, count) VALUES (?, ?, ?, 1) ON CONFLICT (site, reason)"
            " DO UPDATE SET time = excluded.time, count = count + 1",
            (site, reason, now),
        )
        query = "SELECT count FROM rejected_messages WHERE site = ? AND reason = ?"
        (count,) = self._store.db.execute(query, (site, reason)).fetchone()
        if count & (count - 1) == 0:
            log.warning("%s: rejected a message (%d so far): %s", site, count, reason)

    def _watch_for_clone(self, site: str, instance: str, now: float) -> None:
        """A restarted agent never comes back as its old self, so one that does has a twin."""
        seen = self._instances.setdefault(site, [])
        if instance in seen[:-1] and now - self._clone_reported_at.get(site, -math.inf) > CLONE_NOTICE_EVERY_S:
            self._clone_reported_at[site] = now
            log.warning("%s: two agents are using this site's name", site)
            self._store.add_records(site, [Notice(now, "cloned-site", detail="two agents are using this site's name")])
        self._instances[site] = [*(each for each in seen if each != instance), instance][-4:]

    def _series_of(self, site: str) -> dict[str, Ranges]:
        rows = self._store.db.execute("SELECT spool, committed FROM spools WHERE site = ?", (site,))
        return {spool: Ranges(msgspec.json.decode(runs)) for spool, runs in rows}

    def _before(self, site: str, batch: Batch) -> Ranges:
        """The numbers that are no part of a series that is new to us.

        The first release numbers on from one id to the next, so there they are those that we had under other ids.
        """
        if batch.began is not None or batch.oldest == 1:
            return Ranges([(1, batch.began or 1)])
        had = max((each.runs[-1][1] for each in self._series_of(site).values() if each.runs), default=1)
        return Ranges([(1, min(had, batch.oldest - batch.dropped))])

    def _abandoned(self, site: str, batch: Batch, now: float) -> dict[str, Ranges]:
        """Name the holes in a site's other series once it says that it has nothing more for them.

        They stay uncommitted, so that a twin of the sender that does have them goes on sending.
        """
        if batch.others or not batch.records:
            if batch.records and self._alone.get(site) != batch.spool:
                self._alone.pop(site, None)
            return {}
        if self._alone.get(site) == batch.spool:
            return {}
        self._alone[site], accounted = batch.spool, {}
        for spool, committed in self._series_of(site).items():
            if spool != batch.spool and committed.runs and committed.complete_to < (end := committed.runs[-1][1]) - 1:
                losses = Losses(self._store, site, spool)
                for run in committed.missing(1, end):
                    losses.name(*run, ABANDONED, now)
                accounted[spool] = Ranges([(1, end)])
        return accounted

    def _new_records(self, site: str, batch: Batch, committed: Ranges, losses: Losses, now: float) -> dict[int, Record]:
        records, stored, end = {}, Ranges(), batch.first + len(batch.records)
        for start, stop in Ranges([*committed.missing(batch.first, end), *losses.named.within(batch.first, end)]).runs:
            arrived = batch.records[start - batch.first : stop - batch.first]
            for cause, group in groupby(enumerate(arrived, start), lambda each: loss_cause(each[1])):
                numbered = list(group)
                run = numbered[0][0], numbered[-1][0] + 1
                if cause is not None:
                    losses.name(*run, cause, now)
                    continue
                stored.add(*run)
                for number, record in numbered:
                    if isinstance(record, Unreadable):
                        self._store.put("unreadable_records", [(now, site, batch.spool, number, *record)])
                    else:
                        flag_implausible(record)
                        records[number] = record
        losses.withdraw(stored)
        return records
