"""The analyses and expiry as a child of the aggregator, so that neither their time nor their crashes stop storing.

Records reach the child through the database (intake/arrivals.py). A byte on its input wakes it, and it reports on its
output. It ends when the aggregator does, however that happens.
"""

import gc
import logging
import os
import pickle
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from wayside.clock import Clock
from wayside.daemon import start_logging
from wayside.errors import WaysideError
from wayside_aggregator.analyses.calculating import CalculatingProcess
from wayside_aggregator.analyses.rounds import Analyser
from wayside_aggregator.child import launch, leave_signals_to_parent
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# Real seconds.
IDLE_S, STATUS_EVERY_S, RETRY_DATABASE_S = 0.25, 0.5, 5.0
# At a stop it may finish what waits for this long. The rest waits in the database for the next start.
DRAIN_S = 5.0
# By the aggregator's clock. Less than this is a burst of work, and not worth a warning.
BEHIND_S = 60.0
# Python looks for cycles after every 700 new objects, which is too often for a region that holds millions.
COLLECT_AFTER_OBJECTS = 50_000
_WAKE, _STOP = b"w", b"s"


class _Report(NamedTuple):
    outgoing: list[Outgoing]
    status: dict[str, Any] | None = None
    refusal: str | None = None
    # False for the first, which only says that the settings are sound.
    is_work: bool = False


class Worker:
    """It does nothing until it is first woken. `publish` is called from another thread."""

    def __init__(self, config: RegionConfig, clock: Clock, publish: Callable[[Outgoing], None]) -> None:
        """Returns once the child has checked the analyses' settings, and raises WaysideError if it refuses them."""
        self._orders, self._publish = (config.values, config.origin, clock), publish
        self.status: dict[str, Any] = {}
        self.restarts, self.heard_at, self._said_behind_s = 0, time.monotonic(), 0.0
        reports = self._start()
        try:
            _, self.status, refusal, _ = pickle.load(reports)
        except EOFError:
            refusal = f"the analyses could not start (status {self._child.wait()})"
        if refusal is not None:
            self.kill()
            raise WaysideError(refusal)
        self._listen(reports)

    def wake(self) -> None:
        self._tell(_WAKE)

    def keep_up(self, behind_s: float) -> None:
        """Start it again if it has ended, and say when it falls behind or has caught up."""
        if behind_s > max(2 * self._said_behind_s, BEHIND_S):
            self._said_behind_s = behind_s
            log.warning("the analyses are %.0f s behind; records are stored, and wait for them", behind_s)
        elif self._said_behind_s and behind_s < BEHIND_S / 4:
            self._said_behind_s = 0.0
            log.info("the analyses have caught up")
        if self._child.poll() is not None:
            log.error("the analyses ended with status %d; starting them again", self._child.returncode)
            self.kill()
            self.restarts += 1
            self._listen(self._start())

    def close(self) -> None:
        self._tell(_STOP)
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(DRAIN_S)
            self._listener.join(1)
        self.kill()

    def kill(self) -> None:
        """What it had not committed is done again by the next."""
        self._child.kill()
        self._child.wait()
        assert self._child.stdin is not None
        with suppress(OSError):
            self._child.stdin.close()

    def _start(self) -> IO[bytes]:
        self._child = child = launch(__name__, self._orders, stdout=subprocess.PIPE)
        assert child.stdin is not None and child.stdout is not None
        os.set_blocking(child.stdin.fileno(), False)
        return child.stdout

    def _tell(self, order: bytes) -> None:
        assert self._child.stdin is not None
        with suppress(OSError, ValueError):
            os.write(self._child.stdin.fileno(), order)

    def _listen(self, reports: IO[bytes]) -> None:
        def listen() -> None:
            with reports, suppress(EOFError, pickle.UnpicklingError):
                while report := pickle.load(reports):
                    self.status = report.status or self.status
                    self.heard_at = time.monotonic() if report.is_work else self.heard_at
                    for message in report.outgoing:
                        self._publish(message)

        self._listener = threading.Thread(target=listen, name="analyses", daemon=True)
        self._listener.start()


def serve() -> None:
    """The child's whole life."""
    leave_signals_to_parent()
    start_logging()
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    values, origin, clock = pickle.load(sys.stdin.buffer)
    woken, stopping = threading.Event(), threading.Event()

    def report(message: _Report) -> None:
        with suppress(BrokenPipeError):
            pickle.dump(message, reports)
            reports.flush()

    def follow_parent() -> None:
        while orders := os.read(0, 4096):
            if _STOP in orders:
                stopping.set()
            woken.set()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        config = RegionConfig(values, origin)
        store = Store(config.settings.database, "analysing")
        status = Analyser(config, store).status()
    except WaysideError as error:
        report(_Report([], refusal=str(error)))
        return
    report(_Report([], status))
    woken.wait()
    calculator = CalculatingProcess(woken.set)
    while True:
        try:
            # Built again, since at a reload the child before this one was still working.
            _analyse(Analyser(config, store, calculator=calculator), clock, woken, stopping, report)
            break
        except sqlite3.OperationalError as error:
            log.error("%s: %s; the analyses wait until it can be written", store.path, error)
            if stopping.wait(RETRY_DATABASE_S):
                break
    store.close()


def _analyse(
    analyser: Analyser,
    clock: Clock,
    woken: threading.Event,
    stopping: threading.Event,
    report: Callable[[_Report], None],
) -> None:
    analyser.resume(clock.now())
    status_at = 0.0
    while True:
        woken.clear()
        outgoing, status = analyser.work(clock.now()), None
        has_arrivals = analyser.has_arrivals()
        ending = stopping.is_set() and not has_arrivals and not analyser.analyses.pending()
        if time.monotonic() >= status_at or ending:
            status_at, status = time.monotonic() + STATUS_EVERY_S, analyser.status()
        if outgoing or status:
            report(_Report(outgoing, status, is_work=True))
        if ending:
            return
        if not analyser.expire(clock.now()) and not has_arrivals and not analyser.analyses.can_go_on():
            woken.wait(IDLE_S)


if __name__ == "__main__":
    # Under its own name, so that the parent can unpickle what it reports.
    from wayside_aggregator import worker

    worker.serve()
    os._exit(0)
