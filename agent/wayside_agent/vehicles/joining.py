"""Join what a lane's loop, scale and camera each saw of one vehicle into one passage.

Vehicles do not overtake within a site, so each sensor reports a lane in order. A sighting waits for a partner until
that sensor has reported a later vehicle, or until `hold_s` has passed. lags/ first puts right a device that is late.
"""

from bisect import insort
from collections.abc import Callable, Set
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import fields

from wayside.formats.records import Flag, Passage
from wayside_agent.drivers.base import Sensor
from wayside_agent.vehicles.sightings import Sighting

_MEASURED = [field.name for field in fields(Passage) if field.default is None]
_measurements = attrgetter(*_MEASURED)
_FLAG_OF = {"speed_kmh": Flag.IMPLAUSIBLE_SPEED, "length_m": Flag.IMPLAUSIBLE_LENGTH}
_TIME, _SENSOR = attrgetter("sighting.passage.time"), attrgetter("sensor")


class _Waiting(Struct, gc=False):
    sighting: Sighting
    arrived: float


class LaneJoiner:
    # Loops and scales report a vehicle once it has cleared them, which takes a truck about this far.
    CLEARING_M = 25.0
    MAX_WAIT_S = 60.0
    MIN_SPEED_M_S, CRAWL_M_S, FREE_FLOW_M_S = 1.0, 3.0, 25.0
    # How many of a sensor's oldest sightings are tried as partners, so that a burst does not cost its square.
    LOOK_AHEAD = 8

    def __init__(self, hold_s: float, window_s: float, note: Callable[[list[Sighting]], None] | None = None) -> None:
        """`note` is told which sightings made each passage."""
        self._hold_s, self._window_s, self._note = hold_s, window_s, note
        # Each sensor's sightings in order of time. No list is empty.
        self.waiting: dict[Sensor, list[_Waiting]] = {}
        self._speed_m_s: float | None = None

    def add(self, sighting: Sighting, now: float) -> None:
        if (own_m_s := speed_m_s(sighting)) is not None:
            self._speed_m_s = (own_m_s + (self._speed_m_s or own_m_s)) / 2
        insort(self.waiting.setdefault(sighting.sensor, []), _Waiting(sighting, now), key=_TIME)

    def resolve(self, now: float, sensors: Set[Sensor], covered_since: float | None = None) -> list[Passage]:
        """The passages that are complete. `sensors` are those that watch this lane and are up."""
        if len(self.waiting) == 1 and sensors <= self.waiting.keys():  # no other sensor could add anything
            return [self.merge([each.sighting], sensors) for each in self.waiting.popitem()[1]]
        passages = []
        while self.waiting:
            first = min([queue[0] for queue in self.waiting.values()], key=self._time_at_reference)
            # The anchor is the group's most believed member.
            group, anchor, settled, wait_s = [first], first, True, self._hold_s
            for sensor in sorted({*sensors, *self.waiting} - {first.sighting.sensor}):
                partner, certain = self._partner(anchor, sensor)
                if partner:
                    group.append(partner)
                    anchor = partner if sensor < anchor.sighting.sensor else anchor
                settled &= certain
                if not partner and not certain and sensor != Sensor.CAMERA:
                    on_loop = (
                        covered_since is not None and covered_since < self._time_at_reference(first) + self._hold_s
                    )
                    travel_m = self.CLEARING_M + abs(first.sighting.offset_m)
                    wait_s = self._hold_s + (
                        self.MAX_WAIT_S if on_loop else travel_m / self._speed(first.sighting, unknown=self.CRAWL_M_S)
                    )
            if not settled and now - first.arrived < wait_s:
                break
            for member in group:
                queue = self.waiting[member.sighting.sensor]
                queue.remove(member)
                if not queue:
                    del self.waiting[member.sighting.sensor]
            passages.append(self.merge([each.sighting for each in group], sensors))
        return passages

    def _time_at_reference(self, waiting: _Waiting) -> float:
        sighting = waiting.sighting
        return sighting.passage.time - (sighting.offset_m and sighting.offset_m / self._speed(sighting))

    def _partner(self, anchor: _Waiting, sensor: Sensor) -> tuple[_Waiting | None, bool]:
        """The sensor's sighting of the anchor's vehicle, and whether waiting could not change the answer."""
        if sensor not in self.waiting:
            return None, False
        queue, fellows = self.waiting[sensor], self.waiting[anchor.sighting.sensor][: self.LOOK_AHEAD]
        if len(queue) == len(fellows) == 1:  # as in free flow: no choice of partner, and no rival for it
            misfit = self._misfit(anchor, queue[0])
            return (queue[0], abs(misfit) < 0.5) if abs(misfit) <= 1 else (None, misfit > 0)
        candidates = [(self._misfit(anchor, each), each) for each in queue[: self.LOOK_AHEAD]]
        rivals = [each for each in fellows if each.sighting.passage.time > anchor.sighting.passage.time]
        for misfit, candidate in sorted(candidates, key=lambda each: abs(each[0])):
            if abs(misfit) <= 1 and not any(abs(self._misfit(rival, candidate)) < abs(misfit) for rival in rivals):
                return candidate, abs(misfit) < 0.5 or (misfit > 0 and bool(rivals))
        return None, any(misfit > 0 for misfit, _ in candidates)

    def _misfit(self, one: _Waiting, other: _Waiting) -> float:
        """How much later the other is than the same vehicle would be, in windows."""
        a, b = one.sighting, other.sighting
        travel_s = 0.0 if a.offset_m == b.offset_m else (b.offset_m - a.offset_m) / self._speed(a, b)
        # Speed can change between the sensors, most of all in a queue.
        return (b.passage.time - a.passage.time - travel_s) / (self._window_s + 0.3 * abs(travel_s))

    def _speed(self, *sightings: Sighting, unknown: float = FREE_FLOW_M_S) -> float:
        """The vehicle's own speed, else the lane's recent one."""
        for sighting in sightings:
            if found_m_s := speed_m_s(sighting):
                break
        else:
            found_m_s = self._speed_m_s or unknown
        return found_m_s if found_m_s > self.MIN_SPEED_M_S else self.MIN_SPEED_M_S

    def merge(self, group: list[Sighting], sensors: Set[Sensor]) -> Passage:
        """Each value comes from the most believed sensor that has a plausible one."""
        if self._note is not None:
            self._note(group)
        lead, *others = group = sorted(group, key=_SENSOR) if len(group) > 1 else group
        passage = lead.passage
        if lead.offset_m:
            passage.time -= lead.offset_m / self._speed(*group)
        for sighting in others:
            other, flags = sighting.passage, sighting.passage.flags
            for name, value in zip(_MEASURED, _measurements(other), strict=True):
                if value is None:
                    continue
                own, doubt = getattr(passage, name), _FLAG_OF.get(name)
                if own is None or (doubt and doubt in passage.flags):
                    setattr(passage, name, value)
                    if doubt:
                        passage.flags &= ~doubt
                elif doubt and flags:
                    flags &= ~doubt
            if flags:
                passage.flags |= flags
        if lead.sensor == Sensor.CAMERA and sensors - {Sensor.CAMERA}:
            passage.flags |= Flag.PLATE_ONLY
        return passage


def speed_m_s(sighting: Sighting) -> float | None:
    passage = sighting.passage
    if not passage.speed_kmh or (passage.flags and Flag.IMPLAUSIBLE_SPEED in passage.flags):
        return None
    return passage.speed_kmh / 3.6
