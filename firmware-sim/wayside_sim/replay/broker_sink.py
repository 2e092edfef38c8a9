"""Send a replay's records through a broker to a running aggregator."""

import queue
import secrets
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress

from wayside.config.brokers import Broker
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.wire import decode_confirmation
from wayside.mqtt.delivery import Sender
from wayside.mqtt.link import Connected, Link, Message
from wayside.mqtt.series import Series
from wayside_sim.replay.steps import Stream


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
