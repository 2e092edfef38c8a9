"""How two sites' measurements of one truck differ.

    downstream - upstream = offset + distortions' * amounts + own error

The amounts and the own error are normal with one shared heavy-tailed scale, so the difference has a Student t
distribution. It replaces the independent normals and the outlier removal of Hyun (2016, sections 3.2.2 and 3.3), and
its offsets are the automatic calibration of step 1.3.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from wayside_aggregator.analyses.matching.channels import Channel, Measured
from wayside_aggregator.analyses.matching.trucks import Floats, Integers, Trucks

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


class Targets(NamedTuple):
    """Downstream trucks, ready to be compared."""

    measured: Measured
    # [truck, value]: what each would have measured upstream.
    expected: Floats
    # [truck, cause, value], as they are and whitened.
    distortions: Floats
    white_distortions: Floats
    # [truck, cause, cause]: of the distortions' amounts, once a difference is known.
    amount_covariance: Floats


class Errors(Struct, frozen=True, dict=True):
    """`offset` and `covariance` are by value, and the amounts' mean and variance by cause of distortion."""

    offset: list[float]
    covariance: list[list[float]]
    amount_mean: list[float]
    amount_variance: list[float]

    @classmethod
    def initial(cls, channel: Channel) -> "Errors":
        width = channel.measure(Trucks.of([])).values.shape[1]
        variances = [sd**2 for sd in channel.distortion_sd]
        return cls([0.0] * width, (channel.own_sd**2 * np.eye(width)).tolist(), [0.0] * len(variances), variances)

    def targets(self, down: Measured, distortions: Floats) -> Targets:
        expected = down.values - down.present * self.offset - np.array(self.amount_mean) @ distortions
        white = distortions @ self._whitener
        precision = white @ white.mT + np.diag(1 / np.array(self.amount_variance))
        return Targets(down, expected, distortions, white, np.linalg.inv(precision))

    def distances(self, up: Measured, down: Targets) -> Floats:
        """[down truck, up truck]: squared Mahalanobis distances, by the Woodbury identity."""
        whiten, centre = self._whitener, down.expected.mean(axis=0)
        targets = (down.expected - centre) @ whiten
        white = ((up.values - centre) @ whiten).T
        # Two more rows let one product do the subtractions too, as passes over the result cost the most.
        sources = np.vstack((white, np.ones(white.shape[1]), (white**2).sum(axis=0)))
        squares = np.column_stack((-2 * targets, (targets**2).sum(axis=1), np.ones(len(targets)))) @ sources
        squares, sources = squares.astype(np.float32), sources[:-1].astype(np.float32)
        if self.amount_mean:
            bases = np.linalg.cholesky(down.amount_covariance).mT @ down.white_distortions
            for basis in np.concatenate((bases, -bases @ targets[..., None]), axis=2, dtype=np.float32).swapaxes(0, 1):
                along = basis @ sources
                squares -= np.square(along, out=along)
        return np.asarray(np.maximum(squares, 0, out=squares))

    def kernels(self, channel: Channel, up: Measured, targets: Targets) -> Floats:
        """[(sharp, blurred), down truck, up truck]: the density of each difference, up to a factor for each down truck.

        The blurred one is what it would be were errors BLUR times larger.
        """
        squares, down = self.distances(up, targets), targets.measured
        if (up.kind != down.kind[0]).any() or (down.kind != down.kind[0]).any():
            np.putmask(squares, up.kind != down.kind[:, None], 1e12)
        width = down.present.sum(axis=1, keepdims=True, dtype=np.float32)
        width = np.minimum(width, CORRELATED_WIDTH) if channel.correlated else width
        both = squares + np.array([1, BLUR**2], np.float32)[:, None, None] * DEGREES_OF_FREEDOM
        np.log(both, out=both)
        sharp, blurred = both
        both -= blurred.min(axis=1, keepdims=True)
        both *= -(DEGREES_OF_FREEDOM + width) / 2
        sharp -= DEGREES_OF_FREEDOM * math.log(BLUR)
        # The floor keeps clear of subnormal numbers, which are slow.
        return np.asarray(np.exp(np.maximum(both, -50, out=both), out=both))

    def misfits(self, channel: Channel, up: Measured, down: Targets, rows: Integers) -> Floats:
        """For each of `up` and its row of `down`: 1, then the log size of the whole error and of each band of it.

        Sizes are shares of what is expected of a match. Pairs that do not compare give zeros.
        """
        whiten, present = self._whitener, down.measured.present[rows]
        difference = (down.expected[rows] - up.values) * present
        white = difference @ whiten
        amounts = np.einsum("nkd,nd->nk", (down.amount_covariance @ down.white_distortions)[rows], white)
        own = difference - np.einsum("nk,nkd->nd", amounts, down.distortions[rows])
        sizes = [(np.einsum("nd,nd->n", own @ whiten, white)[:, None] + 1) / (present.sum(axis=1, keepdims=True) + 1)]
        for squares, counted, starts in (
            (own**2 / np.diagonal(self.covariance), present, channel.bands),
            (amounts**2 / self.amount_variance, np.ones_like(amounts), channel.distortion_bands),
        ):
            if starts:
                sizes.append((np.add.reduceat(squares, starts, 1) + 1) / (np.add.reduceat(counted, starts, 1) + 1))
        misfits = np.column_stack((np.ones(len(rows)), *map(np.log, sizes)))
        misfits[up.kind != down.measured.kind[rows]] = 0
        return misfits

    def refit(self, channel: Channel, up: Trucks, down: Trucks, probability: Floats) -> "Errors":
        """The errors after two steps of expectation-maximisation.

        Each row of `up` and the same row of `down` are one truck with that row's `probability`.
        """
        before, after = channel.measure(up), channel.measure(down)
        rows = np.flatnonzero((before.kind == after.kind) & (after.kind > 0) & channel.covers(down))
        if not len(rows):
            return self
        given = (channel, before.rows(rows), after.rows(rows), channel.distortions(down[rows]), probability[rows])
        return self._step(*given)._step(*given)

    def _step(
        self, channel: Channel, up: Measured, down: Measured, distortions: Floats, probability: Floats
    ) -> "Errors":
        # Expectation: split each pair's difference into distortions and own error. A wild pair gets little weight.
        whiten, present, targets = self._whitener, down.present, self.targets(down, distortions)
        amount_covariance = targets.amount_covariance
        difference = (targets.expected - up.values) * present
        white = difference @ whiten
        amounts = (amount_covariance @ (targets.white_distortions @ white[..., None]))[..., 0]
        own = difference - np.einsum("nk,nkd->nd", amounts, distortions)
        squares = ((own @ whiten) * white).sum(axis=1)
        weight = probability * (DEGREES_OF_FREEDOM + present.sum(axis=1)) / (DEGREES_OF_FREEDOM + squares)

        # Maximisation, with the starting values as priors.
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

    @functools.cached_property
    def _whitener(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(np.array(self.covariance))).T
