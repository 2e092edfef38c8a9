"""Turn each finished track into a trace: marks at even distances along its path, and the places where it halted."""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.history import History
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates

MARK_M = 4.0
# Anything shorter is a broken track, or clutter.
LEAST_MARKS = 5
# Slower than this a track's path is mostly noise. A roll up to a give-way line counts as a halt.
MOVING_M_S, HALT_M_S, LEAST_HALT_STEPS = 1.0, 1.5, 2
# The owner of a trace whose vehicle will not be judged again.
NOBODY = -1

HALT = np.dtype(
    [
        ("position", float, 2),
        ("heading", float),
        ("began", float),
        ("ended", float),
        ("vehicle", np.int64),
        # Its trace's place in the order of learning, and whether it stood behind no other halt.
        ("serial", np.int64),
        ("first_in_queue", bool),
    ]
)


class Trace(NamedTuple):
    """`positions` is [mark, (x, y)]. Headings are in radians, anticlockwise from east, and curvature is per metre."""

    vehicle: int
    ended: float
    positions: Floats
    speed_m_s: np.ndarray
    heading: np.ndarray
    curvature: np.ndarray
    halts: np.ndarray

    @classmethod
    def through(cls, positions: Floats, speed_m_s: Floats, ended: float, vehicle: int = NOBODY) -> "Trace":
        course = _gradient(positions)
        heading = np.arctan2(course[:, 1], course[:, 0])
        # Whole turns are added, so that it has no leaps.
        heading[1:] -= math.tau * np.rint((heading[1:] - heading[:-1]) / math.tau).cumsum()
        speed, heading, curvature = (
            each.astype(np.float32) for each in (speed_m_s, heading, _gradient(heading) / MARK_M)
        )
        return cls(vehicle, ended, positions, speed, heading, curvature, np.zeros(0, HALT))


def _gradient(values: Floats) -> Floats:
    """As NumPy's along the first axis, whose preparations take several times as long as the work."""
    return np.concatenate([values[1:2] - values[:1], (values[2:] - values[:-2]) / 2, values[-1:] - values[-2:-1]])


def trace_of(vehicle: int, times: Floats, positions: Floats, velocity: Floats) -> Trace | None:
    """None if the vehicle went too short a way."""
    speed = np.hypot(*velocity.T)
    moving = np.flatnonzero(speed > MOVING_M_S)
    if len(moving) < 3:
        return None
    path = _curve(positions[moving], velocity[moving])
    along_m = np.concatenate([[0.0], np.hypot(*(path[1:] - path[:-1]).T).cumsum()])
    marks_m, steps_m = np.arange(0, along_m[-1], MARK_M), along_m[::_PARTS]
    if len(marks_m) < LEAST_MARKS:
        return None
    marks = np.array([np.interp(marks_m, along_m, each) for each in path.T]).T.copy()
    trace = Trace.through(marks, np.interp(marks_m, steps_m, speed[moving]), float(times[-1]), vehicle)
    if speed.min() >= HALT_M_S:
        return trace
    edges = np.flatnonzero(np.diff(speed < HALT_M_S, prepend=False, append=False)).reshape(-1, 2)
    halts = [
        (
            np.median(positions[first:end], axis=0),
            np.interp(np.interp(first, moving, steps_m), marks_m, trace.heading),
            *(times[first], times[end - 1], vehicle, 0, True),
        )
        for first, end in edges.tolist()
        if end - first >= LEAST_HALT_STEPS
    ]
    return trace._replace(halts=np.array(halts, HALT))


_PARTS = 3


def _curve(positions: Floats, velocity: Floats) -> Floats:
    """A cubic through each step, in parts: at motorway speed a straight line between steps would cut the bends."""
    share, chord = (np.arange(_PARTS) / _PARTS)[:, None], np.diff(positions, axis=0)[:, None]
    leaving, arriving = STEP_S * velocity[:-1, None] - chord, STEP_S * velocity[1:, None] - chord
    parts = positions[:-1, None] + share * chord + share * (1 - share) * ((1 - share) * leaving - share * arriving)
    return np.concatenate([parts.reshape(-1, 2), positions[-1:]])


class Recorder:
    """Holds the vehicles in view, and gives each one's trace when it has gone."""

    # A vehicle that stays for ten minutes is given out in pieces.
    MAX_STEPS = 1200
    _ROW = struct.Struct("5d")

    def __init__(self) -> None:
        # By vehicle: rows of time, position and velocity, packed; and the last step that it was seen.
        self._rows: dict[int, bytearray] = {}
        self._seen: dict[int, int] = {}

    def step(self, estimates: Estimates) -> list[Trace]:
        done = self._take(
            vehicle
            for vehicle, seen in self._seen.items()
            if estimates.step - seen > History.MAX_HOLE_STEPS
            or len(self._rows[vehicle]) >= self.MAX_STEPS * self._ROW.size
        )
        time = estimates.step * STEP_S
        for vehicle, (x, vx, _, y, vy, _) in zip(estimates.ids.tolist(), estimates.mean.tolist(), strict=True):
            self._rows.setdefault(vehicle, bytearray()).extend(self._ROW.pack(time, x, y, vx, vy))
            self._seen[vehicle] = estimates.step
        return done

    def finish(self) -> list[Trace]:
        return self._take(self._seen)

    def _take(self, vehicles: Iterable[int]) -> list[Trace]:
        traces = []
        for vehicle in list(vehicles):
            del self._seen[vehicle]
            rows = np.frombuffer(self._rows.pop(vehicle)).reshape(-1, 5)
            times, positions, velocity = rows[:, 0], rows[:, 1:3], rows[:, 3:]
            if (trace := trace_of(vehicle, times, positions, velocity)) is not None:
                traces.append(trace)
        return traces
