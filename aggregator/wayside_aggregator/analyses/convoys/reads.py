"""What the detector is given: reads, the trips that they make up, and where sensors stand."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

# The paper's L, T_s and T_d: how near in space and time two vehicles must be for a test to start, and how long a
# vehicle may go unread before its trip, and every test of it, ends.
NEAR_M, START_S, LOST_S = 500.0, 100.0, 1200.0
# Two vehicles further apart than this have parted. One that makes an odd step is tested against any nearer.
PARTED_M = 4 * NEAR_M
# Another read at the same sensor within this time is the same passage, standing in a queue.
REPEAT_S = 600.0
# Declarations this close in time that share a vehicle belong to one convoy.
SAME_TRIP_S = 3600.0
EARTH_RADIUS_M = 6_371_000.0
# Answers kept, at about 150 bytes each.
CACHED = 100_000


class Read(NamedTuple):
    time: float
    sensor: str
    vehicle: str


def trips(reads: Iterable[Read]) -> list[list[Read]]:
    """Each vehicle's reads, cut into trips and without repeats. `reads` are in order of time."""
    made: list[list[Read]] = []
    latest: dict[str, list[Read]] = {}
    for read in reads:
        trip = latest.get(read.vehicle)
        if trip is None or read.time - trip[-1].time > LOST_S:
            made.append(trip := [read])
            latest[read.vehicle] = trip
        elif read.sensor != trip[-1].sensor or read.time - trip[-1].time > REPEAT_S:
            trip.append(read)
    return made


class Place(NamedTuple):
    """Metres in some `frame`: a map, the globe or one road. Places in different frames are not near each other."""

    point_m: tuple[float, ...]
    frame: str = ""

    @classmethod
    def on_earth(cls, lat: float, lon: float) -> "Place":
        lat, lon = math.radians(lat), math.radians(lon)
        unit = (math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat))
        return cls(tuple(EARTH_RADIUS_M * each for each in unit))


class SensorMap:
    """A sensor with no place is near no other, so only sightings at the same sensor count for it."""

    def __init__(self, places: Mapping[str, Place]) -> None:
        self.places = places
        self._near: dict[tuple[str, float], list[str]] = {}
        self._totals: dict[tuple[str, str], float] = {}
        self.distance_m = lru_cache(CACHED)(self._distance_m)
        self.follows = lru_cache(CACHED)(self._follows)

    def _distance_m(self, one: str, other: str) -> float:
        a, b = self.places.get(one), self.places.get(other)
        if a is None or b is None or a.frame != b.frame:
            return 0.0 if one == other else math.inf
        return math.dist(a.point_m, b.point_m)

    def near(self, sensor: str, within_m: float) -> list[str]:
        if (sensor, within_m) not in self._near:
            others = [each for each in self.places if each != sensor and self.distance_m(sensor, each) < within_m]
            self._near[sensor, within_m] = others
        return self._near[sensor, within_m]

    def _follows(self, origin: str, leader: str, sensor: str) -> float:
        """The chance that a follower from `origin` is next read at `sensor`, when its leader is at `leader`.

        Equations 4 and 5: proportional to 1 + the share of the distance that it closes, and never negative.
        """
        before_m = max(self.distance_m(origin, leader), NEAR_M)
        if math.isinf(before_m):
            return float(sensor == leader)
        if (origin, leader) not in self._totals:
            weights = (max(2 - self.distance_m(each, leader) / before_m, 0) for each in {leader, *self.places})
            self._totals[origin, leader] = math.fsum(weights)
        return max(2 - self.distance_m(sensor, leader) / before_m, 0) / self._totals[origin, leader]
