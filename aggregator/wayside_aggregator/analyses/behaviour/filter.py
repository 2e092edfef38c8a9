"""The correlated-acceleration model and its extended Kalman filter and fixed-lag smoother, for many tracks at once.

A state is (x, vx, ax, y, vy, ay), with x east and y north. Azimuth is clockwise from north.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
POSITION, VELOCITY, ACCELERATION = slice(0, 6, 3), slice(1, 6, 3), slice(2, 6, 3)


class Motion(NamedTuple):
    """Acceleration has this spread and forgets itself at this rate (Singer 1970; Oh et al. 2014, equations 1 and 2)."""

    acceleration_sd: float = 1.5
    forgetting_per_s: float = 0.5


@functools.lru_cache(maxsize=4096)
def transition(motion: Motion, seconds: float) -> tuple[Floats, Floats]:
    """The transition matrix, and the noise that white jerk adds: the integral of its response times its transpose."""
    rate = motion.forgetting_per_s

    def response(time: Floats) -> Floats:
        decayed = np.expm1(-rate * time)
        return np.array([(decayed + rate * time) / rate**2, -decayed / rate, decayed + 1])

    axis = np.array([[1, seconds, 0], [0, 1, 0], [0, 0, 0]], float)
    axis[:, 2] = response(np.array([seconds]))[:, 0]
    # Quadrature, because the closed form cancels to nothing over short steps.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    responses = response(seconds * (nodes + 1) / 2)
    noise = 2 * rate * motion.acceleration_sd**2 * (responses * weights * seconds / 2) @ responses.T
    return np.asarray(np.kron(np.eye(2), axis)), np.asarray(np.kron(np.eye(2), noise))


def polar(positions: Floats, sensor: Floats) -> tuple[Floats, Floats]:
    """Range and azimuth from the sensor, and their Jacobian with respect to position (equations 3 and 11)."""
    east, north = (positions - sensor).T
    distance = np.maximum(np.hypot(east, north), 1e-3)
    jacobian = np.array([[east / distance, north / distance], [north / distance**2, -east / distance**2]])
    return np.column_stack([distance, np.arctan2(east, north)]), jacobian.transpose(2, 0, 1)


def wrapped(angle: Floats) -> Floats:
    return np.asarray(angle - 2 * math.pi * np.rint(angle / (2 * math.pi)))


def inverse_2x2(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and determinants."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1), a * d - b * c


def _transposed(matrices: Floats) -> Floats:
    """As a copy, by which NumPy multiplies small matrices much faster than by a view."""
    return np.ascontiguousarray(matrices.mT)


def _each_times(matrices: Floats, matrix: Floats) -> Floats:
    """As one tall product, which is much faster than a small one for each."""
    return (matrices.reshape(-1, len(matrix)) @ matrix).reshape(matrices.shape)


class Bank:
    """One row for each track.

    `remember` copies the present state into a slot, and every later measurement then refines that copy through its
    covariance with the present. Read after a fixed time, this is the optimal fixed-lag smoother, with no backward pass.
    """

    # Of a new track: any road speed in any direction.
    FIRST_SPEED_SD = 20.0

    def __init__(self, motion: Motion, slots: int = 0) -> None:
        self._motion = motion
        self.mean, self.covariance = np.zeros((0, 6)), np.zeros((0, 6, 6))
        self.past_mean, self.past_covariance = np.zeros((0, slots, 6)), np.zeros((0, slots, 6, 6))
        self._cross = np.zeros((0, slots, 6, 6))

    def add(self, positions: Floats, position_covariances: Floats) -> None:
        count, slots = len(positions), self._cross.shape[1]
        mean, spread = np.zeros((count, 6)), [0, self.FIRST_SPEED_SD, self._motion.acceleration_sd] * 2
        covariance = np.tile(np.diag(np.square(spread)), (count, 1, 1))
        mean[:, POSITION], covariance[:, POSITION, POSITION] = positions, position_covariances
        self.mean, self.covariance = np.concatenate([self.mean, mean]), np.concatenate([self.covariance, covariance])
        self.past_mean = np.concatenate([self.past_mean, np.zeros((count, slots, 6))])
        self.past_covariance = np.concatenate([self.past_covariance, np.zeros((count, slots, 6, 6))])
        self._cross = np.concatenate([self._cross, np.zeros((count, slots, 6, 6))])

    def keep(self, rows: NDArray[np.bool_]) -> None:
        self.mean, self.covariance, self._cross = self.mean[rows], self.covariance[rows], self._cross[rows]
        self.past_mean, self.past_covariance = self.past_mean[rows], self.past_covariance[rows]

    def remember(self, slot: int) -> None:
        self.past_mean[:, slot] = self.mean
        self.past_covariance[:, slot] = self._cross[:, slot] = self.covariance

    def predict(self, seconds: float, agility: Floats | None = None) -> None:
        """`agility` multiplies the variance of each track's unforeseen acceleration."""
        matrix, noise = transition(self._motion, round(seconds, 4))
        self.mean = self.mean @ matrix.T
        self.covariance = _each_times(_each_times(self.covariance, matrix.T).mT, matrix.T)
        self.covariance += noise if agility is None else agility[:, None, None] * noise
        self._cross = _each_times(self._cross, matrix.T)

    def innovation_covariance(
        self, jacobian: Floats, noise: Floats, rows: NDArray[np.intp] | slice = slice(None)
    ) -> Floats:
        return np.asarray(jacobian @ self.covariance[rows, POSITION, POSITION] @ _transposed(jacobian) + noise)

    def update(self, rows: NDArray[np.intp], innovation: Floats, jacobian: Floats, noise: Floats) -> None:
        """Equations 7 to 9, for measurements of position with this Jacobian and noise covariance."""
        precision, _ = inverse_2x2(self.innovation_covariance(jacobian, noise, rows))
        precision = np.ascontiguousarray(precision)
        covariance, jacobian_t = self.covariance[rows], _transposed(jacobian)
        with_measurement = covariance[:, :, POSITION] @ jacobian_t
        with_measurement_t = _transposed(with_measurement)
        gain = with_measurement @ precision
        self.mean[rows] += (gain @ innovation[:, :, None])[:, :, 0]
        covariance -= gain @ with_measurement_t
        self.covariance[rows] = (covariance + covariance.mT) / 2
        if slots := self._cross.shape[1]:
            cross = self._cross[rows].reshape(len(rows), 6 * slots, 6)
            past_with_measurement = cross[:, :, POSITION] @ jacobian_t
            past_gain = past_with_measurement @ precision
            self.past_mean[rows] += (past_gain @ innovation[:, :, None]).reshape(-1, slots, 6)
            self._cross[rows] = (cross - past_gain @ with_measurement_t).reshape(-1, slots, 6, 6)
            self.past_covariance[rows] -= past_gain.reshape(-1, slots, 6, 2) @ _transposed(
                past_with_measurement.reshape(-1, slots, 6, 2)
            )
