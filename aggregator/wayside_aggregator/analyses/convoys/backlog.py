"""Look again at the hours that late reads fell in, a little at a time, once the backlog has stopped coming."""

import math
from collections.abc import Callable, Iterable, Iterator

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.convoys.detector import Detector
from wayside_aggregator.analyses.convoys.evidence import Declared
from wayside_aggregator.analyses.convoys.reads import LOST_S
from wayside_aggregator.analyses.convoys.stored import stored_reads
from wayside_aggregator.storage.store import Store

STATE = "convoys_late_hours"
# No late read has come for this long.
QUIET_S = 60.0
# A second look costs as much as the first, so a site that is always late gets one in this time.
EVERY_S = 1800.0
# Of traffic, in one round of the aggregator's work.
SLICE_S = 60.0


class Backlog:
    def __init__(self, store: Store, detector_for: Callable[[float], Detector]) -> None:
        self._store, self._detector_for = store, detector_for
        self._hours: set[int] = set(store.load(STATE) or [])
        # The hours that are being looked at.
        self._underway: set[int] = set()
        self._slices: Iterator[list[tuple[Declared, bool]]] = iter(())
        self._heard, self._heard_at, self._begun_at = False, -math.inf, -math.inf

    def add(self, times: Iterable[float]) -> None:
        """Note the times of late reads."""
        hours = {int(time // HOUR_S) for time in times}
        self._heard |= bool(hours)
        if not hours <= self._hours:
            self._hours |= hours
            self._save()

    def work(self, now: float, until: float) -> list[tuple[Declared, bool]]:
        """What one more slice declares, each with whether that was at the region's own site."""
        if self._heard:
            self._heard = False
            self._heard_at = now
            if self._begun_at == -math.inf:
                self._begun_at = now - EVERY_S
        waited_s = now - self._begun_at
        if not self._underway and waited_s >= (EVERY_S if now - self._heard_at >= QUIET_S else 2 * EVERY_S):
            self._begin(now, until)
        return next(self._slices, [])

    def finish(self, until: float) -> list[tuple[Declared, bool]]:
        found = [each for part in self._slices for each in part]
        self._begin(until, until)
        return found + [each for part in self._slices for each in part]

    def _begin(self, now: float, until: float) -> None:
        if self._hours:
            self._underway, self._hours, self._begun_at = self._hours, set(), now
            self._slices = self._look(until)

    def _look(self, until: float) -> Iterator[list[tuple[Declared, bool]]]:
        """What each slice of the hours under way declares. Trips that reach into an hour are followed whole."""
        try:
            time, detector = -math.inf, None
            for hour in sorted(self._underway):
                traffic_now = self._detector_for(hour * HOUR_S)
                if detector is None or time < hour * HOUR_S - LOST_S:
                    time, detector = hour * HOUR_S - LOST_S, traffic_now
                detector.tracker.traffic = traffic_now.tracker.traffic
                while time < min((hour + 1) * HOUR_S + LOST_S, until):
                    reads = stored_reads(self._store, time, min(time + SLICE_S, until))
                    time += SLICE_S
                    yield [(declared, own) for read, own in reads for declared in detector.add(read)]
        finally:
            self._underway = set()
        self._save()

    def _save(self) -> None:
        self._store.save(STATE, sorted(self._hours | self._underway))
