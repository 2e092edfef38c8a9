"""A particle filter over each block's phases, with a Kalman filter in each particle (Pascale et al. 2014, appendix A).

A block's random numbers follow from its key and the step alone, so it gives the same in whichever process holds it.
"""

from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats, Integers, normal_below
from wayside_aggregator.analyses.density.ctm import CONGESTED, FIRST, PHASES, SECOND, Blocks, Boundary, Gaussian, Noise


class Model(NamedTuple):
    """`extended` takes phases from the densities and learns the noise; without it the model is the paper's."""

    extended: bool = True
    cooperate: bool = True
    particles: int = 100
    noise: Noise = Noise(free=0.1, congested=0.2, stray=2.0)


class Measurements(NamedTuple):
    """By cell; NaN where there is none. Stand-ins are smoother than traffic, so only `real` ones teach the noise."""

    density: Floats
    variance: Floats
    real: Bools


class Densities(NamedTuple):
    """By cell. `congested` is a probability."""

    mean: Floats
    variance: Floats
    congested: Floats


MODELS = {"extended": Model(), "paper": Model(extended=False)}

# The paper's chain in time, [from, to]. As there, these are frequencies in a simulated queue that forms and clears.
TRANSITIONS = np.array(
    [
        [0.991, 0.007, 0.0, 0.0, 0.0, 0.002],
        [0.07, 0.79, 0.13, 0.01, 0.0, 0.0],
        [0.0, 0.06, 0.77, 0.15, 0.01, 0.01],
        [0.0, 0.0, 0.007, 0.985, 0.008, 0.0],
        [0.0, 0.0, 0.03, 0.25, 0.71, 0.01],
        [0.03, 0.03, 0.03, 0.01, 0.2, 0.7],
    ]
)
# This share of particles tries phases evenly, so that a neighbour's news finds particles to favour.
EXPLORING = 0.18
# The learned noise moves by this much a step, within these factors of the model's variances.
NOISE_RATE, NOISE_SCALES = 0.05, (0.3, 100.0)
_GOLDEN = (5**0.5 - 1) / 2


def _uniform(keys: Integers, number: int) -> Floats:
    """[key, 1]: a uniform random number for each key, by SplitMix64's finaliser (Steele, Lea and Flood 2014)."""
    mixed = keys.astype(np.uint64) + np.uint64(number * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((mixed >> np.uint64(11))[:, None] / 2.0**53)


class Particles:
    def __init__(self, model: Model, keys: Integers, density: Floats, variance: Floats) -> None:
        """`keys` are by block; `density` and `variance`, by cell, are where it starts."""
        self._model, self._keys = model, keys
        ones = np.ones((len(keys), model.particles))
        starts = (density[0::2], density[1::2], variance[0::2], variance[1::2], np.zeros(len(keys)))
        self.state = Gaussian(*(each[:, None] * ones for each in starts))
        self._phases = np.arange(ones.size).reshape(ones.shape) % model.particles % len(PHASES)
        self._weights = ones / model.particles
        self.noise_scale = np.ones(len(keys))

    def propose(
        self, step: int, blocks: Blocks, demand: Boundary, supply: Boundary, seen: Measurements
    ) -> tuple[Floats, Floats]:
        """Draw phases, predict, and weigh by the measurements. Gives equations 8 and 9 by [block, phase]."""
        prior = self._phase_prior(blocks, demand, supply)
        proposal = (1 - EXPLORING) * prior + EXPLORING / len(PHASES)
        draws = (_uniform(self._keys, 2 * step) + _GOLDEN * np.arange(self._model.particles)) % 1
        self._phases = (draws > np.cumsum(proposal[:-1], axis=0)).sum(axis=0)
        chance = np.take_along_axis(prior, self._phases[None], axis=0)[0]
        state = blocks.predict(self.state, self._phases, demand, supply, self._model.noise, self.noise_scale)
        log_likelihood, surprises = np.zeros_like(chance), np.zeros_like(chance)
        for cell in (FIRST, SECOND):
            density, variance = seen.density[cell::2, None], seen.variance[cell::2, None]
            state, surprise, log_density = kalman_update(state, cell, density, variance)
            log_likelihood += log_density
            surprises += seen.real[cell::2, None] * surprise
        self.state = state._replace(
            first=np.clip(state.first, 0, blocks.jam[FIRST]), second=np.clip(state.second, 0, blocks.jam[SECOND])
        )
        weights = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)) * (chance + 1e-12)
        weights /= (1 - EXPLORING) * chance + EXPLORING / len(PHASES)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        if self._model.extended:
            # Squared innovations average 1 each when the noise is right. One wild reading moves it only so far.
            excess = (self._weights * surprises).sum(axis=1) - seen.real.reshape(-1, 2).sum(axis=1)
            self.noise_scale = np.clip(self.noise_scale * np.exp(NOISE_RATE * np.minimum(excess, 20)), *NOISE_SCALES)
        places = self._phases + len(PHASES) * np.arange(len(self._keys))[:, None]
        totals = np.bincount(places.ravel(), self._weights.ravel(), len(self._keys) * len(PHASES))
        return np.asarray(totals, dtype=float).reshape(-1, len(PHASES)), prior.mean(axis=2).T

    def conclude(self, step: int, heard: Floats, congested_vpkm: Floats) -> Densities:
        """The estimate once particles are weighed by the product of messages (equation 12). They are then resampled."""
        weights = self._weights * np.take_along_axis(heard, self._phases, axis=1)
        weights /= weights.sum(axis=1, keepdims=True)
        estimate = Densities(*np.empty((3, len(congested_vpkm))))
        for cell in (FIRST, SECOND):
            means, variances = self.state.mean(cell), self.state.variance(cell)
            estimate.mean[cell::2] = mean = (weights * means).sum(axis=1)
            estimate.variance[cell::2] = (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
            above = normal_below((means - congested_vpkm[cell::2, None]) / np.sqrt(variances))
            estimate.congested[cell::2] = (weights * above).sum(axis=1)
        self._resample(step, weights)
        return estimate

    def _resample(self, step: int, weights: Floats) -> None:
        """Systematic resampling within each block."""
        count = self._model.particles
        reached = np.minimum(np.cumsum(weights, axis=1) * count + _uniform(self._keys, 2 * step + 1), count).astype(int)
        reached[:, -1] = count
        chosen = np.repeat(np.arange(weights.size), np.diff(reached, axis=1, prepend=0).ravel()).reshape(weights.shape)
        self.state, self._phases = Gaussian(*(each.take(chosen) for each in self.state)), self._phases.take(chosen)

    def _phase_prior(self, blocks: Blocks, demand: Boundary, supply: Boundary) -> Floats:
        """[phase, block, particle]. Extended, an interface is congested as often as demand there exceeds supply."""
        if not self._model.extended:
            return np.asarray(TRANSITIONS.T[:, self._phases])
        terms = blocks.terms(self.state.first, self.state.second, demand, supply)
        variances = blocks.term_variances(self.state, demand, supply)
        # For each interface, the chances that it is free and that it is congested.
        chances = []
        for (sent, room), variance in zip(terms, variances, strict=True):
            congested = np.clip(normal_below((sent - room) / np.sqrt(variance + 1)), 0.002, 0.998)
            chances.append((1 - congested, congested))
        at_entry, in_middle, at_exit = chances
        prior = np.stack([at_entry[a] * in_middle[b] * at_exit[c] for a, b, c in CONGESTED.T.astype(int)])
        return np.asarray(prior / prior.sum(axis=0))


def kalman_update(state: Gaussian, cell: int, measured: Floats, variance: Floats) -> tuple[Gaussian, Floats, Floats]:
    """The state after measuring one cell, the squared innovation over its variance, and the log likelihood."""
    known = np.isfinite(measured)
    innovation_variance = state.variance(cell) + np.where(known, variance, 1.0)
    precision, innovation = known / innovation_variance, np.nan_to_num(measured) - state.mean(cell)
    # The covariance of the measured cell with each of the two.
    first, second = (state.covariance, state.second_variance) if cell else (state.first_variance, state.covariance)
    first_gain, second_gain = first * precision, second * precision
    updated = Gaussian(
        state.first + first_gain * innovation,
        state.second + second_gain * innovation,
        state.first_variance - first_gain * first,
        state.second_variance - second_gain * second,
        state.covariance - first_gain * second,
    )
    surprise = innovation**2 * precision
    return updated, surprise, -0.5 * (surprise + known * np.log(innovation_variance))
