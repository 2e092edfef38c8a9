"""The time that the agent gives to events: it never goes back, and it follows the best clock in announced steps.

The best clock is the system's while that is synchronised. Otherwise it is a GPS receiver's, if the site has one.
"""

from collections import deque

from wayside.clock import Clock
from wayside.formats.captures import Event, Happened
from wayside.formats.records import ClockQuality


class EventClock:
    # NTP slews differences smaller than 0.128 s into the steady clock too; anything this large was a step.
    MIN_STEP_S = 0.5
    # Sentences come late by varying amounts, so the median of an odd number is used.
    FIXES = 5
    # A crystal drifts by up to 0.4 s in this time.
    MAX_FIX_AGE_S = 3600.0

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.quality = clock.quality()
        self._offset_s = clock.now() - clock.steady()
        self._latest = clock.steady()
        self._gps_offsets: deque[float] = deque(maxlen=self.FIXES)
        self._fixed_at = 0.0

    def at(self, steady: float) -> float:
        """The event time of a reading of the steady clock, or of the latest one given out if that was later."""
        self._latest = max(self._latest, steady)
        return self._latest + self._offset_s

    def now(self) -> float:
        return self.at(self._clock.steady())

    @property
    def latest(self) -> float:
        return self._latest + self._offset_s

    def fix(self, ahead_s: float) -> None:
        """A GPS receiver has just read this much later than the event time."""
        self._gps_offsets.append(self._offset_s + ahead_s)
        self._fixed_at = self._latest

    def check(self) -> Event | None:
        """The event to announce if the best clock has stepped or changed quality."""
        before, wall, after = self._clock.steady(), self._clock.now(), self._clock.steady()
        offset_s, quality = wall - after, self._clock.quality()
        if len(self._gps_offsets) == self.FIXES and quality in (ClockQuality.UNSET, ClockQuality.UNSYNCED):
            offset_s = sorted(self._gps_offsets)[self.FIXES // 2]
            quality = ClockQuality.SYNCED if after - self._fixed_at < self.MAX_FIX_AGE_S else ClockQuality.UNSYNCED
        # A pause between the readings looks like a step of the same size.
        step_s = offset_s - self._offset_s if abs(offset_s - self._offset_s) > self.MIN_STEP_S + after - before else 0.0
        if not step_s and quality == self.quality:
            return None
        self._offset_s += step_s
        self.quality = quality
        return Event(self.latest, Happened.CLOCK, step_s=step_s, quality=quality)
