"""Individual vehicles. Trucks belong to fleets, whose members are built almost alike."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside_sim.road.bodies import BODIES

# The columns of an underside.
LENGTH, HEIGHT = range(2)
_LETTERS = np.array(list("ABCDEFGHJKLMNOPRSTUVWXYZ"))


@dataclass(frozen=True, eq=False)
class Vehicle:
    id: int
    body: str
    plate: str
    # Rows of (length, height) from the front, as in bodies.Body.
    underside: NDArray[np.float64]
    axles_m: NDArray[np.float64]
    axle_kg: NDArray[np.float64]
    length_m: float
    # For each part of the underside, how fast its log response changes with each metre off centre.
    lopsided: NDArray[np.float64]

    @property
    def size(self) -> str:
        return BODIES[self.body].size


@functools.cache
def _in_parts(name: str) -> NDArray[np.float64]:
    """The body's underside in lengths of about a metre and a half, each of which varies by itself."""
    parts = [
        (length / n, height)
        for length, height in BODIES[name].underside
        for n in [max(round(length / 1.5), 1)]
        for _ in range(n)
    ]
    return np.array(parts)


@functools.cache
def _sides(name: str, fleet: int) -> NDArray[np.float64]:
    """To which side each part of a fleet's vehicles hangs, and how far, in standard deviations."""
    return np.random.default_rng([list(BODIES).index(name), fleet]).standard_normal(len(_in_parts(name)))


class Factory:
    # Standard deviations of the logarithm: between models, and between the members of one fleet.
    MODEL_LENGTH, MODEL_HEIGHT = 0.09, 0.12
    UNIT_LENGTH, UNIT_HEIGHT = 0.004, 0.02
    FLEETS_PER_BODY = 40
    EMPTY_SHARE = 0.3
    LOPSIDED_SD = 0.07

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._models: dict[tuple[str, int], NDArray[np.float64]] = {}
        self._made = 0
        self._kinds = {}
        for truck in (False, True):
            names = [name for name, body in BODIES.items() if (body.size != "car") == truck]
            shares = np.cumsum([BODIES[name].share for name in names])
            self._kinds[truck] = names, shares / shares[-1]

    def any(self, truck_share: float) -> Vehicle:
        names, shares = self._kinds[bool(self._random.random() < truck_share)]
        return self.make(names[int(shares.searchsorted(self._random.random()))])

    def make(self, name: str) -> Vehicle:
        random, body = self._random, BODIES[name]
        nominal = _in_parts(name)
        # A few large fleets and many small ones.
        fleet = int(self.FLEETS_PER_BODY * random.random() ** 2)
        if (name, fleet) not in self._models:
            self._models[name, fleet] = nominal * random.lognormal(
                0, (self.MODEL_LENGTH, self.MODEL_HEIGHT), nominal.shape
            )
        underside = self._models[name, fleet] * random.lognormal(0, (self.UNIT_LENGTH, self.UNIT_HEIGHT), nominal.shape)
        ends, nominal_ends = (np.concatenate(([0], each[:, LENGTH].cumsum())) for each in (underside, nominal))
        load = 0.0 if random.random() < self.EMPTY_SHARE else random.beta(3, 1.5)
        empty_kg, payload_kg = random.lognormal(0, 0.04, (2, len(body.axles_m))) * (body.empty_kg, body.payload_kg)
        underside[:, HEIGHT] -= 0.03 * load
        letters, digits = _LETTERS[random.integers(len(_LETTERS), size=4)], random.integers(1000)
        self._made += 1
        return Vehicle(
            id=self._made,
            body=name,
            plate=f"{''.join(letters[:2])}{digits:03}{''.join(letters[2:])}",
            underside=underside,
            axles_m=np.interp(body.axles_m, nominal_ends, ends),
            axle_kg=empty_kg + load * payload_kg,
            length_m=float(ends[-1]),
            lopsided=self.LOPSIDED_SD * (body.size != "car") * _sides(name, fleet),
        )
