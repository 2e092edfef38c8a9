"""Follow every vehicle that one radar sees: decide which plot is whose, and which tracks are vehicles.

A scan has few plots, so its cost is the number of NumPy calls and not their size. The algebra is done for all tracks at
once, and the decisions track by track in plain Python.
"""

import math
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour.association import Gains, best_pairs, pairs_within
from wayside_aggregator.analyses.behaviour.entrances import Entrances
from wayside_aggregator.analyses.behaviour.filter import POSITION, VELOCITY, Floats, Motion, inverse_2x2, polar, wrapped
from wayside_aggregator.analyses.behaviour.tracker import Estimates, Track, Tracks

# A plot within a track's gate: its index among those measured, the track's row, the plot's column, and its score.
Pair = tuple[int, int, int, float]


class Noise(NamedTuple):
    """The standard deviations of a plot's range in metres, and of its azimuth in radians."""

    range_sd: float
    azimuth_sd: float


class RadarTracker(Tracks):
    """Tracks from unlabelled plots: global nearest-neighbour association, with a likelihood ratio to start them."""

    DETECTION = 0.9
    # What a miss adds to a track's score. Any plot within the gate is taken to be a little better than none.
    MISS_SCORE, LEAST_GAIN = math.log(1 - DETECTION), 1e-3
    # False plots and new vehicles in one scan, a square metre: ten in a field of 500 m by 200 m.
    CLUTTER_PER_M2 = 1e-4
    # 99.99% of a vehicle's own plots.
    GATE = 18.4
    # A fixed radar's track that has been missed this long has probably left the view. It looks no further than this
    # beyond a plot's own error, so that it cannot reach back for a vehicle that is coming in.
    FADING_S, FADING_M = 1.2, 8.0
    # Log likelihood ratios of vehicle to clutter. A track must also move, so that posts and walls never become
    # vehicles.
    CONFIRM_SCORE, DROP_SCORE, MOVING_M_S = 12.0, 6.0, 2.0
    MAX_TRACKS = 2000

    # At a junction a car turns and brakes far harder than on the open road. By speed in m/s, the factor on the
    # variance of its acceleration.
    AGILITY = np.array([1.0, 4.0, 12.0, 18.0]), np.array([1.0, 6.0, 6.0, 1.0])

    # A fixed radar's tracker follows tight turns, and drops mostly missed tracks. A moving one's is the paper's.
    fixed = False
    _next_id = 1

    def __init__(self, motion: Motion, lag_s: float) -> None:
        super().__init__(motion, lag_s)
        self._entrances = Entrances()

    def _agility(self) -> Floats | None:
        velocity = self._bank.mean[:, VELOCITY]
        return np.interp(np.hypot(velocity[:, 0], velocity[:, 1]), *self.AGILITY) if self.fixed else None

    def scan(self, time: float, sensor: Floats, plots: Floats, range_sd: float, azimuth_sd: float) -> list[Estimates]:
        """`plots` are rows of range and azimuth in radians, from a sensor at this position."""
        since_s, noise = min(time - self.time, 1.0), Noise(range_sd, azimuth_sd)
        done = self._advance(time)
        claimed, scores = self._measure(sensor, plots, noise) if self._tracks and len(plots) else (set(), {})
        self._score(scores, since_s)
        unclaimed = [plot for column, plot in enumerate(plots.tolist()) if column not in claimed]
        if unclaimed := unclaimed[: max(self.MAX_TRACKS - len(self._tracks), 0)]:
            self._start_from(unclaimed, sensor, noise)
        return done

    def _measure(self, sensor: Floats, plots: Floats, noise: Noise) -> tuple[set[int], dict[int, float]]:
        """Update each track with its plot. Returns the columns of the plots taken, and by row their scores."""
        expected, jacobian = polar(self._bank.mean[:, POSITION], sensor)
        noise_covariance = np.array([[noise.range_sd**2, 0.0], [0.0, noise.azimuth_sd**2]])
        spread = self._bank.innovation_covariance(jacobian, noise_covariance)
        precision, determinant = inverse_2x2(spread)
        # Only a plot within the gate in range alone can be within it in both, so only those pairs are measured.
        rows, columns = pairs_within(expected[:, 0], np.sqrt(self.GATE * spread[:, 0, 0]), plots[:, 0])
        innovation = plots.take(columns, 0) - expected.take(rows, 0)
        innovation[:, 1] = wrapped(innovation[:, 1])
        distance = np.vecdot(np.vecdot(precision.take(rows, 0), innovation[:, None]), innovation)
        # A score is the log of a Gaussian's density, by the square metre, over that of clutter.
        spread_m2 = np.sqrt(determinant) * np.maximum(expected[:, 0], 1.0)
        score = np.log(self.DETECTION / (math.tau * self.CLUTTER_PER_M2) / spread_m2)[rows] - distance / 2.0
        gated = (distance < self.GATE).nonzero()[0]
        pairs = []
        for pair in zip(
            gated.tolist(), rows[gated].tolist(), columns[gated].tolist(), score[gated].tolist(), strict=True
        ):
            index, row, column, _ = pair
            is_fading = self.time - self._tracks[row].seen > self.FADING_S and self.fixed
            if not (is_fading and self._too_far(innovation[index], plots[column, 0], noise)):
                pairs.append(pair)
        if not (chosen := self._assign(pairs)):
            return set(), {}
        indices, chosen_rows, chosen_columns, scores = zip(*chosen, strict=True)
        rows = np.array(chosen_rows)
        self._bank.update(rows, innovation.take(indices, 0), jacobian.take(rows, 0), precision.take(rows, 0))
        return set(chosen_columns), dict(zip(chosen_rows, scores, strict=True))

    def _assign(self, pairs: list[Pair]) -> list[Pair]:
        """Which pairs to take.

        Confirmed tracks choose first, so that a stray plot's new track cannot take a vehicle from its own.
        """
        owners: dict[int, int] = {}
        for confirmed in True, False:
            gains: Gains = {}
            for _, row, column, score in pairs:
                if self._tracks[row].confirmed is confirmed and column not in owners:
                    gain = score - self.MISS_SCORE
                    gains.setdefault(row, {})[column] = gain if gain > self.LEAST_GAIN else self.LEAST_GAIN
            owners |= best_pairs(gains)
        return [(index, row, column, score) for index, row, column, score in pairs if owners.get(column) == row]

    def _too_far(self, innovation: Floats, range_m: float, noise: Noise) -> bool:
        """True if a plot at this range is out of a fading track's reach."""
        along_m, angle = innovation.tolist()
        reach_m = self.FADING_M + 3 * math.hypot(noise.range_sd, range_m * noise.azimuth_sd)
        return math.hypot(along_m, range_m * angle) > reach_m

    def _score(self, scores: dict[int, float], since_s: float) -> None:
        """Confirm and drop tracks. `scores` has the rows of those that got a plot, `since_s` after the scan before."""
        kept = []
        for row, track in enumerate(self._tracks):
            if row not in scores:
                track.missed_s += since_s
            else:
                track.seen = self.time
                if track.missed_s:
                    track.missed_s = max(track.missed_s + since_s - 2 * since_s, 0)
            if not track.confirmed:
                track.score += scores.get(row, self.MISS_SCORE)
                if track.score > track.best_score:
                    track.best_score = track.score
                if track.score > self.CONFIRM_SCORE and self._is_moving(row):
                    track.confirmed = True
                    self._entrances.note(track.born_at, self._bank.mean[row, VELOCITY])
                elif track.score <= track.best_score - self.DROP_SCORE:
                    continue
            if track.missed_s <= self.COAST_S or not self.fixed:
                kept.append(row)
        self._keep(kept)

    def _is_moving(self, row: int) -> bool:
        (east_variance, _), (_, north_variance) = self._bank.covariance[row, VELOCITY, VELOCITY].tolist()
        speed = math.hypot(*self._bank.mean[row, VELOCITY].tolist())
        return speed > self.MOVING_M_S + 2 * math.sqrt(abs(east_variance + north_variance))

    def _start_from(self, plots: list[list[float]], sensor: Floats, noise: Noise) -> None:
        """Begin a track at each plot, with the plot's error turned from range and azimuth to east and north."""
        origin, places = complex(*sensor.tolist()), []
        covariances: list[float] = []
        for range_m, azimuth in plots:
            sine, cosine = math.sin(azimuth), math.cos(azimuth)
            along, across = noise.range_sd**2, (range_m * noise.azimuth_sd) ** 2
            shared = (along - across) * sine * cosine
            covariances += along * sine**2 + across * cosine**2, shared, shared, along * cosine**2 + across * sine**2
            places.append(origin + complex(range_m * sine, range_m * cosine))
            self._tracks.append(Track(self._next_id, self.time, self.time, False, places[-1]))
            self._next_id += 1
        velocities = self._entrances.velocity_at(places) if self.fixed else 0.0
        self._bank.add(np.array(places).view(float).reshape(-1, 2), np.array(covariances).reshape(-1, 2, 2), velocities)
