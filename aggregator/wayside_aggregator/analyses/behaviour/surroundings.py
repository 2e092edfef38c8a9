"""What is around a vehicle: zones, the way that traffic goes there, and whether its neighbours are queuing."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.modes import Mask
from wayside_aggregator.analyses.behaviour.moments import Moment
from wayside_aggregator.analyses.behaviour.settings import Zone

# Against the traffic means more than 120 degrees from it, at more than a reversing pace.
AGAINST_COSINE, AGAINST_M_S = -0.5, 3.0
QUEUE_M, QUEUE_M_S, QUEUE_VEHICLES = 80.0, 6.0, 3


def inside(positions: Floats, polygon: Sequence[tuple[float, float]]) -> Mask:
    """By the even-odd rule. Matplotlib's would do, but a live aggregator does not load it."""
    (x0, y0), (x1, y1), x, y = np.array(polygon).T, np.roll(polygon, 1, axis=0).T, positions[:, :1], positions[:, 1:]
    straddles = (y0 > y) != (y1 > y)
    return np.asarray(
        (straddles & (x < x0 + (y - y0) * (x1 - x0) / np.where(y1 == y0, 1, y1 - y0))).sum(axis=1) % 2 == 1
    )


def queuing(positions: Floats, speed: Floats) -> Mask:
    """Slow vehicles with several slow ones near: a queue that the density estimate may not have seen yet."""
    slow = np.flatnonzero(speed < QUEUE_M_S)
    near = np.square(positions[slow, None] - positions[slow]).sum(axis=2) < QUEUE_M**2
    result = np.zeros(len(speed), bool)
    result[slow] = near.sum(axis=1) > QUEUE_VEHICLES
    return result


class Recently:
    """Remembers for some steps that something was true of a vehicle."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._true_at: dict[int, int] = {}

    def update(self, step: int, vehicles: Iterable[int]) -> Container[int]:
        """Returns these vehicles, of which it is true now, and those of which it was lately."""
        self._true_at = {vehicle: at for vehicle, at in self._true_at.items() if step - at < self._steps}
        self._true_at |= dict.fromkeys(vehicles, step)
        return self._true_at


class Directions:
    """The way that traffic goes in each square of the plane: as configured, else as learned from the traffic."""

    CELL_M = 4.0
    # A square has a direction once this many vehicles have agreed this well; it forgets over about MEMORY of them.
    LEAST_VEHICLES, AGREEMENT, MEMORY = 15, 0.9, 200
    # 80 km of four-lane road.
    MAX_CELLS = 100_000

    def __init__(self, learn: bool, saved: Any | None = None) -> None:
        self._learn = learn
        # East and north sums of unit headings, their number, and the last vehicle to add to them.
        self._cells: dict[tuple[int, int], list[float]] = {(x, y): [*sums, -1] for x, y, *sums in saved or []}

    def saved(self) -> list[list[float]]:
        return [[*cell, *(round(each, 1) for each in sums[:3])] for cell, sums in self._cells.items()]

    def against(self, now: Moment, zones: Sequence[Zone], ask_squares: bool = True, learn: bool = True) -> bool:
        """True if the vehicle is going against the traffic. A zone's heading outranks what the squares have learned."""
        if (speed := now.speed) <= AGAINST_M_S:
            return False
        heading, usual = (now.vx / speed, now.vy / speed), (0.0, 0.0)
        if ask_squares and self._learn:
            cell = math.floor(now.x / self.CELL_M), math.floor(now.y / self.CELL_M)
            east, north, vehicles, last_vehicle = self._cells.get(cell) or [0.0, 0.0, 0.0, -1]
            if vehicles >= self.LEAST_VEHICLES and math.hypot(east, north) > self.AGREEMENT * vehicles:
                usual = east / vehicles, north / vehicles
            if learn and last_vehicle != now.vehicle and (vehicles or len(self._cells) < self.MAX_CELLS):
                kept = min(1.0, self.MEMORY / (vehicles + 1))
                self._cells[cell] = [
                    kept * east + heading[0],
                    kept * north + heading[1],
                    kept * vehicles + 1,
                    now.vehicle,
                ]
        for zone in zones:
            if zone.heading_deg is not None:
                usual = math.sin(math.radians(zone.heading_deg)), math.cos(math.radians(zone.heading_deg))
        return heading[0] * usual[0] + heading[1] * usual[1] < AGAINST_COSINE
