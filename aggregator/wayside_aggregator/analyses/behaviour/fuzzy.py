"""The Mamdani system of Oh et al. (2014, section 3): minimum for AND, maximum to aggregate, centre of gravity."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings, Trapezoid

INPUTS = (
    ("general", "of_interest"),
    ("normal", "suspicious", "worrying"),
    ("slow", "moderate", "fast"),
    ("normal_traffic", "congestion"),
)
# Rule n + 1 has these four conditions.
CONDITIONS = list(itertools.product(*INPUTS))
_SCALE = np.linspace(0, 1, 101)
_TRAPEZIUM_RULE = np.array([0.5, *[1.0] * 99, 0.5])


class Decision(NamedTuple):
    """For each vehicle: the alert from 0 to 1, its place in LEVELS, and how strongly each rule fired."""

    alert: Floats
    level: NDArray[np.intp]
    strengths: Floats


def membership(values: Floats, corners: Trapezoid) -> Floats:
    low, top_low, top_high, high = corners
    rising = (values - low) / (top_low - low) if top_low > low else values >= low
    falling = (high - values) / (high - top_high) if high > top_high else values <= high
    return np.asarray(np.minimum(rising, falling), float).clip(0, 1)


class Fuzzy:
    def __init__(self, settings: BehaviourSettings) -> None:
        self._memberships = settings.memberships
        self._concludes = np.array([[rule == level for rule in settings.rules] for level in LEVELS])
        self._outputs = np.array([membership(_SCALE, getattr(self._memberships, level.lower())) for level in LEVELS])
        self.centres = self._centre(self._outputs)

    def decide(self, location: Floats, cost: Floats, speed_kmh: Floats, congestion: Floats) -> Decision:
        """Each argument has a value for each vehicle. `cost` is how suspicious its pattern of driving is."""
        strengths = np.ones((len(cost), 1))
        for values, names in zip((location, cost, speed_kmh, congestion), INPUTS, strict=True):
            sets = [getattr(self._memberships, name) for name in names]
            within_range = values.clip(min(low for low, *_ in sets), max(high for *_, high in sets))
            degrees = np.column_stack([membership(within_range, each) for each in sets])
            strengths = np.minimum(strengths[:, :, None], degrees[:, None, :]).reshape(len(cost), -1)
        shapes = np.zeros((len(cost), len(_SCALE)))
        for rules, output in zip(self._concludes, self._outputs, strict=True):
            strength = strengths[:, rules].max(axis=1, initial=0)
            fired = np.flatnonzero(strength)
            shapes[fired] = np.maximum(shapes[fired], np.minimum(strength[fired, None], output))
        alert = self._centre(shapes)
        return Decision(alert, np.abs(alert[:, None] - self.centres).argmin(axis=1), strengths)

    @staticmethod
    def _centre(shapes: Floats) -> Floats:
        """The centre of gravity of each row, which is a function on _SCALE."""
        return np.asarray(shapes @ (_SCALE * _TRAPEZIUM_RULE) / np.maximum(shapes @ _TRAPEZIUM_RULE, 1e-12))
