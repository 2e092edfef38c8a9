"""Put a device's readings on the agent's clock."""

from wayside_agent.drivers.base import Timed


class DeviceClock:
    """Tracks how far a device's clock is behind the agent's.

    Bytes are delayed by varying amounts but never arrive early, so the least delay seen gives the offset. A fine stamp
    plus that offset is free of the jitter of serial buffers and scheduling.
    """

    # Twice what an ordinary crystal drifts.
    MAX_DRIFT = 2e-4

    def __init__(self, max_delay_s: float) -> None:
        self._max_delay_s = max_delay_s
        self.offset_s = 0.0
        self._observed_at: float | None = None

    def time_of(self, reading: Timed, arrival: float) -> float:
        """When the reading began, by the agent's clock."""
        latest = arrival - reading.span_s
        if reading.stamp is None:
            return latest
        if reading.repeat_s and latest - reading.stamp > reading.repeat_s / 2:
            reading.stamp += reading.repeat_s
        if not reading.fine:
            return latest
        seen_s = latest - reading.stamp
        if self._observed_at is None or seen_s - self.offset_s > self._max_delay_s:
            self.offset_s = seen_s  # the first reading, or the device's clock went back
        else:
            self.offset_s = min(seen_s, self.offset_s + self.MAX_DRIFT * max(arrival - self._observed_at, 0))
        self._observed_at = arrival
        return reading.stamp + self.offset_s
