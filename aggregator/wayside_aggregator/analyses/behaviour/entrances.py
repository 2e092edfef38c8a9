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
        # Places are complex numbers, east + i north, whose distances take NumPy the fewest steps.
        self._places, self._velocities = np.zeros(0, complex), np.zeros((0, 2))

    def note(self, place: complex, velocity: Floats) -> None:
        """A track that began at this place has proved to be a vehicle."""
        self._places = np.append(self._places, place)[-self.REMEMBERED :]
        self._velocities = np.concatenate([self._velocities, velocity[None]])[-self.REMEMBERED :]

    def velocity_at(self, places: list[complex]) -> Floats | float:
        """The mean velocity of the latest vehicles to come in near each place; zero where none did."""
        near = np.abs(np.array(places)[:, None] - self._places) < self.NEAR_M
        if not np.count_nonzero(near):
            return 0.0
        return np.asarray(near @ self._velocities / np.maximum(near.sum(axis=1, keepdims=True), 1))
