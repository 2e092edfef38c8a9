"""A site's lanes: which devices watch each, and the joining and counting of its vehicles."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from wayside.formats.records import INTERVAL_S, Flag, Interval, Passage
from wayside_agent.drivers.base import Sensor
from wayside_agent.vehicles.intervals import LaneCounter
from wayside_agent.vehicles.joining import LaneJoiner
from wayside_agent.vehicles.radar import LaneKey
from wayside_agent.vehicles.sightings import Sighting, Source

if TYPE_CHECKING:
    from wayside_agent.vehicles.lags.lane import LaneLags
    from wayside_agent.vehicles.lags.site import SiteLags


class Lane:
    def __init__(self, key: LaneKey, hold_s: float, window_s: float, lags: "LaneLags | None") -> None:
        self.lags = lags
        self.joiner = LaneJoiner(hold_s, window_s, lags.note if lags else None)
        self.counter = LaneCounter(*key)
        # Devices that are configured for this lane or have reported from it.
        self.watchers: set[int] = set()
        # The end of the last interval that was counted from its vehicles.
        self.counted_until = -math.inf


class Lanes:
    def __init__(self, sources: Sequence[Source], hold_s: float, window_s: float, model: Any | None) -> None:
        """`model` is what `lags` had learned before a restart."""
        self._sources, self._hold_s, self._window_s = sources, hold_s, window_s
        self._lanes: dict[LaneKey, Lane] = {}
        self._seeing_lanes = [source for source in sources if source.sensor.sees_lanes]
        self._busy = False
        # For each lane, the device whose own intervals count it.
        self._counted_by: dict[LaneKey, Source] = {}
        self.lags: SiteLags | None = None
        # How long vehicles are held for a late device, before they are joined.
        self.wait_s = 0.0
        if len({source.sensor for source in self._seeing_lanes}) > 1:
            from wayside_agent.vehicles.lags import site

            self.lags = site.SiteLags(sources, hold_s, window_s, model)

    def add(self, sightings: list[Sighting], now: float, oldest_open: int) -> None:
        for sighting in sightings:
            passage = sighting.passage
            lane = self._lane((passage.direction, passage.lane))
            lane.watchers.add(sighting.device)
            source = self._sources[sighting.device]
            source.heard_at = max(source.heard_at, min(passage.time, now))  # a record file's come with no bytes
            if passage.duration_s is not None:
                lane.counter.occupy(passage.time, passage.time + passage.duration_s, oldest_open)
            (lane.lags or lane.joiner).add(sighting, now)
            self._busy = True

    def take_intervals(self, source: Source) -> list[Interval]:
        """A device's own intervals, less those of lanes that another counts, so that no vehicle is counted twice."""
        intervals, source.intervals, taken = source.intervals, [], []
        for interval in intervals:
            key = (interval.direction, interval.lane)
            is_first = self._counted_by.setdefault(key, source) is source
            # Until now a camera may have counted the lane.
            counted_until = self._lanes[key].counted_until if key in self._lanes else -math.inf
            if is_first and not self._has_vehicle_counter(key) and interval.time - interval.length_s >= counted_until:
                taken.append(interval)
        return taken

    def is_idle(self) -> bool:
        """True if no sighting waits to be joined."""
        return not self._busy

    def resolve(self, now: float, oldest_open: int, everything: bool = False) -> list[Passage]:
        passages: list[Passage] = []
        if not self._busy:
            return passages
        covered, self._busy = self._covered(), False
        up = [(source, source.lanes()) for source in self._seeing_lanes if source.is_up(now)]
        if self.lags is not None:
            self.wait_s = max(lane.lags.wait_s for lane in self._lanes.values() if lane.lags)
        for key, lane in self._lanes.items():
            if not (lane.joiner.waiting or (lane.lags and lane.lags.held)):
                continue
            sensors = {source.sensor for source, keys in up if key in keys or not keys or source.index in lane.watchers}
            if lane.lags is not None:
                ready, apart = lane.lags.release(math.inf if everything else now)
                for sighting in ready:
                    lane.joiner.add(sighting, now)
                # These are not counted, as the reference has counted their vehicles.
                passages += [lane.joiner.merge([sighting], sensors) for sighting in apart]
                self._busy |= bool(lane.lags.held)
            since = min(covered[key])[0] if key in covered else None
            for passage in lane.joiner.resolve(math.inf if everything else now, sensors, since):
                # A vehicle that one sensor hands over late was counted at the time by the lane's other.
                if not (passage.flags and Flag.LATE in passage.flags and len(sensors - {Sensor.CAMERA}) > 1):
                    lane.counter.count(passage, oldest_open)
                passages.append(passage)
            self._busy |= bool(lane.joiner.waiting)
        return sorted(passages, key=lambda passage: passage.time) if len(passages) > 1 else passages

    def close(self, number: int, up_s: Sequence[float]) -> list[Interval]:
        """What bursts added to earlier intervals, and then every lane's. `up_s` is each device's time up."""
        for source in self._sources:
            for key in source.lanes():
                self._lane(key).watchers.add(source.index)
                self._lane(key).counter.measures_occupancy |= source.sensor == Sensor.LOOP
        covered, late, intervals = self._covered(), [], []
        for key, lane in sorted(self._lanes.items()):
            watchers = [self._sources[index] for index in lane.watchers]
            best_sensor, best_up_s = min([(source.sensor, up_s[source.index]) for source in watchers])
            # A camera counts only where nothing else does.
            counting = watchers if best_sensor == Sensor.CAMERA else [s for s in watchers if s.sensor != Sensor.CAMERA]
            watched_s, heard = max([up_s[source.index] for source in counting]), False
            for source in counting:
                heard |= source.vouches_for((number + 1) * INTERVAL_S) and up_s[source.index] == watched_s
            interval = lane.counter.close(number, watched_s, covered.get(key, []), heard)
            if key in self._counted_by and not self._has_vehicle_counter(key):
                lane.counter.close_late()
                continue
            if interval.count is not None:
                lane.counted_until = interval.time
            if best_up_s < watched_s - 1:
                interval.occupancy_pct = None  # another sensor counted while the one that measures it was down
            late += lane.counter.close_late()
            intervals.append(interval)
        return late + intervals

    def _has_vehicle_counter(self, key: LaneKey) -> bool:
        """Whether a loop, scale or radar reports the vehicles of a lane for which a device gives intervals."""
        watchers = self._lanes[key].watchers if key in self._lanes else ()
        return any(
            source.sensor != Sensor.CAMERA and (source.index in watchers or key in source.lanes())
            for source in self._seeing_lanes
        )

    def _lane(self, key: LaneKey) -> Lane:
        if key not in self._lanes:
            self._lanes[key] = Lane(key, self._hold_s, self._window_s, self.lags.new_lane(key) if self.lags else None)
        return self._lanes[key]

    def _covered(self) -> dict[LaneKey, list[tuple[float, float]]]:
        covered: dict[LaneKey, list[tuple[float, float]]] = {}
        for source in self._sources:
            for key, start, end in source.covered():
                covered.setdefault(key, []).append((start, end))
        return covered
