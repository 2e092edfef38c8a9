"""The correlated-acceleration model and its extended Kalman filter and fixed-lag smoother, for many tracks at once.

A state is (x, vx, ax, y, vy, ay), with x east and y north. Azimuth is clockwise from north.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
POSITION, VELOCITY = slice(0, 6, 3), slice(1, 6, 3)


class Motion(NamedTuple):
    """Acceleration has this spread and forgets itself at this rate (Singer 1970; Oh et al. 2014, equations 1 and 2)."""

    acceleration_sd: float = 1.5
    forgetting_per_s: float = 0.5


def transition(motion: Motion, seconds: float) -> tuple[Floats, Floats]:
    """The transition matrix, and the noise that white jerk adds: the integral of its response times its transpose."""
    rate = motion.forgetting_per_s

    def response(time: Floats) -> Floats:
        decayed = np.expm1(-rate * time)
        return np.array([(decayed + rate * time) / rate**2, -decayed / rate, decayed + 1])

    axis = np.array([[1, seconds, 0], [0, 1, 0], [0, 0, 0]], float)
    axis[:, 2] = response(np.array([seconds]))[:, 0]
    # Quadrature, because the closed form cancels to nothing over short steps.
    nodes, weights = _quadrature()
    responses = response(seconds * (nodes + 1) / 2)
    noise = 2 * rate * motion.acceleration_sd**2 * (responses * weights * seconds / 2) @ responses.T
    return np.asarray(np.kron(np.eye(2), axis)), np.asarray(np.kron(np.eye(2), noise))


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(8)


def polar(positions: Floats, sensor: Floats) -> tuple[Floats, Floats]:
    """Range and azimuth from the sensor, and their Jacobian with respect to position (equations 3 and 11)."""
    east, north = positions[:, 0] - sensor[0], positions[:, 1] - sensor[1]
    distance = np.maximum(np.hypot(east, north), 1e-3)
    sine, cosine = east / distance, north / distance
    jacobian = np.array([sine, cosine, cosine / distance, -sine / distance]).T.reshape(-1, 2, 2)
    return np.array([distance, np.arctan2(east, north)]).T, jacobian


def wrapped(angle: Floats) -> Floats:
    return np.asarray(angle - math.tau * np.rint(angle / math.tau))


def inverse_2x2(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and determinants."""
    entries = matrices.reshape(-1, 4)
    determinant = entries[:, 0] * entries[:, 3] - entries[:, 1] * entries[:, 2]
    return (entries.dot(_TO_ADJUGATE) / determinant[:, None]).reshape(-1, 2, 2), determinant


# Takes (a, b, c, d) to (d, -b, -c, a).
_TO_ADJUGATE = np.array([[0, 0, 0, 1], [0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]], float)

# Of a track's table in a `Bank`: the rows of the present state and of those remembered; and its two kinds of column.
_PRESENT, _PAST = slice(0, 6), slice(6, None)
_COVARIANCE, _MEAN = slice(0, 6), 6
_COLUMNS = 7


@functools.lru_cache(maxsize=4096)
def _table_transition(motion: Motion, seconds: float) -> tuple[Floats, Floats, Floats]:
    """The transition matrix F; F' for a table, whose column of means it leaves alone; and the noise, as a table."""
    matrix, noise = transition(motion, seconds)
    for_columns, table_noise = np.eye(_COLUMNS), np.zeros((6, _COLUMNS))
    for_columns[_COVARIANCE, _COVARIANCE], table_noise[:, _COVARIANCE] = matrix.T, noise
    return matrix, for_columns, table_noise


class Bank:
    """One row for each track.

    `remember` copies the present state into a slot, and every later measurement then refines that copy through its
    covariance with the present. Read after a fixed time, this is the optimal fixed-lag smoother, with no backward pass.

    Each track has one table, so that one product updates all of it. The table has six rows for the present state and
    six for each slot. A row holds that quantity's covariance with the present state, and then its mean.
    """

    # Of a new track: any road speed in any direction.
    FIRST_SPEED_SD = 20.0

    def __init__(self, motion: Motion, slots: int = 0) -> None:
        self._motion, self._slots = motion, slots
        self._tables = np.zeros((0, 6 * (1 + slots), _COLUMNS))
        self._past_covariance = np.zeros((0, slots, 6, 6))
        self._first_table = np.zeros((1, *self._tables.shape[1:]))
        self._first_table[0, _PRESENT, _COVARIANCE] = np.diag([0, self.FIRST_SPEED_SD, motion.acceleration_sd] * 2) ** 2

    @property
    def mean(self) -> Floats:
        return self._tables[:, _PRESENT, _MEAN]

    @property
    def covariance(self) -> Floats:
        return self._tables[:, _PRESENT, _COVARIANCE]

    def add(self, positions: Floats, position_covariances: Floats, velocities: Floats | float = 0.0) -> None:
        new = self._first_table.repeat(len(positions), axis=0)
        new[:, POSITION, _MEAN], new[:, VELOCITY, _MEAN] = positions, velocities
        new[:, POSITION, POSITION] = position_covariances
        self._tables = np.concatenate([self._tables, new])
        self._past_covariance = np.concatenate([self._past_covariance, np.zeros((len(new), self._slots, 6, 6))])

    def keep(self, rows: Indices) -> None:
        self._tables, self._past_covariance = self._tables.take(rows, 0), self._past_covariance.take(rows, 0)

    def remember(self, slot: int) -> None:
        # Or rounding would make the covariance of a long track lopsided.
        self.covariance[:] = self._past_covariance[:, slot] = (self.covariance + self.covariance.mT) / 2
        self._tables[:, _rows_of(slot)] = self._tables[:, _PRESENT]

    def remembered(self, slot: int, rows: Indices) -> tuple[Floats, Floats]:
        """The mean and covariance of these tracks' states in a slot, given all the measurements since."""
        return self._tables[:, _rows_of(slot), _MEAN].take(rows, 0), self._past_covariance[:, slot].take(rows, 0)

    def predict(self, seconds: float, agility: Floats | None = None) -> None:
        """`agility` multiplies the variance of each track's unforeseen acceleration."""
        matrix, for_columns, noise = _table_transition(self._motion, round(seconds, 4))
        # As one tall product, which is much faster than a small one for each track.
        self._tables = self._tables.reshape(-1, _COLUMNS).dot(for_columns).reshape(self._tables.shape)
        present = self._tables[:, _PRESENT]
        np.add(matrix @ present, noise if agility is None else agility[:, None, None] * noise, out=present)

    def innovation_covariance(self, jacobian: Floats, noise: Floats) -> Floats:
        """For each track, of a measurement of position with this Jacobian and noise covariance."""
        return np.asarray(jacobian @ self._tables[:, POSITION, POSITION] @ jacobian.mT + noise)

    def update(self, rows: Indices, innovation: Floats, jacobian: Floats, precision: Floats) -> None:
        """Equations 7 to 9. `precision` is the inverse of the innovation covariance of each of these tracks."""
        count, tables = len(rows), self._tables.take(rows, 0)
        # The covariance of the measurement with each row. NumPy multiplies small matrices much faster if they are
        # copied into order first.
        with_rows = jacobian @ tables[:, :, POSITION].mT.copy()
        gain = (precision @ with_rows).mT
        # Through the gain, this takes the covariance down and moves the mean towards the measurement.
        correction = np.concatenate([with_rows[:, :, _PRESENT], -innovation[:, :, None]], axis=2)
        tables -= gain @ correction
        self._tables[rows] = tables
        past_gain = gain[:, _PAST].reshape(count, self._slots, 6, 2)
        with_past = with_rows[:, :, _PAST].reshape(count, 2, self._slots, 6).swapaxes(1, 2)
        self._past_covariance[rows] = self._past_covariance.take(rows, 0) - past_gain @ with_past


def _rows_of(slot: int) -> slice:
    return slice(6 * (1 + slot), 6 * (2 + slot))
