"""Which sites a truck can have come from, by the roads of REGION.toml (Hyun 2016, section 5.3)."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from wayside.config.keys import RegionSettings, Site

# Sites nearer than this are one place.
MIN_KM = 0.01


class _Way(NamedTuple):
    """The shortest way from an upstream site. `then` is the next site on it, if it passes any."""

    km: float
    then: str | None


class SiteNetwork:
    """A site that watches two roads is two places, named site/road."""

    def __init__(self, settings: RegionSettings, max_km: float) -> None:
        placed = [site for site in settings.sites if site.road is not None]
        repeats = Counter(site.name for site in placed)
        self.places = {(f"{s.name}/{s.road}" if repeats[s.name] > 1 else s.name): s for s in placed}
        self._max_km = max_km
        self._at = {_point(site): name for name, site in self.places.items()}
        self._behind: dict[tuple[str, float], list[tuple[tuple[str, float], float]]] = defaultdict(list)
        points = set(self._at)
        for junction in settings.junctions:
            leave, join = (junction.from_road, junction.from_km), (junction.to_road, junction.to_km)
            self._behind[join].append((leave, 0.0))
            points |= {leave, join}
        for before, after in pairwise(sorted(points)):
            if before[0] == after[0]:
                self._behind[after].append((before, after[1] - before[1]))
        self._ways: dict[str, dict[str, _Way]] = {}

    def upstream(self, place: str, working: Callable[[str, float], bool]) -> dict[str, float]:
        """Kilometres from each working place whose shortest way here passes no other working place."""
        found: dict[str, float] = {}
        hidden = set()
        for name, way in self.ways_to(place).items():
            if way.then in found or way.then in hidden:
                hidden.add(name)
            elif way.km >= MIN_KM and working(name, way.km):
                found[name] = way.km
        return found

    def in_line(self, one: str, other: str) -> bool:
        """Whether one truck could pass both, as far as is known."""
        known = one in self.places and other in self.places
        return not known or one == other or one in self.ways_to(other) or other in self.ways_to(one)

    def ways_to(self, place: str) -> dict[str, _Way]:
        """From every place within reach, nearest first, by Dijkstra's algorithm against the traffic."""
        if place not in self._ways:
            ways = self._ways[place] = {}
            frontier, visited = [(0.0, _point(self.places[place]), "")], set()
            while frontier and frontier[0][0] <= self._max_km:
                km, point, then = heapq.heappop(frontier)
                if point not in visited:
                    visited.add(point)
                    if (name := self._at.get(point, place)) != place:
                        ways[name], then = _Way(km, then or None), name
                    for before, length_km in self._behind[point]:
                        heapq.heappush(frontier, (km + length_km, before, then))
        return self._ways[place]


def _point(site: Site) -> tuple[str, float]:
    return site.road or "", site.position_km or 0.0
