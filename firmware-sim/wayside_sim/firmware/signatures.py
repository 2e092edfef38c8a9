"""How a loop responds to a vehicle, from the vehicle's metal, the loop's size and where in the lane it drives."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_sim.road.vehicles import HEIGHT, LENGTH, Vehicle

STEP_M = 0.1
# Metal this high gives a response of 1. Coupling falls with height as the loop's field spreads.
REFERENCE_HEIGHT_M = 0.3
FALL_OFF = 1.6
# How far the field reaches past the wire, as the distance over which it falls to 1/e.
FRINGE_M = 0.33
# An axle, with its brakes and differential, as metal of this response over one step.
AXLE_RESPONSE = 0.9


class Response(NamedTuple):
    """The loop's response when the vehicle's front is `front_m` past the loop's leading edge."""

    front_m: NDArray[np.float64]
    strength: NDArray[np.float64]


class Installation(NamedTuple):
    """How one loop differs from the next. A deep loop blurs axles together; a dull detector flattens strong peaks."""

    fringe_m: float = FRINGE_M
    fall_off: float = FALL_OFF
    saturation: float = 0.0


def response(
    vehicle: Vehicle, loop_m: float = 1.8, lateral_m: float = 0.0, slant: float = 0.0, loop: Installation | None = None
) -> Response:
    """The vehicle's middle is `lateral_m` off the loop's, and it moves `slant` metres sideways in each metre."""
    loop = loop or Installation()
    along_m = np.arange(STEP_M / 2, vehicle.length_m, STEP_M)
    part = vehicle.underside[:, LENGTH].cumsum().searchsorted(along_m)
    height_m = vehicle.underside[part, HEIGHT]
    aside_m = lateral_m + slant * (along_m - vehicle.length_m / 2)
    # Off centre, low narrow parts such as the engine leave the field sooner than a wide, high floor.
    width_m = 0.9 + 0.8 * np.minimum(height_m, 1.0)
    metal = (REFERENCE_HEIGHT_M / height_m) ** loop.fall_off * np.exp(-0.5 * (aside_m / width_m * 1.6) ** 2)
    # Tanks, boxes and spare wheels hang on one side, so they grow or fade as the vehicle moves over.
    metal *= np.exp(vehicle.lopsided[part] * aside_m.clip(-1, 1))
    if vehicle.size != "car":
        metal[np.minimum(vehicle.axles_m / STEP_M, len(metal) - 1).astype(int)] += AXLE_RESPONSE
    field = _field(loop_m, loop.fringe_m)
    strength = np.convolve(metal, field)
    strength /= 1 + loop.saturation * strength
    return Response(
        (np.arange(len(strength), dtype=np.float64) - (len(field) - 1) / 2 + 0.5) * STEP_M + loop_m / 2, strength
    )


@functools.lru_cache(maxsize=256)
def _field(loop_m: float, fringe_m: float) -> NDArray[np.float64]:
    """Sensitivity along the road: strongest over the two cross wires, and fading outside them."""
    inside = 0.75 + 0.5 * np.linspace(-1, 1, max(round(loop_m / STEP_M), 1)) ** 2
    field = np.convolve(inside, np.exp(-np.abs(np.arange(-20, 21)) * STEP_M / fringe_m))
    return np.asarray(field / field.sum())
