"""Vehicles' paths in the plane, for radars to watch: keeping lane, changing lane, weaving and stopping, on any road.

Paths are scripted in distance along the road and offset across it, which is nothing like a tracker's model.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
LANE_M = 3.6


@dataclass(frozen=True)
class Centreline:
    """A road that heads east from (-length / 2, 0). `curvature` is per metre, to the left, by distance along it."""

    length_m: float
    curvature: Callable[[Floats], Floats] = np.zeros_like

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each metre along the road, and its x, y and heading."""
        along = np.arange(0, self.length_m + 1)
        heading = np.cumsum(self.curvature(along))
        return along, np.cumsum(np.cos(heading)) - self.length_m / 2, np.cumsum(np.sin(heading)), heading

    def place(self, along_m: Floats, left_m: Floats) -> Floats:
        """[point, (x, y)] of the points that lie this far along the road and to its left."""
        metres, *columns = self._table
        x, y, heading = (np.interp(along_m, metres, each) for each in columns)
        return np.column_stack([x - left_m * np.sin(heading), y + left_m * np.cos(heading)])


@dataclass
class Drive:
    """Enters at `start`. A negative speed drives the road backwards."""

    start: float
    speed_m_s: float
    lane: int = 1
    # Seconds after entering, how long it takes, and +1 for left or -1 for right.
    lane_changes: Sequence[tuple[float, float, int]] = ()
    # Seconds after entering at which it brakes at 2 m/s², and how long it stands.
    stop: tuple[float, float] | None = None
    # Amplitude, period and phase of each slow sway within the lane.
    sways: Sequence[tuple[float, float, float]] = field(default_factory=list)

    def sample(self, road: Centreline, times: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """Which of these times it is on the road, and where it is at those."""
        since = times - self.start
        driven_s = since.copy()
        if self.stop is not None:
            (brakes_at, stands_s), braking_s = self.stop, abs(self.speed_m_s) / 2
            for sign, begins in ((-1, brakes_at), (1, brakes_at + braking_s + stands_s)):
                ramp = (since - begins).clip(0, braking_s)
                driven_s += sign * (ramp**2 / (2 * braking_s) + (since - begins - braking_s).clip(0))
        along_m = driven_s * abs(self.speed_m_s)
        on = (since >= 0) & (along_m <= road.length_m)
        left_m = np.full(on.sum(), (self.lane - 1) * LANE_M)
        for begins, takes_s, side in self.lane_changes:
            left_m += side * LANE_M * (1 - np.cos(np.pi * ((since[on] - begins) / takes_s).clip(0, 1))) / 2
        for amplitude_m, period_s, phase in self.sways:
            left_m += amplitude_m * np.sin(2 * np.pi * driven_s[on] / period_s + phase)
        return on, road.place(along_m[on] if self.speed_m_s > 0 else road.length_m - along_m[on], left_m)


def ordinary(random: np.random.Generator, start: float, speed_m_s: float, lane: int) -> Drive:
    sways = [(random.uniform(0.1, 0.3), random.uniform(6, 25), random.uniform(0, 2 * np.pi)) for _ in range(2)]
    return Drive(start, speed_m_s, lane, sways=sways)


def weave(
    random: np.random.Generator, from_s: float, first_side: int = 1, changes: int = 4
) -> list[tuple[float, float, int]]:
    """Changes of 3 to 5 s, to and fro, with pauses of up to a second."""
    takes_s, pauses_s = random.uniform(3, 5, changes), random.uniform(0, 1, changes)
    begins = from_s + np.cumsum(takes_s + pauses_s) - takes_s - pauses_s
    return [(float(begins[n]), float(takes_s[n]), first_side * (-1) ** n) for n in range(changes)]
