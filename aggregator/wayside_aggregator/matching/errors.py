"""How two sites' measurements of one truck differ.

    downstream - upstream = offset + distortions' * amounts + own error

The amounts and the own error are normal with one shared heavy-tailed scale, so the difference has a Student t
distribution. It replaces the independent normals and the outlier removal of Hyun (2016, sections 3.2.2 and 3.3), and
its offsets are the automatic calibration of step 1.3.
"""

import math

import numpy as np
from msgspec import Struct

from wayside_aggregator.matching.features import Channel, Measured
from wayside_aggregator.matching.trucks import Floats, Trucks

# Few enough that one bad axle or a swerve is no surprise.
DEGREES_OF_FREEDOM = 5.0
# A pool is sparse, so the density of trucks at large is estimated with a kernel this much wider than the errors.
BLUR = 2.0
# A signature's errors run along a few directions that differ from fleet to fleet, so it counts as this many values.
CORRELATED_WIDTH = 8
# The starting values count as this many pairs.
PRIOR_PAIRS = 3.0
# A full covariance is drawn towards its diagonal by this many pairs, as it has hundreds of entries.
DIAGONAL_PAIRS = 60.0


class Errors(Struct, frozen=True):
    offset: list[float]
    covariance: list[list[float]]
    amount_mean: list[float]
    amount_variance: list[float]

    @classmethod
    def initial(cls, channel: Channel) -> "Errors":
        width = channel.measure(Trucks.of([])).values.shape[1]
        variances = [sd**2 for sd in channel.distortion_sd]
        return cls([0.0] * width, (channel.own_sd**2 * np.eye(width)).tolist(), [0.0] * len(variances), variances)

    def distances(self, up: Measured, down: Measured, distortions: Floats) -> Floats:
        """Squared Mahalanobis distances, a row for each downstream truck, by the Woodbury identity."""
        whiten, centre = self._whitener(), down.values.mean(axis=0)
        moves, amount_covariance = self._amounts(distortions, whiten)
        targets = (down.values - self._expected(down, distortions) - centre) @ whiten
        sources = np.ascontiguousarray(((up.values - centre) @ whiten).T)
        squares = (targets**2).sum(axis=1)[:, None] + (sources**2).sum(axis=0) - 2 * targets @ sources
        squares, sources = squares.astype(np.float32), sources.astype(np.float32)
        if self.amount_mean:
            for basis in (np.linalg.cholesky(amount_covariance).mT @ moves).swapaxes(0, 1):
                along = basis.astype(np.float32) @ sources
                along -= (basis * targets).sum(axis=1, dtype=np.float32)[:, None]
                squares -= np.square(along, out=along)
        return np.asarray(np.maximum(squares, 0, out=squares))

    def kernels(self, channel: Channel, up: Measured, down: Measured, distortions: Floats) -> Floats:
        """The density of each difference, and the same were errors BLUR times larger, up to a factor for each row."""
        squares = self.distances(up, down, distortions)
        if (up.kind != down.kind[0]).any() or (down.kind != down.kind[0]).any():
            np.putmask(squares, up.kind != down.kind[:, None], 1e12)
        width = down.present.sum(axis=1, keepdims=True, dtype=np.float32)
        width = np.minimum(width, CORRELATED_WIDTH) if channel.correlated else width
        both = np.log(np.array((squares + DEGREES_OF_FREEDOM, squares / BLUR**2 + DEGREES_OF_FREEDOM)))
        both *= -(DEGREES_OF_FREEDOM + width) / 2
        both[1] -= width * math.log(BLUR)
        both -= both[1].max(axis=1, keepdims=True)
        # The floor keeps clear of subnormal numbers, which are slow.
        return np.asarray(np.exp(np.maximum(both, -50, out=both), out=both))

    def refit(self, channel: Channel, up: Trucks, down: Trucks, probability: Floats) -> "Errors":
        """One step of expectation-maximisation on pairs, row by row, each a match with this probability."""
        first, second, distortions = channel.measure(up), channel.measure(down), channel.distortions(down)
        probability = probability * ((first.kind == second.kind) & (second.kind > 0) & channel.covers(down))
        if not probability.any():
            return self
        whiten, present = self._whitener(), second.present
        moves, amount_covariance = self._amounts(distortions, whiten)
        difference = (second.values - first.values - self._expected(second, distortions)) * present
        white = difference @ whiten
        amounts = (amount_covariance @ (moves @ white[..., None]))[..., 0]
        own = difference - np.einsum("nk,nkd->nd", amounts, distortions)
        squares = ((own @ whiten) * white).sum(axis=1)
        weight = probability * (DEGREES_OF_FREEDOM + present.sum(axis=1)) / (DEGREES_OF_FREEDOM + squares)

        doubt = (amount_covariance @ distortions) * probability[:, None, None]
        scatter = (own.T * weight) @ own + np.tensordot(distortions, doubt, ((0, 1), (0, 1)))
        pairs, counts = probability.sum(), probability @ present
        pooled = (scatter.trace() + PRIOR_PAIRS * channel.own_sd**2) / (counts.sum() + PRIOR_PAIRS)
        covariance = np.diag((scatter.diagonal() + 5 * PRIOR_PAIRS * pooled) / (counts + 5 * PRIOR_PAIRS))
        if channel.correlated:
            covariance = (scatter + DIAGONAL_PAIRS * covariance) / (pairs + DIAGONAL_PAIRS)
        # No sensor is twenty times better than the start; identical files would otherwise give no variance at all.
        covariance += np.eye(len(covariance)) * (channel.own_sd / 20) ** 2
        seen = weight @ present
        offset = (weight @ own + seen * self.offset) / (seen + 5 * PRIOR_PAIRS)
        spread = weight @ amounts**2 + probability @ amount_covariance.diagonal(axis1=1, axis2=2)
        return Errors(
            offset.tolist(),
            covariance.tolist(),
            (self.amount_mean + weight @ amounts / (weight.sum() + PRIOR_PAIRS)).tolist(),
            ((spread + PRIOR_PAIRS * np.square(channel.distortion_sd)) / (pairs + PRIOR_PAIRS)).tolist(),
        )

    def _whitener(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(np.array(self.covariance))).T

    def _expected(self, down: Measured, distortions: Floats) -> Floats:
        return np.asarray(down.present * self.offset + np.array(self.amount_mean) @ distortions)

    def _amounts(self, distortions: Floats, whiten: Floats) -> tuple[Floats, Floats]:
        """The whitened distortions, and the covariance of their amounts once a difference is known."""
        moves = distortions @ whiten
        return moves, np.linalg.inv(moves @ moves.mT + np.diag(1 / np.array(self.amount_variance)))
