"""The radars that watch one stretch of road: scans in, fused estimates out."""

import math
from collections import defaultdict

import numpy as np

from wayside.formats.records import RadarScan
from wayside_aggregator.analyses.behaviour.filter import Floats, Motion
from wayside_aggregator.analyses.behaviour.fusion import Fusion
from wayside_aggregator.analyses.behaviour.radar_tracker import RadarTracker
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates

# A plot is sent as decimetres of range, and 65,536ths of a turn.
_UNITS_PER_METRE_AND_RADIAN = np.array([10, 65536 / math.tau])


def plots_of(scan: RadarScan) -> Floats:
    """Rows of metres and radians."""
    as_sent = np.frombuffer(scan.plots, ">u2", len(scan.plots) // 4 * 2).reshape(-1, 2)
    return np.asarray(as_sent / _UNITS_PER_METRE_AND_RADIAN)


class Scene:
    # A radar whose scans are further behind the others is not waited for. Agents send twice a second.
    PATIENCE_S = 3.0
    # Twice the design load; association costs the square of this.
    MAX_PLOTS = 500
    # A radar that places itself further off has lost its position.
    MAX_FROM_ORIGIN_M = 50_000.0
    # A fixed radar that reports a satellite position wanders by less than this.
    STANDING_M = 10.0

    def __init__(self, lag_s: float) -> None:
        self._lag_s = lag_s
        self._trackers: dict[str, RadarTracker] = {}
        self._waiting: defaultdict[int, dict[str, Estimates]] = defaultdict(dict)
        self._first_places: dict[str, tuple[float, float]] = {}
        # Whether any of its sensors has left the place where it was first heard.
        self.moving = False
        self._fusion = Fusion()
        self._done = -math.inf
        self.time = -math.inf

    def add(self, sensor: str, scan: RadarScan, origin: tuple[float, float] = (0.0, 0.0)) -> list[Estimates]:
        """`origin` is where the scan's own origin lies in the scene."""
        if sensor not in self._trackers:
            self._trackers[sensor] = RadarTracker(Motion(), self._lag_s)
        tracker = self._trackers[sensor]
        if scan.time <= tracker.time or max(abs(scan.x_m), abs(scan.y_m)) > self.MAX_FROM_ORIGIN_M:
            return []
        first_place = self._first_places.setdefault(sensor, (scan.x_m, scan.y_m))
        tracker.fixed = math.dist(first_place, (scan.x_m, scan.y_m)) < self.STANDING_M
        self.moving |= not tracker.fixed
        noise = min(max(scan.range_sd_m, 0.05), 1000), math.radians(min(max(scan.azimuth_sd_deg, 0.01), 45))
        place = np.array([origin[0] + scan.x_m, origin[1] + scan.y_m])
        self._hold(sensor, tracker.scan(scan.time, place, plots_of(scan)[: self.MAX_PLOTS], *noise))
        self.time = max(self.time, scan.time)
        if not self._waiting:
            return []
        slowest = min(each.time for each in self._trackers.values() if each.time >= self.time - self.PATIENCE_S)
        return self._release(slowest - self._lag_s)

    def finish(self) -> list[Estimates]:
        for sensor, tracker in self._trackers.items():
            self._hold(sensor, tracker.finish())
        return self._release(math.inf)

    def _hold(self, sensor: str, estimates: list[Estimates]) -> None:
        for each in estimates:
            if each.step > self._done and len(each.ids):
                self._waiting[each.step][sensor] = each

    def _release(self, before: float) -> list[Estimates]:
        steps = sorted(step for step in self._waiting if step * STEP_S < before)
        self._done = max([self._done, *steps])
        return [self._fusion.fuse(step, self._waiting.pop(step)) for step in steps]
