"""Find lane changes in a vehicle's distance to the left of the road."""

import itertools
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.tracker import STEP_S

# A movement goes on until the vehicle comes back by this much, so hesitation does not split it.
TURNS_BACK_M = 0.7
# The least distance must be covered in this time; slower is drift.
WITHIN_STEPS = round(10 / STEP_S)
# A movement begins and ends where it is slower than this.
SIDEWAYS_M_S = 0.2


class Swing(NamedTuple):
    """From step `first` to step `last`, by `left_m`; that is negative for a movement to the right."""

    first: int
    last: int
    left_m: float

    @property
    def side(self) -> int:
        return 1 if self.left_m > 0 else -1

    @property
    def steps(self) -> slice:
        return slice(self.first + 1, self.last + 1)

    def overlaps(self, other: "Swing") -> bool:
        """True if both go to the same side, and share a step."""
        return self.side == other.side and max(self.first, other.first) < min(self.last, other.last)


def swings(left_m: Floats, least_m: Floats) -> list[Swing]:
    """Each movement one way, including one still under way, that is as wide as `least_m` asks at both its ends."""
    found = []
    for start, end in itertools.pairwise(_turning_points(left_m.tolist())):
        moved_m, needed_m = float(left_m[end] - left_m[start]), max(least_m[start], least_m[end])
        if abs(moved_m) < needed_m:
            continue
        made_m = (left_m[start : end + 1] - left_m[start]) * np.sign(moved_m)
        lag = min(WITHIN_STEPS, end - start)
        if (made_m[lag:] - made_m[:-lag]).max() < needed_m:
            continue
        quick = np.diff(made_m) > SIDEWAYS_M_S * STEP_S
        # Sway before it sets off, and after it has arrived, is no part of it.
        steps = np.flatnonzero(quick & (made_m[1:] > 0.12 * abs(moved_m)) & (made_m[:-1] < 0.88 * abs(moved_m)))
        if len(steps):
            found.append(Swing(start + int(steps[0]), start + int(steps[-1]) + 1, moved_m))
    return found


def _turning_points(values: list[float]) -> list[int]:
    """Alternate lowest and highest points, each followed by a return of TURNS_BACK_M, and the last extreme."""
    points: list[int] = []
    lowest = highest = side = 0
    for step, value in enumerate(values):
        lowest, highest = step if value <= values[lowest] else lowest, step if value >= values[highest] else highest
        if side <= 0 and value - values[lowest] > TURNS_BACK_M:
            points.append(lowest)
            side, highest = 1, step
        elif side >= 0 and values[highest] - value > TURNS_BACK_M:
            points.append(highest)
            side, lowest = -1, step
    return [*points, highest if side > 0 else lowest]
