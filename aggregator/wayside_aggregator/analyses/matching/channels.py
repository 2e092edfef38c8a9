"""What is compared between two sightings, and the ways in which a sensor's error moves many values at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wayside.formats.records import SIGNATURE_POINTS
from wayside_aggregator.analyses.matching.trucks import MAX_AXLES, Floats, Integers, Mask, Trucks

# A loop blurs a truck over two metres, so finer cosine terms hold only noise.
SIGNATURE_TERMS = 32
# Below this share of the peak a signature is mostly noise and rounding.
FLOOR = 0.1
# Spacings are measured about this much better than weights, so this makes their errors alike.
SPACING_GAIN = 5.0

_ALONG = np.linspace(-1, 1, SIGNATURE_POINTS)
_COSINES = np.cos(np.outer(np.arange(SIGNATURE_POINTS) + 0.5, np.arange(SIGNATURE_TERMS)) * np.pi / SIGNATURE_POINTS)
_COSINES /= np.linalg.norm(_COSINES, axis=0)
# Height over the loop scales the response, so logarithms make errors alike in the strong and the faint parts.
_LEVELS = np.log(np.arange(256) / 255 + FLOOR)
_SLOPE = np.asarray(np.gradient(np.eye(SIGNATURE_POINTS), axis=1))
_TIMING = np.hstack([_SLOPE * each @ _COSINES for each in (1, _ALONG, 1 - _ALONG**2)])
_ACROSS = np.hstack([_COSINES * _ALONG[:, None] ** power for power in range(3)])
_BLUR = _SLOPE @ _SLOPE @ _COSINES


class Measured(NamedTuple):
    """`values` and `present`, which is 1 or 0, are [truck, value].

    Only trucks of one `kind` compare, and kind 0 lacks the measurement.
    """

    values: Floats
    present: Floats
    kind: Integers

    def rows(self, chosen: Integers) -> "Measured":
        return Measured(self.values[chosen], self.present[chosen], self.kind[chosen])


class Channel(NamedTuple):
    """One source of evidence. The standard deviations are where learning starts, and are wider than a good sensor's.

    `distortions` gives [truck, cause, value]: the direction in which each cause moves all of a truck's values.
    `correlated` errors get a full covariance on top of those. `multi_unit` keeps it to downstream trucks of one size.
    `bands` and `distortion_bands` are where each run of values, and of distortions, with a like cause begins.
    """

    measure: Callable[[Trucks], Measured]
    distortions: Callable[[Trucks], Floats]
    own_sd: float
    distortion_sd: tuple[float, ...] = ()
    correlated: bool = False
    multi_unit: bool | None = None
    bands: tuple[int, ...] = ()
    distortion_bands: tuple[int, ...] = ()

    def covers(self, down: Trucks) -> Mask:
        return np.asarray((down.multi_unit == self.multi_unit) | (self.multi_unit is None))


def _logarithms(values: Floats) -> Measured:
    present = values > 0
    return Measured(np.log(np.where(present, values, 1), dtype=float), 1.0 * present, 1 * present[:, 0])


def _shape(trucks: Trucks) -> Floats:
    return _LEVELS.take(trucks.signature)


def _signature(trucks: Trucks) -> Measured:
    values = _shape(trucks) @ _COSINES
    return Measured(values, np.ones_like(values), trucks.signature.any(axis=1).astype(int))


def _signature_distortions(trucks: Trucks) -> Floats:
    """Shift and stretch (Hyun 2016, step 1.2) to first order, acceleration, gain, lane change, sensitivity and blur."""
    shape = _shape(trucks)
    level, gain = shape + 1, 1 - FLOOR / np.exp(shape)
    sensitivity = (gain * level, gain * level**2, gain * level * _ALONG)
    moves = (shape @ _TIMING, gain @ _ACROSS, *(each @ _COSINES for each in sensitivity), shape @ _BLUR)
    return np.hstack(moves).reshape(len(trucks), len(_SIGNATURE.distortion_sd), SIGNATURE_TERMS)


def _axles(trucks: Trucks) -> Measured:
    weights, spacings = _logarithms(trucks.axle_kg), _logarithms(trucks.spacing_m)
    values = np.hstack((weights.values, SPACING_GAIN * spacings.values))
    # Trucks compare if they have as many axles, and alike have weights (1), spacings (2) or both (3).
    given = weights.kind + 2 * spacings.kind
    kind = (4 * trucks.axles + given) * (given > 0)
    return Measured(values, np.hstack((weights.present, spacings.present)), kind)


def _axle_distortions(trucks: Trucks) -> Floats:
    """A bouncing truck or a drifted scale moves every weight; a wrong speed stretches every spacing."""
    is_weight = np.arange(2 * MAX_AXLES - 1) < MAX_AXLES
    return np.asarray(_axles(trucks).present[:, None] * np.array([is_weight, ~is_weight]))


def _no_distortions(trucks: Trucks) -> Floats:
    return np.zeros((len(trucks), 0, 1))


_SIGNATURE = Channel(
    _signature,
    _signature_distortions,
    own_sd=0.03,
    # Three of timing, three across the loop, three of sensitivity, and blur.
    distortion_sd=(0.3,) * 3 + (0.1,) * 3 + (0.05,) * 3 + (0.3,),
    correlated=True,
    bands=(0, 6, 12, 20),
    distortion_bands=(0, 3, 9),
)
CHANNELS = {
    "single-unit signature": _SIGNATURE._replace(multi_unit=False),
    "multi-unit signature": _SIGNATURE._replace(multi_unit=True),
    "axles": Channel(
        _axles,
        _axle_distortions,
        own_sd=0.07,
        distortion_sd=(0.09, 0.02 * SPACING_GAIN),
        bands=(0, MAX_AXLES),
        distortion_bands=(0, 1),
    ),
    "length": Channel(lambda trucks: _logarithms(trucks.length_m[:, None]), _no_distortions, own_sd=0.05),
    "speed": Channel(lambda trucks: _logarithms(trucks.speed_kmh[:, None]), _no_distortions, own_sd=0.2),
}
