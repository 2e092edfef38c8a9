"""The one loop that feeds the analyses: arrivals in; results, messages, summaries and expiry out.

Whoever stores records queues an arrival for them (intake/arrivals.py), be it the receiver, a feed or an import. A live
aggregator's child takes a `turn` whenever it is woken. A replay or an import calls `run_until_idle` after each round.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from wayside.config.keys import Config, RegionSettings
from wayside.durations import DAY_S
from wayside_aggregator.analyses.base import Analysis
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.analyses.runner import Analyses
from wayside_aggregator.intake.arrivals import ANALYSED_IDS, Arrival, Arrivals
from wayside_aggregator.intake.order import Sequencer
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.intake.receiver import latest_plausible
from wayside_aggregator.storage import queries, retention
from wayside_aggregator.storage.archive.archiver import Archiver
from wayside_aggregator.storage.store import Item, Store
from wayside_aggregator.storage.timekeeping import FUTURE_S, ReplayedTime, earned_time, return_from_future
from wayside_aggregator.summaries.keeping import Keeper

EXPIRE_EVERY_S = 3600.0
# Waiting arrivals are taken together, up to this many, this many records, and this much of the aggregator's clock.
MAX_ARRIVALS, MAX_RECORDS, MAX_SPAN_S = 50, 5000, 5.0
# Names in `state` under which an analysis keeps how far it has come. What it has learned is under others.
OWN_PROGRESS = ("density_state",)


def heal(store: Store, now: float, live: bool = True) -> None:
    """Take back whatever progress a wrong clock or date has left in the future. Call before building a loop."""
    return_from_future(store, _latest(store, now, live), OWN_PROGRESS)


def _latest(store: Store, now: float, live: bool) -> float:
    now = now if live else latest_plausible(now, live)
    return earned_time(store.db, now).latest(now)


class AnalysisLoop:
    """After an error from the database, build a new one: this one is ahead of what was committed."""

    def __init__(
        self,
        config: Config[RegionSettings],
        store: Store,
        live: bool = True,
        analyses: Mapping[str, type[Analysis]] | None = None,
        calculator: Calculator | None = None,
        upkeep: bool = True,
    ) -> None:
        """Building it checks every analysis's settings. Call `resume` next.

        Without `upkeep` nothing expires, and records are summarised only at the finish.
        """
        self._settings, self._store, self._live = config.settings, store, live
        self._upkeep, self._has_upkeep_left = upkeep, False
        self.analyses = Analyses(analyses, config, store, live, calculator)
        self.summaries = Keeper(store, self._settings.timezone, live)
        saved = store.load("analysed_until")
        self.order = Sequencer(
            self._settings.reorder_s, self._settings.patience_s, -math.inf if saved is None else saved
        )
        self._arrivals, self._replayed = Arrivals(store), ReplayedTime(store, self.order.until)
        self._seen: dict[str, int] = store.load(ANALYSED_IDS) or store.next_ids()
        self._expired_at = -math.inf
        self._expiry: Iterator[None] | None = None
        self._archiver = Archiver(store, self._settings, lambda: self._seen | self.summaries.taken_ids(self._seen))

    def resume(self, now: float) -> None:
        """Take up where the last run stopped."""
        reached_by_site = self._store.db.execute(queries.REACHED_BY_SITE).fetchall()
        waiting_since = self._arrivals.waiting_since()
        until, latest = self.order.until, latest_plausible(now, self._live)
        now = now if waiting_since is None else waiting_since
        with self._store.transaction():
            self.summaries.resume()
            self.analyses.resume(until, latest, self._seen)
        for kind in self.analyses.ordered_kinds:
            self.order.add(self._store.read(kind, until, latest, boundary=True, below=self._seen))
        if not self._live:
            return
        for site in self._settings.sites:
            if site.region in (None, self._settings.region):
                self.order.expect(site.name, now)
        for name, reached in reached_by_site:
            if reached is not None and (reached > latest or (waiting_since is not None and reached > until)):
                self.order.expect(name, now)  # the arrivals that wait will say how far it had come
            elif reached is not None:
                self.order.progress(name, reached, now)

    def turn(self, now: float, just_stored: list[Item] | None = None, finish: bool = False) -> list[Outgoing]:
        """Analyse the next arrivals, or with none let time pass, and do a slice of upkeep. Returns what to publish.

        `just_stored` are the records of the only arrival that waits, and spare reading them back. `finish` says that
        no more will come.
        """
        through, arrival = self._next_arrival()
        arrival, items = arrival or Arrival(now), just_stored
        if items is None:
            items = self._store.stored_between(self._seen, arrival.next_ids) if arrival.next_ids else []
        with self._store.transaction():
            self._analyse(arrival, items, finish)
            if through is not None:
                self._arrivals.remove(through)
        self._has_upkeep_left = self._upkeep and self._keep_up(now)
        return self.analyses.take_outgoing()

    def run_until_idle(self, now: float, just_stored: list[Item] | None = None, finish: bool = False) -> list[Outgoing]:
        """Take turns until nothing waits. With `finish`, also conclude the analyses and the summaries."""
        outgoing = self.turn(now, just_stored)
        while self.has_arrivals():
            outgoing += self.turn(now)
        if finish:
            outgoing += self.turn(now, finish=True)
        with self._store.transaction():
            self.analyses.catch_up(now)
            if finish:
                self.analyses.tell_all("finish")
                self.summaries.catch_up(now)
        while self._has_upkeep_left:
            self._has_upkeep_left = self._keep_up(now)
        return outgoing + self.analyses.take_outgoing()

    def has_arrivals(self) -> bool:
        return self._arrivals.waiting_since() is not None

    def is_busy(self) -> bool:
        """Whether another turn has work to do at once."""
        return self._has_upkeep_left or self.has_arrivals() or self.analyses.can_go_on()

    def is_in_the_future(self, now: float) -> bool:
        """Whether it has followed a clock that is no longer believed. If so, `heal`, and build a new one."""
        return self.order.until > now + FUTURE_S and self.order.until > _latest(self._store, now, self._live) + FUTURE_S

    def status(self) -> dict[str, Any]:
        until = self.order.until if math.isfinite(self.order.until) else None
        return {"analysed_until": until, **self.analyses.status()}

    def _analyse(self, arrival: Arrival, items: list[Item], finish: bool) -> None:
        now, latest = arrival.now, latest_plausible(arrival.now, self._live)
        for message in arrival.from_neighbours:
            self.analyses.from_neighbour(message.analysis, message.neighbour, message.payload)
        for name, reached in arrival.reached.items():
            if reached <= latest + self._settings.reorder_s + FUTURE_S:
                self.order.progress(name, reached, now)
        items = [item for item in items if item.record.time <= latest]
        late = self.order.add(item for item in items if type(item.record) in self.analyses.ordered_kinds)
        self.analyses.stored(items, late)
        before = self.order.until
        released = self.order.release(now, finish)
        if (until := self.order.until) > before:
            self.analyses.advance(released, until)
        self.analyses.tell_all("poll", now)
        # Written last: the first write takes the lock that storing needs.
        if until > before:
            self._store.save("analysed_until", until)
            if not self._live:
                self._replayed.follow(until)
        if arrival.next_ids:
            self._seen = arrival.next_ids
            self._store.save(ANALYSED_IDS, self._seen)
            newest = max((item.record.time for item in items), default=now)
            self._note_stored(max(now, until, newest))

    def _note_stored(self, time: float) -> None:
        """A record ages from when it was stored, so in doubt that was late: a slow clock must not shorten its life."""
        if self._live:
            time = earned_time(self._store.db, time).latest(time)
        else:
            time = min(time, latest_plausible(time, live=False))
        retention.note_stored(self._store, time, self._seen)

    def _keep_up(self, now: float) -> bool:
        """Summarise, remove and archive one slice each of what is due, and return whether there is more.

        A record is kept until it is summarised. Its pseudonym is not. A replay or an import archives nothing.
        """
        if self._live:  # pseudonyms expire on time even when every site is silent
            earned = earned_time(self._store.db, now)
            time, pseudonyms_time = earned.earliest(now), earned.for_privacy(now)
        else:
            time, pseudonyms_time = self._replayed.time, self.order.until
        due = self._expiry is None and math.isfinite(time) and abs(pseudonyms_time - self._expired_at) >= EXPIRE_EVERY_S
        summarising = self.summaries.work(now, at_once=due)
        if due:
            self._expired_at = pseudonyms_time
            with self._store.transaction():
                if not self._store.db.execute(queries.ANY_STORING_NOTED).fetchone():
                    self._note_stored(max(now, self.order.until) if self._live else self.order.until)
                kept_from = self.summaries.allow_expiry(time, self._settings.retention.records_days * DAY_S)
            self._expiry = retention.expire(
                self._store, self._settings.retention, time, kept_from, self._settings.archive, pseudonyms_time
            )
        if self._expiry is not None and next(self._expiry, "done") == "done":
            self._expiry = None
        archiving = self._live and self._archiver.work(time, self.order.until)
        return summarising or archiving or self._expiry is not None

    def _next_arrival(self) -> tuple[int | None, Arrival | None]:
        """The oldest arrivals as one, and the number of the last of them."""
        waiting = self._arrivals.oldest(MAX_ARRIVALS)
        if not waiting:
            return None, None
        through, joined = waiting[0]
        began = joined.now
        for number, arrival in waiting[1:]:
            records = sum(arrival.next_ids.values()) - sum(self._seen.values())
            if records > MAX_RECORDS or abs(arrival.now - began) > MAX_SPAN_S:
                break
            through, joined.now, joined.next_ids = number, arrival.now, arrival.next_ids or joined.next_ids
            joined.from_neighbours += arrival.from_neighbours
            for name, reached in arrival.reached.items():
                joined.reached[name] = max(reached, joined.reached.get(name, reached))
        return through, joined
