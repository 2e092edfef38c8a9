"""Put a device's readings on the agent's clock."""

import math

from wayside_agent.drivers.base import Timed, Vehicle


class DeviceClock:
    """Tracks how far a device's clock is behind the agent's.

    Bytes are delayed by varying amounts but never arrive early, so the shortest of the recent delays gives the offset.
    A fine stamp plus that offset is free of the jitter of serial buffers and scheduling.
    """

    # The least delay is taken over this window and the one before: enough readings to find a prompt one, and short
    # enough to follow drift and small steps.
    WINDOW_S, WINDOW_READINGS = 30.0, 20
    # A scale's span comes from one speed, and is too long for a vehicle that pulls away. No vehicle makes this much
    # too long, and a car at speed takes less.
    TRUSTED_SPAN_S = 0.3

    def __init__(self, max_delay_s: float, by_stamp: bool = False) -> None:
        """With `by_stamp` the device's clock is taken as right, as it must be for a file."""
        self._max_delay_s, self._by_stamp = max_delay_s, by_stamp
        self.offset_s = 0.0
        self._least_before_s = self._least_s = math.inf
        self._window_began = -math.inf
        self._readings = 0

    def time_of(self, reading: Timed, arrival: float) -> float:
        """When the reading began, by the agent's clock."""
        latest = arrival - reading.span_s
        if reading.stamp is None:
            return latest
        if self._by_stamp:
            return reading.stamp
        if reading.repeat_s and latest - reading.stamp > reading.repeat_s / 2:
            reading.stamp += reading.repeat_s
        if not reading.fine:
            return latest
        is_estimated = type(reading) is Vehicle and reading.passage.duration_s is None
        seen_s = (arrival - min(reading.span_s, self.TRUSTED_SPAN_S) if is_estimated else latest) - reading.stamp
        if latest - reading.stamp - self.offset_s > self._max_delay_s:  # the device's clock went back
            self._least_before_s = self._least_s = math.inf
        elif self._readings >= self.WINDOW_READINGS and arrival - self._window_began >= self.WINDOW_S:
            self._least_before_s, self._least_s = self._least_s, math.inf
        if self._least_s == math.inf:
            self._window_began, self._readings = arrival, 0
        self._readings += 1
        if seen_s < self._least_s:  # always so in a new window
            self._least_s = seen_s
            self.offset_s = min(seen_s, self._least_before_s)
        return reading.stamp + self.offset_s
