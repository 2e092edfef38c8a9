"""Count, occupancy and speed of one lane, in 30 s intervals.

A vehicle reported after its interval has closed counts in the oldest open one, so that no vehicle goes uncounted.
Those of a burst would swamp it, and go in extra intervals flagged `late`, which the aggregator adds to the first.
"""

from collections import defaultdict
from collections.abc import Iterable

from msgspec import Struct

from wayside.formats.records import INTERVAL_S, NO_FLAGS, Flag, Interval, Passage

# Occupancy is not credited further ahead than this many intervals; only a wrong duration reaches further.
_MAX_INTERVALS = 20
_NOT_COUNTED, _TIME_FLAGS = Flag.PLATE_ONLY | Flag.STUCK_LOOP, Flag.CLOCK_RESET | Flag.BAD_TIME


class _Sums(Struct, gc=False):
    count: int = 0
    occupied_s: float = 0.0
    timed: int = 0
    hours_per_km: float = 0.0
    flags: Flag = NO_FLAGS

    @property
    def speed_kmh(self) -> float | None:
        return self.timed / self.hours_per_km if self.timed else None


class LaneCounter:
    """Intervals are numbered by their start over INTERVAL_S; `oldest_open` is the first not yet closed."""

    def __init__(self, direction: int, lane: int) -> None:
        self._direction, self._lane = direction, lane
        self._sums: defaultdict[int, _Sums] = defaultdict(_Sums)
        self._late: defaultdict[int, _Sums] = defaultdict(_Sums)
        self.measures_occupancy = False

    def count(self, passage: Passage, oldest_open: int) -> None:
        # A camera also reads parked cars, signs and the next lane; where other sensors count, they are believed.
        if passage.flags & _NOT_COUNTED:
            return
        number = int(passage.time // INTERVAL_S)
        if passage.flags and Flag.LATE in passage.flags and number < oldest_open:
            sums = self._late[number]
            sums.occupied_s += passage.duration_s or 0.0
        else:
            sums = self._sums[max(number, oldest_open)]
        sums.count += 1
        sums.flags |= passage.flags & _TIME_FLAGS
        if passage.speed_kmh and Flag.IMPLAUSIBLE_SPEED not in passage.flags:
            sums.timed += 1
            sums.hours_per_km += 1 / passage.speed_kmh

    def occupy(self, start: float, end: float, oldest_open: int) -> None:
        self.measures_occupancy = True
        first = max(int(start // INTERVAL_S), oldest_open)
        for number in range(first, min(int(end // INTERVAL_S), first + _MAX_INTERVALS) + 1):
            self._sums[number].occupied_s += _overlap_s(number, start, end)

    def close(
        self, number: int, watched_s: float, still_covered: Iterable[tuple[float, float]] = (), heard: bool = True
    ) -> Interval:
        """`watched_s` is how long the lane's sensors were up, and `heard` whether one has spoken lately.

        Finding nothing is a count of zero only with both: all the interval watched, by a sensor known to be there.
        """
        sums = self._sums.pop(number, _Sums())
        interval = Interval(float((number + 1) * INTERVAL_S), self._lane, self._direction, sums.flags)
        if partial := watched_s < INTERVAL_S - 1:
            interval.flags |= Flag.PARTIAL
        if sums.count or (heard and not partial):
            interval.count, interval.speed_kmh = sums.count, sums.speed_kmh
        elif not partial:
            interval.flags |= Flag.UNHEARD
        occupied_s = sums.occupied_s + sum([_overlap_s(number, *span) for span in still_covered])
        if watched_s > 0 and self.measures_occupancy and (occupied_s or interval.count is not None):
            interval.occupancy_pct = min(100 * occupied_s / watched_s, 100.0)
        return interval

    def close_late(self) -> list[Interval]:
        """What bursts have added to intervals that were closed."""
        if not self._late:
            return []
        late, self._late = self._late, defaultdict(_Sums)
        return [
            Interval(
                float((number + 1) * INTERVAL_S),
                self._lane,
                self._direction,
                sums.flags | Flag.LATE,
                count=sums.count,
                occupancy_pct=min(100 * sums.occupied_s / INTERVAL_S, 100.0) or None,
                speed_kmh=sums.speed_kmh,
            )
            for number, sums in sorted(late.items())
        ]


def _overlap_s(number: int, start: float, end: float) -> float:
    return max(min(end, (number + 1) * INTERVAL_S) - max(start, number * INTERVAL_S), 0.0)
