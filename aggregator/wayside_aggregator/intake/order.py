"""Merge the records of many sites into event-time order, without letting a silent site stall the rest."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

from wayside_aggregator.storage.store import Item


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
        self._held: list[tuple[float, str, int, Item]] = []
        self._arrivals = 0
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
                self._arrivals += 1
                heapq.heappush(self._held, (item.record.time, item.site, self._arrivals, item))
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
            times += [each[0] for each in self._held]
            if times:
                self.until = max(self.until, math.nextafter(max(times), math.inf))
        released, most = [], max(self.MAX_HELD, self.MAX_HELD_A_SITE * len(self._sites))
        while self._held and (self._held[0][0] < self.until or len(self._held) > most):
            time, _, _, item = heapq.heappop(self._held)
            self.until = max(self.until, math.nextafter(time, math.inf))
            released.append(item)
        return released

    def _limit(self, site: _Progress, now: float) -> float | None:
        if now - site.at > self._patience_s:
            return None
        if site.reached is None:
            return self.until
        return None if site.reached < self.until - self._patience_s else max(site.reached - self._reorder_s, self.until)
