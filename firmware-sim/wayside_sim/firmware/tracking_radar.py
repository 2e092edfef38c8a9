"""A radar that sends the range and azimuth of every vehicle in view, from a pole or a circling drone."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.own_frames import FrameWriter
from wayside_sim.road.paths import Centreline, Drive, Floats, ordinary, weave


@dataclass(frozen=True)
class Radar:
    """It circles `centre` at `orbit_m`, or stands there. `clutter` is the mean number of false plots in a scan."""

    centre: tuple[float, float] = (0.0, -10.0)
    orbit_m: float = 0.0
    orbit_s: float = 60.0
    phase: float = 0.0
    reach_m: float = 300.0
    rate_hz: float = 10.0
    range_sd_m: float = 0.5
    azimuth_sd_deg: float = 0.5
    detection: float = 0.9
    clutter: float = 3.0

    def settings(self) -> dict[str, Any]:
        return {"protocol": "radar-plots", "range_sd_m": self.range_sd_m, "azimuth_sd_deg": self.azimuth_sd_deg}

    def scans(
        self, road: Centreline, drives: Sequence[Drive], start: float, end: float, random: np.random.Generator
    ) -> Iterator[tuple[float, bytes]]:
        """Each scan's time, and its body as `radar-plots` lays it out."""
        times = start + np.arange(round((end - start) * self.rate_hz)) / self.rate_hz
        angle = self.phase + 2 * np.pi * (times - start) / self.orbit_s
        sensor = (self.centre + self.orbit_m * np.column_stack([np.cos(angle), np.sin(angle)])).round(2)
        false = np.repeat(np.arange(len(times)), random.poisson(self.clutter, len(times)))
        # False plots lie about the road, where they do the most harm.
        false_places = road.place(random.uniform(0, road.length_m, len(false)), random.uniform(-40, 40, len(false)))
        numbers, places = [false], [false_places]
        for drive in drives:
            longest_s = road.length_m / abs(drive.speed_m_s) + (sum(drive.stop) + 60 if drive.stop else 0)
            first, last = times.searchsorted([drive.start, drive.start + longest_s])
            on, positions = drive.sample(road, times[first:last])
            numbers.append(first + np.flatnonzero(on))
            places.append(positions)
        scan, plots = self._measure(np.concatenate(numbers), np.concatenate(places), sensor, random)
        for number, rows in enumerate(np.split(plots, scan.searchsorted(np.arange(1, len(times))))):
            yield float(times[number]), struct.pack(">ii", *np.rint(100 * sensor[number]).astype(int)) + rows.tobytes()

    def _measure(self, scan: Any, places: Floats, sensor: Floats, random: np.random.Generator) -> tuple[Any, Any]:
        """The scan number and the (range, azimuth) of each place that is detected, by scan and then by range."""
        east, north = (places - sensor[scan]).T
        seen = (np.hypot(east, north) < self.reach_m) & (random.random(len(scan)) < self.detection)
        range_m = np.hypot(east, north) + random.normal(0, self.range_sd_m, len(scan))
        turns = np.arctan2(east, north) / (2 * np.pi) + random.normal(0, self.azimuth_sd_deg / 360, len(scan))
        decimetres, azimuths = np.rint(10 * range_m).clip(0, 65535)[seen], (np.rint(65536 * turns) % 65536)[seen]
        order = np.lexsort((decimetres, scan[seen]))
        return scan[seen][order], np.column_stack([decimetres, azimuths]).astype(">u2")[order]


class PoleRadar(Firmware):
    """Watches a site's own traffic, carried on at the speed that it had there. Now and then one car weaves."""

    radar = Radar(rate_hz=5)
    road = Centreline(600)
    FIRST_WEAVER_S, WEAVER_EVERY_S = 60.0, 1200.0
    LATENCY_S = 0.03

    def settings(self) -> dict[str, Any]:
        return self.radar.settings()

    def drives(self) -> list[Drive]:
        random, drives, weave_at = np.random.default_rng(len(self.crossings)), [], self.start + self.FIRST_WEAVER_S
        for crossing in self.crossings:
            speed_m_s = max(crossing.speed_kmh() / 3.6, 3.0)
            drives.append(
                ordinary(random, crossing.time - self.road.length_m / 2 / speed_m_s, speed_m_s, crossing.lane)
            )
            if crossing.time > weave_at and crossing.vehicle.size == "car":
                drives[-1].lane_changes = weave(random, 2.0, 1 if crossing.lane == 1 else -1)
                weave_at += self.WEAVER_EVERY_S
        return drives

    def writes(self) -> Iterator[tuple[float, bytes]]:
        writer = FrameWriter()
        for time, body in self.radar.scans(self.road, self.drives(), self.start, self.end, self.random):
            yield time + self.LATENCY_S, writer.scan(self.stamp(time), body)
