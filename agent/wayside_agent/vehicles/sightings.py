"""One device as the pipeline sees it: bytes in, sightings of vehicles on the agent's clock out, and link counters."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from msgspec import Struct

from wayside.config.keys import Device
from wayside.formats.plausibility import flag_implausible
from wayside.formats.records import INTERVAL_S, NO_FLAGS, DeviceReport, Flag, Interval, Notice, Passage, RadarScan
from wayside.tables.dates import iso
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import (
    Counts,
    Garbled,
    LoopReading,
    PlateRead,
    Presence,
    Pulse,
    Reading,
    Samples,
    Scan,
    SelfTest,
    Sensor,
    Speed,
    Sweep,
    Timed,
    TimeFix,
    Vehicle,
    Waveform,
)
from wayside_agent.drivers.camera import CameraDevice
from wayside_agent.drivers.loop import LoopDevice
from wayside_agent.vehicles.bursts import Arrived, Bursts
from wayside_agent.vehicles.device_counts import DeviceCounts
from wayside_agent.vehicles.device_time import DeviceClock
from wayside_agent.vehicles.failures import Failures
from wayside_agent.vehicles.radar import LaneKey, gatherer_for, scan_rate_for
from wayside_agent.vehicles.watching import Watching

if TYPE_CHECKING:
    from wayside_agent.vehicles.loops.channels import LoopBank
    from wayside_agent.vehicles.plates import PlateMerger

COUNTERS = ("received_bytes", "readings", "garbled_bytes", "lost_frames")
# Readings that come whether or not there is traffic, and those that a loop detector gives.
_REGULAR, _OF_LOOPS = {Samples, TimeFix, Scan, Sweep}, (Samples, Waveform, Presence, Pulse)


class Sighting(Struct, gc=False):
    passage: Passage
    sensor: Sensor
    offset_m: float
    device: int


class Decoded(Struct, gc=False):
    """A chunk of `size` bytes as the driver read it. `several_sensors` names them, if it has heard more than one."""

    size: int
    readings: list[Reading]
    several_sensors: str


class Source:
    # Bytes this soon after opening may be the tail of a line: a USB adapter holds bytes for up to 16 ms.
    MID_LINE_S = 0.03
    # A detector that has been sending presence or samples does so every second; this long without is a dead link.
    SILENCE_S = 10.0
    # After this long without a reply, a polled device's counters may have wrapped, so it starts from a new baseline.
    STALE_S = 240.0
    # More than any change of zone or summer time.
    STAMP_JUMP_S = 86_400

    def __init__(
        self, index: int, settings: Device, hold_s: float, plate_key: bytes | None, by_stamp: bool = False
    ) -> None:
        self.index, self.settings, self.name = index, settings, str(settings.name)
        self.sensor = DRIVERS[settings.protocol].sensor
        self.driver = DRIVERS[settings.protocol](settings)
        self.notices: list[Notice] = []
        self.scans: list[RadarScan] = []
        self.intervals: list[Interval] = []
        self._counts = DeviceCounts(settings.direction)
        # A device that gives intervals is down if the next has not come by then.
        self._due_by = math.inf
        # How far ahead of the agent's clock a GPS receiver has read. Whoever uses these takes them.
        self.fixes: deque[float] = deque(maxlen=16)
        self.totals: Counter[str] = Counter()
        self._hold_s, self._by_stamp = hold_s, by_stamp
        self._clock = DeviceClock(hold_s, by_stamp)
        self._loops: LoopBank | None = None
        self._plates: PlateMerger | None = None
        # Each is imported only at a site that has such a device, to spare the others' memory.
        if isinstance(settings, LoopDevice):
            from wayside_agent.vehicles.loops import channels

            self._loops = channels.LoopBank(settings, hold_s / 2)
        if isinstance(settings, CameraDevice) and plate_key:
            from wayside_agent.vehicles import plates

            self._plates = plates.PlateMerger(settings, plate_key)
        self._scan_rate = scan_rate_for(self.driver)
        self._radar = gatherer_for(self.driver, self.scans)
        if self._radar is not None and self._radar.lanes:
            self.sensor = Sensor.RADAR
        self._report = DeviceReport(0.0, self.name)
        self._opened_at: float | None = None
        self._fresh = self._mid_line = False
        self._beat_at: float | None = None
        self._last_stamps: dict[int, float] = {}
        # By direction, as each of a scale's may have its own clock.
        self._bursts: defaultdict[int, Bursts] = defaultdict(lambda: Bursts(hold_s))
        self.watching = Watching()
        # When it last sent anything sound, and why all that it has sent since is not.
        self.heard_at = -math.inf
        self.garbled_reason: str | None = None
        self._failures = Failures(self.name)
        # True if its device server is asked all the time whether it is there.
        self._link_is_probed = False

    def lanes(self) -> list[LaneKey]:
        """The lanes that it is known to watch; none if only its records say."""
        if self._loops is not None:
            return [(pair.direction, pair.loop.lane) for pair in self._loops.pairs]
        if self._radar is not None and self._radar.lanes:
            return self._radar.lanes
        return (
            []
            if self.settings.lane is None or not self.sensor.sees_lanes
            else [(self.settings.direction, self.settings.lane)]
        )

    def is_up(self, now: float) -> bool:
        beating = self._beat_at is None or now - self._beat_at < self.SILENCE_S + self._hold_s
        return self._opened_at is not None and beating and now < self._due_by

    def problem(self, now: float) -> str | None:
        """Why nothing that it sends is of use, if that is so."""
        return self.garbled_reason if now - self.heard_at > self.SILENCE_S + INTERVAL_S else None

    def vouches_for(self, end: float) -> bool:
        """Whether its silence in the interval that ends then means that nothing passed."""
        has_failed = self._failures.last_at > min(self.heard_at, end - INTERVAL_S)
        return not has_failed and self.heard_at >= end - self.settings.quiet_s

    def tick(self, now: float, interval: int, seconds: float) -> None:
        """Note whether it was up for these seconds of an interval, which end `now`."""
        if self.is_up(now):
            self.watching.add(now, interval, seconds, proven=self._beat_at is None and not self._link_is_probed)
        else:
            self.watching.disprove()

    def holds_readings(self) -> bool:
        """False if `expire` has nothing to do until more is read."""
        if self._loops is not None:
            return self._loops.awaits_partner()
        if self._radar is not None or (self._plates is not None and self._plates.knows_vehicles()):
            return True
        return bool(self._bursts) and any(map(Bursts.is_holding, self._bursts.values()))

    def is_idle(self, now: float) -> bool:
        """True if, from `now` until its next event, one long `tick` does what many short ones would."""
        needs_proof = self._beat_at is not None or self._link_is_probed or self._due_by < math.inf
        return not (
            self.notices or self.scans or self.intervals or self.holds_readings() or (needs_proof and self.is_up(now))
        )

    def open(self, now: float) -> None:
        sensor_ids, self.driver = self.driver.sensor_ids, DRIVERS[self.settings.protocol](self.settings)
        self.driver.sensor_ids = sensor_ids
        self._opened_at, self._fresh, self._link_is_probed = now, not self.settings.takes_messages, False
        self._beat_at = -math.inf if self.driver.polled else None
        if self.sensor == Sensor.COUNTER and self._due_by == math.inf:
            self._due_by = now + self.settings.quiet_s

    def close(self, now: float) -> list[Sighting]:
        self._opened_at = None
        self.watching.disprove()
        return self.take(self.driver.finish(), now) + self.flush()

    def server_answered(self, time: float) -> None:
        """Its device server was still there at this time."""
        self._link_is_probed = True
        if self._beat_at is None:
            self.watching.prove(time)

    def feed(self, chunk: bytes, now: float) -> list[Sighting]:
        return self.receive(self.decode([chunk])[0], now) if chunk else []

    def decode(self, chunks: Iterable[bytes]) -> list[Decoded]:
        """The work on these chunks that does not depend on when they came.

        `receive` must be given each in turn before the next `open`, `close`, `sent` or `take`.
        """
        driver, decoded = self.driver, []
        for chunk in chunks:
            readings = driver.feed(chunk)
            several_sensors = " ".join(driver.sensor_ids)[:200] if len(driver.sensor_ids) > 1 else ""
            decoded.append(Decoded(len(chunk), readings, several_sensors))
        if self._loops is not None:
            self._loops.measure_ahead([one for each in decoded for one in each.readings if type(one) is Waveform])
        return decoded

    def receive(self, chunk: Decoded, now: float) -> list[Sighting]:
        if self._link_is_probed:
            self.server_answered(now)
        if self._fresh and self._opened_at is not None:
            self._fresh, self._mid_line = False, now - self._opened_at < self.MID_LINE_S
        self._report.received_bytes += chunk.size
        sightings = self.take(chunk.readings, now)
        if chunk.several_sensors:
            self.notices.append(Notice(now, "several-sensors", self.name, chunk.several_sensors))
        return sightings

    def sent(self, request: bytes, now: float) -> list[Sighting]:
        if self._beat_at is not None and self.STALE_S < now - self._beat_at < math.inf:
            self.open(now)
        return self.take(self.driver.sent(request), now)

    def take(self, readings: Iterable[Reading], now: float) -> list[Sighting]:
        passages = []
        for reading in readings:
            if isinstance(reading, Timed):
                self._report.readings += 1
                self.heard_at, self.garbled_reason = now, None
                if self._failures.last_at > -math.inf and not isinstance(reading, Presence):
                    self.notices += self._failures.clear(now)
                passages += self._take_timed(reading, now)
            elif isinstance(reading, Garbled):
                self._report.garbled_bytes += reading.size
                self.garbled_reason = reading.reason
                self.notices.append(Notice(now, "undecodable", self.name, reading.reason))
                # A device that speaks all the time shows by its silence when it fails.
                if self._beat_at is None and not self._mid_line:
                    self.notices += self._failures.add(reading.reason, now)
            else:
                self._report.lost_frames += reading.frames
                if self._radar is not None:
                    self._radar.missed(reading.frames)
            self._mid_line = False
        return self._sightings(passages) if passages else []

    def take_stamped(self, reading: Reading) -> list[Sighting]:
        """Take a reading from a file, as if it had arrived the moment the device could send it."""
        now = (reading.stamp or 0.0) + reading.span_s if isinstance(reading, Timed) else 0.0
        return (self.expire(now) if self.holds_readings() else []) + self.take([reading], now)

    def expire(self, now: float) -> list[Sighting]:
        """Vehicles for which nothing more will come."""
        if self._loops is not None:
            return self._sightings(_shifted(self._loops.expire(now - self._clock.offset_s), self._clock.offset_s))
        passages = []
        for bursts in self._bursts.values():
            for arrived in bursts.expire(now):
                passages += self._passages(arrived)
        if self._radar is not None:
            passages += self._radar.expire(now)
        if self._plates is not None:
            passages += self._plates.expire(now - self._hold_s / 6)
        return self._sightings(passages) if passages else []

    def flush(self) -> list[Sighting]:
        """Everything held back, because the input or the clock has broken off."""
        sightings = (
            self._sightings(_shifted(self._loops.finish(), self._clock.offset_s))
            if self._loops
            else self.expire(math.inf)
        )
        self.watching.disprove(grace_s=self._hold_s)
        self._clock, self._beat_at = (
            DeviceClock(self._hold_s, self._by_stamp),
            -math.inf if self.driver.polled else None,
        )
        return sightings

    def clock_stepped(self, step_s: float) -> None:
        """The agent's own, after a `flush`."""
        self.heard_at += step_s
        self._due_by += step_s
        self._failures.last_at += step_s
        self._bursts.clear()
        self.watching.forget()

    def covered(self) -> list[tuple[LaneKey, float, float]]:
        """From when to when loops are covered by vehicles not yet reported."""
        if self._radar is not None:
            return self._radar.covered()
        if self._loops is None:
            return []
        shift_s = self._clock.offset_s - self.settings.delay_s
        spans = self._loops.unfinished()
        return [((pair.direction, pair.loop.lane), start + shift_s, end + shift_s) for pair, start, end in spans]

    def report(self, time: float, up_s: float) -> DeviceReport:
        """The counters since the last report."""
        report, self._report = self._report, DeviceReport(0.0, self.name)
        report.time, report.up_s = time, up_s
        for name in COUNTERS:
            self.totals[name] += getattr(report, name)
        return report

    def counters(self) -> dict[str, int]:
        """Since the agent started."""
        return {name: self.totals[name] + getattr(self._report, name) for name in COUNTERS}

    def _take_timed(self, reading: Timed, now: float) -> list[Passage]:
        if type(reading) in _REGULAR or self.driver.polled or (type(reading) is Presence and reading.regular):
            self._beat_at = now
        if self._beat_at is not None:
            self.watching.prove()
        if self._loops is not None and isinstance(reading, _OF_LOOPS):
            return self._loop_passages(self._loops, reading, now)
        if type(reading) is PlateRead:
            direction = 0
            if self._mid_line:
                reading.text = None  # half a plate looks like a whole one
        elif type(reading) is Vehicle:
            direction = reading.passage.direction
            if self._radar is not None:
                self._radar.device_counted()
        else:
            return self._passages(Arrived(reading, now))
        if self._by_stamp or reading.stamp is None:
            return self._passages(Arrived(reading, now))
        passages = []
        for arrived in self._bursts[direction].add(reading, now):
            passages += self._passages(arrived)
        return passages

    def _loop_passages(self, loops: "LoopBank", reading: LoopReading, now: float) -> list[Passage]:
        offset_before_s = self._clock.offset_s
        self._clock.time_of(reading, now)
        offset_s = self._clock.offset_s
        # What was held when the device's clock jumped belongs to the old offset.
        held = _shifted(loops.finish(), offset_before_s) if abs(offset_s - offset_before_s) > self._hold_s else []
        passages = loops.add(reading)
        return held + _shifted(passages, offset_s) if passages else held

    def _passages(self, arrived: Arrived) -> list[Passage]:
        reading, now, burst_time = arrived.reading, arrived.arrival, arrived.burst_time
        time = self._clock.time_of(reading, now) if burst_time is None else burst_time
        flags = Flag.LATE if burst_time is not None and now - reading.span_s - time > self._hold_s else NO_FLAGS
        if type(reading) is Vehicle:
            reading.passage.time, reading.passage.device_time = time, reading.stamp
            if flags:
                reading.passage.flags |= flags
            self._watch_stamps(reading, now)
            return [reading.passage]
        if type(reading) is PlateRead:
            return self._plates.add(reading, time, flags) if self._plates else []
        if self._radar is not None and isinstance(reading, Sweep | Speed):
            return self._radar.add(reading, time)
        if isinstance(reading, SelfTest) and reading.faults:
            self.notices.append(Notice(now, "device-fault", self.name, "; ".join(reading.faults)))
        elif isinstance(reading, Counts):
            self._due_by = now + 2 * reading.period_s + self.SILENCE_S
            if (interval := self._counts.record(reading, now)) is not None:
                self.intervals.append(interval)
        elif isinstance(reading, Scan):
            reading.scan.time = time - self.settings.delay_s
            if self._scan_rate is None or self._scan_rate.sends(time, bool(reading.scan.plots)):
                self.scans.append(reading.scan)
        elif isinstance(reading, TimeFix) and reading.plausible:
            self.fixes.append((reading.stamp or 0.0) - now)
        elif isinstance(reading, TimeFix):
            self.notices.append(Notice(now, "gps-wrong-date", self.name, iso(reading.stamp or 0.0)[:10]))
        return []

    def _watch_stamps(self, vehicle: Vehicle, now: float) -> None:
        """Each direction of a scale may have its own clock."""
        if vehicle.stamp is not None:
            ahead_s = vehicle.stamp - now
            step_s = ahead_s - self._last_stamps.get(vehicle.passage.direction, ahead_s)
            self._last_stamps[vehicle.passage.direction] = ahead_s
            if abs(step_s) > self.STAMP_JUMP_S:
                self.notices.append(Notice(now, "device-clock-jump", self.name, f"{step_s / 86_400:+.1f} days"))

    def _sightings(self, passages: list[Passage]) -> list[Sighting]:
        sightings = []
        for passage in passages:
            passage.time -= self.settings.delay_s
            flag_implausible(passage)
            sightings.append(Sighting(passage, self.sensor, self.settings.offset_m, self.index))
        return sightings


def _shifted(passages: list[Passage], offset_s: float) -> list[Passage]:
    for passage in passages:
        passage.time += offset_s
    return passages
