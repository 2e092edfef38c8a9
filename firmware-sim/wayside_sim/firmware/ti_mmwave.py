"""A TI mmWave board with the out-of-box firmware, which gives plots, with a tracker, or with the traffic firmware."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from wayside_sim.firmware.pole import Body, OwnTracker, PoleFirmware
from wayside_sim.road.paths import Floats

MARK = bytes([2, 1, 4, 3, 6, 5, 8, 7])


def packet(frame: int, points: int, blocks: dict[int, bytes]) -> bytes:
    body, size = _body(blocks, header_bytes=40)
    header = struct.pack("<8I", 0x03060000, size, 0xA1843, frame, 0, points, sum(map(bool, blocks.values())), 0)
    return (MARK + header + body).ljust(size, b"\x0f")


def traffic_packet(frame: int, blocks: dict[int, bytes]) -> bytes:
    """The traffic firmware's header is longer, and ends in a checksum of itself."""
    body, size = _body(blocks, header_bytes=52)
    header = MARK + struct.pack("<5I20xH", 0x03050004, 0xA6843, 0, size, frame, sum(map(bool, blocks.values())))
    total = sum(struct.unpack("<25H", header))
    return (header + struct.pack("<H", ~((total >> 16) + total) & 0xFFFF) + body).ljust(size, b"\x0f")


def _body(blocks: dict[int, bytes], header_bytes: int) -> tuple[bytes, int]:
    """The blocks that are not empty, and the size of their packet with its padding."""
    body = b"".join(struct.pack("<II", kind, len(payload)) + payload for kind, payload in blocks.items() if payload)
    return body, -(-(header_bytes + len(body)) // 32) * 32


class TiPlotRadar(PoleFirmware):
    REACH_M, PERIOD_S = 120.0, 0.1
    RANGE_SD_M, AZIMUTH_SD_DEG, RADIAL_SD_M_S = 0.25, 0.6, 0.2
    # The mean number of false plots in a frame, which move at any speed.
    CLUTTER = 2.0

    def settings(self) -> dict[str, Any]:
        return {"protocol": "ti-mmwave", "firmware": "out-of-box", **self.pose()}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        for frame, (time, bodies) in enumerate(self.views(), 1):
            range_m, azimuth, radial = self.plots(bodies).T
            points = np.column_stack([range_m * np.sin(azimuth), range_m * np.cos(azimuth), 0 * radial, radial])
            strengths = struct.pack("<HH", 150, 500) * len(points)
            yield time, packet(frame, len(points), {1: points.astype("<f4").tobytes(), 7: strengths})

    def plots(self, bodies: list[Body]) -> Floats:
        """Rows of range, azimuth to the right and radial speed. A body gives more when it is long and near."""
        random, table = self.random, np.array([body[1:] for body in bodies])
        counts = random.poisson((1.5 + table[:, 4]) * np.clip(50 / table[:, 0], 0.4, 1.2))
        ahead, left, ahead_m_s, left_m_s, length_m, width_m = table.repeat(counts, axis=0).T
        ahead, left = (ahead, left) + random.uniform(-0.5, 0.5, (2, len(ahead))) * (length_m, width_m)
        range_m = np.hypot(ahead, left)
        true = np.column_stack([range_m, np.arctan2(-left, ahead), (ahead * ahead_m_s + left * left_m_s) / range_m])
        errors = random.normal(0, (self.RANGE_SD_M, np.radians(self.AZIMUTH_SD_DEG), self.RADIAL_SD_M_S), true.shape)
        false = random.uniform((5, -0.5, -30), (self.REACH_M, 0.3, 30), (random.poisson(self.CLUTTER), 3))
        plots: Floats = np.concatenate([true + errors, false])
        return random.permutation(plots[(plots[:, 0] > 1) & (np.abs(plots[:, 1]) < 1.2)])


class TiTrackRadar(TiPlotRadar):
    # Of elevation, azimuth, speed, range and signal.
    UNITS = (0.01, 0.01, 0.01, 0.01, 0.04)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"firmware": "tracker"}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        tracker = OwnTracker(self.random)
        for frame, (time, bodies) in enumerate(self.views(), 1):
            plots = np.rint(self.plots(bodies) / 0.01).astype(int).tolist()
            points = struct.pack("<5f", *self.UNITS) + b"".join(
                struct.pack("<bbhHH", 0, azimuth, speed, distance, 400) for distance, azimuth, speed in plots
            )
            yield time, packet(frame, len(plots), {1020: points, 1010: _tracks(tracker, bodies)})


class TiTrafficRadar(TiPlotRadar):
    def settings(self) -> dict[str, Any]:
        return super().settings() | {"firmware": "traffic"}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        tracker = OwnTracker(self.random)
        for frame, (time, bodies) in enumerate(self.views(), 1):
            plots = self.plots(bodies).tolist()
            points = b"".join(struct.pack("<4f", range_m, azimuth, 0, radial) for range_m, azimuth, radial in plots)
            strengths = struct.pack("<HH", 150, 500) * len(plots)
            yield time, traffic_packet(frame, {6: points, 9: strengths, 7: _tracks(tracker, bodies)})


def _tracks(tracker: OwnTracker, bodies: list[Body]) -> bytes:
    return b"".join(
        struct.pack("<I6f84x", each.number, -each.left_m, each.ahead_m, 0, -each.left_m_s, each.ahead_m_s, 0)
        for each in tracker.follow([body for body in bodies if body.number >= 0])
    )
