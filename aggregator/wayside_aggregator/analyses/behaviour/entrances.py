"""Where vehicles come into a fixed radar's view, and how fast: a first guess at the velocity of each new track.

At two scans a second, the plot nearest to where a vehicle was is often that of the vehicle behind. With no guess a new
track takes it, and runs backwards down the platoon as a wheel does in a film.
"""

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats


class Entrances:
    REMEMBERED = 64
    # A motorway vehicle goes about this far between two slow scans.
    NEAR_M = 15.0

    def __init__(self) -> None:
        self._places, self._velocities = np.zeros((2, 0, 2))

    def note(self, places: Floats, velocities: Floats) -> None:
        """Tracks that began at these places have proved to be vehicles."""
        self._places = np.concatenate([self._places, places])[-self.REMEMBERED :]
        self._velocities = np.concatenate([self._velocities, velocities])[-self.REMEMBERED :]

    def velocity_at(self, places: Floats) -> Floats:
        """The mean velocity of the latest vehicles to come in near each place; zero where none did."""
        near = np.square(places[:, None] - self._places).sum(axis=2) < self.NEAR_M**2
        return np.asarray(near @ self._velocities / np.maximum(near.sum(axis=1, keepdims=True), 1))
