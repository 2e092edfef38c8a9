"""Queues and travel times, from the estimates of consecutive cells."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.cells import lengths_of, runs_of
from wayside_aggregator.analyses.density.estimates import SLOWEST_KMH, Estimates, Outlook
from wayside_aggregator.analyses.density.layout import Cell
from wayside_aggregator.analyses.density.trips import drive

# A wave may move this far in an interval and still be the same queue.
MOVED_KM = 0.25


class Queue(NamedTuple):
    """Cells that are more likely congested than not, from the queue's tail at `from_km` to its head at `to_km`.

    `since` is when it, or a queue that it grew from, formed. `at_edge` says at which ends it may go on out of sight.
    """

    time: float
    road: str
    from_km: float
    to_km: float
    length_km: float
    length_sd: float
    speed_kmh: float
    since: float
    at_edge: str


class TravelTime(NamedTuple):
    """Along a corridor, for a driver who sets off at `time`."""

    time: float
    road: str
    from_km: float
    to_km: float
    travel_time_s: float
    travel_time_sd: float
    free_flow_s: float


class QueueForecast(NamedTuple):
    """A queue that at `time` was expected `ahead_min` later."""

    time: float
    road: str
    from_km: float
    to_km: float
    ahead_min: int
    length_km: float
    speed_kmh: float


class TravelTimeForecast(NamedTuple):
    """For a driver who sets off `ahead_min` after `time`."""

    time: float
    road: str
    from_km: float
    to_km: float
    ahead_min: int
    travel_time_s: float
    travel_time_sd: float


class Corridors:
    """A corridor is an unbroken run of cells on one road."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._lengths_km, self._runs = lengths_of(cells), runs_of(cells)
        # By corridor: its road and ends, and its cells.
        self.extents = [self._extent(run) for run in self._runs]
        self.slices = [slice(run[0], run[-1] + 1) for run in self._runs]
        # Those of the step before.
        self.standing: list[Queue] = []

    def queues(self, time: float, estimates: Estimates) -> list[Queue]:
        found, chances = [], estimates.congested
        before: defaultdict[str, list[Queue]] = defaultdict(list)
        for queue in self.standing:
            before[queue.road].append(queue)
        for run, cells in self._congested(chances):
            road, tail, head = self._extent(cells)
            # Each cell in or beside it may belong or not, and each end lies anywhere in its cell.
            near = np.arange(max(cells[0] - 1, run[0]), min(cells[-1] + 1, run[-1]) + 1)
            variance = self._lengths_km[near] ** 2 @ (chances[near] * (1 - chances[near]))
            variance += (self._lengths_km[[cells[0], cells[-1]]] ** 2).sum() / 12
            earlier = [q.since for q in before[road] if q.from_km <= head + MOVED_KM and tail <= q.to_km + MOVED_KM]
            edges = " ".join(name for name, end in (("tail", 0), ("head", -1)) if cells[end] == run[end])
            speed, since = self._mean_speed(cells, estimates.speed_kmh), min(earlier, default=time)
            found.append(Queue(time, road, tail, head, head - tail, float(variance**0.5), speed, since, edges))
        self.standing = found
        return found

    def queues_ahead(
        self, time: float, ahead_min: Sequence[int], speeds: Floats, chances: Floats
    ) -> list[QueueForecast]:
        """From speeds and chances of congestion by [horizon, cell]."""
        return [
            QueueForecast(
                time,
                *self._extent(cells),
                minutes,
                float(self._lengths_km[cells].sum()),
                self._mean_speed(cells, speed),
            )
            for minutes, speed, chance in zip(ahead_min, speeds, chances, strict=True)
            for _, cells in self._congested(chance)
        ]

    def clear_s(self, free_kmh: Floats) -> list[float]:
        """By corridor: the travel time on a clear road."""
        seconds = 3600 * self._lengths_km / free_kmh
        return [float(seconds[cells].sum()) for cells in self.slices]

    def trips_through(self, time: float, outlook: Outlook, free_kmh: Floats) -> list[TravelTime]:
        """Through speeds that are known."""
        return [
            TravelTime(time, *extent, *drive(outlook, cells, self._lengths_km, 0), clear_s)
            for extent, cells, clear_s in zip(self.extents, self.slices, self.clear_s(free_kmh), strict=True)
        ]

    def _congested(self, chances: Floats) -> list[tuple[Integers, Integers]]:
        """Each run of cells that are more likely congested than not, after its corridor."""
        found = []
        for run in self._runs:
            if len(cells := run[chances[run] > 0.5]):
                found += [(run, each) for each in np.split(cells, np.flatnonzero(np.diff(cells) > 1) + 1)]
        return found

    def _extent(self, cells: Integers) -> tuple[str, float, float]:
        return self._cells[cells[0]].road, self._cells[cells[0]].from_km, self._cells[cells[-1]].to_km

    def _mean_speed(self, cells: Integers, speeds: Floats) -> float:
        lengths = self._lengths_km[cells]
        return float(lengths.sum() / (lengths / np.maximum(speeds[cells], SLOWEST_KMH)).sum())
