"""Read ports for `wayside capture record`, with no pipeline, spool or broker."""

import queue
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress

from wayside.clock import Clock
from wayside.config.keys import Device
from wayside.daemon import stop_on_signals
from wayside.errors import WaysideError
from wayside.formats.captures import Event, Happened, Header
from wayside_agent.ports.arrival_time import EventClock
from wayside_agent.ports.reader import PORT_ERRORS, open_port, port_advice, read_chunk
from wayside_agent.ports.readers import port_readers
from wayside_agent.site_config import SiteConfig

_WAIT_S = 0.2


def record_site(config: SiteConfig, seconds: float) -> tuple[Header, Iterator[Event]]:
    clock, inbox = Clock(), queue.SimpleQueue[tuple[float, int, Happened, bytes, str]]()
    readers = port_readers(config, lambda *event: inbox.put((clock.steady(), *event)))
    for reader in readers:
        _check_opens(reader.url, next(iter(reader.devices.values())))
    times, stop = EventClock(clock), stop_on_signals()

    def events() -> Iterator[Event]:
        deadline = time.monotonic() + seconds
        for reader in readers:
            reader.start()
        while (not stop.is_set() and time.monotonic() < deadline) or not inbox.empty():
            if stop.is_set() or time.monotonic() >= deadline:
                for reader in readers:
                    reader.stopping.set()
            with suppress(queue.Empty):
                steady, device, happened, data, text = inbox.get(timeout=_WAIT_S)
                yield Event(times.at(steady), happened, device, data, text)
        yield Event(times.now(), Happened.END)

    header = Header(run=secrets.token_hex(4), time=times.now(), quality=times.quality, config=config.for_capture())
    return header, events()


def record_port(url: str, baud: int, seconds: float) -> Iterator[bytes]:
    """The bytes of a device that no driver knows."""
    _check_opens(url, device := Device(port=url, protocol="", baud=baud))

    def chunks() -> Iterator[bytes]:
        stop, deadline = stop_on_signals(), time.monotonic() + seconds
        with suppress(*PORT_ERRORS), open_port(url, device, _WAIT_S) as port:  # unplugging ends the dump
            while not stop.is_set() and time.monotonic() < deadline:
                yield read_chunk(port)

    return chunks()


def _check_opens(url: str, device: Device) -> None:
    """Fail before any file is made. A device server takes one connection, so a URL is not tried twice."""
    if "://" not in url:
        try:
            open_port(url, device, _WAIT_S).close()
        except PORT_ERRORS as error:
            raise WaysideError(port_advice(error), url) from None
