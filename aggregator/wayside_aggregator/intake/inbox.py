"""The queue between the MQTT links and the thread that stores, and how much of it makes one round."""

import queue
import time
from contextlib import suppress

from wayside.mqtt.link import Connected, Message

# Real seconds. Messages that arrive while one round commits share the next, so rounds grow with the load.
IDLE_S = 0.25
MAX_ROUND_MESSAGES = 200
# About 4,000 vehicles. A backlog is taken in rounds this short, so that confirmations and heartbeats keep coming.
MAX_ROUND_BYTES = 500_000
# Messages beyond this are dropped unconfirmed, and their agents send them again.
MAX_QUEUED = 4000
# Every round writes the same index pages and interrupts the analyses, so a large region waits to fill its rounds.
GATHER_S_A_SITE, LONGEST_GATHER_S = 0.0002, 0.4


class Inbox:
    def __init__(self) -> None:
        self._queue: queue.Queue[Message | Connected] = queue.Queue(MAX_QUEUED)

    def put(self, item: Message | Connected) -> None:
        """Never blocks. May be called from any thread."""
        with suppress(queue.Full):
            self._queue.put_nowait(item)

    def take_round(self, sites: int) -> list[Message | Connected]:
        """What has arrived, up to a full round. Empty if nothing comes for IDLE_S."""
        taken: list[Message | Connected] = []
        size, deadline = 0, time.monotonic() + min(sites * GATHER_S_A_SITE, LONGEST_GATHER_S)
        with suppress(queue.Empty):
            while len(taken) < MAX_ROUND_MESSAGES and size < MAX_ROUND_BYTES:
                taken.append(item := self._queue.get(timeout=max(deadline - time.monotonic(), 0) if taken else IDLE_S))
                size += len(item.payload) if isinstance(item, Message) else 0
        return taken
