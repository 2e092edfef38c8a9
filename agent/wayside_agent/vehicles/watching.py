"""For how much of each interval a device is known to have been watching.

Time counts once a later sign of life shows that the device was still there. So the seconds between a device's last
word and our noticing its silence are never taken for an empty road.
"""

import math
from collections import defaultdict, deque

from msgspec import Struct


class _Tick(Struct, gc=False):
    end: float
    interval: int
    seconds: float


class Watching:
    """Intervals are numbered by their start over their length."""

    def __init__(self) -> None:
        self._proven_s: defaultdict[int, float] = defaultdict(float)
        self._unproven: deque[_Tick] = deque()

    def add(self, end: float, interval: int, seconds: float, proven: bool) -> None:
        if proven:
            self._proven_s[interval] += seconds
        else:
            self._unproven.append(_Tick(end, interval, seconds))

    def prove(self, until: float = math.inf) -> None:
        while self._unproven and self._unproven[0].end <= until:
            tick = self._unproven.popleft()
            self._proven_s[tick.interval] += tick.seconds

    def disprove(self, grace_s: float = 0.0) -> None:
        """The device has gone. Up to `grace_s` since its last sign of life is its usual pause, and counts."""
        if sum(tick.seconds for tick in self._unproven) <= grace_s:
            self.prove()
        self._unproven.clear()

    def close(self, interval: int) -> float:
        while self._unproven and self._unproven[0].interval <= interval:
            self._unproven.popleft()
        return self._proven_s.pop(interval, 0.0)

    def forget(self) -> None:
        self._proven_s.clear()
        self._unproven.clear()
