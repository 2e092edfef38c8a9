"""Fit a lane by maximum likelihood, with the number of speed modes chosen by AIC (Li 2016, section 3.3.1).

The likelihood is a product of the headways' and the speeds' given the headways (equation 15), so the two are fitted in
turn. The speeds' is climbed by damped steps on the outer product of the vehicles' scores (Berndt, Hall, Hall and
Hausman 1974), with every finite difference and every stretch of the lane filtered at once.
"""

from typing import Any

import numpy as np

from wayside.platoons.kim import Belief, Floats, Parameters, step
from wayside.platoons.lane import FORGET_S, Level
from wayside.platoons.model import MAX_MODES, LaneModel, Speeds
from wayside_aggregator.analyses.platoons.headways import fit_headways

# Fewer speeds than this for each parameter fit noise.
SPEEDS_PER_PARAMETER = 10
# Each stretch is filtered from a vague belief, which the vehicles just before it settle.
STRETCH, SETTLING = 32, 6
MAX_ROUNDS = 30
# In log likelihood. AIC charges 1 for a parameter.
CONVERGED = 0.05
_DIFFERENCE = 1e-5
_DAMPINGS = np.array([1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0])

# Start, least and most of: the drift's two partial autocorrelations (any such pair is stationary), the logarithm of the
# noise, the fade, the spread's power and the level's gain. The level always moves a little, as traffic will.
_COMMON = [(0.4, -0.9, 0.98), (0.05, -0.9, 0.9), (0.5, -1.0, 3.5), (0.02, 0, 1), (0.05, 0, 1), (0.03, 0.01, 0.5)]
_GAIN = 5


def fit_lane(times: Floats, speeds_kmh: Floats) -> LaneModel:
    """Times are in order, and a missing speed is NaN. What there is too little to fit keeps its defaults."""
    headway_s = np.minimum(np.diff(times, prepend=-np.inf), FORGET_S)
    headways, known = fit_headways(headway_s), ~np.isnan(speeds_kmh)
    best_aic, best = np.inf, Speeds()
    for modes in range(1, MAX_MODES + 1):
        if known.sum() < SPEEDS_PER_PARAMETER * (len(_COMMON) + 2 * modes**2):
            break
        aic, speeds = _Likelihood(headway_s[known], speeds_kmh[known], headways.least_s, modes).climb()
        if aic >= best_aic:
            break
        best_aic, best = aic, speeds
    return LaneModel(headways, best)


class _Likelihood:
    """A parameter set is a column: `_COMMON`, the means, the drifts' log sds, the switches' log odds and powers."""

    def __init__(self, headway_s: Floats, speeds_kmh: Floats, least_s: float, modes: int) -> None:
        self._speeds_kmh, self._least_s, self._modes = speeds_kmh, least_s, modes
        self._level_kmh = float(speeds_kmh.mean())
        places = np.arange(-SETTLING, STRETCH)[:, None] + np.arange(0, len(speeds_kmh), STRETCH)
        self._counted = places[SETTLING:] < len(speeds_kmh)
        self._places = places.clip(0, len(speeds_kmh) - 1)
        self._headway_s = headway_s[self._places]

    def climb(self) -> tuple[float, Speeds]:
        """The AIC at the maximum, and the parameters there."""
        values, least, most = self._start()
        for _ in range(MAX_ROUNDS):
            # At these values, and then with each parameter moved a little.
            each = self._log_densities(values[:, None] + _DIFFERENCE * np.eye(len(values), len(values) + 1, 1))
            here, moved = each[0], each[1:]
            log_likelihood, scores = here.sum(), (moved - here) / _DIFFERENCE
            slope = scores.sum(1)
            free = ~((values <= least) & (slope < 0) | (values >= most) & (slope > 0))
            curvature = scores[free] @ scores[free].T
            tried = np.repeat(values[:, None], len(_DAMPINGS), axis=1)
            for column, damping in enumerate(_DAMPINGS):
                damped = curvature + damping * np.diag(curvature.diagonal() + 1)
                tried[free, column] += np.linalg.solve(damped, slope[free])
            tried = tried.clip(least[:, None], most[:, None])
            log_likelihoods = self._log_densities(tried).sum(1)
            if (gain := log_likelihoods.max() - log_likelihood) > 0:
                values, log_likelihood = tried[:, log_likelihoods.argmax()], log_likelihoods.max()
            if not gain > CONVERGED:
                break
        return 2 * len(values) - 2 * log_likelihood, self._speeds(values)

    def _start(self) -> Floats:
        """[(start, least, most), parameter]"""
        modes, relative_kmh = self._modes, self._relative(_COMMON[_GAIN][0])
        means = np.quantile(relative_kmh, np.linspace(0.1, 0.8, modes) if modes > 1 else [0.5])
        log_sd = np.log(max(relative_kmh.std() / modes, 0.6))
        rows = [*_COMMON, *((mean, -400, 400) for mean in means), *[(log_sd, -0.7, 4.5)] * modes]
        switches = modes * (modes - 1)
        return np.array(rows + [(-1.0, -10, 5)] * switches + [(0.2, 0, 3)] * switches).T

    def _relative(self, gain: float) -> Floats:
        """The speeds as the filter sees them, less the level's distance from its mean."""
        level, levels = Level(self._level_kmh), []
        for speed_kmh in self._speeds_kmh.tolist():
            levels.append(level.kmh)
            level.add(speed_kmh, gain)
        return np.asarray(self._speeds_kmh - np.array(levels) + self._level_kmh)

    def _parameters(self, values: Floats) -> Parameters:
        modes = self._modes
        first, second, log_noise, fade, power, _ = values[: len(_COMMON)]
        means, log_sds, switches = np.split(values[len(_COMMON) :], [modes, 2 * modes])
        matrices = np.zeros((2, modes, modes, *values.shape[1:]))
        matrices[:, ~np.eye(modes, dtype=bool)] = switches.reshape(2, modes * (modes - 1), *values.shape[1:])
        memory = np.array([first * (1 - second), second])
        return Parameters(means, np.exp(log_sds), matrices[0], matrices[1], memory, np.exp(log_noise), fade, power)

    def _log_densities(self, columns: Floats) -> Floats:
        """A row for each parameter set, and a column for each vehicle."""
        parameters, gains = self._parameters(columns[:, :, None]), columns[_GAIN].tolist()
        relative_kmh = {gain: self._relative(gain)[self._places] for gain in set(gains)}
        speeds_kmh = np.stack([relative_kmh[gain] for gain in gains], axis=1)
        belief, densities = Belief.vague(parameters), []
        for headway_s, speed_kmh in zip(self._headway_s, speeds_kmh, strict=True):
            belief, _, density, _ = step(parameters, belief, headway_s, self._least_s, speed_kmh)
            densities.append(density)
        return np.asarray(np.log(np.stack(densities[SETTLING:], axis=1)[:, self._counted]))

    def _speeds(self, values: Floats) -> Speeds:
        fitted = self._parameters(values)
        order = fitted.mean_kmh.argsort()

        def by_mode(array: Floats) -> Any:
            return tuple(array[order].tolist()) if array.ndim == 1 else tuple(by_mode(row) for row in array[order])

        return Speeds(
            mean_kmh=by_mode(fitted.mean_kmh),
            drift_sd_kmh=by_mode(fitted.drift_sd_kmh),
            switch_log_odds=by_mode(fitted.switch_log_odds),
            switch_power=by_mode(fitted.switch_power),
            drift_memory=tuple(fitted.drift_memory.tolist()),
            noise_sd_kmh=float(fitted.noise_sd_kmh),
            level_kmh=self._level_kmh,
            level_gain=float(values[_GAIN]),
            fade_per_s=float(fitted.fade_per_s),
            spread_power=float(fitted.spread_power),
        )
