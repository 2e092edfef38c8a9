"""Where sites and roads lie, over the few kilometres in which the Earth can be taken as flat."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from wayside.config.keys import Junction, Site

METRES_PER_DEGREE = 111_195.0
Point = tuple[float, float]


def metres_between(origin: Site, site: Site) -> tuple[float, float]:
    """How far east and north of the origin a site lies. Both have `lat` and `lon`."""
    assert origin.lat is not None and origin.lon is not None and site.lat is not None and site.lon is not None
    east_deg = (site.lon - origin.lon + 180) % 360 - 180
    east_m = east_deg * METRES_PER_DEGREE * math.cos(math.radians(origin.lat))
    return east_m, (site.lat - origin.lat) * METRES_PER_DEGREE


class RoadLines:
    """Where each kilometre of each road lies, by straight lines through its sites and junctions.

    Points are (lon, lat). If no site has coordinates, `real` is False and each road is a level line of its kilometres.
    """

    def __init__(self, sites: Sequence[Site], junctions: Sequence[Junction]) -> None:
        placed = [(site, site.road, site.position_km) for site in sites if site.road and site.position_km is not None]
        self.real = any(site.lat is not None for site, _, _ in placed)
        self._anchors: dict[str, dict[float, Point]] = {road: {} for _, road, _ in placed}
        for site, road, km in placed:
            if site.lon is not None and site.lat is not None:
                self._anchors[road][km] = (site.lon, site.lat)
        # A road with under two known points borrows those at which it meets other roads.
        for each in junctions if self.real else []:
            for road, km, other, other_km in (
                (each.to_road, each.to_km, each.from_road, each.from_km),
                (each.from_road, each.from_km, each.to_road, each.to_km),
            ):
                if (
                    road in self._anchors
                    and len(self._anchors[road]) < 2
                    and (point := self.at(other, other_km)) is not None
                ):
                    self._anchors[road].setdefault(km, point)

    def at(self, road: str, km: float) -> Point | None:
        """Where this kilometre of the road lies, or None if too few of its points are known."""
        if not self.real:
            return (km, -float(list(self._anchors).index(road))) if road in self._anchors else None
        known = sorted(self._anchors.get(road, {}).items())
        if len(known) < 2:
            return None
        after = min(max(bisect_left(known, (km,)), 1), len(known) - 1)
        (km_a, (x_a, y_a)), (km_b, (x_b, y_b)) = known[after - 1], known[after]
        share = (km - km_a) / (km_b - km_a)
        return round(x_a + share * (x_b - x_a), 6), round(y_a + share * (y_b - y_a), 6)

    def of_site(self, site: Site) -> Point | None:
        if site.lon is not None and site.lat is not None:
            return (site.lon, site.lat) if self.real or not self._anchors else None
        return self.at(site.road, site.position_km) if site.road and site.position_km is not None else None

    def line(self, road: str, from_km: float, to_km: float) -> list[Point]:
        bends = sorted(km for km in self._anchors.get(road, {}) if from_km < km < to_km)
        return [point for km in (from_km, *bends, to_km) if (point := self.at(road, km)) is not None]
