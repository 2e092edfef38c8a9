"""What is remembered of a road: the latest traces through each square of it, and the halts of many more vehicles.

Newer traffic pushes out older, square by square, so the road follows roadworks and a quiet arm is not forgotten
because a busy one is near.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.queues import is_ahead
from wayside_aggregator.analyses.behaviour.road.traces import HALT, MARK_M, NOBODY, Trace

# Each square of one mark's length keeps this many marks, about one a vehicle. A trace goes when it has too few left.
MARKS_PER_SQUARE, LEAST_MARKS_LEFT = 40, 3
# Nothing is remembered from before this many vehicles ago.
MEMORY_VEHICLES = 3000
# 240 km of driving, which takes about 4 MB with its index.
MAX_MARKS = 60_000
# In the search for marks, a radian of heading counts as this many metres, so other directions are far away.
METRES_PER_RADIAN = 5.0
REACH_M = 9.0


class Near(NamedTuple):
    """The marks around some places, as [place, mark]. Only those that are `found` mean anything."""

    found: NDArray[np.bool_]
    # Of the mark's trace: higher is newer.
    serial: NDArray[np.int32]
    # How far the place is ahead of the mark, and to the left of the mark's path.
    ahead_m: Floats
    left_m: Floats
    # The heading of that path abreast of the place, less the heading asked about.
    turn: Floats
    speed_m_s: Floats


class Road:
    def __init__(self, max_marks: int = MAX_MARKS) -> None:
        self._max_marks = max_marks
        # By serial, oldest first.
        self.traces: dict[int, Trace] = {}
        self.halts = np.zeros(0, HALT)
        self.vehicles = 0
        self._tree: Any = None

    def learn(self, traces: Sequence[Trace]) -> None:
        """Later traces count as newer."""
        halts = [self.halts]
        for serial, trace in enumerate(traces, self.vehicles):
            self.traces[serial] = trace
            halts.append(trace.halts.copy())
            halts[-1]["serial"], halts[-1]["vehicle"] = serial, trace.vehicle
        known, self.halts = len(self.halts), np.concatenate(halts)
        for halt in self.halts[known:]:
            others = self.halts[(self.halts["began"] <= halt["ended"]) & (self.halts["ended"] >= halt["began"] - 5)]
            others = others[others["serial"] != halt["serial"]]
            ahead = is_ahead(halt["position"], halt["heading"], others["position"], others["heading"])
            halt["first_in_queue"] = not ahead.any()
        self.vehicles += len(traces)
        self.halts = self.halts[self.halts["serial"] >= self.vehicles - MEMORY_VEHICLES][-4 * MEMORY_VEHICLES :]
        self._index()

    def near(self, positions: Floats, heading: Floats, vehicles: NDArray[np.int64], count: int) -> Near:
        """The `count` marks nearest each place and heading, without those that the vehicle there left itself."""
        if self._tree is None:
            nothing = np.zeros((len(positions), count))
            return Near(nothing > 0, nothing.astype(np.int32), nothing, nothing, nothing, nothing)
        distance, marks = self._tree.query(_searchable(positions, heading), count, distance_upper_bound=REACH_M)
        found = np.isfinite(distance)
        marks[~found] = 0
        x, y, east, north = self._tree.data.take(marks, axis=0).transpose(2, 0, 1)
        to_east, to_north, curvature = positions[:, :1] - x, positions[:, 1:] - y, self._curvature[marks]
        ahead_m = (east * to_east + north * to_north) / METRES_PER_RADIAN
        left_m = (east * to_north - north * to_east) / METRES_PER_RADIAN - curvature * ahead_m**2 / 2
        turn = self._heading[marks] + curvature * ahead_m - heading[:, None]
        turn -= 2 * np.pi * np.rint(turn / (2 * np.pi))
        owner = self._owner[marks]
        found &= (owner == NOBODY) | (owner != vehicles[:, None])
        return Near(found, self._serial[marks], ahead_m, left_m, turn, self._speed_m_s[marks])

    def _index(self) -> None:
        """Forget what has been pushed out, and make the rest searchable."""
        from scipy.spatial import KDTree

        serials = np.array(
            [each for each in reversed(self.traces) if each >= self.vehicles - MEMORY_VEHICLES], np.int32
        )
        if not len(serials):
            return
        # The old index goes first, so that there are never two.
        self._tree = None
        traces = [self.traces[serial] for serial in serials.tolist()]
        lengths = np.array([len(each.heading) for each in traces])
        positions = np.concatenate([each.positions for each in traces])
        kept = _first_in_their_squares(positions)
        wanted = np.add.reduceat(kept, lengths.cumsum() - lengths, dtype=np.int32) >= LEAST_MARKS_LEFT
        wanted &= np.cumsum(lengths * wanted) <= self._max_marks
        kept &= wanted.repeat(lengths)
        self.traces = {serial: self.traces[serial] for serial in serials[wanted][::-1].tolist()}
        self._serial = serials.repeat(lengths)[kept]
        self._owner = np.array([each.vehicle for each in traces], np.int32).repeat(lengths)[kept]
        self._heading = np.concatenate([each.heading for each in traces])[kept]
        self._curvature = np.concatenate([each.curvature for each in traces])[kept]
        self._speed_m_s = np.concatenate([each.speed_m_s for each in traces])[kept]
        if kept.any():
            places = _searchable(positions.compress(kept, axis=0), self._heading)
            self._tree = KDTree(places, leafsize=32, compact_nodes=False, balanced_tree=False)

    def saved(self, pack: Callable[[dict[str, Any]], Any] = dict) -> dict[str, Any]:
        """Plain data. A trace's positions are in centimetres, each from the one before.

        `pack` may encode each trace as it is made: as Python's numbers, all of them take ten times the room.
        """
        traces = (
            {
                "serial": serial,
                "ended": trace.ended,
                "steps_cm": np.diff(np.rint(100 * trace.positions).astype(int), axis=0, prepend=0).ravel().tolist(),
                "speed_kmh": np.rint(3.6 * trace.speed_m_s).astype(int).tolist(),
            }
            for serial, trace in self.traces.items()
        )
        halts = {name: self.halts[name].round(2).tolist() for name in ("position", "heading", "began", "ended")}
        halts |= {name: self.halts[name].tolist() for name in ("serial", "first_in_queue")}
        return {"vehicles": self.vehicles, "traces": [pack(each) for each in traces], "halts": halts}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Road":
        road = cls()
        road.vehicles, road.halts = saved["vehicles"], np.zeros(len(saved["halts"]["serial"]), HALT)
        road.halts["vehicle"] = NOBODY
        for name in set(HALT.names or ()).intersection(saved["halts"]) if len(road.halts) else ():
            road.halts[name] = saved["halts"][name]
        for each in saved["traces"]:
            positions = np.cumsum(np.reshape(each["steps_cm"], (-1, 2)), axis=0) / 100
            road.traces[each["serial"]] = Trace.through(positions, np.array(each["speed_kmh"]) / 3.6, each["ended"])
        road._index()
        return road


def _searchable(positions: Floats, heading: Floats) -> Floats:
    places = np.empty((len(positions), 4))
    places[:, :2] = positions
    places[:, 2], places[:, 3] = METRES_PER_RADIAN * np.cos(heading), METRES_PER_RADIAN * np.sin(heading)
    return places


def _first_in_their_squares(positions: Floats) -> NDArray[np.bool_]:
    """True for the first MARKS_PER_SQUARE of these marks in each square."""
    square = (np.floor(positions[:, 0] / MARK_M).astype(np.int64) << 32) + np.floor(positions[:, 1] / MARK_M).astype(
        int
    )
    order = np.argsort(square, kind="stable")
    square, first = square[order], np.ones(len(order), bool)
    first[order[MARKS_PER_SQUARE:]] = square[MARKS_PER_SQUARE:] != square[:-MARKS_PER_SQUARE]
    return first
