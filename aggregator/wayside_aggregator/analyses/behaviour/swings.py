"""Find lane changes in a vehicle's distance to the left of the road."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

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


def swings(left_m: Sequence[float], least_m: Sequence[float]) -> list[Swing]:
    """Each movement one way, including one still under way, that is as wide as `least_m` asks at both its ends."""
    found = []
    for start, end in itertools.pairwise(_turning_points(left_m)):
        moved_m, needed_m = left_m[end] - left_m[start], max(least_m[start], least_m[end])
        if abs(moved_m) < needed_m:
            continue
        side = math.copysign(1, moved_m)
        made_m = [side * (each - left_m[start]) for each in left_m[start : end + 1]]
        if max(map(operator.sub, made_m[min(WITHIN_STEPS, end - start) :], made_m)) < needed_m:
            continue
        # Sway before it sets off, and after it has arrived, is no part of it.
        set_off_m, arrived_m = 0.12 * abs(moved_m), 0.88 * abs(moved_m)
        steps = [
            step
            for step, (before_m, after_m) in enumerate(itertools.pairwise(made_m), start)
            if after_m - before_m > SIDEWAYS_M_S * STEP_S and after_m > set_off_m and before_m < arrived_m
        ]
        if steps:
            found.append(Swing(steps[0], steps[-1] + 1, moved_m))
    return found


def _turning_points(values: Sequence[float]) -> list[int]:
    """Alternate lowest and highest points, each followed by a return of TURNS_BACK_M, and the last extreme."""
    points: list[int] = []
    lowest = highest = side = 0
    low = high = values[0]
    for step, value in enumerate(values):
        if value <= low:
            lowest, low = step, value
        if value >= high:
            highest, high = step, value
        if side <= 0 and value - low > TURNS_BACK_M:
            points.append(lowest)
            side, highest, high = 1, step, value
        elif side >= 0 and high - value > TURNS_BACK_M:
            points.append(highest)
            side, lowest, low = -1, step, value
    return [*points, highest if side > 0 else lowest]
