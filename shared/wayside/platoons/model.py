"""One lane's parameters, and the message that carries them from aggregator to agent. Decoding checks every range."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

MODEL_VERSION = 1
# Each mode adds a row and a column to every update; a lane with more than three has not been seen to need them.
MAX_MODES = 3
# Equation 9 takes the logarithm of the headway above the least, and coarse stamps put that at or below zero.
MIN_EXCESS_S = 0.05
# `spread_power` is relative to this headway, and acts no further than the next.
USUAL_HEADWAY_S, LONGEST_SPREAD_S = 2.0, 10.0
# One speed in a thousand is anything at all, over 200 km/h. Such a speed moves the drift as if it were 4 sd off.
OUTLIER_DENSITY, OUTLIER_SD = 0.001 / 200, 4.0

_Share = Annotated[float, Meta(gt=0, lt=1)]
_Scale = Annotated[float, Meta(ge=0.01, le=1000)]
_Speed = Annotated[float, Meta(ge=-500, le=500)]
_Matrix = tuple[tuple[Annotated[float, Meta(ge=-20, le=20)], ...], ...]


class Headways(Struct, frozen=True):
    """Two gamma distributions with one shape, shifted by the least headway (equations 2 and 6).

    The defaults are the paper's, from a Seattle freeway (equation 26).
    """

    following_share: _Share = 0.471
    least_s: Annotated[float, Meta(ge=0, le=10)] = 0.490
    shape: Annotated[float, Meta(ge=1, le=100)] = 2.320
    following_scale_s: _Scale = 0.507
    free_scale_s: _Scale = 1.974

    def following(self, headway_s: float) -> float:
        """Bayes' rule (equation 3). The log odds are linear in the headway, so zero and a whole night both work."""
        log_odds = (
            math.log(self.following_share / (1 - self.following_share))
            + self.shape * math.log(self.free_scale_s / self.following_scale_s)
            - max(headway_s - self.least_s, 0) * (1 / self.following_scale_s - 1 / self.free_scale_s)
        )
        return (1 + math.tanh(log_odds / 2)) / 2


class Speeds(Struct, frozen=True):
    """speed = mean of the mode + drift + noise (equations 12 and 13), with the means moved by the lane's level.

    The odds of going from mode j to mode i, against staying, are exp(switch_log_odds[j][i]) times
    (headway - least headway) ** switch_power[j][i] (equation 9). `drift_memory` are the drift's two autoregressive
    coefficients. With `level_gain`, `fade_per_s` and `spread_power` at zero this is the paper's model. The defaults
    are one mode that follows whatever the lane does.
    """

    mean_kmh: Annotated[tuple[_Speed, ...], Meta(min_length=1, max_length=MAX_MODES)] = (90.0,)
    drift_sd_kmh: tuple[_Scale, ...] = (5.0,)
    switch_log_odds: _Matrix = ((0.0,),)
    switch_power: _Matrix = ((0.0,),)
    drift_memory: tuple[float, float] = (0.6, 0.1)
    noise_sd_kmh: _Scale = 2.0
    # The lane's mean speed in fitting, and the weight of each vehicle in its running level.
    level_kmh: _Speed = 90.0
    level_gain: Annotated[float, Meta(ge=0, le=1)] = 0.1
    # Over a long headway the drift fades, and its innovations grow as a power of the headway.
    fade_per_s: Annotated[float, Meta(ge=0, le=10)] = 0.1
    spread_power: Annotated[float, Meta(ge=0, le=1)] = 0.2

    def __post_init__(self) -> None:
        rows = (self.drift_sd_kmh, self.switch_log_odds, self.switch_power, *self.switch_log_odds, *self.switch_power)
        if any(len(row) != len(self.mean_kmh) for row in rows):
            raise ValueError("every mode needs its own values")
        first, second = self.drift_memory
        if not (abs(second) < 1 and abs(first) < 1 - second):
            raise ValueError("the drift must be stationary")


class LaneModel(Struct, frozen=True):
    headways: Headways = Headways()
    speeds: Speeds = Speeds()


class SiteModels(Struct):
    """What the aggregator sends: every fitted lane of one site, by `lane_name`."""

    version: Annotated[int, Meta(le=MODEL_VERSION)]
    lanes: dict[str, LaneModel]

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


def lane_name(direction: int, lane: int) -> str:
    return f"{direction}/{lane}"
