"""The analysis loop as a child of the aggregator, so that neither its time nor its crashes stop storing.

Records reach the child through the database (intake/arrivals.py). The parent only wakes it, and publishes its reports.
"""

import gc
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from wayside.clock import Clock
from wayside.config.toml_files import Origin
from wayside.earned_time import DRIFT_S
from wayside.errors import WaysideError
from wayside_aggregator.analyses.calculating import CalculatingProcess
from wayside_aggregator.analyses.loop import AnalysisLoop, heal
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.processes.child import Child, ChildState
from wayside_aggregator.processes.parent import Failed, Parent
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

# Real seconds.
IDLE_S, STATUS_EVERY_S = 0.25, 0.5
# At a stop it may finish what waits for this long. The rest waits in the database for the next start.
DRAIN_S = 5.0
# By the aggregator's clock. Less than this is a burst of work, and not worth a warning.
BEHIND_S = 60.0
# Python looks for cycles after every 700 new objects, which is too often for a region that holds millions.
COLLECT_AFTER_OBJECTS = 50_000
_WAKE, _STOP = "wake", "stop"


class _Ready(NamedTuple):
    """The settings are sound, and the child waits to be woken."""

    status: dict[str, Any]


class _Report(NamedTuple):
    outgoing: list[Outgoing]
    status: dict[str, Any] | None
    children: dict[str, ChildState]


class Worker:
    """It does nothing until it is first woken. `publish` is called from another thread."""

    def __init__(self, config: RegionConfig, clock: Clock, publish: Callable[[Outgoing], None]) -> None:
        """Returns once the child has checked the analyses' settings, and raises WaysideError if it refuses them."""
        self.status: dict[str, Any] = {}
        self.heard_at, self._said_behind_s, self._is_woken = time.monotonic(), 0.0, False
        self._publish, self._refusal, self._grandchildren = publish, Future[str | None](), dict[str, ChildState]()
        self._child = Child("analyses", partial(_analyse, config.values, config.origin, clock), self._hear)
        self._child.start()
        if refusal := self._refusal.result():
            raise WaysideError(refusal)

    def children(self) -> dict[str, ChildState]:
        return {self._child.name: self._child.state} | self._grandchildren

    def wake(self) -> None:
        self._is_woken = True
        self._child.send(_WAKE)

    def log_lag(self, behind_s: float) -> None:
        """Say when the analyses fall behind or have caught up."""
        if behind_s > max(2 * self._said_behind_s, BEHIND_S):
            self._said_behind_s = behind_s
            log.warning("the analyses are %.0f s behind; records are stored, and wait for them", behind_s)
        elif self._said_behind_s and behind_s < BEHIND_S / 4:
            self._said_behind_s = 0.0
            log.info("the analyses have caught up")

    def close(self) -> None:
        self._child.send(_STOP)
        self._child.close(DRAIN_S)

    def kill(self) -> None:
        """What it had not committed is done again by the next."""
        self._child.close()

    def _hear(self, message: _Ready | _Report | Failed) -> None:
        if isinstance(message, _Report):
            self.status, self.heard_at = message.status or self.status, time.monotonic()
            self._grandchildren = message.children
            for each in message.outgoing:
                self._publish(each)
        elif self._refusal.done():
            if isinstance(message, _Ready) and self._is_woken:
                self.wake()
        elif isinstance(message, _Ready):
            self.status = message.status
            self._refusal.set_result(None)
        else:
            self._child.close()
            self._refusal.set_result(message.message)


def _analyse(values: dict[str, Any], origin: Origin, clock: Clock, parent: Parent) -> None:
    """The child's whole life."""
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    config = RegionConfig(values, origin)
    store = Store(config.settings.database, "analysing")
    parent.send(_Ready(AnalysisLoop(config, store).status()))
    stopping = parent.receive() == _STOP
    calculator = CalculatingProcess(parent.interrupt)

    def take_up(now: float) -> AnalysisLoop:
        heal(store, now)
        loop = AnalysisLoop(config, store, calculator=calculator)
        loop.resume(now)
        return loop

    # Built again, since at a reload the child before this one was still working.
    offset_s, loop = clock.now() - clock.steady(), take_up(clock.now())
    status_at, ending = 0.0, False
    while not ending:
        now, offset_before_s = clock.now(), offset_s
        offset_s = now - clock.steady()
        # After a step of the clock, records that it had made seem early are read again.
        if abs(offset_s - offset_before_s) > DRIFT_S or loop.is_in_the_future(now):
            loop = take_up(now)
        outgoing, status = loop.turn(now), None
        ending = stopping and not loop.has_arrivals() and not loop.analyses.pending()
        if time.monotonic() >= status_at or ending:
            status_at, status = time.monotonic() + STATUS_EVERY_S, loop.status()
        if outgoing or status:
            children = {calculator.child.name: calculator.child.state} if calculator.child else {}
            parent.send(_Report(outgoing, status, children))
        order = parent.receive(0 if ending or loop.is_busy() else IDLE_S)
        while order is not None:
            stopping, order = stopping or order == _STOP, parent.receive(0)
    store.close()
