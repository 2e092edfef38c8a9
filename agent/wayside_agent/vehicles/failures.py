"""Messages that came from a device and gave no reading. Each may have been a vehicle, so none is a sign of life."""

import math

from wayside.formats.records import Notice


class Failures:
    """Those since the device last reported a vehicle. Heartbeats between them change nothing."""

    # It is a fault after this many, and this long without a vehicle: one stranger's post is none.
    LEAST, LEAST_S = 3, 40.0
    # The fault lasts while its notice is repeated.
    NOTICE_EVERY_S = 600.0

    def __init__(self, device: str) -> None:
        self._device, self._count = device, 0
        self.last_at = self._counted_at = self._noticed_at = -math.inf

    def add(self, reason: str, now: float) -> list[Notice]:
        self._count, self.last_at = self._count + 1, now
        is_fault = self._count >= self.LEAST and abs(now - self._counted_at) >= self.LEAST_S
        if not is_fault or abs(now - self._noticed_at) < self.NOTICE_EVERY_S:
            return []
        self._noticed_at = now
        return [Notice(now, "not-counting", self._device, reason)]

    def clear(self, now: float) -> list[Notice]:
        """It has reported a vehicle."""
        was_fault = math.isfinite(self._noticed_at)
        self._count, self._counted_at, self._noticed_at = 0, now, -math.inf
        return [Notice(now, "counting", self._device)] if was_fault else []
