"""Find where a device's clock was reset in a record file, and date those records as well as the file allows."""

import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from wayside.durations import DAY_S
from wayside.formats.records import Flag, Passage

# Where clocks start after losing power: 1970, 1980 and 2000.
CLOCK_ORIGINS = (0, 315_532_800, 946_684_800)
# A device that has run this long from an origin cannot be told from one that is right.
NEAR_ORIGIN_S = 30 * DAY_S
# How many following records must agree before a leap forward is believed.
WITNESSES = 5


class Stamps:
    """Of one file. It is shown every passage in file order, and then repairs them in a second pass."""

    def __init__(self) -> None:
        # By direction, as each may have its own clock.
        self._first: dict[int, list[float]] = {}
        self._last: dict[int, float] = {}
        self._steps = self._steps_back = 0

    def note(self, passages: Iterable[Passage]) -> None:
        for passage in passages:
            time, direction = passage.time, passage.direction
            if direction in self._last:
                self._steps += 1
                self._steps_back += time - self._last[direction] < -60
            else:
                self._first[direction] = []
            if len(self._first[direction]) < WITNESSES:
                self._first[direction].append(time)
            self._last[direction] = time

    def repaired(self, passages: Iterable[Passage]) -> Iterator[Passage]:
        """Flag those whose clock was reset, and move their `time` to the file's running time.

        A file written as a log only goes forward, so a stamp more than a day behind it is from a reset clock. That
        clock still runs, so one offset dates all its records and keeps their headways. `device_time` keeps the stamp
        as written.
        """
        if self._first and self._steps_back <= max(0.02 * self._steps, 1):
            passages = _repaired_log(iter(passages), max(map(statistics.median_low, self._first.values())))
        for passage in passages:
            for origin in CLOCK_ORIGINS:
                if -DAY_S < passage.time - origin < NEAR_ORIGIN_S and passage.duration_s is None:
                    passage.flags |= Flag.CLOCK_RESET
            yield passage


def _repaired_log(passages: Iterator[Passage], running: float) -> Iterator[Passage]:
    offsets: dict[int, float] = {}
    following = deque(islice(passages, WITNESSES))
    while following:
        passage = following.popleft()
        if (ahead := next(passages, None)) is not None:
            following.append(ahead)
        stamp = passage.time
        if stamp > running + DAY_S and _is_lone_leap(stamp, running, [each.time for each in following]):
            passage.time, passage.flags = running, passage.flags | Flag.BAD_TIME
        elif stamp >= running - DAY_S:
            running = max(running, stamp)
        else:
            if abs(stamp + offsets.get(passage.direction, 0.0) - running) > DAY_S:
                offsets[passage.direction] = running - stamp
            passage.time, passage.flags = stamp + offsets[passage.direction], passage.flags | Flag.CLOCK_RESET
        yield passage


def _is_lone_leap(stamp: float, running: float, following: list[float]) -> bool:
    # The other direction's clock may be wrong just now, so one witness will do.
    return any(abs(time - running) < DAY_S for time in following) and max(following) < stamp - DAY_S
