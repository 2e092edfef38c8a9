"""Follow labelled vehicles, and give smoothed estimates on a grid of half seconds."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import POSITION, Bank, Floats, Motion, inverse_2x2

# The paper's sampling time. Step n is the time n * STEP_S.
STEP_S = 0.5
Ids = NDArray[np.int64]
_IDENTITY = np.eye(2)


class Estimates(NamedTuple):
    step: int
    ids: Ids
    mean: Floats
    covariance: Floats


@dataclass(slots=True)
class Track:
    """What is known of a track besides its state: when it began and was last measured, and whether it is a vehicle."""

    id: int
    born: float
    seen: float
    confirmed: bool
    # The rest are a radar's. Where it began, as east + i north.
    born_at: complex = 0j
    # The log likelihood ratio of vehicle to clutter, and the highest that it has been.
    score: float = 0.0
    best_score: float = 0.0
    # Time missed, less time seen. A track that lives on the odd false plot never coasts for long, but runs this up.
    missed_s: float = 0.0


class Tracks:
    """Tracks whose measurements come already labelled. Times must not go back."""

    # A track with no measurement for this long, and for longer than the lag, has ended.
    COAST_S = 3.0

    def __init__(self, motion: Motion, lag_s: float) -> None:
        self._lag_s, self._slots = lag_s, math.ceil(lag_s / STEP_S) + 1
        self._bank = Bank(motion, self._slots)
        # In the order of the bank's rows.
        self._tracks: list[Track] = []
        self._pending: deque[int] = deque()
        self.time = -math.inf

    def observe(self, time: float, ids: Ids, positions: Floats, position_sd: float) -> list[Estimates]:
        """Positions of distinct vehicles, all measured at this time."""
        done = self._advance(time)
        row_of = {track.id: row for row, track in enumerate(self._tracks)}
        rows, noise = np.array([row_of.get(each, -1) for each in ids.tolist()]), position_sd**2 * _IDENTITY
        known, rows = rows >= 0, rows[rows >= 0]
        precision, _ = inverse_2x2(self._bank.covariance[rows, POSITION, POSITION] + noise)
        self._bank.update(rows, positions[known] - self._bank.mean[rows, POSITION], _IDENTITY[None], precision)
        for row in rows.tolist():
            self._tracks[row].seen = time
        if len(rows) < len(ids):
            self._bank.add(positions[~known], noise)
            self._tracks += [Track(each, time, time, confirmed=True) for each in ids[~known].tolist()]
        return done

    def finish(self) -> list[Estimates]:
        return self._advance(self.time + self._lag_s + 2 * STEP_S) if self._tracks else []

    def _advance(self, time: float) -> list[Estimates]:
        """Predict to `time`.

        A step is remembered once every measurement up to it is in, and given out after the lag.
        """
        done, longest_s = [], max(self.COAST_S, self._lag_s + 2 * STEP_S)
        while self._tracks:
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
                self._keep([row for row, track in enumerate(self._tracks) if reached - track.seen <= longest_s])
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
        time = step * STEP_S
        # With little or no lag, a track counts as present just after its last measurement.
        seen_since = time - max(STEP_S - self._lag_s, 1e-3)
        ids = {
            row: track.id
            for row, track in enumerate(self._tracks)
            if track.confirmed and track.born <= time and track.seen >= seen_since
        }
        mean, covariance = self._bank.remembered(step % self._slots, np.array(list(ids), np.intp))
        return Estimates(step, np.array(list(ids.values()), np.int64), mean, covariance)

    def _keep(self, rows: list[int]) -> None:
        if len(rows) < len(self._tracks):
            self._bank.keep(np.array(rows, np.intp))
            self._tracks = [self._tracks[row] for row in rows]
