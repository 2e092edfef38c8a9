"""A supervised child's side: it takes its orders, shows that it is alive, and says why it ends.

The child's standard input is a socket to its parent, and pickled messages go both ways. The child ends when that
socket closes, so it never outlives its parent, however the parent ends.
"""

import logging
import os
import pickle
import queue
import signal
import socket
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from wayside.daemon import start_logging
from wayside.errors import WaysideError

log = logging.getLogger(__name__)

# Real seconds.
PULSE_EVERY_S = 1.0


class Pulse(NamedTuple):
    """The child is alive, and has been at its present piece of work for this long."""

    busy_s: float


class Failed(NamedTuple):
    """The child has ended or was stuck. `cause` holds no path or address, and `message` is for whoever runs it."""

    cause: str
    message: str


class Parent:
    """Any thread may send. The working thread calls `receive` or `note_progress` often, or is taken to be stuck."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel, self._sending = channel, threading.Lock()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # None while it waits for a message, which it may do for ever.
        self._busy_since: float | None = time.monotonic()
        for job in (self._listen, self._pulse):
            threading.Thread(target=job, daemon=True).start()

    def send(self, message: Any) -> None:
        packed = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._sending, suppress(OSError):
            self._channel.sendall(packed)

    def receive(self, timeout_s: float | None = None) -> Any | None:
        """The parent's next message, or None after the timeout or `interrupt`."""
        self._busy_since = None
        try:
            return self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            return None
        finally:
            self.note_progress()

    def interrupt(self) -> None:
        """Make `receive` return now."""
        self._inbox.put(None)

    def note_progress(self) -> None:
        self._busy_since = time.monotonic()

    def fail(self, error: BaseException) -> NoReturn:
        """End this process, and tell the parent why. Of a foreign error only the kind is told: it may hold a secret."""
        if isinstance(error, WaysideError):
            self.send(Failed(error.cause, str(error)))
        else:
            cause = str(error) if isinstance(error, sqlite3.Error) else type(error).__name__
            self.send(Failed(cause, cause))
        os._exit(1)

    def _listen(self) -> None:
        messages = self._channel.makefile("rb")
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._inbox.put(pickle.load(messages))
        os._exit(0)

    def _pulse(self) -> None:
        while True:
            since = self._busy_since
            self.send(Pulse(0.0 if since is None else time.monotonic() - since))
            time.sleep(PULSE_EVERY_S)


class Orders(NamedTuple):
    """The first message. `main` is pickled apart, so that its imports are made while the child shows it is alive."""

    packed_main: bytes
    niceness: int


def serve() -> NoReturn:
    """A child's whole life."""
    # systemd signals every process of a unit, and the parent decides what follows.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    start_logging()
    parent = Parent(socket.socket(fileno=0))
    orders = parent.receive()
    assert isinstance(orders, Orders)
    try:
        os.nice(orders.niceness)
        main: Callable[[Parent], None] = pickle.loads(orders.packed_main)
        main(parent)
    except Exception as error:
        if not isinstance(error, WaysideError | sqlite3.Error):
            log.exception("a child process failed")
        parent.fail(error)
    os._exit(0)
