"""The recent past of every vehicle in view.

Most steps add a few numbers to each of a few vehicles, which plain Python does sooner than NumPy can be called. So a
past is Python's own compact arrays, and the rarer work on a whole past turns them into NumPy's.
"""

import struct
from array import array
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import POSITION, VELOCITY, Floats
from wayside_aggregator.analyses.behaviour.moments import Moment
from wayside_aggregator.analyses.behaviour.settings import HISTORY_S, Zone
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates, Ids

STEPS = round(HISTORY_S / STEP_S)
# Swings or lane changes, for a vehicle that has made none.
NO_SIDES = array("b", bytes(STEPS))
# What stands for a mode until it is worked out: that of steady driving.
UNLABELLED = 9
# The numbers that are kept of each step: the filter's state, and then five more.
_NUMBERS = 11
_PACKED_STEP = struct.Struct(f"{_NUMBERS}d")


class Past:
    """One vehicle: its latest moment `now`, and sequences with a value for each of the last STEPS steps.

    Before it was first seen, its first state repeats.
    """

    def __init__(self, first: Moment) -> None:
        self.vehicle, self.now = first.vehicle, first
        # How many of the last steps come after it was first seen, and how many have modes that are out of date.
        self.seen = self.unlabelled = 0
        self.zones: Sequence[Zone] = ()
        # The numbers of each step lie together, so that one copy moves all on. `Moment` says what they are.
        self._numbers = memoryview(bytearray(_packed(first.state, first) * STEPS))
        columns = (cast(Sequence[float], self._numbers.cast("d")[each::_NUMBERS]) for each in range(_NUMBERS))
        self.x, self.vx, self.ax, self.y, self.vy, self.ay, *others = columns
        self.speed, self.sideways_sd, self.heading, self.road_heading, self.drift_m = others
        self.on_road, self.in_traffic = bytearray(STEPS), bytearray(STEPS)
        # The rest are for its judges to write, and are carried forward. Whether it was going against the traffic.
        self.against = bytearray(STEPS)
        # Its mode, lane changes apart.
        self.modes = bytearray([UNLABELLED]) * STEPS
        # +1 through each sideways movement of about a lane to the left, and -1 to the right.
        self.swings = NO_SIDES[:]
        # The same, for movements that are known to be from one lane to another.
        self.lane_changes = NO_SIDES[:]
        self._carried = self.on_road, self.in_traffic, self.against, self.modes, self.swings, self.lane_changes

    def of_interest(self) -> bool:
        """True if one of the zones that it is in is of interest."""
        return bool(self.zones) and any(zone.of_interest for zone in self.zones)

    def positions(self) -> Floats:
        """[step, (east, north)], since it was first seen."""
        return np.array([self.x, self.y]).T[-self.seen :]

    def add(self, moment: Moment) -> None:
        """Steps that were missed before it are bridged by a straight line, and are otherwise like the last seen."""
        if (steps := moment.step - self.now.step) > 1:
            for state in np.linspace(self.now.state, moment.state, steps + 1)[1:-1].tolist():
                self._move_on(_packed(state, self.now))
        self._move_on(_packed(moment.state, moment))
        self.on_road[-1], self.in_traffic[-1] = moment.on_road, moment.in_traffic
        self.now, moment.before = moment, None

    def _move_on(self, packed: bytes) -> None:
        numbers, size = self._numbers, len(packed)
        numbers[:-size] = numbers[size:]
        numbers[-size:] = packed
        for values in self._carried:
            values.append(values[-1])
            del values[0]
        self.seen += self.seen < STEPS
        self.unlabelled += 1


def _packed(state: list[float], at: Moment) -> bytes:
    return _PACKED_STEP.pack(*state, at.speed, at.sideways_sd, at.heading, at.road_heading, at.drift_m)


class Traffic(NamedTuple):
    """The vehicles seen at one step: the past of each, and where they all are now as [vehicle, (east, north)]."""

    step: int
    pasts: list[Past]
    ids: Ids
    positions: Floats
    velocity: Floats
    # The most steps that any of their pasts has just gained.
    new_steps: int

    def speed(self) -> Floats:
        return np.array([past.now.speed for past in self.pasts])

    def road_heading(self) -> Floats:
        return np.array([past.now.road_heading for past in self.pasts])


class History:
    """Give each step to `moments`, and then or some steps later, to `add`."""

    # A vehicle unseen for longer starts a new past.
    MAX_HOLE_STEPS = 8

    def __init__(self) -> None:
        self._latest: dict[int, Moment] = {}
        self._pasts: dict[int, Past] = {}

    def moments(self, estimates: Estimates) -> list[Moment]:
        step, moments = estimates.step, []
        errors = estimates.covariance[:, POSITION, POSITION].tolist()
        for vehicle, state, error in zip(estimates.ids.tolist(), estimates.mean.tolist(), errors, strict=True):
            if (before := self._latest.get(vehicle)) and step - before.step > self.MAX_HOLE_STEPS:
                before = None
            self._latest[vehicle] = moment = Moment(vehicle, step, state, error, before)
            moments.append(moment)
        return moments

    def add(self, estimates: Estimates, moments: list[Moment]) -> Traffic:
        pasts, new_steps = [], 1
        for moment in moments:
            if (past := self._pasts.get(moment.vehicle)) is None or moment.step - past.now.step > self.MAX_HOLE_STEPS:
                past = self._pasts[moment.vehicle] = Past(moment)
            elif moment.step - past.now.step > new_steps:
                new_steps = moment.step - past.now.step
            past.add(moment)
            pasts.append(past)
        positions, velocity = estimates.mean[:, POSITION], estimates.mean[:, VELOCITY]
        return Traffic(estimates.step, pasts, estimates.ids, positions, velocity, new_steps)

    def forget(self, step: int) -> None:
        """Drop the vehicles that had been gone too long by this step."""
        for vehicle in [each for each, moment in self._latest.items() if step - moment.step > self.MAX_HOLE_STEPS]:
            del self._latest[vehicle]
            self._pasts.pop(vehicle, None)


def motion(pasts: list[Past]) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """As [vehicle, step]: velocity (east, north), sideways error, and which steps come after it was first seen."""
    velocity = np.array([(past.vx, past.vy) for past in pasts]).transpose(0, 2, 1)
    real = np.arange(STEPS) >= np.array([[STEPS - past.seen] for past in pasts])
    return velocity, np.array([past.sideways_sd for past in pasts]), real
