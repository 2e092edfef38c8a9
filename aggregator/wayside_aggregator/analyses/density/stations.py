"""What is known of a region's stations: their last day of readings, their diagrams, and whom to trust.

Each interval it turns what was reported into one reading a station, real or stand-in, with a density and its variance.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import DENSITY, Bools, Floats, Integers, carried_forward
from wayside_aggregator.analyses.density.diagram import Diagram, learn
from wayside_aggregator.analyses.density.layout import Station
from wayside_aggregator.analyses.density.standin import WINDOW, StandIn
from wayside_aggregator.analyses.density.trust import COMPARED_ROWS, Trust

# A day at 30 s, so that both peaks are in it.
KEPT_ROWS = 2880
# Learning takes far longer than a step, and ten more minutes change little.
LEARN_EVERY = 20
# A station that misses this many intervals still serves as a donor, by its last reading.
MISSED_ROWS = 2
# Further off, a station says less than the model does.
MAX_DONOR_KM = 5.0
# A gap is marked by as many empty rows as any model looks back on.
GAP_ROWS = 24


class StationValues(NamedTuple):
    """By station. `values` has four channels; `variance` is that of its density."""

    values: Floats
    variance: Floats
    measured: Bools


class Stations:
    def __init__(self, stations: Sequence[Station], regions: Collection[str], step_s: float) -> None:
        self._step_s = step_s
        self.km = np.array([station.position_km for station in stations])
        self.lanes = np.array([station.lanes for station in stations], dtype=float)
        # Stations learn only from their own road and region, so that it does not matter which process holds them.
        groups: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for index in np.argsort(self.km, kind="stable").tolist():
            if stations[index].region in regions:
                groups[stations[index].road, stations[index].region].append(index)
        self.roads = [np.array(group) for group in groups.values()]
        self._foreign_km = [
            np.array([each.position_km for each in stations if each.road == road and each.region != region])
            for road, region in groups
        ]
        self._group_of = np.full(len(stations), -1)
        for number, group in enumerate(self.roads):
            self._group_of[group] = number
        self._nothing = np.full((len(stations), 3), np.nan)
        self.diagram, self.seen = Diagram.usual(self.lanes), np.zeros(len(stations), dtype=bool)
        self.trust = Trust(list(groups.values()), len(stations), step_s)
        # Trusted readings, one row an interval.
        self.past: deque[Floats] = deque([self._nothing] * WINDOW, KEPT_ROWS)
        self._reported = deque([self._nothing] * COMPARED_ROWS, COMPARED_ROWS)
        self._stand_ins: dict[int, tuple[list[int], StandIn]] = {}
        self._fresh: set[int] = set()
        # [interval, station, channel]: the past as it was when last learned from.
        self.learned_from = np.array(self.past)

    def record(self, reported: Floats) -> None:
        """The next interval's flow, occupancy and speed, by station."""
        self._reported.append(reported)
        self.trust.judge(np.array(self._reported), self.diagram.typical_vph)
        self.past.append(np.where((self.trust.stuck | self.trust.disagrees)[:, None], np.nan, reported))

    def record_history(self, history: Iterable[tuple[int, Floats]]) -> list[Floats]:
        """Record numbered intervals of some other time, and a gap after them. Returns what was trusted of each."""
        trusted: list[Floats] = []
        before = None
        for step, reported in history:
            self.skip(0 if before is None else step - before - 1)
            self.record(reported)
            trusted.append(self.past[-1])
            before = step
        self.skip(GAP_ROWS)
        return trusted

    def amend(self, age: int, reported: Floats) -> None:
        """Add readings to the interval `age` before the last, but for stations now distrusted."""
        if age < len(self.past):
            wanted = np.isfinite(reported) & ~(self.trust.stuck | self.trust.disagrees)[:, None]
            self.past[-1 - age] = np.where(wanted, reported, self.past[-1 - age])

    def skip(self, intervals: int) -> None:
        """Mark a gap. Beyond a few rows its length does not matter, so it pushes out little of the past."""
        for _ in range(min(intervals, GAP_ROWS)):
            self.record(self._nothing)

    def recent(self, intervals: int) -> Floats:
        """[interval, station, channel]: the last trusted readings, oldest first."""
        held = len(self.past)
        return np.array([self.past[row] if row >= 0 else self._nothing for row in range(held - intervals, held)])

    def learn(self) -> None:
        past = np.array(self.past)
        learned, present = (
            learn(past, Diagram.usual(self.lanes), self._group_of),
            np.isfinite(past).sum(axis=(0, 2)) > 0,
        )
        # One that has been silent for a day keeps what it had, and one never heard takes after the nearest.
        self.seen |= present
        like = np.arange(len(present))
        for group in self.roads:
            if len(heard := group[self.seen[group]]):
                unheard = group[~self.seen[group]]
                like[unheard] = heard[np.abs(self.km[unheard, None] - self.km[heard]).argmin(axis=1)]
        kept = {each.name: getattr(self.diagram, each.name) for each in fields(Diagram)}
        merged = {
            name: np.where(present & np.isfinite(new := getattr(learned, name)), new, old) for name, old in kept.items()
        }
        self.diagram = Diagram(**merged).at(like)
        for per_lane in (self.diagram.capacity_vph, self.diagram.density_per_pct):
            per_lane *= self.lanes / self.lanes[like]
        self.learned_from = past
        self._fresh.clear()

    def readings(self, stand_ins: bool) -> StationValues:
        """For the interval last recorded."""
        density, variance = self.diagram.measure(self.past[-1])
        values, measured = np.column_stack([self.past[-1], density]), np.isfinite(density)
        if stand_ins and not measured[self._group_of >= 0].all():
            recent = self._with_density(self.recent(WINDOW))
            recent = carried_forward(recent, MISSED_ROWS)
            for group, foreign_km in zip(self.roads, self._foreign_km, strict=True):
                able = np.isfinite(recent[-1, group, DENSITY])
                for place in np.flatnonzero(~measured[group]):
                    station = group[place]
                    sides = group[:place][able[:place]][-1:], group[place + 1 :][able[place + 1 :]][:1]
                    if donors := self._donors(station, sides, foreign_km):
                        values[station], variance[station] = self._stand_in(station, donors).predict(recent[:, donors])
        return StationValues(values, variance, measured)

    def _donors(self, station: int, sides: tuple[Integers, Integers], foreign_km: Floats) -> list[int]:
        """No donor at a border: the filter hears from beyond it, of which a donor on this side knows nothing."""
        km = self.km[station]
        if (not len(sides[0]) and np.any(foreign_km < km)) or (not len(sides[1]) and np.any(foreign_km > km)):
            return []
        return [int(donor) for side in sides for donor in side if abs(self.km[donor] - km) < MAX_DONOR_KM]

    def _stand_in(self, station: int, donors: list[int]) -> StandIn:
        old_donors, old = self._stand_ins.get(station, ([], None))
        if old is not None and old_donors == donors and station in self._fresh:
            return old
        new = StandIn(self.diagram, station, np.array(donors), self.km[donors] - self.km[station], self._step_s)
        chosen = np.array([*donors, station])
        past = self.learned_from[:, chosen]
        past = np.dstack([past, self.diagram.at(chosen).measure(past)[0]])
        new.fit(carried_forward(past[:, :-1], MISSED_ROWS), past[:, -1])
        # A fit outlives the readings that it was made from.
        if new.weights is None and old is not None and old.weights is not None and old_donors == donors:
            new = old
        self._stand_ins[station] = donors, new
        self._fresh.add(station)
        return new

    def _with_density(self, readings: Floats) -> Floats:
        return np.dstack([readings, self.diagram.measure(readings)[0]])
