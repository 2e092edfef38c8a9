"""The stochastic cell transmission model of two-cell blocks, as a jump Markov linear system.

    density += step / length * (flow in - flow out)                                   (Pascale et al. 2014, equation 2)
    flow = min(free speed * density upstream, wave speed * room downstream, capacity) + noise              (equation 3)

A block has three interfaces. Its phase says of each whether the first term (F) or the second (C) holds, and given the
phase the model is linear below capacity. Arrays are [block, particle].
"""

import math
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats, Integers
from wayside_aggregator.analyses.density.diagram import Diagram

# Each differs from the next, and the last from the first, in one interface.
PHASES = ("FFF", "FFC", "FCC", "CCC", "CCF", "CFF")
# A block's interfaces, and its cells.
ENTRY, MIDDLE, EXIT = range(3)
FIRST, SECOND = range(2)
# [interface, phase]
CONGESTED: Bools = np.array([[phase[interface] == "C" for phase in PHASES] for interface in range(3)])
# At 120 km/h a vehicle covers 250 m in this time. A shorter cell is modelled as that long.
SUB_STEP_S = 7.5
MAX_SUB_STEPS = 16


class Matrix(NamedTuple):
    """A 2 by 2 matrix for each block and particle. Four arrays multiply far faster than one of small matrices."""

    top_left: Floats
    top_right: Floats
    bottom_left: Floats
    bottom_right: Floats

    def plus(self, other: "Matrix") -> "Matrix":
        return Matrix(*map(np.add, self, other))

    def times(self, other: "Matrix") -> "Matrix":
        return Matrix(
            self.top_left * other.top_left + self.top_right * other.bottom_left,
            self.top_left * other.top_right + self.top_right * other.bottom_right,
            self.bottom_left * other.top_left + self.bottom_right * other.bottom_left,
            self.bottom_left * other.top_right + self.bottom_right * other.bottom_right,
        )

    def applied_to(self, spread: "Spread") -> "Spread":
        """The spread of two densities once they have been multiplied by this matrix."""
        half = self.times(Matrix(spread.first_variance, spread.covariance, spread.covariance, spread.second_variance))
        return Spread(
            half.top_left * self.top_left + half.top_right * self.top_right,
            half.bottom_left * self.bottom_left + half.bottom_right * self.bottom_right,
            half.top_left * self.bottom_left + half.top_right * self.bottom_right,
        )


class Spread(NamedTuple):
    first_variance: Floats
    second_variance: Floats
    covariance: Floats


class Gaussian(NamedTuple):
    """The densities of a block's first and second cell."""

    first: Floats
    second: Floats
    first_variance: Floats
    second_variance: Floats
    covariance: Floats

    def mean(self, cell: int) -> Floats:
        return self.first if cell == FIRST else self.second

    def variance(self, cell: int) -> Floats:
        return self.first_variance if cell == FIRST else self.second_variance


class Boundary(NamedTuple):
    """For each block, what could come from upstream or go downstream: the term of equation 3, and its capacity."""

    flow_vph: Floats
    variance: Floats
    capacity_vph: Floats


class Noise(NamedTuple):
    """Standard deviations of flow, as shares of capacity. Unseen ramps add `stray` times as much again."""

    free: float
    congested: float
    stray: float


def ramp_gain(upstream_vph: Floats, downstream_vph: Floats) -> Floats:
    """Vehicles that arrive for each that leaves, as uncounted ramps add to them or take away. 1 until learned."""
    # Beyond a factor of three it is a broken counter, not a ramp.
    return np.clip(np.nan_to_num(downstream_vph / upstream_vph, nan=1.0), 1 / 3, 3)


class Blocks:
    def __init__(self, diagram: Diagram, lengths_km: Floats, step_s: float) -> None:
        self.diagram = diagram
        self._sub_steps = min(math.ceil(step_s / SUB_STEP_S), MAX_SUB_STEPS)
        if np.all(diagram.free_kmh * step_s / 3600 <= lengths_km):
            self._sub_steps = 1
        hours = step_s / 3600 / self._sub_steps

        def by_cell(values: Floats) -> Floats:
            """[cell of the block, block, 1]"""
            return values.reshape(-1, 2).T[..., None]

        self._free, self._wave, self.jam = map(by_cell, (diagram.free_kmh, diagram.wave_kmh, diagram.jam_vpkm))
        self._capacity = by_cell(diagram.capacity_vph)
        self._rate = by_cell(hours / np.maximum(lengths_km, diagram.free_kmh * hours))
        self._gain = ramp_gain(*by_cell(diagram.typical_vph))

    def terms(self, first: Floats, second: Floats, demand: Boundary, supply: Boundary) -> list[tuple[Floats, Floats]]:
        """Equation 3's free and congested term at each interface."""
        return [
            (demand.flow_vph[:, None], self._wave[FIRST] * (self.jam[FIRST] - first)),
            (self._free[FIRST] * first, self._wave[SECOND] / self._gain * (self.jam[SECOND] - second)),
            (self._free[SECOND] * second, supply.flow_vph[:, None]),
        ]

    def term_variances(self, state: Gaussian, demand: Boundary, supply: Boundary) -> list[Floats]:
        """Of the difference between those two terms."""
        return [
            demand.variance[:, None] + self._wave[FIRST] ** 2 * state.first_variance,
            self._free[FIRST] ** 2 * state.first_variance
            + (self._wave[SECOND] / self._gain) ** 2 * state.second_variance,
            supply.variance[:, None] + self._free[SECOND] ** 2 * state.second_variance,
        ]

    def predict(
        self, state: Gaussian, phases: Integers, demand: Boundary, supply: Boundary, noise: Noise, scale: Floats
    ) -> Gaussian:
        """The state after one step in these phases. `scale` multiplies each block's noise variances."""
        congested, rate, gain = [each[phases] for each in CONGESTED], self._rate, self._gain
        capacities = (
            np.minimum(self._capacity[FIRST], demand.capacity_vph[:, None]),
            np.minimum(self._capacity[FIRST], self._capacity[SECOND] / gain),
            np.minimum(self._capacity[SECOND], supply.capacity_vph[:, None]),
        )
        first, second = state.first, state.second
        below_capacity: list[Bools] = []
        for _ in range(self._sub_steps):
            terms = self.terms(first, second, demand, supply)
            wanted = [np.where(jammed, room, sent) for jammed, (sent, room) in zip(congested, terms, strict=True)]
            below_capacity = below_capacity or [flow < most for flow, most in zip(wanted, capacities, strict=True)]
            inflow, middle, outflow = map(np.minimum, wanted, capacities)
            first = np.clip(first + rate[FIRST] * (inflow - middle), 0, self.jam[FIRST])
            second = np.clip(second + rate[SECOND] * (gain * middle - outflow), 0, self.jam[SECOND])

        # At capacity a flow depends on no density, so it is in neither list.
        backward = [jammed & slack for jammed, slack in zip(congested, below_capacity, strict=True)]
        forward = [~jammed & slack for jammed, slack in zip(congested, below_capacity, strict=True)]
        sent, held_back = forward[MIDDLE] * self._free[FIRST], backward[MIDDLE] * self._wave[SECOND]
        sub_step = Matrix(
            1 - rate[FIRST] * (backward[ENTRY] * self._wave[FIRST] + sent),
            rate[FIRST] / gain * held_back,
            rate[SECOND] * gain * sent,
            1 - rate[SECOND] * (held_back + forward[EXIT] * self._free[SECOND]),
        )
        # Errors of flow last for the whole step, so they pass through the sum of the sub-step's powers.
        power, total = sub_step, Matrix(np.ones(1), np.zeros(1), np.zeros(1), np.ones(1))
        for _ in range(self._sub_steps - 1):
            total, power = total.plus(power), sub_step.times(power)
        size = scale[:, None] * self._capacity**2
        entering, crossing, leaving = (
            np.where(jammed, noise.congested**2, noise.free**2) * size[cell]
            for jammed, cell in zip(congested, (FIRST, FIRST, SECOND), strict=True)
        )
        entering = entering * (1 + noise.stray**2) + forward[ENTRY] * demand.variance[:, None]
        leaving = leaving * (1 + noise.stray**2) + backward[EXIT] * supply.variance[:, None]
        added = total.applied_to(
            Spread(
                rate[FIRST] ** 2 * (entering + crossing),
                rate[SECOND] ** 2 * (gain**2 * crossing + leaving),
                -rate[FIRST] * rate[SECOND] * gain * crossing,
            )
        )
        kept = power.applied_to(Spread(state.first_variance, state.second_variance, state.covariance))
        return Gaussian(first, second, *self._bounded(Spread(*map(np.add, kept, added))))

    def _bounded(self, spread: Spread) -> Spread:
        """Shrunk so that no density is less certain than one spread evenly between nothing and a jam."""
        first = np.minimum(1, self.jam[FIRST] ** 2 / 12 / spread.first_variance)
        second = np.minimum(1, self.jam[SECOND] ** 2 / 12 / spread.second_variance)
        return Spread(
            spread.first_variance * first, spread.second_variance * second, spread.covariance * np.sqrt(first * second)
        )
