"""Choose which lane is fitted next, and when, so that every lane of a region of any size has its turn in a day."""

import math
from collections import Counter
from typing import NamedTuple

from wayside.durations import DAY_S

# A lane is fitted once this many vehicles are new. One that has waited QUIET_S for its first model needs only a few.
MIN_NEW_VEHICLES, FEW_VEHICLES, QUIET_S = 500, 100, DAY_S / 2
# A fit takes about half a second. A small region has one in this time, and a larger one as many as its lanes need.
LONGEST_PAUSE_S = 180.0
# All lanes have their turn in this share of a day, which leaves room for waiting for vehicles.
ROUND_SHARE = 0.7


class Lane(NamedTuple):
    site: str
    direction: int
    lane: int


class FitSchedule:
    """All times are event time."""

    def __init__(self, fitted_at: dict[Lane, float], refit_s: float) -> None:
        self.fitted_at, self._refit_s = fitted_at, refit_s
        self._new_vehicles: Counter[Lane] = Counter()
        self._first_seen: dict[Lane, float] = {}
        self._next_turn = -math.inf

    def count(self, lane: Lane, vehicles: int, time: float) -> None:
        self._new_vehicles[lane] += vehicles
        self._first_seen.setdefault(lane, time)

    def next_lane(self, time: float) -> Lane | None:
        """The lane that has waited longest, if it is time for a fit. Its count of new vehicles starts again."""
        if time <= self._next_turn:
            return None
        pause_s = min(LONGEST_PAUSE_S, ROUND_SHARE * DAY_S / max(len(self._first_seen), 1))
        # Event time moves in leaps, so turns that one leap passes over are made up, but not those of a long silence.
        missed_s = time - self._next_turn
        self._next_turn = (self._next_turn if missed_s < LONGEST_PAUSE_S - pause_s else time) + pause_s
        due = [(self.fitted_at.get(lane, -math.inf), lane) for lane in self._new_vehicles if self._is_due(lane, time)]
        if not due:
            return None
        _, lane = min(due)
        del self._new_vehicles[lane]
        return lane

    def _is_due(self, lane: Lane, time: float) -> bool:
        vehicles = self._new_vehicles[lane]
        if lane in self.fitted_at:
            return vehicles >= MIN_NEW_VEHICLES and self.fitted_at[lane] <= time - self._refit_s
        return vehicles >= (FEW_VEHICLES if time - self._first_seen[lane] >= QUIET_S else MIN_NEW_VEHICLES)
