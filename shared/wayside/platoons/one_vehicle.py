"""The step of kim.py for one vehicle in one lane, in plain floats.

A lane has at most three modes, and on arrays that small NumPy spends ten times as long on its calls as on the
arithmetic. Fitting, which runs many problems at once, uses kim.py; a test holds the two together.
"""

import math
from collections.abc import Sequence

from msgspec import Struct

from wayside.platoons.model import LONGEST_SPREAD_S, MIN_EXCESS_S, OUTLIER_DENSITY, OUTLIER_SD, USUAL_HEADWAY_S, Speeds

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Mode(Struct, gc=False):
    """One mode's part of a kim.Belief."""

    probability: float
    drift: float
    drift_before: float
    variance: float
    covariance: float
    variance_before: float


def vague(speeds: Speeds) -> list[Mode]:
    return [Mode(1 / len(speeds.mean_kmh), 0.0, 0.0, 2 * sd**2, 0.0, 2 * sd**2) for sd in speeds.drift_sd_kmh]


def step(
    speeds: Speeds, modes: Sequence[Mode], headway_s: float, least_s: float, speed_kmh: float | None
) -> tuple[list[Mode], float, float]:
    """The modes after this vehicle, the probability that it kept the last one's mode, and its predicted speed."""
    excess_s = max(headway_s - least_s, MIN_EXCESS_S)
    fade = math.exp(-speeds.fade_per_s * excess_s)
    first, second = speeds.drift_memory[0] * fade, speeds.drift_memory[1] * fade
    spread = (min(excess_s + least_s, LONGEST_SPREAD_S) / USUAL_HEADWAY_S) ** speeds.spread_power
    priors = _priors(speeds, modes, excess_s)
    after, density, stayed, predicted_kmh = [], 0.0, 0.0, 0.0
    for now, mean_kmh in enumerate(speeds.mean_kmh):
        innovation_variance = (speeds.drift_sd_kmh[now] * spread) ** 2
        # Equations 19 and 20 for each mode before. `probability` is that of the pair and the speed together.
        pairs = []
        for before, mode in enumerate(modes):
            drift = first * mode.drift + second * mode.drift_before
            covariance = first * mode.variance + second * mode.covariance
            carried = first * covariance + second * (first * mode.covariance + second * mode.variance_before)
            variance = max(carried, 0.0) + innovation_variance
            joint, precision, pull = priors[before][now], 0.0, 0.0
            predicted_kmh += joint * (mean_kmh + drift)
            if speed_kmh is not None:
                precision = 1 / (variance + speeds.noise_sd_kmh**2)
                root = math.sqrt(precision)
                surprise = (speed_kmh - (mean_kmh + drift)) * root
                joint *= math.exp(-0.5 * surprise * surprise) * root / _ROOT_TWO_PI + OUTLIER_DENSITY
                pull = (surprise if abs(surprise) < OUTLIER_SD else math.copysign(OUTLIER_SD, surprise)) * root
            kept = 1 - variance * precision
            pairs.append(
                Mode(
                    probability=joint,
                    drift=drift + variance * pull,
                    drift_before=mode.drift + covariance * pull,
                    variance=variance * kept,
                    covariance=covariance * kept,
                    variance_before=mode.variance - covariance * covariance * precision,
                )
            )
        stayed += pairs[now].probability
        after.append(pairs[0] if len(pairs) == 1 else _collapsed(pairs))
        density += after[now].probability
    for mode in after:
        mode.probability /= density
    return after, stayed / density, predicted_kmh


def _priors(speeds: Speeds, modes: Sequence[Mode], excess_s: float) -> Sequence[Sequence[float]]:
    """The probability of each pair of modes before the speed is seen (equation 9): [mode before][mode now]."""
    if len(modes) == 1:
        return ((1.0,),)
    priors, log_excess = [], math.log(excess_s)
    for mode, log_odds, powers in zip(modes, speeds.switch_log_odds, speeds.switch_power, strict=True):
        odds = [math.exp(each + power * log_excess) for each, power in zip(log_odds, powers, strict=True)]
        share = mode.probability / sum(odds)
        priors.append([each * share for each in odds])
    return priors


def _collapsed(pairs: Sequence[Mode]) -> Mode:
    """One normal distribution with the mixture's mean and covariance (equations 21 and 22)."""
    total = drift = drift_before = 0.0
    for pair in pairs:
        total += pair.probability
        drift += pair.probability * pair.drift
        drift_before += pair.probability * pair.drift_before
    mode = Mode(total, drift / total, drift_before / total, 0.0, 0.0, 0.0)
    for pair in pairs:
        weight, off, off_before = (
            pair.probability / total,
            pair.drift - mode.drift,
            pair.drift_before - mode.drift_before,
        )
        mode.variance += weight * (pair.variance + off * off)
        mode.covariance += weight * (pair.covariance + off * off_before)
        mode.variance_before += weight * (pair.variance_before + off_before * off_before)
    return mode
