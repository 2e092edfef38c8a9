"""A second look at the pairs that are alike: is this the same truck, or another of its fleet?

Likeness finds the fleet. Its members differ in some values (the load, the height of a floor) and not in others (the
spacings), so each pair's difference is summed in bands, and a logistic regression learns which bands tell:

    log odds of a match = log(matches / other pairs) + log likelihood ratio of the score + features * weights

It needs no labels. Travel time is no feature, so look-alikes that came at the wrong time teach it what a stranger looks
like, as decoys do in Percolator (Käll et al. 2007).
"""

from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.matching.channels import CHANNELS, Measured
from wayside_aggregator.analyses.matching.errors import Errors, Targets
from wayside_aggregator.analyses.matching.trucks import Floats, Integers

# The precision of each weight's prior at zero, so that a few pairs leave the score as it is.
RIDGE = 2.0
NEWTON_STEPS = 4
_WIDTHS = {name: 2 + len(each.bands) + len(each.distortion_bands) for name, each in CHANNELS.items()}
# A constant, the score below and above its knee, and each source's misfits.
FEATURES = 3 + sum(_WIDTHS.values())


class Source(NamedTuple):
    """One channel's view of some trucks. `down` holds those of the downstream `rows` that it covers."""

    errors: Errors
    up: Measured
    rows: Integers
    down: Targets


def features_of(sources: dict[str, Source], up: Integers, down: Integers, above_knee: Floats) -> Floats:
    """[pair, feature] for the pairs of these upstream and downstream rows. A source that a truck lacks gives zeros."""
    misfits = {name: np.zeros((len(up), width)) for name, width in _WIDTHS.items()}
    for name, source in sources.items():
        place = source.rows.searchsorted(down)
        covered = source.rows.take(place, mode="clip") == down
        upstream = source.up.rows(up[covered])
        misfits[name][covered] = source.errors.misfits(CHANNELS[name], upstream, source.down, place[covered])
    return np.column_stack((np.ones(len(up)), np.minimum(above_knee, 0), np.maximum(above_knee, 0), *misfits.values()))


def fit_weights(features: Floats, log_odds: Floats, probability: Floats, start: Floats) -> Floats:
    """The logistic regression's weights, by Newton's method, with each pair's `probability` as its label.

    `log_odds` is what is known of each pair without its features.
    """
    weights = start
    for _ in range(NEWTON_STEPS):
        expected = 1 / (1 + np.exp(-(log_odds + features @ weights).clip(-30, 30)))
        curvature = (features.T * (expected * (1 - expected))) @ features + RIDGE * np.eye(FEATURES)
        step = np.linalg.solve(curvature, (probability - expected) @ features - RIDGE * weights)
        # A full step from far away can overshoot.
        weights = weights + step / max(np.abs(step).max(), 1)
    return weights
