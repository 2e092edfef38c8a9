"""Measure one vehicle's waveform over one loop."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import NO_FLAGS, SIGNATURE_POINTS, Flag

# Edges are timed at this share of the peak: above noise and crosstalk, below the height of a trailer's tail.
EDGE_LEVEL = 0.2
# Below this many counts, rounding alone is 2% of the peak.
WEAK_PEAK = 50
# A vehicle's waveform travels a few times its height up and down; noise travels much further.
ROUGH_TRAVEL = 8.0

# Each point's place along the waveform, twice: for the edge before it, and for the edge after.
_PLACES, _SIDES = np.tile(np.linspace(0, 1, SIGNATURE_POINTS), 2), np.repeat([-1.0, 1.0], SIGNATURE_POINTS)


class LoopEvent(NamedTuple):
    """Times are the device's. `rise` and `fall` are the first and last crossings of `edge_level`."""

    start: float
    duration_s: float
    rise: float
    fall: float
    signature: bytes | None = None
    peak: int | None = None
    flags: Flag = NO_FLAGS
    edge_level: float = EDGE_LEVEL


def measure(start: float, rate_hz: float, samples: NDArray[np.float64], flags: Flag = NO_FLAGS) -> LoopEvent:
    """Magnitudes at 50 even steps of time, scaled from zero to one (Hyun 2016, sections 3.2.1 and 3.4.1).

    The waveform is turned so that the vehicle's body is positive, whichever way the detector reports it.
    """
    if np.add.reduce(samples) < 0:
        samples = -samples
    duration_s = len(samples) / rate_hz
    points = resample(samples)
    floor, top = min(points.item(points.argmin()), 0.0), points.item(points.argmax())
    if top <= 0:
        return LoopEvent(start, duration_s, start, start + duration_s, None, 0, flags | Flag.WEAK_SIGNATURE)
    if top < WEAK_PEAK or np.add.reduce(np.abs(points[1:] - points[:-1])) > ROUGH_TRAVEL * (top - floor):
        flags |= Flag.WEAK_SIGNATURE
    signature = ((points - floor) * (255 / (top - floor)) + 0.5).astype(np.uint8).tobytes()
    size = np.abs(samples)
    rise, fall = _first_crossing(size, EDGE_LEVEL * top), len(size) - 1 - _first_crossing(size[::-1], EDGE_LEVEL * top)
    return LoopEvent(start, duration_s, start + rise / rate_hz, start + fall / rate_hz, signature, round(top), flags)


def resample(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """The mean over half a step around each point, which keeps sample noise from aliasing into the shape."""
    count = len(samples)
    edges = _PLACES * (count - 1.0) + 0.5 + _SIDES * max(count / (4 * SIGNATURE_POINTS), 0.5)
    edges[0], edges[-1] = 0.0, count  # only these two reach the waveform's ends
    sums = np.zeros(count + 1)
    np.add.accumulate(samples, out=sums[1:])
    integral = np.interp(edges, np.arange(count + 1.0), sums)
    width = edges[SIGNATURE_POINTS:] - edges[:SIGNATURE_POINTS]
    return np.asarray((integral[SIGNATURE_POINTS:] - integral[:SIGNATURE_POINTS]) / width)


def _first_crossing(size: NDArray[np.float64], level: float) -> float:
    index = int((size >= level).argmax())
    return index - (size.item(index) - level) / (size.item(index) - size.item(index - 1)) if index else 0.0
