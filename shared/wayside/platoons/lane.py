"""Recognise one lane's platoons, a vehicle at a time, from past vehicles only."""

import math
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from wayside.platoons.model import LaneModel
from wayside.platoons.one_vehicle import Mode, step, vague

# After this long the vehicle before says nothing about this one. A clock that steps back as far counts the same.
FORGET_S = 300.0
# Nobody follows at this headway, whatever a fit to sparse traffic says.
MAX_FOLLOWING_S = 15.0


class Level(Struct):
    """A lane's running mean speed, which carries the modes into traffic unlike that of the fit."""

    kmh: float
    # How many vehicles in a row were far above (positive) or below it.
    far: int = 0

    # One speed this far off may be a fault. Four in a row are a queue, or its end.
    FAR_KMH, FAR_RUN = 30.0, 4

    def add(self, speed_kmh: float, gain: float) -> None:
        off = speed_kmh - self.kmh
        side = 1 if off > self.FAR_KMH else -1 if off < -self.FAR_KMH else 0
        self.far = self.far + side if side * self.far > 0 else side
        if abs(self.far) >= self.FAR_RUN:
            self.kmh, self.far = speed_kmh, 0
        else:
            self.kmh += gain * (side * self.FAR_KMH if side else off)


class Recognised(NamedTuple):
    """Platoons count from 1, and so do modes, slowest first. `predicted_speed_kmh` ignores the vehicle's own speed."""

    platoon: int
    speed_mode: int
    following: float
    filtered_speed_kmh: float
    predicted_speed_kmh: float


class LaneState(Struct):
    """All that a filter remembers, as plain data."""

    platoon: int = 0
    time: float | None = None
    level: Level | None = None
    belief: list[list[float]] | None = None


class LaneFilter:
    def __init__(self, model: LaneModel, state: LaneState | None = None) -> None:
        state = state or LaneState()
        self.model = model
        self._platoon, self._time = state.platoon, state.time
        self._level = state.level or Level(model.speeds.level_kmh)
        self._modes = vague(model.speeds) if state.belief is None else _saved_modes(state.belief, model)

    def state(self) -> LaneState:
        belief = [list(values) for values in zip(*map(astuple, self._modes), strict=True)]
        return LaneState(self._platoon, self._time, self._level, belief)

    def with_model(self, model: LaneModel) -> "LaneFilter":
        """The same lane under other parameters, whose modes are not the old ones."""
        return LaneFilter(model, LaneState(self._platoon, self._time, self._level))

    def add(self, time: float, speed_kmh: float | None) -> Recognised:
        """By conditions C1 to C3 a vehicle stays in a platoon if it follows, in the mode of the vehicle before.

        It is put there when that is more likely than not. The filtered speed is that of Algorithm A.
        """
        headways, speeds = self.model.headways, self.model.speeds
        if self._time is None or abs(time - self._time) >= FORGET_S:
            headway_s, self._time, self._modes = FORGET_S, time, vague(speeds)
        else:
            headway_s, self._time = max(time - self._time, 0.0), max(time, self._time)
        shift_kmh = self._level.kmh - speeds.level_kmh
        relative_kmh = None if speed_kmh is None else speed_kmh - shift_kmh
        self._modes, same_mode, predicted_kmh = step(speeds, self._modes, headway_s, headways.least_s, relative_kmh)
        if speed_kmh is not None:
            self._level.add(speed_kmh, speeds.level_gain)
        following = headways.following(headway_s) if headway_s < MAX_FOLLOWING_S else 0.0
        if following * same_mode <= 0.5:
            self._platoon += 1
        filtered_kmh, likeliest = 0.0, 0
        for number, mode in enumerate(self._modes):
            filtered_kmh += mode.probability * (speeds.mean_kmh[number] + mode.drift)
            if mode.probability > self._modes[likeliest].probability:
                likeliest = number
        filtered_kmh, predicted_kmh = max(filtered_kmh + shift_kmh, 0.0), max(predicted_kmh + shift_kmh, 0.0)
        return Recognised(self._platoon, likeliest + 1, following, filtered_kmh, predicted_kmh)


def _saved_modes(belief: list[list[float]], model: LaneModel) -> list[Mode]:
    """`belief` is [field of Mode][mode]. Raises ValueError or TypeError if it cannot be this model's."""
    modes = [Mode(*values) for values in zip(*belief, strict=True)]
    probabilities = [mode.probability for mode in modes]
    if (
        len(modes) != len(model.speeds.mean_kmh)
        or min(probabilities) < 0
        or not math.isclose(sum(probabilities), 1, abs_tol=0.01)
    ):
        raise ValueError("the saved belief does not fit the lane's modes")
    return modes
