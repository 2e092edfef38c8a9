"""Make one set of vehicles from the tracks of several sensors."""

from collections.abc import Mapping

import numpy as np

from wayside_aggregator.analyses.behaviour.association import Gains, best_pairs
from wayside_aggregator.analyses.behaviour.filter import POSITION, Floats
from wayside_aggregator.analyses.behaviour.tracker import Estimates

_WEIGHTS = np.linspace(0, 1, 21)
_POSITION_AND_VELOCITY = [0, 1, 3, 4]


def intersect(mean_a: Floats, covariance_a: Floats, mean_b: Floats, covariance_b: Floats) -> tuple[Floats, Floats]:
    """Covariance intersection (Julier and Uhlmann 1997; Oh et al. 2014, equations 12 and 13), row by row.

    The fused information is w A + (1 - w) B, with the w in steps of 0.05 that gives the least determinant. It stays
    consistent whatever the two estimates have in common, and tracks of one vehicle share its manoeuvres.
    """
    information_a, information_b = np.linalg.inv(covariance_a), np.linalg.inv(covariance_b)
    # The determinant of w A + (1 - w) B is that of B times the product of (1 + w (e - 1)) over these eigenvalues.
    root = np.linalg.cholesky(covariance_b)
    ratios = np.linalg.eigvalsh(root.mT @ information_a @ root)
    weight = _WEIGHTS[np.log1p(_WEIGHTS[:, None, None] * (ratios - 1)).sum(axis=2).argmax(axis=0)][:, None, None]
    covariance = np.linalg.inv(weight * information_a + (1 - weight) * information_b)
    weighted = weight * information_a @ mean_a[:, :, None] + (1 - weight) * information_b @ mean_b[:, :, None]
    return (covariance @ weighted)[:, :, 0], covariance


class Fusion:
    """Gives each vehicle one id for as long as any sensor holds it."""

    # 99.99% of true pairs, in position and velocity. A pair that was joined before is preferred by this much.
    GATE, LOYALTY = 23.5, 10.0
    FORGET_STEPS = 20

    def __init__(self) -> None:
        # By sensor and its own track: the vehicle's id, and the step at which it was last used.
        self._vehicles: dict[tuple[str, int], tuple[int, int]] = {}
        self._next_id = 1

    def fuse(self, step: int, by_sensor: Mapping[str, Estimates]) -> Estimates:
        (first_sensor, first), *others = sorted(by_sensor.items())
        members = [[(first_sensor, track)] for track in first.ids.tolist()]
        mean, covariance = first.mean.copy(), first.covariance.copy()
        for sensor, each in others:
            keys = [(sensor, track) for track in each.ids.tolist()]
            rows, columns = self._pair(members, mean, covariance, keys, each)
            if rows:
                mean[rows], covariance[rows] = intersect(
                    mean[rows], covariance[rows], each.mean[columns], each.covariance[columns]
                )
            for row, column in zip(rows, columns, strict=True):
                members[row].append(keys[column])
            alone = sorted(set(range(len(keys))) - set(columns))
            members += [[keys[column]] for column in alone]
            mean, covariance = (
                np.concatenate([mean, each.mean[alone]]),
                np.concatenate([covariance, each.covariance[alone]]),
            )
        return Estimates(step, np.array(self._name(members, step), np.int64), mean, covariance)

    def _known(self, keys: list[tuple[str, int]]) -> list[int]:
        return sorted(self._vehicles[key][0] for key in keys if key in self._vehicles)

    def _pair(
        self,
        members: list[list[tuple[str, int]]],
        mean: Floats,
        covariance: Floats,
        keys: list[tuple[str, int]],
        other: Estimates,
    ) -> tuple[list[int], list[int]]:
        if not members or not keys:
            return [], []
        reach = [np.trace(each[:, POSITION, POSITION], axis1=1, axis2=2) for each in (covariance, other.covariance)]
        apart = np.square(mean[:, None, POSITION] - other.mean[None, :, POSITION]).sum(axis=2)
        rows, columns = np.nonzero(apart < self.GATE * (reach[0][:, None] + reach[1]))
        difference = (mean[rows] - other.mean[columns])[:, _POSITION_AND_VELOCITY, None]
        spread = (covariance[rows] + other.covariance[columns])[:, _POSITION_AND_VELOCITY][:, :, _POSITION_AND_VELOCITY]
        distance = (difference.mT @ np.linalg.solve(spread, difference))[:, 0, 0]
        before = [
            bool({*self._known(members[r])} & {*self._known([keys[c]])}) for r, c in zip(rows, columns, strict=True)
        ]
        gain = self.GATE - distance + self.LOYALTY * np.array(before)
        gains: Gains = {}
        for row, column, value in zip(rows.tolist(), columns.tolist(), gain.tolist(), strict=True):
            if value > 0:
                gains.setdefault(row, {})[column] = value
        owners = best_pairs(gains)
        return list(owners.values()), list(owners)

    def _name(self, members: list[list[tuple[str, int]]], step: int) -> list[int]:
        """The oldest id among a vehicle's tracks, which has the longest history, unless another has taken it."""
        ids: dict[int, None] = {}
        for keys in members:
            name = self._next_id
            for key in keys:
                if (known := self._vehicles.get(key)) and known[0] < name and known[0] not in ids:
                    name = known[0]
            self._next_id += name == self._next_id
            ids[name] = None
            for key in keys:
                self._vehicles[key] = name, step
        if step % self.FORGET_STEPS == 0:
            self._vehicles = {key: each for key, each in self._vehicles.items() if step - each[1] < self.FORGET_STEPS}
        return list(ids)
