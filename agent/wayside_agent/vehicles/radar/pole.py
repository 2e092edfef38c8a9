"""A tracking radar on a pole: its sweeps in, and out come passages at its lines and scans with one plot a vehicle.

The scans are those of `radar-plots`, so an aggregator of any release tracks them. Fixed things are left out.
"""

import cmath
import math
import struct

from wayside.formats.records import Passage, RadarScan
from wayside_agent.drivers.base import Speed, Sweep
from wayside_agent.drivers.pole import PoleDevice
from wayside_agent.vehicles.radar import Gatherer, LaneKey
from wayside_agent.vehicles.radar.crossings import Crossings, direction_of
from wayside_agent.vehicles.radar.plots import Echo, PlotTracks
from wayside_agent.vehicles.radar.scan_rate import ScanRate
from wayside_agent.vehicles.radar.sweep_clock import SweepClock
from wayside_agent.vehicles.radar.tracks import COAST_S, ObjectTracks, Track, Tracked

# A vehicle that was not seen in this sweep is still sent, for this long.
UNSEEN_S = 0.25
# Sweeps may come this late without the radar having gone.
PATIENCE_S = 2.0


class PoleRadar(Gatherer):
    def __init__(self, settings: PoleDevice, scans: list[RadarScan]) -> None:
        super().__init__([settings.lane_of(line) for line in settings.lines])
        self._settings, self._scans = settings, scans
        self._place, self._facing = complex(settings.x_m, settings.y_m), direction_of(settings.heading_deg)
        self._begin()

    def _begin(self) -> None:
        lines = self._settings.lines
        self._objects = ObjectTracks()
        self._plots = PlotTracks(self._place, direction_of(lines[0].heading_deg) if lines else self._facing)
        self._crossings, self._clock = Crossings(self._settings), SweepClock()
        self._time, self._rate = -math.inf, ScanRate(self._settings.scan_hz)

    def add(self, reading: Sweep | Speed, time: float) -> list[Passage]:
        assert isinstance(reading, Sweep)
        passages = self.expire(math.inf) if abs(time - self._time) > COAST_S + PATIENCE_S else []
        if reading.stamp is None:
            time = self._clock.time_of(time)
        if time <= self._time:
            return passages
        self._time = time
        objects = []
        for each in reading.objects:
            if each.state != "deleted":
                place, slant = self._on_the_ground(each.ahead_m, each.left_m)
                velocity = complex(each.ahead_m_s * slant, each.left_m_s) * self._facing
                objects.append(Tracked(each.id, place, velocity, each.length_m))
        self._objects.update(objects, time)
        on_ground = ((self._on_the_ground(plot.ahead_m, plot.left_m), plot.radial_m_s) for plot in reading.plots)
        self._plots.update([Echo(place, radial_m_s * slant) for (place, slant), radial_m_s in on_ground], time)
        tracks = self._objects.tracks + self._plots.tracks
        self._send([track for track in tracks if track.is_vehicle and time - track.seen <= UNSEEN_S], time)
        return passages + self._crossings.update(tracks)

    def expire(self, now: float) -> list[Passage]:
        if self._time == -math.inf or now - self._time <= COAST_S + PATIENCE_S:
            return []
        passages = self._crossings.update([])
        self._begin()
        return passages

    def covered(self) -> list[tuple[LaneKey, float, float]]:
        delay_s = self._settings.delay_s
        return [(lane, start - delay_s, end - delay_s) for lane, start, end in self._crossings.covered()]

    def missed(self, cycles: int) -> None:
        self._clock.missed(cycles)

    def _on_the_ground(self, ahead_m: float, left_m: float) -> tuple[complex, float]:
        """The place in the site's frame, and the factor by which the slant has shrunk its speed."""
        ground_m = math.copysign(math.sqrt(max(ahead_m**2 - self._settings.height_m**2, 0.0)), ahead_m)
        slant = min(ahead_m / ground_m, 2.0) if ground_m else 1.0
        return self._place + complex(ground_m, left_m) * self._facing, slant

    def _send(self, vehicles: list[Track], time: float) -> None:
        if not self._rate.sends(time, bool(vehicles)):
            return
        settings, plots = self._settings, b""
        for vehicle in vehicles:
            range_m, angle = cmath.polar(vehicle.place - self._place)
            turn = round(65536 * (0.25 - angle / math.tau)) % 65536
            plots += struct.pack(">HH", min(round(10 * range_m), 65535), turn)
        errors = settings.range_sd_m, settings.azimuth_sd_deg
        self._scans.append(
            RadarScan(time - settings.delay_s, str(settings.name), settings.x_m, settings.y_m, *errors, plots)
        )
