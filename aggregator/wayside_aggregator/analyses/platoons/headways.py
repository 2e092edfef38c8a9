"""Fit the gamma mixture of headways (Li 2016, equations 2 and 6) by maximum likelihood."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammainc

from wayside.platoons.kim import Floats
from wayside.platoons.model import Headways

# Longer headways are lulls and outages, which would stretch the free component over the following one.
LONGEST_S = 60.0
# Headways are counted in bins of at least this width.
FINEST_S = 0.05
# This share may be anything, so that one double count does not set the least headway.
STRAY_SHARE = 0.002
MIN_HEADWAYS = 30
# A small sample often fits one gamma, and then nobody follows. So it gets this many more vehicles, half of each kind.
PRIOR_VEHICLES = 10
# Share following, least headway, shape, mean following headway above the least, free scale over following scale.
# In sparse or uniform traffic the likelihood alone would split the free vehicles in two and call half followers.
_BOUNDS = ((0.01, 0.99), (0.0, 2.0), (1.0, 8.0), (0.3, 2.5), (1.5, 100.0))


def share_below(model: Headways, headway_s: Floats) -> Floats:
    excess_s = np.maximum(headway_s - model.least_s, 0)
    following, free = (gammainc(model.shape, excess_s / each) for each in (model.following_scale_s, model.free_scale_s))
    return np.asarray(model.following_share * following + (1 - model.following_share) * free)


def fit_headways(headway_s: Floats) -> Headways:
    """The likeliest mixture, or the usual one if there are few headways.

    A stamp of whole seconds errs by up to one, so a headway of k counts as the triangle from k - 1 to k + 1.
    """
    headway_s = headway_s[headway_s < LONGEST_S]
    if len(headway_s) < MIN_HEADWAYS:
        return Headways()
    whole = np.mean(np.abs(headway_s - np.round(headway_s)) < 0.002) > 0.9
    width_s, starts = (1.0, (np.arange(8) + 0.5) / 8) if whole else (FINEST_S, np.array([0.5]))
    bins, counts = np.unique(np.round(headway_s / width_s), return_counts=True)
    lower_s = (bins[:, None] - starts) * width_s

    def model(values: Floats) -> Headways:
        share, least_s, shape, mean_s, ratio = values.tolist()
        return Headways(share, least_s, shape, mean_s / shape, ratio * mean_s / shape)

    def cost(values: Floats) -> float:
        tried = model(values)
        in_bin = (share_below(tried, lower_s + width_s) - share_below(tried, lower_s)).mean(1)
        log_prior = PRIOR_VEHICLES / 2 * np.log(tried.following_share * (1 - tried.following_share))
        return float(-(counts @ np.log(in_bin + STRAY_SHARE * width_s / LONGEST_S) + log_prior) / len(headway_s))

    start = [0.5, 0.4, 2.3, 1.2, float(np.clip(headway_s.mean(), 2, 50))]
    return model(minimize(cost, start, method="SLSQP", bounds=_BOUNDS, options={"ftol": 1e-8}).x)
