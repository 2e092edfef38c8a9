"""Take records from the pipeline to the aggregator: spool them, send them, and send again what it turns out to lack.

A failing disk never stops the agent. Records wait in memory, and are sent from there, while the spool cannot be
written. A corrupt spool is replaced.
"""

import logging
import math
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from wayside.config.keys import SiteSettings
from wayside.durations import DAY_S, HOUR_S
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.records import Notice, Record
from wayside.formats.wire import Confirmation, decode_confirmation, pack_record
from wayside.mqtt.delivery import Sender
from wayside_agent.outbound import spool_care
from wayside_agent.outbound.metering import Turns
from wayside_agent.outbound.spool import Spool
from wayside_agent.outbound.spool_file import Owner, Spooled, is_corruption
from wayside_agent.outbound.syncing import TICK_S, Syncing

log = logging.getLogger(__name__)


def site_spool(settings: SiteSettings) -> Spool:
    owner, keep_s = Owner(settings.region, settings.site), settings.keep_confirmed_days * DAY_S
    return Spool(settings.state_dir / "spool.db", owner, int(settings.spool_mb * 1e6), keep_s)


class _Owned:
    """The part of a spool that goes to one site's topic: a delivery.Backlog."""

    def __init__(self, spool: Spool, owner: Owner) -> None:
        self._spool, self._owner = spool, owner

    def read(self, series: Spooled, start: int, stop: int) -> list[bytes]:
        return self._spool.read(series, start, stop)

    @property
    def series(self) -> Sequence[Spooled]:
        return [each for each in self._spool.series if each.owner == self._owner]


class Uplink:
    REOPEN_S = 5.0
    # More than any site makes. A spool that lacks more than a power cut explains at this rate has gone back in time.
    MAX_RECORDS_PER_S = 100

    def __init__(
        self,
        settings: SiteSettings,
        publish: Callable[[str, bytes], bool],
        clock: Callable[[], float],
        is_held: Callable[[], bool] = lambda: False,
    ) -> None:
        """`publish` takes a topic, and returns False while the broker is away. `clock` gives the time of day.

        While `is_held`, nothing is deleted for its age.
        """
        self._is_held = is_held
        self._settings, self._publish, self._clock = settings, publish, clock
        self.spool = site_spool(settings)
        self._syncing = Syncing(self.spool, settings.sync_s)
        self._turns = Turns(settings.site) if settings.metered else None
        self._senders: dict[Owner, Sender] = {}
        # The last one for this site's own records.
        self.confirmation: Confirmation | None = None
        self._opened_at = self._erased_at = self.confirmed_at = -math.inf
        self._reported_damage: set[tuple[str, int]] = set()
        self.disk_problem: str | None = None
        self._unsynced_s = settings.sync_s if settings.sync_s > TICK_S else 0.0
        self.commit()

    @property
    def backlog(self) -> int:
        return sum(each.waiting for each in self.spool.series)

    @property
    def own_backlog(self) -> int:
        """The records of this site's present name that are not confirmed, less those that wait for their turn."""
        sender = self._senders.get(self.spool.owner)
        return self.backlog - sum(self.other_owners().values()) - (sender.held_back if sender else 0)

    def other_owners(self) -> dict[Owner, int]:
        """The records that wait under names that this site had before."""
        waiting: dict[Owner, int] = {}
        for each in self.spool.series:
            if each.owner != self.spool.owner and each.waiting:
                waiting[each.owner] = waiting.get(each.owner, 0) + each.waiting
        return waiting

    def add(self, records: list[Record]) -> None:
        self.spool.append([pack_record(record) for record in records])
        self._syncing.added(records, now := self._clock())
        if self._turns is not None:
            self._turns.added(records, now)

    def keep(self) -> None:
        """Call at every tick. It makes what was added safe from a crash, and within `sync_s` from a power cut."""
        now = self._clock()
        self._report_damage()
        if self.disk_problem is not None or abs(now - self._erased_at) >= HOUR_S or not self._syncing.keep(now):
            self.commit()

    def commit(self) -> None:
        """Put all that was added into spool.db, which is safe from a power cut too."""
        spool, now, is_held = self.spool, self._clock(), self._is_held()
        spool.current.unsynced_s = self._unsynced_s
        if (spool.file is None or not spool.file.writable) and abs(now - self._opened_at) >= self.REOPEN_S:
            self._opened_at = now
            self._open()
        self._report_damage()
        with self._disk():
            if spool.commit(now, by_age=not is_held):
                self.disk_problem = None
            self._syncing.committed(now)
            if abs(now - self._erased_at) >= HOUR_S and (
                is_held or not spool_care.erase_pseudonyms(spool, now, self._pseudonym_days)
            ):
                self._erased_at = now

    def send(self, now: float, link_busy: bool = False, hurry: bool = False) -> None:
        """A metered site sends its newest records only when their turn has come, or in a `hurry`."""
        due = self._turns is not None and self._turns.take(self._clock())
        for owner, sender in self._senders.items():
            if due or hurry:
                sender.release()
            with self._disk():
                topic = topics.site_data(*owner)
                if not all(self._publish(topic, payload) for payload in sender.messages(now, link_busy)):
                    sender.restart()

    def restart(self) -> None:
        """The broker or the aggregator has come back."""
        for sender in self._senders.values():
            sender.restart()

    def ask_again(self) -> None:
        """Another aggregator has started, perhaps on an older database."""
        for sender in self._senders.values():
            sender.ask_again()

    def confirm(self, payload: bytes, now: float) -> None:
        try:
            confirmation = decode_confirmation(payload)
        except WaysideError as error:
            log.warning("ignored a confirmation: %s", error)
            return
        series = next((each for each in self.spool.series if each.id == confirmation.spool), None)
        if series is None or series.owner not in self._senders:
            return
        if series.owner == self.spool.owner:
            self.confirmed_at, self.confirmation = now, confirmation
        if (runs := confirmation.committed.runs) and runs[-1][1] > series.next and not series.overtaken:
            series.overtaken = True
            if is_running := series is self.spool.current:
                self._renumber(series)
            if is_running or runs[-1][1] > series.next + series.unsynced_s * self.MAX_RECORDS_PER_S:
                self._tell(
                    "spool-rolled-back", "the aggregator has records that this spool lacks; it is a copy, or was full"
                )
        self._senders[series.owner].confirm(confirmation, now)

    def hear_pseudonym_days(self, days: float) -> None:
        """The region's retention, which the spool follows where that is the shorter."""
        if days != self.spool.current.region_pseudonym_days:
            self.spool.current.region_pseudonym_days, self._erased_at = days, -math.inf

    def status(self) -> dict[str, Any]:
        status = {
            "spool": self.spool.current.id,
            "backlog": self.backlog,
            "dropped": sum(each.dropped for each in self.spool.series),
            "disk_problem": self.disk_problem,
        }
        others = {"/".join(owner): waiting for owner, waiting in self.other_owners().items()}
        return status | ({"other_owners": others} if others else {})

    def close(self) -> None:
        self._unsynced_s = 0.0
        self.commit()
        self._syncing.close()
        self.spool.close()

    @property
    def _pseudonym_days(self) -> float:
        heard = (each.region_pseudonym_days for each in reversed(self.spool.series))
        return min(self._settings.pseudonym_days, next(filter(None, heard), math.inf))

    def _open(self) -> None:
        known = len(self.spool.series)
        with self._disk():
            self.spool.open()
        if len(self.spool.series) > known or not self._senders:
            owners, limit = [*self.other_owners(), self.spool.owner], self._settings.max_message_bytes
            self._senders = {
                owner: Sender(_Owned(self.spool, owner), limit, self._settings.metered) for owner in owners
            }

    def _renumber(self, series: Spooled) -> None:
        """A running machine was copied or put back, memory and all: its twin has used this series' next numbers."""
        start = series.next - series.waiting
        with self._disk():
            unconfirmed = self.spool.read(series, start, series.next)
            self.spool.begin_series()
            self.spool.append(unconfirmed)

    def _report_damage(self) -> None:
        spool = self.spool
        if new := spool.damaged - self._reported_damage:
            self._reported_damage |= new
            self._tell("record-damaged", f"{len(new)} spooled records failed their checksum")
        if spool.damaged_series:
            self._tell("spool-corrupt", f"the records of {spool.damaged_series} earlier runs cannot be read")
        if spool.overflowed and self.disk_problem is None:
            self._tell("records-lost", f"{spool.overflowed} while the spool could not be written")
            spool.overflowed = 0
        spool.damaged, spool.damaged_series = set(), 0

    def _tell(self, name: str, detail: str) -> None:
        log.error("%s: %s", name, detail)
        self.add([Notice(self._clock(), name, detail=detail)])

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            problem: Exception | None = error
            if is_corruption(error):
                try:
                    aside, problem = spool_care.set_aside(self.spool, self._clock()), None
                    self._tell(
                        "spool-corrupt", f"it is set aside as {aside.name}; what could be read is in a new spool"
                    )
                except (OSError, sqlite3.Error) as second:
                    problem = second
            if problem is not None and self.disk_problem is None:
                self.disk_problem = str(problem)
                self._tell("disk-problem", f"the spool cannot be written ({problem}); records wait in memory")
