"""The storing half of a region: messages in; stored records, confirmations and an arrival for the analyses out."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

from wayside.clock import EARLIEST_PLAUSIBLE, Clock
from wayside.config.keys import RegionSettings
from wayside.durations import DAY_S
from wayside.earned_time import EarnedTime
from wayside.formats import topics
from wayside.mqtt.messages import Message
from wayside_aggregator.intake.agents import Ingest, stream_name
from wayside_aggregator.intake.arrivals import Arrival, Arrivals, NeighbourMessage
from wayside_aggregator.intake.neighbours import Sharing
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.storage.queries import SITE_COUNT
from wayside_aggregator.storage.reader import RETIRED, Description, Retirement
from wayside_aggregator.storage.readings.earlier_verdicts import StoredVerdicts
from wayside_aggregator.storage.store import Item, Store
from wayside_aggregator.storage.timekeeping import earned_time

# A record dated further ahead of a live aggregator's clock is stored, and kept from the analyses.
MAX_AHEAD_S = 300.0
# The same for a replay or an import, whose files may have been read in the wrong zone.
FILES_AHEAD_S = DAY_S


def latest_plausible(now: float, live: bool) -> float:
    """The latest date of a record that the analyses take. Files are judged by this machine's clock, if that is set."""
    if live:
        return now + MAX_AHEAD_S
    return today + FILES_AHEAD_S if (today := Clock().now()) >= EARLIEST_PLAUSIBLE else math.inf


class Received(NamedTuple):
    """The records that were stored, and what to publish now that they are."""

    items: list[Item]
    outgoing: list[Outgoing]


class Receiver:
    """After an error from the database, build a new one: this one is ahead of what was committed."""

    def __init__(self, settings: RegionSettings, store: Store, now: float, live: bool = True) -> None:
        self._settings, self._store, self._live = settings, store, live
        self._neighbours = {neighbour.region for neighbour in settings.neighbours}
        self.arrivals, self._earned = Arrivals(store), EarnedTime(now)
        with store.transaction():
            self._ingest, self.sharing = Ingest(store), Sharing(settings, store)
            if settings.sites or store.load("description") is None or live:
                self._note_retirements(now)
                store.save("description", Description(settings.region, settings.sites, settings.junctions))
            self.arrivals.pass_over_unannounced()
            self._earlier_verdicts = StoredVerdicts(store)

    def subscriptions(self) -> list[str]:
        region = self._settings.region
        return [topics.site_data(region, "+"), topics.site_status(region, "+"), topics.peer(region, "+", "#")]

    def receive(self, messages: Iterable[Message], now: float, steady: float) -> Received:
        """Store these messages in one transaction, and queue them for the analyses.

        `steady` is real seconds, for resending to neighbours.
        """
        arrival, confirmations = Arrival(now), dict[tuple[str, str], Outgoing]()
        with self._store.transaction():
            self._earned = earned_time(self._store.db, now) if self._live else EarnedTime(now)
            items = [item for message in messages for item in self._take(message, steady, arrival, confirmations)]
            if items:
                arrival.next_ids = self._store.next_ids()
            if items or arrival.reached or arrival.from_neighbours:
                self.arrivals.put(arrival)
            self.sharing.save(self._earned.time)
            shared = self.sharing.messages(steady) if self._live else []
        return Received(items, [*confirmations.values(), *shared])

    def judge_stored_again(self, now: float) -> bool:
        """Take one step over the readings that an earlier release flagged, and return whether more are left."""
        return self._earlier_verdicts.step(lambda: self.arrivals.announce(now))

    def sites_heard(self) -> int:
        return int(self._store.db.execute(SITE_COUNT).fetchone()[0])

    def status(self) -> dict[str, Any]:
        return {"sharing_backlog": self.sharing.status()}

    def _note_retirements(self, now: float) -> None:
        """A site retires when REGION.toml says so, or stops describing it."""
        before = msgspec.convert(self._store.load("description") or {}, Description)
        described = {site.name for site in self._settings.sites}
        removed = {site.name for site in before.own_sites()} - described if self._live else set()
        named = set(self._settings.retired_sites)
        retired = {name: Retirement(now, named=False) for name in removed}
        for name, was in msgspec.convert(self._store.load(RETIRED) or {}, dict[str, Retirement]).items():
            if name not in described and was.named == (name in named):
                retired[name] = was
        retired |= {
            name: Retirement(now, named=True) for name in named if not (name in retired and retired[name].named)
        }
        self._store.save(RETIRED, retired)

    def _take(
        self, message: Message, steady: float, arrival: Arrival, confirmations: dict[tuple[str, str], Outgoing]
    ) -> list[Item]:
        """The topic says who sent a message, since that is what the broker's access list checks."""
        region, now = self._settings.region, arrival.now
        match message.topic.split("/")[2:]:
            case ["sites", site, "data"] if topics.is_name(site):
                neighbour, reply_topic = None, topics.site_confirmed(region, site)
            case ["peers", neighbour, "vehicles", site] if neighbour in self._neighbours and topics.is_name(site):
                reply_topic = topics.peer(neighbour, region, f"confirmed/{site}")
            case ["sites", site, "status"] if topics.is_name(site):
                self._ingest.status(site, message.payload, now, message.retained)
                return []
            case ["peers", neighbour, "confirmed", site] if neighbour in self._neighbours:
                self.sharing.confirm(neighbour, site, message.payload, steady)
                return []
            case ["peers", neighbour, channel] if neighbour in self._neighbours:
                arrival.from_neighbours.append(NeighbourMessage(channel, neighbour, message.payload))
                return []
            case _:
                self._ingest.reject("?", "the topic names no valid site or configured neighbour", now)
                return []
        # A loss that a slow clock had dated would expire early.
        dated = self._earned.latest(now)
        taken = self._ingest.batch(site, message.payload, dated, latest_plausible(now, self._live), neighbour)
        if taken is None:
            return []
        confirmations[reply_topic, taken.spool] = Outgoing(reply_topic, taken.confirmation, neighbour=neighbour)
        if taken.reached is not None:
            name = stream_name(site, neighbour)
            arrival.reached[name] = max(taken.reached, arrival.reached.get(name, -math.inf))
        if neighbour is None:
            self.sharing.add(site, taken, dated)
        return taken.items
