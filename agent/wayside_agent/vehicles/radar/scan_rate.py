"""Which of a tracking radar's sweeps are sent as scans."""

import math

# Empty scans go on for this long after the last vehicle, for the aggregator to end its track, and then come this often.
TRAILING_S, EMPTY_EVERY_S = 6.0, 10.0


class ScanRate:
    """The first sweep in each period of `scan_hz` is sent, and fewer while the road is empty."""

    def __init__(self, scan_hz: float) -> None:
        self._scan_hz = scan_hz
        self._sent_at = self._vehicle_at = -math.inf

    def sends(self, time: float, has_plots: bool) -> bool:
        if time < self._sent_at - EMPTY_EVERY_S:  # the clock has stepped back
            self._sent_at = self._vehicle_at = -math.inf
        if has_plots:
            self._vehicle_at = time
        rate_hz = self._scan_hz if time - self._vehicle_at < TRAILING_S else 1 / EMPTY_EVERY_S
        if not self._scan_hz or math.floor(time * rate_hz) <= self._sent_at * rate_hz:
            return False
        self._sent_at = time
        return True
