"""Ask the devices on one bus in turn, with one request outstanding at a time."""

import time
from collections.abc import Callable, Iterator, Mapping

import serial

from wayside.formats.captures import Happened
from wayside_agent.drivers.base import AnyDriver

# How long one read of a polled port waits.
READ_S = 0.02
# A device starts its reply within this, and a device server adds a network's delay.
REPLY_S = 0.3
# A late reply cannot be told from the next device's, so after a time-out the line must be quiet for this long.
QUIET_S = 0.1
# Vehicles follow each other by 0.5 s or more, so this misses none and leaves the processor idle.
ROUND_S = 0.1
# A device that has failed to answer this often is asked only now and then, so that it does not slow the others.
MAX_FAILURES, RETRY_S = 3, 3.0
_MAX_REPLY_BYTES = 300


def exchange(port: serial.Serial, driver: AnyDriver, request: bytes, reply_s: float = REPLY_S) -> tuple[bytes, bool]:
    """Send a request. Returns all that came back, and whether that was a whole reply in time."""
    port.write(request)
    deadline = time.monotonic() + reply_s + 10 * len(request) / port.baudrate
    received = b""
    while time.monotonic() < deadline and len(received) < _MAX_REPLY_BYTES:
        received += (chunk := port.read(max(port.in_waiting, 1)))
        deadline += 10 * len(chunk) / port.baudrate
        if driver.is_answered(request, received):
            return received + port.read(port.in_waiting), True
    quiet_at, give_up_at = time.monotonic() + QUIET_S, time.monotonic() + 10 * QUIET_S
    while time.monotonic() < min(quiet_at, give_up_at):
        if chunk := port.read(max(port.in_waiting, 1)):
            received, quiet_at = received + chunk, time.monotonic() + QUIET_S
    return received, False


def poll(
    port: serial.Serial, drivers: Mapping[int, AnyDriver], deliver: Callable[[int, Happened, bytes, str], None]
) -> Iterator[float]:
    """Poll for ever, yielding after each round how long to rest."""
    requests = {index: driver.requests() for index, driver in drivers.items()}
    failures, retry_at = dict.fromkeys(drivers, 0), dict.fromkeys(drivers, 0.0)
    while True:
        began = time.monotonic()
        for index, driver in drivers.items():
            if failures[index] >= MAX_FAILURES and began < retry_at[index]:
                continue
            # Anything waiting now answers no request of ours, and must not be taken for this device's reply.
            if port.in_waiting:
                port.reset_input_buffer()
            deliver(index, Happened.SENT, request := next(requests[index]), "")
            received, answered = exchange(port, driver, request)
            if received:
                deliver(index, Happened.DATA, received, "")
            failures[index], retry_at[index] = 0 if answered else failures[index] + 1, began + RETRY_S
            if not answered:
                requests[index] = driver.requests()
        yield max(ROUND_S - (time.monotonic() - began), 0)
