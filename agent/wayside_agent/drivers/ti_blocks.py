"""The headers and typed blocks in which each TI mmWave firmware lays out its plots and tracks.

All are little-endian. The board's x is to its right, y ahead and z up.
"""

import math
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from wayside_agent.drivers.base import Plot, RadarObject

# No board sees this far or this fast, in m and m/s.
MAX_VALUE = 1000.0
# At 921600 baud a longer packet would take most of a second.
MAX_PACKET_BYTES = 64 * 1024

# After the mark: version, bytes in the packet, platform, frame number, processor cycles, points, blocks, sub-frame.
SDK_HEADER = struct.Struct("<12xI4xI8xI4x")
# Version, platform, processor cycles, bytes in the packet, frame number, sub-frame, four timings, blocks, checksum.
# The checksum covers only the header, which has to agree with the blocks in any case, and is not used.
TRAFFIC_HEADER = struct.Struct("<20xII20xH2x")
BLOCK_HEADER = struct.Struct("<II")
_POINT = struct.Struct("<4f")
_SCALES, _PACKED_POINT = struct.Struct("<5f"), struct.Struct("<bbhHH")
# Each gives id, x, y and their speeds. This has place, velocity and acceleration in turn, covariance, gate, confidence.
_TRACK = struct.Struct("<I2f4x2f88x")
# This has place, velocity and acceleration in x and y, and then the three in z.
_SHORT_TRACK = struct.Struct("<I4f20x")


class Header(NamedTuple):
    """What both headers say, in the order in which they say it."""

    packet_bytes: int
    frame_number: int
    blocks: int


def header_of(start: bytes) -> struct.Struct:
    """Where the SDK's has the packet's length, the traffic firmware's has the platform, such as 0xA1843."""
    return TRAFFIC_HEADER if int.from_bytes(start[12:16], "little") > MAX_PACKET_BYTES else SDK_HEADER


def blocks_of(packet: bytes) -> Iterator[tuple[int, int, int]]:
    """The type, start and size of each payload. One that does not fit in the packet is the last."""
    header = header_of(packet)
    at = header.size
    for _ in range(Header(*header.unpack_from(packet)).blocks):
        fits = at + BLOCK_HEADER.size <= len(packet)
        kind, size = BLOCK_HEADER.unpack_from(packet, at) if fits else (0, len(packet))
        yield kind, at + BLOCK_HEADER.size, size
        if (at := at + BLOCK_HEADER.size + size) > len(packet):
            return


def _checked(*values: float) -> list[float]:
    if not all(abs(value) < MAX_VALUE for value in values):
        raise ValueError
    return [round(value, 2) for value in values]


def _points(payload: bytes) -> list[Plot]:
    """The distance ahead takes in the height, so that it is the same however the board is tilted."""
    return [Plot(*_checked(math.hypot(y, z), -x, radial)) for x, y, z, radial in _POINT.iter_unpack(payload)]


def _plot(range_m: float, azimuth: float, elevation: float, radial_m_s: float) -> Plot:
    right = math.cos(elevation) * math.sin(azimuth)
    return Plot(*_checked(range_m * math.sqrt(1 - right**2), -range_m * right, radial_m_s))


def _spherical_points(payload: bytes) -> list[Plot]:
    return [_plot(*point) for point in _POINT.iter_unpack(payload)]


def _packed_points(payload: bytes) -> list[Plot]:
    elevation_unit, azimuth_unit, speed_unit, range_unit, _ = _SCALES.unpack_from(payload)
    return [
        _plot(distance * range_unit, azimuth * azimuth_unit, elevation * elevation_unit, speed * speed_unit)
        for elevation, azimuth, speed, distance, _ in _PACKED_POINT.iter_unpack(payload[_SCALES.size :])
    ]


def tracks(layout: struct.Struct, payload: bytes) -> list[RadarObject]:
    objects = []
    for number, x, y, x_m_s, y_m_s in layout.iter_unpack(payload):
        ahead_m, left_m, ahead_m_s, left_m_s = _checked(y, -x, y_m_s, -x_m_s)
        objects.append(RadarObject(number, ahead_m, left_m, ahead_m_s, left_m_s))
    return objects


class BlockLayout(NamedTuple):
    """One firmware's header, its readers of plots by type of block, and the type and form of its tracks."""

    header: struct.Struct
    plots: dict[int, Callable[[bytes], list[Plot]]]
    tracks_block: int = 0
    track: struct.Struct | None = None


LAYOUTS = {
    "out-of-box": BlockLayout(SDK_HEADER, {1: _points}),
    "tracker": BlockLayout(SDK_HEADER, {1020: _packed_points, 1000: _spherical_points, 1: _points}, 1010, _TRACK),
    "traffic": BlockLayout(TRAFFIC_HEADER, {6: _spherical_points}, 7, _TRACK),
    "traffic-early": BlockLayout(TRAFFIC_HEADER, {6: _spherical_points}, 7, _SHORT_TRACK),
}
