"""Measure vehicles' waveforms over a loop.

NumPy's cost is per call, so any number are measured together. Each one's result is the same in any company.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import NO_FLAGS, SIGNATURE_POINTS, Flag

Floats = NDArray[np.float64]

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


class Wave(NamedTuple):
    """One vehicle over one loop, with the baseline removed. It has at least one sample."""

    start: float
    rate_hz: float
    samples: NDArray[Any]


def measure(start: float, rate_hz: float, samples: NDArray[Any], flags: Flag = NO_FLAGS) -> LoopEvent:
    return measure_all([Wave(start, rate_hz, samples)], flags)[0]


def measure_all(waves: Sequence[Wave], flags: Flag = NO_FLAGS) -> list[LoopEvent]:
    """Magnitudes at 50 even steps of time, scaled from zero to one (Hyun 2016, sections 3.2.1 and 3.4.1)."""
    counts = np.array([len(wave.samples) for wave in waves])
    samples = np.concatenate([wave.samples for wave in waves], dtype=np.float64)
    points = _resample(samples, counts)
    floors, tops = np.minimum(points.min(axis=1), 0.0), points.max(axis=1)
    heights = np.where(tops > 0, tops - floors, 1.0)
    travels = np.abs(points[:, 1:] - points[:, :-1]).sum(axis=1)
    are_weak = (tops < WEAK_PEAK) | (travels > ROUGH_TRAVEL * heights)
    signatures = ((points - floors[:, None]) * (255 / heights)[:, None] + 0.5).clip(0, 255).astype(np.uint8)
    rises, falls = _crossings(np.abs(samples), counts, EDGE_LEVEL * tops)
    events = []
    for (start, rate_hz, own_samples), signature, top, is_weak, rise, fall in zip(
        waves, signatures, tops.tolist(), are_weak.tolist(), rises.tolist(), falls.tolist(), strict=True
    ):
        duration_s, own_flags = len(own_samples) / rate_hz, flags | Flag.WEAK_SIGNATURE if is_weak else flags
        if top <= 0:
            events.append(LoopEvent(start, duration_s, start, start + duration_s, None, 0, own_flags))
        else:
            rose, fell = start + rise / rate_hz, start + fall / rate_hz
            events.append(LoopEvent(start, duration_s, rose, fell, signature.tobytes(), round(top), own_flags))
    return events


def _resample(samples: Floats, counts: NDArray[np.int64]) -> Floats:
    """The mean over half a step around each point, which keeps sample noise from aliasing into it: [wave, point].

    `samples` are the waves end to end. Each is turned so that the vehicle's body is positive, whichever way the
    detector reports it.
    """
    # Each wave's running sum begins with a zero of its own, at `origins`.
    sums = np.zeros(len(samples) + len(counts) + 1)
    starts = counts.cumsum() - counts
    origins = starts + np.arange(len(counts))
    for start, origin, count in zip(starts.tolist(), origins.tolist(), counts.tolist(), strict=True):
        np.add.accumulate(samples[start : start + count], out=sums[origin + 1 : origin + 1 + count])
    lengths = counts[:, None].astype(np.float64)
    edges = _PLACES * (lengths - 1.0) + 0.5 + _SIDES * np.maximum(lengths / (4 * SIGNATURE_POINTS), 0.5)
    edges[:, 0], edges[:, -1] = 0.0, counts  # only these two reach the wave's ends
    whole = edges.astype(np.int64)
    places = whole + origins[:, None]
    sums_before = sums[places]
    integral = (sums[places + 1] - sums_before) * (edges - whole) + sums_before
    widths = edges[:, SIGNATURE_POINTS:] - edges[:, :SIGNATURE_POINTS]
    points: Floats = (integral[:, SIGNATURE_POINTS:] - integral[:, :SIGNATURE_POINTS]) / widths
    points[integral[:, -1] < 0] *= -1
    return points


def _crossings(sizes: Floats, counts: NDArray[np.int64], levels: Floats) -> tuple[Floats, Floats]:
    """Where each wave first and last crosses its level, in samples from its start. `sizes` are the waves end to end."""
    stops = counts.cumsum()
    starts = stops - counts
    (above,) = (sizes >= levels.repeat(counts)).nonzero()
    first, last = above[above.searchsorted(starts)], above[above.searchsorted(stops) - 1]

    def from_end(samples_in: NDArray[np.int64], inside: NDArray[np.int64], outside: NDArray[np.int64]) -> Floats:
        """The level lies on a straight line between two samples, unless the wave ends above it."""
        size, size_outside = sizes[inside], sizes.take(outside, mode="clip")
        back: Floats = np.divide(size - levels, size - size_outside, np.zeros(len(size)), where=samples_in > 0)
        return samples_in - back

    return from_end(first - starts, first, first - 1), counts - 1 - from_end(stops - 1 - last, last, last + 1)
