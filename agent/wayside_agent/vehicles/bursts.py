"""Keep the spacing of stamped readings that a device or gateway hands over all at once, after holding them for a time.

A reading's lag is its arrival less its stamp, and is steady while readings are prompt. When it changes, the device's
clock has stepped or a burst has begun, and only the readings that follow at once can tell which: in a burst the lag
falls from each to the next. So readings with an unusual lag are held back for a moment.
"""

import math

from msgspec import Struct

from wayside_agent.drivers.base import Timed


class Arrived(Struct, gc=False):
    """`burst_time` is when the reading began by the agent's clock, if it came in a burst."""

    reading: Timed
    arrival: float
    burst_time: float | None = None

    @property
    def lag_s(self) -> float:
        return self.arrival - self.reading.span_s - (self.reading.stamp or 0.0)


class Bursts:
    """For the readings of one device clock."""

    # Hours of a busy site, and about 2 MB.
    MAX_HELD = 5000
    MAX_HOLD_S = 120.0
    # A lag that falls by less may be jitter. One that rises by more than the second, or falls by more than the third,
    # belongs to another setting of the clock.
    FALL_S, STEP_BACK_S, STEP_ON_S = 0.5, 60.0, 6 * 3600.0
    # The share of a rise in the lag that the usual one follows, as clocks drift.
    DRIFT_WEIGHT = 0.1

    def __init__(self, hold_s: float) -> None:
        # Stamps may be cut to the second.
        self._tolerance_s, self._pause_s = hold_s + 1, hold_s / 3
        self._usual_lag_s: float | None = None
        self._last_stamp = -math.inf
        self._held: list[Arrived] = []
        self._least_lag_s, self._fell_at, self._falls = math.inf, -math.inf, 0

    def add(self, reading: Timed, now: float) -> list[Arrived]:
        """The readings that need wait no longer, in order."""
        arrived, ready = Arrived(reading, now), self.expire(now) if self._held else []
        lag_s = arrived.lag_s
        if self._held and not -self.STEP_ON_S < lag_s - self._held[-1].lag_s < self.STEP_BACK_S:
            ready += self._release()
        usual = self._usual_lag_s is not None and abs(lag_s - self._usual_lag_s) <= self._tolerance_s
        if usual and not self._held:
            self._follow(reading, lag_s)
            return [*ready, arrived]
        if lag_s < self._least_lag_s - self.FALL_S:
            self._least_lag_s, self._fell_at, self._falls = lag_s, now, self._falls + bool(self._held)
        self._held.append(arrived)
        return ready + (self._release(caught_up=usual) if usual or len(self._held) >= self.MAX_HELD else [])

    def is_holding(self) -> bool:
        return bool(self._held)

    def expire(self, now: float) -> list[Arrived]:
        over = self._held and (now - self._fell_at > self._pause_s or now - self._held[0].arrival > self.MAX_HOLD_S)
        return self._release() if over else []

    def _follow(self, reading: Timed, lag_s: float) -> None:
        rise_s = lag_s - (self._usual_lag_s or 0.0)
        self._usual_lag_s = lag_s - (1 - self.DRIFT_WEIGHT) * rise_s if rise_s > 0 else lag_s
        self._last_stamp = reading.stamp or 0.0

    def _release(self, caught_up: bool = False) -> list[Arrived]:
        held, falls, lags = self._held, self._falls, [each.lag_s for each in self._held]
        self._held, self._least_lag_s, self._falls = [], math.inf, 0
        usual_s, last_stamp = self._usual_lag_s, self._last_stamp
        self._usual_lag_s, self._last_stamp = lags[-1], held[-1].reading.stamp or 0.0
        if max(lags) - min(lags) <= self._tolerance_s or falls < (1 if caught_up else 2):
            return held
        # A clock that has run on since the last prompt reading keeps that lag. Otherwise the newest was prompt.
        ran_on = usual_s is not None and (held[0].reading.stamp or 0.0) >= last_stamp - self.STEP_BACK_S
        self._usual_lag_s = lag_s = min(*lags, usual_s) if ran_on and usual_s is not None else min(lags)
        return [Arrived(each.reading, each.arrival, (each.reading.stamp or 0.0) + lag_s) for each in held]
