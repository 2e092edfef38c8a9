"""Routes over links, and what a set of sensors must do to identify a route or an OD pair.

A vehicle's trace is the set of sensors that it passes. A route is identified when its trace is not empty and no other
route leaves it (Hyun 2016, equations 2 and 3). An OD pair is identified when none of its routes leaves an empty trace
or that of another pair's route, so that its whole flow can be counted. Both come down to conditions of one form: at
least one of these links has a sensor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Targets:
    """Routes or OD pairs, each identified when every condition that it owns has a sensor."""

    conditions: Flags  # by condition and link
    owner: Indices  # of each condition, ascending
    flow: Floats

    def identified(self, chosen: Flags) -> Flags:
        unmet = ~self.conditions[:, chosen].any(axis=1)
        found: Flags = np.bincount(self.owner[unmet], minlength=len(self.flow)) == 0
        return found

    @cached_property
    def possible(self) -> Flags:
        """The targets that sensors on all links would identify. Two routes over the same links look alike."""
        return self.identified(np.ones(self.conditions.shape[1], bool))


@dataclass(frozen=True)
class RouteNetwork:
    links: list[str]
    uses: Flags  # by route and link
    od: Indices  # of each route, from 0
    flow: Floats  # of each route
    cost: Floats  # of a new sensor on each link
    existing: Flags

    @cached_property
    def routes(self) -> Targets:
        return self._targets(np.arange(len(self.uses)))

    @cached_property
    def pairs(self) -> Targets:
        return self._targets(self.od)

    @cached_property
    def price(self) -> Floats:
        """What each link takes from the budget."""
        return np.where(self.existing, 0.0, self.cost)

    def _targets(self, group: Indices) -> Targets:
        nowhere = np.zeros((1, len(self.links)), bool)
        conditions, owner = [nowhere[:0]], []
        for target in np.unique(group):
            others = np.vstack([self.uses[group != target], nowhere])
            differences = np.vstack([others ^ route for route in self.uses[group == target]])
            conditions.append(_minimal(differences))
            owner += [target] * len(conditions[-1])
        return Targets(np.vstack(conditions), np.array(owner, np.intp), np.bincount(group, self.flow).astype(float))


def _minimal(conditions: Flags) -> Flags:
    """The conditions, without those that hold whenever a smaller one does."""
    left, kept = conditions[np.argsort(conditions.sum(axis=1), kind="stable")], []
    while len(left):
        kept.append(left[0])
        left = left[~left[:, left[0]].all(axis=1)]
    return np.array(kept)
