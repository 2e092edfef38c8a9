"""Merge the records of many sites into event-time order, without letting a silent site stall the rest."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from wayside_aggregator.storage.store import Item

_TIME, _TIME_AND_SITE = attrgetter("record.time"), attrgetter("record.time", "site")


class _Held:
    """Records that wait, filed by whole second: a large region sorts a second's far quicker than it keeps one heap."""

    def __init__(self) -> None:
        self.count = 0
        self._by_second: dict[float, list[Item]] = {}
        # A heap of the keys.
        self._seconds: list[float] = []

    def add(self, item: Item) -> None:
        if (items := self._by_second.get(second := item.record.time // 1)) is None:
            items = self._by_second[second] = []
            heapq.heappush(self._seconds, second)
        items.append(item)
        self.count += 1

    def latest(self) -> float:
        return float(max(map(_TIME, self._by_second[max(self._seconds)])))

    def take_before(self, time: float) -> list[Item]:
        """In order of time, then of site, then of arrival."""
        taken: list[Item] = []
        while self._seconds and self._seconds[0] < time:
            items = self._by_second[self._seconds[0]]
            items.sort(key=_TIME_AND_SITE)
            due = bisect_left(items, time, key=_TIME)
            taken += items[:due]
            del items[:due]
            if items:
                break
            del self._by_second[heapq.heappop(self._seconds)]
        self.count -= len(taken)
        return taken

    def time_of_first(self, count: int) -> float:
        """The time by which this many of them had come."""
        for second in sorted(self._seconds):
            if count <= len(items := self._by_second[second]):
                break
            count -= len(items)
        return float(sorted(map(_TIME, items))[count - 1])


class _Progress(NamedTuple):
    reached: float | None
    at: float


class Sequencer:
    """Everything before `until` has been given out; a record that still arrives for that time is late.

    `until` trails the slowest site by `reorder_s`, as an agent gives out a vehicle only once it has passed. A site is
    waited for unless it has made no progress for `patience_s` or is already behind `until`, draining a backlog.
    """

    # About 100 MB, or in a larger region two and a half minutes of a motorway for each site. Only sites that drain long
    # backlogs at very different speeds reach it.
    MAX_HELD, MAX_HELD_A_SITE = 200_000, 200

    def __init__(self, reorder_s: float, patience_s: float, until: float = -math.inf) -> None:
        self._reorder_s, self._patience_s = reorder_s, patience_s
        self.until = until
        self._held = _Held()
        self._sites: dict[str, _Progress] = {}

    def expect(self, site: str, now: float) -> None:
        """Wait for a site that has not been heard yet."""
        self._sites.setdefault(site, _Progress(None, now))

    def progress(self, site: str, reached: float, now: float) -> None:
        before = self._sites.get(site)
        if before is None or before.reached is None or reached > before.reached:
            self._sites[site] = _Progress(reached, now)

    def add(self, items: Iterable[Item]) -> list[Item]:
        """Hold these for their turn, and return those whose turn has passed."""
        late = []
        for item in items:
            if item.record.time < self.until:
                late.append(item)
            else:
                self._held.add(item)
        return late

    def release(self, now: float, everything: bool = False) -> list[Item]:
        """Advance `until` as far as the sites allow, and return the records that it passes, in order."""
        limits = (
            []
            if everything
            else [limit for site in self._sites.values() if (limit := self._limit(site, now)) is not None]
        )
        if limits:
            self.until = min(limits)
        else:
            times = [site.reached for site in self._sites.values() if site.reached is not None]
            times += [self._held.latest()] if self._held.count else []
            if times:
                self.until = max(self.until, math.nextafter(max(times), math.inf))
        released = self._held.take_before(self.until)
        if (excess := self._held.count - max(self.MAX_HELD, self.MAX_HELD_A_SITE * len(self._sites))) > 0:
            self.until = math.nextafter(self._held.time_of_first(excess), math.inf)
            released += self._held.take_before(self.until)
        return released

    def _limit(self, site: _Progress, now: float) -> float | None:
        if abs(now - site.at) > self._patience_s:
            return None
        if site.reached is None:
            return self.until
        return None if site.reached < self.until - self._patience_s else max(site.reached - self._reorder_s, self.until)
