"""The supervisor: keep a function running in a process of its own, and replace it when it ends or is stuck.

Each `Child` is watched by a thread, so nothing that the parent waits for delays a replacement: a stuck child may hold
the very lock that the parent needs. Its `state` is what `/health` and the metrics show.
"""

import logging
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from msgspec import Struct

from wayside_aggregator.processes.parent import Failed, Orders, Parent, Pulse

log = logging.getLogger(__name__)

# For children that nobody waits for, where cores are short.
BACKGROUND_NICENESS = 5


class Patience(NamedTuple):
    """In real seconds."""

    # A child pulses every second, unless it is stopped or frozen.
    silent_s: float = 30.0
    # No piece of work is meant to take a hundredth of this.
    stuck_s: float = 300.0
    # The pause before a replacement doubles with each failure in a row.
    first_pause_s: float = 1.0
    longest_pause_s: float = 120.0
    # A replacement that has lasted this long has recovered.
    steady_s: float = 60.0


USUAL_PATIENCE = Patience()


class ChildState(Struct):
    """A child is `failing` until it is replaced. After two failures in a row, it is so until a replacement lasts."""

    failing: bool = False
    restarts: int = 0
    last_failure: str | None = None


def start_module(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run a module with these options of Popen's. It imports nothing from the working folder, and gets no Ctrl-C."""
    return subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], start_new_session=True, **options)


class Child:
    def __init__(
        self,
        name: str,
        main: Callable[[Parent], None],
        hear: Callable[[Any], None] = lambda _: None,
        niceness: int = 0,
        descriptors: Sequence[int] = (),
        patience: Patience = USUAL_PATIENCE,
    ) -> None:
        """`main` can be pickled, and goes by socket, since anyone can read a command line.

        `hear` is called from another thread with each message that the child sends, and with `Failed`.
        """
        self.name, self.state, self._hear = name, ChildState(), hear
        self._orders, self._descriptors, self._patience = Orders(pickle.dumps(main), niceness), descriptors, patience
        self._channel: socket.socket | None = None
        self._running, self._closing, self._sending = threading.Event(), threading.Event(), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._failures_in_a_row = 0
        self._watcher = threading.Thread(target=self._keep_running, name=name, daemon=True)

    def start(self) -> Self:
        self._watcher.start()
        return self

    def send(self, message: Any, wait: bool = False) -> None:
        """A message is dropped if no child takes it just now. With `wait`, it goes to the next one that runs."""
        while wait and not self._running.wait(self._patience.first_pause_s) and not self._closing.is_set():
            pass
        with self._sending, suppress(OSError):
            if self._channel is not None and (wait or _has_room(self._channel)):
                self._channel.sendall(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def close(self, within_s: float = 0.0) -> None:
        """Replace it no more, and kill it unless it ends by itself within this time."""
        self._closing.set()
        if threading.current_thread() is not self._watcher:
            self._watcher.join(within_s)
            while self._watcher.is_alive():
                if self._process is not None:
                    self._process.kill()
                self._watcher.join(0.05)

    def _keep_running(self) -> None:
        while True:
            try:
                failure = self._run_once()
            except OSError as error:
                failure = _failed(f"it could not be started: {error.strerror}")
            self._hear(failure)
            if self._closing.is_set():
                return
            pause_s = self._patience.first_pause_s * 2.0 ** min(self._failures_in_a_row, 30)
            pause_s = min(pause_s, self._patience.longest_pause_s)
            self._failures_in_a_row += 1
            self.state = ChildState(True, self.state.restarts, failure.cause)
            log.error("the %s process failed: %s; starting it again in %g s", self.name, failure.message, pause_s)
            if self._closing.wait(pause_s):
                return
            self.state = ChildState(self._failures_in_a_row > 1, self.state.restarts + 1, failure.cause)

    def _run_once(self) -> Failed:
        """Start a process, and return when it has gone."""
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                self._process = process = start_module(__package__, stdin=theirs, pass_fds=self._descriptors)
            ours.settimeout(self._patience.silent_s)
            with suppress(OSError):
                ours.sendall(pickle.dumps(self._orders))
            self._channel = ours
            self._running.set()
            try:
                failure = self._listen(ours)
            finally:
                self._running.clear()
                process.kill()
                status = process.wait()
                with self._sending:
                    self._channel = None
        if status == -signal.SIGKILL:
            return failure or _failed("it was killed, perhaps for want of memory")
        return failure or _failed(f"it ended with status {status}")

    def _listen(self, channel: socket.socket) -> Failed | None:
        """Pass on the child's messages until it fails. None if it ended without a word."""
        patience, started_at = self._patience, time.monotonic()
        with channel.makefile("rb") as messages:
            while True:
                try:
                    message = pickle.load(messages)
                except TimeoutError:
                    return _failed(f"it gave no sign of life for {patience.silent_s:g} s")
                except (EOFError, OSError, pickle.UnpicklingError):
                    return None
                if isinstance(message, Failed):
                    return message
                if not isinstance(message, Pulse):
                    self._hear(message)
                elif message.busy_s > patience.stuck_s:
                    return _failed(f"it made no progress for {patience.stuck_s:g} s")
                elif time.monotonic() - message.busy_s - started_at > patience.steady_s:
                    self._failures_in_a_row, self.state.failing = 0, False


def _failed(cause: str) -> Failed:
    return Failed(cause, cause)


def _has_room(channel: socket.socket) -> bool:
    writable = select.poll()
    writable.register(channel, select.POLLOUT)
    return bool(writable.poll(0))
