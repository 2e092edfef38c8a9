"""Make records of the intervals that a device has summed for itself.

They are dated by its own clock, since only that can tell which interval a late or repeated one is.
"""

from wayside.durations import DAY_S
from wayside.formats.plausibility import flag_implausible
from wayside.formats.records import INTERVAL_S, ClockQuality, Flag, Interval, Period
from wayside_agent.drivers.base import Counts


class DeviceCounts:
    # A day of eight lanes by five minutes, or some hours by the minute.
    REMEMBERED = 2500
    # A stamp further ahead than this, or older than any device's memory, is from a clock that is wrong.
    MAX_AHEAD_S, MAX_AGE_S = 300.0, 400 * DAY_S

    def __init__(self, direction: int) -> None:
        self._direction = direction
        self._recent: dict[tuple[int, int, float], None] = {}

    def record(self, counts: Counts, now: float) -> Interval | None:
        """None for one that was given before."""
        direction, end = self._direction if counts.direction is None else counts.direction, counts.stamp
        if end is not None:
            # In the hour that repeats in autumn, a stamp means the later time once that has come.
            end += counts.repeat_s * (end + counts.repeat_s <= now + self.MAX_AHEAD_S)
            if (key := (direction, counts.lane, end)) in self._recent:
                return None
            self._recent[key] = None
            if len(self._recent) > self.REMEMBERED:
                del self._recent[next(iter(self._recent))]
        record = (
            Interval(now, counts.lane)
            if counts.period_s == INTERVAL_S
            else Period(now, counts.lane, period_s=counts.period_s)
        )
        record.direction, record.count, record.occupancy_pct = direction, counts.count, counts.occupancy_pct
        # Devices give an empty lane a speed of 0, or the last one.
        record.speed_kmh = None if counts.count == 0 else counts.speed_kmh or None
        if end is not None and -self.MAX_AHEAD_S <= now - end <= self.MAX_AGE_S:
            record.time, record.clock = end, ClockQuality.DEVICE
        elif end is not None:
            record.flags |= Flag.CLOCK_RESET
        flag_implausible(record)
        return record
