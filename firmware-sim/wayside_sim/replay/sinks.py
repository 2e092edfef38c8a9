"""Where a replay's records go: straight into a region's database, or through a broker to a running aggregator."""

import queue
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from wayside.config.brokers import Broker
from wayside.daemon import lock
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.wire import MAX_MESSAGE_BYTES, decode_confirmation, encode_batch
from wayside.mqtt.delivery import Sender
from wayside.mqtt.link import Connected, Link, Message
from wayside.mqtt.series import Series
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store
from wayside_sim.replay.steps import Stream

_REPLAYED = {"replayed_files": TableSpec({"sha256": str, "site": str, "name": str}, ["sha256", "site"], expires=None)}


class Rounds(NamedTuple):
    """How a replay cuts its records into the region's rounds. It can be run again, so it seldom commits."""

    event_s: float
    in_a_commit: int
    batch_records: int


SHORT_ROUNDS = Rounds(event_s=10.0, in_a_commit=200, batch_records=30)
# A round costs as much as ten vehicles. These give the same results if one site's records come in order of time, no
# road is estimated, and nothing expires.
LONG_ROUNDS = Rounds(event_s=6 * 3600.0, in_a_commit=4, batch_records=1000)
# A round ends early at this many records, which bounds the memory that it takes.
MAX_ROUND_RECORDS = 5000


class DatabaseSink:
    def __init__(self, config: RegionConfig, rounds: Rounds, resources: ExitStack) -> None:
        self._length = rounds
        path = config.settings.database
        resources.enter_context(lock(Path(f"{path}.lock"), "aggregator or replay"))
        self.store = resources.enter_context(closing(Store(path)))
        self.store.add_tables(_REPLAYED)
        self._region = Region(config, self.store, 0.0, live=False)
        self._waiting: defaultdict[Stream, list[bytes]] = defaultdict(list)
        self._next: defaultdict[Stream, int] = defaultdict(lambda: 1)
        self._round_began: float | None = None
        self._time, self._rounds, self._records = 0.0, 0, 0

    def holds(self, digest: str, site: str) -> bool:
        query = "SELECT 1 FROM replayed_files WHERE sha256 = ? AND site = ?"
        return self.store.db.execute(query, (digest, site)).fetchone() is not None

    def take(self, stream: Stream, time: float, packed: list[bytes]) -> None:
        is_over = self._round_began is not None and abs(time - self._round_began) >= self._length.event_s
        if is_over or self._records >= MAX_ROUND_RECORDS:
            self._round()
        if self._round_began is None:
            self._round_began = time
        self._time = time
        if stream not in self._next:
            self._region.order.expect(stream.site, time)
        self._waiting[stream] += packed
        self._records += len(packed)

    def idle(self) -> None:
        """Let readers see what has been replayed so far."""
        self._round()
        self.store.db.commit()

    def finish(self, files: Iterable[tuple[str, str, str]]) -> None:
        self._round(finish=True)
        self.store.put("replayed_files", files)
        self.store.db.commit()

    def _round(self, finish: bool = False) -> None:
        messages = []
        for stream, packed in self._waiting.items():
            fitting = MAX_MESSAGE_BYTES // 2 // max(map(len, packed), default=1)
            size = max(min(self._length.batch_records, fitting), 1)
            for at in range(0, len(packed), size):
                payload = encode_batch(stream.spool, self._next[stream] + at, 1, 0, packed[at : at + size])
                messages.append(Message(topics.site_data(self._region.settings.region, stream.site), payload))
            self._next[stream] += len(packed)
        self._waiting.clear()
        self._round_began, self._rounds, self._records = None, self._rounds + 1, 0
        if self._rounds % self._length.in_a_commit == 0:
            self.store.db.commit()
        if not self.store.db.in_transaction:
            self.store.db.execute("BEGIN IMMEDIATE")
        self._region.work(messages, self._time, finish=finish)


class MemoryBacklog:
    """A wayside.mqtt.delivery.Backlog for records that can be made again, and so are not kept once confirmed."""

    def __init__(self, spool_id: str) -> None:
        self.numbers = Series(id=spool_id)
        self.series = [self.numbers]
        self._packed: list[bytes] = []

    def append(self, packed_records: Iterable[bytes]) -> None:
        numbers = self.numbers
        del self._packed[: (done := max(numbers.confirmed + 1 - numbers.oldest, 0))]
        self._packed += packed_records
        numbers.oldest += done
        numbers.next = numbers.oldest + len(self._packed)

    def read(self, series: Series, start: int, stop: int) -> list[bytes]:
        return self._packed[start - series.oldest : stop - series.oldest]


class BrokerSink:
    """Publishes as each site's agent would, and ends only when the aggregator has confirmed everything."""

    MAX_UNCONFIRMED = 20_000
    SEND_EVERY_S = 0.05
    GIVE_UP_S = 30.0

    def __init__(self, broker: Broker, streams: list[Stream], region: str | None, resources: ExitStack) -> None:
        self._names = {stream: (region or stream.region, stream.site) for stream in streams}
        self._backlogs = {stream: MemoryBacklog(stream.spool) for stream in streams}
        self._senders = {stream: Sender(backlog) for stream, backlog in self._backlogs.items()}
        self._inbox: queue.SimpleQueue[Message | Connected] = queue.SimpleQueue()
        subscriptions = sorted({topics.site_confirmed(*names) for names in self._names.values()})
        link = Link(broker, f"wayside-replay-{secrets.token_hex(4)}", subscriptions, self._inbox.put)
        self._link = resources.enter_context(closing(link))
        self._sent_at = 0.0
        link.start()

    def take(self, stream: Stream, _time: float, packed: list[bytes]) -> None:
        self._backlogs[stream].append(packed)
        if time.monotonic() - self._sent_at > self.SEND_EVERY_S:
            self.idle()
            self._drain_to(self.MAX_UNCONFIRMED)

    def idle(self, wait_s: float = 0.0) -> None:
        with suppress(queue.Empty, WaysideError):
            self._receive(self._inbox.get(timeout=wait_s))
            while True:
                self._receive(self._inbox.get_nowait())
        self._sent_at = time.monotonic()
        for stream, sender in self._senders.items():
            for payload in sender.messages(self._sent_at, self._link.busy) if self._link.connected else []:
                self._link.publish(topics.site_data(*self._names[stream]), payload)

    def finish(self, files: Iterable[tuple[str, str, str]]) -> None:
        self._drain_to(0)

    def _receive(self, item: Message | Connected) -> None:
        if isinstance(item, Connected):
            for sender in self._senders.values():
                sender.restart()
            return
        confirmation = decode_confirmation(item.payload)
        for stream, sender in self._senders.items():
            if stream.spool == confirmation.spool and item.topic == topics.site_confirmed(*self._names[stream]):
                sender.confirm(confirmation, time.monotonic())

    def _drain_to(self, limit: int) -> None:
        fewest, since = None, time.monotonic()
        while (left := sum(each.numbers.waiting for each in self._backlogs.values())) > limit:
            if fewest is None or left < fewest:
                fewest, since = left, time.monotonic()
            elif time.monotonic() - since > self.GIVE_UP_S:
                regions = ", ".join(sorted({region for region, _ in self._names.values()}))
                cause = self._link.problem or f"no aggregator of region {regions} confirms records; is one running?"
                raise WaysideError(f"broker {self._link.broker.address}: {cause}")
            self.idle(0.1)
