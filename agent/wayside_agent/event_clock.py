"""The time that the agent gives to events: it never goes back, and it follows the system's clock in announced steps."""

from wayside.capture import Event, Happened
from wayside.clock import Clock


class EventClock:
    # NTP slews differences smaller than 0.128 s into the steady clock too; anything this large was a step.
    MIN_STEP_S = 0.5

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.quality = clock.quality()
        self._offset_s = clock.now() - clock.steady()
        self._latest = clock.steady()

    def at(self, steady: float) -> float:
        """The event time of a reading of the steady clock, or of the latest one given out if that was later."""
        self._latest = max(self._latest, steady)
        return self._latest + self._offset_s

    def now(self) -> float:
        return self.at(self._clock.steady())

    @property
    def latest(self) -> float:
        return self._latest + self._offset_s

    def check(self) -> Event | None:
        """The event to announce if the system's clock has stepped or changed quality."""
        before, wall, after = self._clock.steady(), self._clock.now(), self._clock.steady()
        step_s = wall - after - self._offset_s
        # A pause between the readings looks like a step of the same size.
        step_s = step_s if abs(step_s) > self.MIN_STEP_S + after - before else 0.0
        quality = self._clock.quality()
        if not step_s and quality == self.quality:
            return None
        self._offset_s += step_s
        self.quality = quality
        return Event(self.latest, Happened.CLOCK, step_s=step_s, quality=quality)
