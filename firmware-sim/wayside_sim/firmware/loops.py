"""Loop detectors with two loops a lane: one that cuts out vehicles itself, and one that streams its raw samples."""

import heapq
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.own_frames import FrameWriter
from wayside_sim.firmware.signatures import FALL_OFF, FRINGE_M, Installation, Response, response
from wayside_sim.road.truth import Crossing

LOOP_M = 1.8
SPACING_M = 5.0
# Drivers wander about the middle of the lane, and drift a little between the two loops.
LATERAL_SD_M, DRIFT_SD_M = 0.25, 0.03
# The distortions of Hyun (2016, section 2.2). Trucks enter at a slight angle, and a few are changing lane.
SLANT_SD, LANE_CHANGE_SLANT, LANE_CHANGE_SHARE = 0.002, 0.05, 0.04
# Lanes differ in the depth of their loops and the sensitivity of their detectors.
FRINGE_SPREAD, FALL_OFF_SPREAD, MOST_SATURATION = 0.3, 0.05, 0.25
# Counts for a response of 1. Loops differ by their wiring and depth.
GAIN, GAIN_SPREAD = 5000.0, 0.3
NOISE_COUNTS = 8.0
# Recorded waveforms begin and end at about this share of their peak.
RELEASE_SHARE = 0.015


class _Pass(NamedTuple):
    """One vehicle over one loop. The response is in counts, by position past the site's reference point."""

    start: float
    end: float
    channel: int
    crossing: Crossing
    response: Response

    def counts(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        front_m = np.interp(times, self.crossing.times, self.crossing.front_m)
        return np.asarray(np.interp(front_m, *self.response, left=0, right=0))


class _Loops(Firmware):
    """Lane n has its leading loop on channel 2n - 2 and its trailing loop on the next."""

    def settings(self) -> dict[str, Any]:
        loops = [
            {"lane": lane, "channel": 2 * lane - 2, "trailing": 2 * lane - 1, "spacing_m": SPACING_M, "size_m": LOOP_M}
            for lane in range(1, self.lanes + 1)
        ]
        return {"protocol": "loop-frames", "loops": loops}

    def passes(self, least_share: float) -> list[_Pass]:
        """Every vehicle over every loop, in order, for as long as the response is above this share of its peak."""
        gains, passes = GAIN * self.random.lognormal(0, GAIN_SPREAD, 2 * self.lanes), []
        build = self.random.spawn(1)[0]
        loops = [
            Installation(
                FRINGE_M * build.lognormal(0, FRINGE_SPREAD),
                FALL_OFF * build.lognormal(0, FALL_OFF_SPREAD),
                build.uniform(0, MOST_SATURATION),
            )
            for _ in range(self.lanes)
        ]
        for crossing in self.crossings:
            lateral_m, slant = self.random.normal(0, LATERAL_SD_M), build.normal(0, SLANT_SD)
            if build.random() < LANE_CHANGE_SHARE:
                slant = build.choice((-1, 1)) * LANE_CHANGE_SLANT
            for trailing in (0, 1):
                channel = 2 * crossing.lane - 2 + trailing
                aside_m = lateral_m + self.random.normal(0, DRIFT_SD_M)
                front_m, strength = response(crossing.vehicle, LOOP_M, aside_m, slant, loops[crossing.lane - 1])
                seen = Response(front_m + trailing * SPACING_M, gains[channel] * strength)
                above_m = seen.front_m[strength > least_share * strength.max()]
                passes.append(
                    _Pass(crossing.time_at(above_m[0]), crossing.time_at(above_m[-1]), channel, crossing, seen)
                )
        return sorted(passes, key=lambda each: each.start)

    def stuck(self) -> list[tuple[float, float, int]]:
        """The start, end and channel of each time that a loop is stuck."""
        return [(start, end, 2 * int(lane) - 2) for start, end, lane in self.faults.spans("stuck-loop")]


class LoopDetector(_Loops):
    RATE_HZ = 1000
    # A slow vehicle is sent at a lower rate, so that its frame stays this small.
    MAX_SAMPLES = 2000
    LATENCY_S = 0.02

    def writes(self) -> Iterator[tuple[float, bytes]]:
        stuck, writer = self.stuck(), FrameWriter()
        passes = [
            each
            for each in self.passes(RELEASE_SHARE)
            if not any(
                start < each.end and each.start < end and channel == each.channel for start, end, channel in stuck
            )
        ]
        occupied: dict[int, dict[int, float]] = {}
        for start, end, channel in [*((each.start, each.end, each.channel) for each in passes), *stuck]:
            for second in range(math.ceil(start), math.ceil(min(end, self.end))):
                occupied.setdefault(second, {})[channel] = second - start
        waves = sorted(((each.end + self.LATENCY_S, each) for each in passes), key=lambda each: each[0])
        beats = ((second + self.LATENCY_S, None) for second in range(math.ceil(self.start), math.ceil(self.end)))
        for time, each in heapq.merge(waves, beats, key=lambda each: each[0]):
            if each is None:
                yield time, writer.presence(self.stamp(math.floor(time)), occupied.get(math.floor(time), {}))
            else:
                rate_hz = max(min(self.RATE_HZ, int(self.MAX_SAMPLES / (each.end - each.start))), 1)
                counts = each.counts(each.start + np.arange(0, each.end - each.start, 1 / rate_hz))
                counts += self.random.normal(0, NOISE_COUNTS, len(counts))
                yield time, writer.waveform(self.stamp(each.start), each.channel, rate_hz, counts)


class LoopStreamer(_Loops):
    """Vehicles pull each channel down from an offset of its own, which drifts as the road warms."""

    rate_hz = 1200
    FRAMES_PER_S = 10
    DRIFT_COUNTS, DRIFT_PERIOD_S = 600.0, 1800.0
    # The share of a vehicle's signal that the next lane's loops pick up.
    CROSSTALK = 0.008

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"baud": 921600}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        channels, writer, stuck = 2 * self.lanes, FrameWriter(), self.stuck()
        offsets, phases = self.random.uniform(8000, 20000, channels), self.random.uniform(0, 2 * np.pi, channels)
        coming, present = self.passes(0.001)[::-1], []
        for second in range(math.ceil(self.start), math.ceil(self.end)):
            times = second + np.arange(self.rate_hz) / self.rate_hz
            while coming and coming[-1].start < second + 1:
                present.append(coming.pop())
            signal = np.zeros((self.rate_hz, channels))
            for each in present:
                signal[:, each.channel] += each.counts(times)
            present = [each for each in present if each.end > second + 1]
            for start, end, channel in stuck:
                signal[(times >= start) & (times < end), channel] = 1.5 * GAIN
            counts = (
                offsets
                + self.DRIFT_COUNTS * np.sin(2 * np.pi * (second - self.start) / self.DRIFT_PERIOD_S + phases)
                - signal
            )
            counts[:, 2:] -= self.CROSSTALK * signal[:, :-2]
            counts[:, :-2] -= self.CROSSTALK * signal[:, 2:]
            counts += NOISE_COUNTS * self.random.standard_normal(counts.shape, dtype=np.float32)
            for number, part in enumerate(np.split(counts, self.FRAMES_PER_S)):
                began = second + number / self.FRAMES_PER_S
                yield began + 1 / self.FRAMES_PER_S, writer.samples(self.stamp(began), self.rate_hz, part)
