"""Follow every vehicle that one sensor sees, and give smoothed estimates on a grid of half seconds."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.association import best_pairs, pairs_within
from wayside_aggregator.analyses.behaviour.entrances import Entrances
from wayside_aggregator.analyses.behaviour.filter import (
    POSITION,
    VELOCITY,
    Bank,
    Floats,
    Motion,
    inverse_2x2,
    polar,
    wrapped,
)

# The paper's sampling time. Step n is the time n * STEP_S.
STEP_S = 0.5
Ids = NDArray[np.int64]


class Estimates(NamedTuple):
    step: int
    ids: Ids
    mean: Floats
    covariance: Floats


_TRACK = np.dtype(
    [("id", np.int64), ("confirmed", bool), ("born_at", float, 2)]
    + [(name, float) for name in ("born", "seen", "score", "best", "missed_s")]
)


class Tracks:
    """Tracks whose measurements come already labelled. Times must not go back."""

    # A track with no measurement for this long, and for longer than the lag, has ended.
    COAST_S = 3.0

    def __init__(self, motion: Motion, lag_s: float) -> None:
        self._lag_s, self._slots = lag_s, math.ceil(lag_s / STEP_S) + 1
        self._bank = Bank(motion, self._slots)
        self._tracks = np.zeros(0, _TRACK)
        self._pending: deque[int] = deque()
        self.time = -math.inf

    def observe(self, time: float, ids: Ids, positions: Floats, position_sd: float) -> list[Estimates]:
        """Positions of distinct vehicles, all measured at this time."""
        done = self._advance(time)
        row_of = dict(zip(self._tracks["id"].tolist(), range(len(self._tracks)), strict=True))
        rows, noise = np.array([row_of.get(each, -1) for each in ids.tolist()]), position_sd**2 * np.eye(2)
        known, rows = rows >= 0, rows[rows >= 0]
        self._bank.update(rows, positions[known] - self._bank.mean[rows, POSITION], np.eye(2)[None], noise)
        self._tracks["seen"][rows] = time
        self._start(ids[~known], positions[~known], noise, confirmed=True)
        return done

    def finish(self) -> list[Estimates]:
        return self._advance(self.time + self._lag_s + 2 * STEP_S) if len(self._tracks) else []

    def _advance(self, time: float) -> list[Estimates]:
        """Predict to `time`.

        A step is remembered once every measurement up to it is in, and given out after the lag.
        """
        done = []
        while len(self._tracks):
            step = math.ceil(self.time / STEP_S)
            step += bool(self._pending and self._pending[-1] == step)
            reached = min(step * STEP_S, time)
            while self._pending and (
                self._pending[0] * STEP_S + self._lag_s < reached
                or (len(self._pending) == self._slots and reached < time)
            ):
                done.append(self._smoothed(self._pending.popleft()))
            if reached > self.time:
                self._bank.predict(reached - self.time, self._agility())
                self.time = reached
                self._keep(reached - self._tracks["seen"] <= max(self.COAST_S, self._lag_s + 2 * STEP_S))
            if reached == time:
                break
            self._bank.remember(step % self._slots)
            self._pending.append(step)
        else:
            self._pending.clear()
        self.time = time
        return done

    def _agility(self) -> Floats | None:
        return None

    def _smoothed(self, step: int) -> Estimates:
        tracks, time, slot = self._tracks, step * STEP_S, step % self._slots
        # With little or no lag, a track counts as present just after its last measurement.
        rows = (
            tracks["confirmed"] & (tracks["born"] <= time) & (tracks["seen"] >= time - max(STEP_S - self._lag_s, 1e-3))
        )
        return Estimates(
            step, tracks["id"][rows], self._bank.past_mean[rows, slot], self._bank.past_covariance[rows, slot]
        )

    def _start(self, ids: Ids, positions: Floats, covariances: Floats, confirmed: bool) -> None:
        if len(ids):
            self._bank.add(positions, covariances)
            new = np.zeros(len(ids), _TRACK)
            new["id"], new["born"], new["seen"], new["confirmed"] = ids, self.time, self.time, confirmed
            new["born_at"] = positions
            self._tracks = np.concatenate([self._tracks, new])

    def _keep(self, rows: NDArray[np.bool_]) -> None:
        if not rows.all():
            self._bank.keep(rows)
            self._tracks = self._tracks[rows]


class RadarTracker(Tracks):
    """Tracks from unlabelled plots: global nearest-neighbour association, with a likelihood ratio to start them."""

    DETECTION = 0.9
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
    AGILITY = (1.0, 4.0, 12.0, 18.0), (1.0, 6.0, 6.0, 1.0)

    # A fixed radar's tracker follows tight turns, and drops mostly missed tracks. A moving one's is the paper's.
    fixed = False
    _next_id = 1

    def __init__(self, motion: Motion, lag_s: float) -> None:
        super().__init__(motion, lag_s)
        self._entrances = Entrances()

    def _agility(self) -> Floats | None:
        speed: Floats = np.hypot(*self._bank.mean[:, VELOCITY].T)
        return np.asarray(np.interp(speed, *self.AGILITY)) if self.fixed else None

    def scan(self, time: float, sensor: Floats, plots: Floats, range_sd: float, azimuth_sd: float) -> list[Estimates]:
        """`plots` are rows of range and azimuth in radians, from a sensor at this position."""
        since_s = min(time - self.time, 1.0)
        done = self._advance(time)
        bank, tracks, noise = self._bank, self._tracks, np.diag([range_sd**2, azimuth_sd**2])
        expected, jacobian = polar(bank.mean[:, POSITION], sensor)
        spread = bank.innovation_covariance(jacobian, noise)
        precision, determinant = inverse_2x2(spread)
        # Only a plot within the gate in range alone can be within it in both, so only those pairs are measured.
        rows, columns = pairs_within(expected[:, 0], np.sqrt(self.GATE * spread[:, 0, 0]), plots[:, 0])
        along, across = plots[columns, 0] - expected[rows, 0], wrapped(plots[columns, 1] - expected[rows, 1])
        distance = along * (precision[rows, 0, 0] * along + 2 * precision[rows, 0, 1] * across)
        distance += precision[rows, 1, 1] * across**2
        density = self.DETECTION / (
            2 * math.pi * np.sqrt(determinant) * np.maximum(expected[:, 0], 1) * self.CLUTTER_PER_M2
        )
        if self.fixed and (fading := (time - tracks["seen"] > self.FADING_S)[rows]).any():
            range_m = plots[columns, 0]
            reach_m = self.FADING_M + 3 * np.hypot(range_sd, range_m * azimuth_sd)
            distance[fading & (np.hypot(along, range_m * across) > reach_m)] = np.inf
        likelihood, gated = np.log(density[rows]) - distance / 2, np.flatnonzero(distance < self.GATE)
        chosen = gated[self._assign(rows[gated], columns[gated], likelihood[gated])]
        rows, columns = rows[chosen], columns[chosen]
        bank.update(rows, np.column_stack([along[chosen], across[chosen]]), jacobian[rows], noise)
        evidence = np.full(len(tracks), math.log(1 - self.DETECTION))
        evidence[rows], tracks["seen"][rows] = likelihood[chosen], time
        tracks["score"] += evidence
        tracks["best"] = np.maximum(tracks["best"], tracks["score"])
        speed_sd = np.sqrt(np.trace(bank.covariance[:, VELOCITY, VELOCITY], axis1=1, axis2=2))
        moving = np.hypot(*bank.mean[:, VELOCITY].T) > self.MOVING_M_S + 2 * speed_sd
        if (proved := ~tracks["confirmed"] & (tracks["score"] > self.CONFIRM_SCORE) & moving).any():
            tracks["confirmed"] |= proved
            self._entrances.note(tracks["born_at"][proved], bank.mean[proved, VELOCITY])
        # Time missed, less time seen. A track that lives on the odd false plot never coasts for long, but runs this up.
        tracks["missed_s"] += since_s
        tracks["missed_s"][rows] = np.maximum(tracks["missed_s"][rows] - 2 * since_s, 0)
        lost = self.fixed & (tracks["missed_s"] > self.COAST_S)
        self._keep(~lost & (tracks["confirmed"] | (tracks["score"] > tracks["best"] - self.DROP_SCORE)))
        self._start_from(
            np.delete(plots, columns, axis=0)[: max(self.MAX_TRACKS - len(self._tracks), 0)], sensor, noise
        )
        return done

    def _assign(self, rows: NDArray[np.intp], columns: NDArray[np.intp], evidence: Floats) -> NDArray[np.intp]:
        """Which of these pairs of track and plot to take.

        Confirmed tracks choose first, so that a stray plot's new track cannot take a vehicle from its own.
        """
        gain, confirmed = np.maximum(evidence - math.log(1 - self.DETECTION), 1e-3), self._tracks["confirmed"][rows]
        first = np.flatnonzero(confirmed)
        first = first[best_pairs(rows[first], columns[first], gain[first])]
        taken = np.zeros(columns.max(initial=0) + 1, bool)
        taken[columns[first]] = True
        rest = np.flatnonzero(~confirmed & ~taken[columns])
        return np.concatenate([first, rest[best_pairs(rows[rest], columns[rest], gain[rest])]])

    def _start_from(self, plots: Floats, sensor: Floats, noise: Floats) -> None:
        distance, sine, cosine = plots[:, 0], np.sin(plots[:, 1]), np.cos(plots[:, 1])
        to_plane = np.array([[sine, distance * cosine], [cosine, -distance * sine]]).transpose(2, 0, 1)
        positions = sensor + np.column_stack([distance * sine, distance * cosine])
        ids = np.arange(self._next_id, self._next_id + len(plots))
        self._start(ids, positions, to_plane @ noise @ to_plane.mT, confirmed=False)
        if self.fixed and len(plots):
            self._bank.mean[-len(plots) :, VELOCITY] = self._entrances.velocity_at(positions)
        self._next_id += len(plots)
