"""Put emulated devices on pseudo-terminals and play their bytes at the right times."""

import heapq
import os
import select
import termios
import threading
import time
import tty
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from wayside.clock import FastClock
from wayside.errors import WaysideError
from wayside.formats.captures import Event, Happened


class Port:
    """A pseudo-terminal behind a symbolic link, which keeps its name when it is unplugged and plugged in again."""

    # A real line would drop bytes that nobody reads. We wait this long for a slow reader first.
    PATIENCE_S = 5.0

    def __init__(self, link: Path) -> None:
        if link.exists() and not link.is_symlink():
            raise WaysideError("exists and is not a link; name a new path for the port", link)
        self.link = link
        self._device: int | None = None
        self.plug()

    @property
    def has_reader(self) -> bool:
        if self._device is None:
            return False
        watcher = select.poll()
        watcher.register(self._device, select.POLLHUP)
        return not watcher.poll(0)

    def plug(self) -> None:
        self.close()
        self._device, agent_end = os.openpty()
        tty.setraw(agent_end)
        os.set_blocking(self._device, False)
        self.link.parent.mkdir(parents=True, exist_ok=True)
        self.link.symlink_to(os.ttyname(agent_end))
        os.close(agent_end)

    def write(self, data: bytes) -> bool:
        """False if some of it went unread."""
        deadline = time.monotonic() + self.PATIENCE_S
        while data and self._device is not None and self.has_reader and time.monotonic() < deadline:
            try:
                data, deadline = data[os.write(self._device, data) :], time.monotonic() + self.PATIENCE_S
            except BlockingIOError:
                select.select([], [self._device], [], 0.1)
        return not data

    def read(self, timeout_s: float) -> bytes:
        """What the agent has sent."""
        with suppress(OSError):  # nobody has the port open
            if self._device is not None and select.select([self._device], [], [], timeout_s)[0]:
                return os.read(self._device, 4096)
        return b""

    def is_at(self, baud: int) -> bool:
        """Whether the agent has set this rate. A pseudo-terminal carries bytes at any, so emulated devices ask."""
        if self._device is None:
            return False
        *_, output_speed, _ = termios.tcgetattr(self._device)
        return bool(output_speed == getattr(termios, f"B{baud}"))

    def close(self) -> None:
        """Unplug."""
        with suppress(FileNotFoundError):
            self.link.unlink()
        if self._device is not None:
            os.close(self._device)
            self._device = None


def play(
    sites: Sequence[tuple[Sequence[Port], Iterable[Event]]], clock: FastClock, stop: threading.Event
) -> Iterator[float]:
    """Play each site's events on its ports, yielding the time whenever there is a pause."""

    def on_ports(ports: Sequence[Port], events: Iterable[Event]) -> Iterator[tuple[Event, Port]]:
        return ((event, ports[event.device]) for event in events)

    for event, port in heapq.merge(*(on_ports(*site) for site in sites), key=lambda each: each[0].time):
        if (early_s := (event.time - clock.now()) / clock.rate) > 0:
            yield event.time
            # Sleeping a little longer lets one wake-up serve many writes on a sped-up clock.
            stop.wait(max(early_s, 0.005))
        if stop.is_set():
            return
        if event.happened == Happened.DATA:
            port.write(event.data)
        elif event.happened == Happened.OPENED:
            port.plug()
        else:
            port.close()
