"""One step of the joined Hamilton and Kalman filters (Kim and Nelson 1999; Li 2016, equations 14 to 22).

The headway mode changes nothing about speeds, so the paper's 2M states fall into M pairs with equal Kalman filters, and
only M are kept. Arrays start with the mode (or the mode before, then the mode now). Any further axes are independent
problems, which is how fitting runs many parameter sets over many stretches at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.platoons.model import LONGEST_SPREAD_S, MIN_EXCESS_S, OUTLIER_DENSITY, OUTLIER_SD, USUAL_HEADWAY_S, Speeds

Floats = NDArray[np.float64]


class Parameters(NamedTuple):
    """The fields of `Speeds` that the step needs, as arrays."""

    mean_kmh: Floats
    drift_sd_kmh: Floats
    switch_log_odds: Floats
    switch_power: Floats
    drift_memory: Floats
    noise_sd_kmh: Floats
    fade_per_s: Floats
    spread_power: Floats

    @classmethod
    def of(cls, speeds: Speeds) -> "Parameters":
        return cls(*(np.array(getattr(speeds, name)) for name in cls._fields))


class Belief(NamedTuple):
    """For each mode: its probability, and the mean and covariance of the last two drifts given that mode."""

    probability: Floats
    drift: Floats
    drift_before: Floats
    variance: Floats
    covariance: Floats
    variance_before: Floats

    @classmethod
    def vague(cls, parameters: Parameters) -> "Belief":
        variance = 2 * parameters.drift_sd_kmh**2
        zero = np.zeros_like(variance)
        return cls(zero + 1 / len(variance), zero, zero, variance, zero, variance)


class Step(NamedTuple):
    """`joint` is the probability of each pair of modes (equation 16) and `density` that of the speed (15)."""

    belief: Belief
    joint: Floats
    density: Floats
    predicted_kmh: Floats


def step(model: Parameters, belief: Belief, headway_s: Any, least_s: float, speed_kmh: Any | None) -> Step:
    """Take one vehicle. With no speed, the modes and the drift move on unobserved."""
    excess_s = np.maximum(headway_s - least_s, MIN_EXCESS_S)
    odds = np.exp(model.switch_log_odds + model.switch_power * np.log(excess_s))
    prior = odds * (belief.probability / odds.sum(1))[:, None]

    first, second = model.drift_memory * np.exp(-model.fade_per_s * excess_s)
    spread = (np.minimum(excess_s + least_s, LONGEST_SPREAD_S) / USUAL_HEADWAY_S) ** model.spread_power
    drift = (first * belief.drift + second * belief.drift_before)[:, None]
    covariance = first * belief.variance + second * belief.covariance
    carried = first * covariance + second * (first * belief.covariance + second * belief.variance_before)
    variance, covariance = carried[:, None] + (model.drift_sd_kmh * spread) ** 2, covariance[:, None]
    expected_kmh = model.mean_kmh + drift

    if speed_kmh is None:
        precision = pull = np.zeros_like(prior)
        joint = prior
    else:
        precision = 1 / (variance + model.noise_sd_kmh**2)
        root = np.sqrt(precision)
        surprise = (speed_kmh - expected_kmh) * root
        joint = prior * (np.exp(-0.5 * surprise * surprise) * root / math.sqrt(2 * math.pi) + OUTLIER_DENSITY)
        pull = np.minimum(np.maximum(surprise, -OUTLIER_SD), OUTLIER_SD) * root
    by_mode = joint.sum(0)
    density, weight = by_mode.sum(0), joint / by_mode

    # Equations 19 and 20 for each pair of modes, collapsed onto the mode now by 21 and 22.
    now, before = drift + variance * pull, belief.drift[:, None] + covariance * pull
    mean_now, mean_before = (weight * now).sum(0), (weight * before).sum(0)
    now, before, kept = now - mean_now, before - mean_before, 1 - variance * precision
    after = Belief(
        by_mode / density,
        mean_now,
        mean_before,
        (weight * (variance * kept + now * now)).sum(0),
        (weight * (covariance * kept + now * before)).sum(0),
        (weight * (belief.variance[:, None] - covariance * covariance * precision + before * before)).sum(0),
    )
    return Step(after, joint / density, density, (prior * expected_kmh).sum((0, 1)))
