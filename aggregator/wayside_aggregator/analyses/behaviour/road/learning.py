"""When a road is learned, and from which traces: live from those before, and in a file from those nearest in time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import MAX_MARKS, MEMORY_VEHICLES, Road
from wayside_aggregator.analyses.behaviour.road.traces import NOBODY, Recorder, Trace
from wayside_aggregator.analyses.behaviour.tracker import Estimates

SAMPLED_MARKS = 8


def share_in_traffic(road: Road, traces: Sequence[Trace]) -> list[float]:
    """For each trace, how much of it lies where enough others have passed to know the road's stops."""
    marks = np.linspace(0, [len(trace.heading) - 1 for trace in traces], SAMPLED_MARKS, axis=1).astype(int)
    positions = np.concatenate([trace.positions[each] for trace, each in zip(traces, marks, strict=True)])
    heading = np.concatenate([trace.heading[each] for trace, each in zip(traces, marks, strict=True)])
    flow = survey.flow(road, positions, heading, np.repeat([trace.vehicle for trace in traces], SAMPLED_MARKS))
    return list((flow.vehicles >= survey.FOR_STOPS).reshape(len(traces), -1).mean(axis=1))


class LiveRoad:
    """A road that learns from each vehicle soon after it has gone."""

    # Two or three cycles of a signal: until then, a place where nobody has stopped may still be a stop line.
    LEAST_WATCH_S = 300.0
    # Indexing costs the same for one new trace as for many, so they wait for this long, or to be this share of all.
    WAIT_S, WAIT_SHARE = 30.0, 0.1

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.road = Road() if saved is None else Road.restored(saved)
        self.watched_s: float = saved["watched_s"] if saved else 0.0
        # When the last vehicle that it knows left.
        self.latest: float = saved["latest"] if saved else 0.0
        self._waiting: list[Trace] = []

    @property
    def knows_stops(self) -> bool:
        return self.watched_s >= self.LEAST_WATCH_S

    def is_learned(self) -> bool:
        """True if the latest vehicles mostly drove where everything can be judged."""
        latest = list(self.road.traces.values())[-10:]
        return self.knows_stops and bool(latest) and float(np.mean(share_in_traffic(self.road, latest))) >= 0.5

    def add(self, traces: Iterable[Trace]) -> None:
        """They wait for `learn`."""
        self._waiting += [trace._replace(vehicle=NOBODY) for trace in traces]

    def is_due(self, time: float) -> bool:
        """True if it is time to `learn`."""
        return bool(self._waiting) and (
            abs(time - self._waiting[0].ended) > self.WAIT_S
            or len(self._waiting) > self.WAIT_SHARE * len(self.road.traces)
        )

    def learn(self) -> None:
        for trace in self._waiting:
            # A gap in the traffic, or in the scans, shows little.
            self.watched_s += min(max(trace.ended - self.latest, 0), 30) if self.latest else 0
            self.latest = max(self.latest, trace.ended)
        if self._waiting:
            self.road.learn(self._waiting)
        self._waiting = []

    def saved(self, pack: Callable[[dict[str, Any]], Any] = dict) -> dict[str, Any]:
        return self.road.saved(pack) | {"watched_s": self.watched_s, "latest": self.latest}


class FileRoads:
    """The road at each time in a file, so that its first vehicles are judged as well as its last."""

    RELEARN_S = 300.0
    # One file may hold the roads of several sensors.
    MAX_MARKS = 10 * MAX_MARKS

    def __init__(self, steps: Iterable[Estimates]) -> None:
        recorder = Recorder()
        self._traces = [trace for estimates in steps for trace in recorder.step(estimates)] + recorder.finish()
        self._ended = np.array([trace.ended for trace in self._traces])
        self._period, self._road = np.nan, Road()

    def at(self, time: float) -> Road:
        if (period := time // self.RELEARN_S) != self._period:
            nearest = np.argsort(np.abs(self._ended - (period + 0.5) * self.RELEARN_S), kind="stable")[:MEMORY_VEHICLES]
            self._period, self._road = period, Road(self.MAX_MARKS)
            self._road.learn([self._traces[each] for each in nearest[::-1]])
        return self._road

    def vehicles_in_traffic(self) -> set[int]:
        """Those that drove some of their way on learned road."""
        return {trace.vehicle for trace in self._traces if share_in_traffic(self.at(trace.ended), [trace])[0] > 0.2}
