"""Measure vehicles' waveforms over a loop.

NumPy's cost is per call, so any number are measured together. Each one's result is the same in any company.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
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
    samples = np.concatenate([wave.samples for wave in waves], dtype=np.float64)
    bounds = list(accumulate([len(wave.samples) for wave in waves], initial=0))
    points = _resample(samples, bounds)
    tops = np.maximum.reduce(points, axis=1).tolist()
    travels = np.add.reduce(np.abs(points[:, 1:] - points[:, :-1]), axis=1).tolist()
    points -= np.minimum.reduce(points, axis=1, keepdims=True, initial=0.0)
    heights = np.maximum.reduce(points, axis=1).tolist()
    scales = np.array([255 / height if height else 0.0 for height in heights])
    signatures = (points * scales[:, None] + 0.5).astype(np.uint8)
    sizes, events = np.abs(samples), []
    for number, (start, rate_hz, own_samples) in enumerate(waves):
        duration_s, top = len(own_samples) / rate_hz, tops[number]
        is_weak = top < WEAK_PEAK or travels[number] > ROUGH_TRAVEL * heights[number]
        own_flags = flags | Flag.WEAK_SIGNATURE if is_weak else flags
        if top <= 0:
            events.append(LoopEvent(start, duration_s, start, start + duration_s, None, 0, own_flags))
            continue
        rise, fall = _crossings(sizes[bounds[number] : bounds[number + 1]], EDGE_LEVEL * top)
        rose, fell, signature = start + rise / rate_hz, start + fall / rate_hz, signatures[number].tobytes()
        events.append(LoopEvent(start, duration_s, rose, fell, signature, round(top), own_flags))
    return events


def _resample(samples: Floats, bounds: list[int]) -> Floats:
    """The mean over half a step around each point, which keeps sample noise from aliasing into it: [wave, point].

    `samples` are the waves end to end, and `bounds` lie before, between and after them. Each wave is turned so that the
    vehicle's body is positive, whichever way the detector reports it.
    """
    # Each wave's running sum begins with a zero of its own, at its origin.
    sums, layouts = np.zeros(len(samples) + len(bounds)), []
    for number, (start, stop) in enumerate(pairwise(bounds)):
        origin, count = start + number, stop - start
        own_sums = np.add.accumulate(samples[start:stop], out=sums[origin + 1 : origin + 1 + count])
        if own_sums.item(-1) < 0:
            np.negative(own_sums, out=own_sums)
        layouts.append((origin, count, count - 1, max(count / (4 * SIGNATURE_POINTS), 0.5)))
    origins, counts, spans, half_widths = np.array(layouts).T[..., None]
    edges = _PLACES * spans + 0.5 + _SIDES * half_widths
    edges[:, :1], edges[:, -1:] = 0.0, counts  # only these two reach the wave's ends
    whole = np.floor(edges)
    places = (whole + origins).astype(np.intp)
    sums_before = sums.take(places)
    integral = (sums[1:].take(places) - sums_before) * (edges - whole) + sums_before
    widths = edges[:, SIGNATURE_POINTS:] - edges[:, :SIGNATURE_POINTS]
    return np.asarray((integral[:, SIGNATURE_POINTS:] - integral[:, :SIGNATURE_POINTS]) / widths)


def _crossings(size: Floats, level: float) -> tuple[float, float]:
    """Where a wave first and last crosses a level, in samples from its start."""
    (above,) = (size >= level).nonzero()
    first, last, end = above.item(0), above.item(-1), len(size) - 1

    def beyond(inside: int, outside: int) -> float:
        """How far out of this sample the level lies, on a straight line to the next."""
        return (size.item(inside) - level) / (size.item(inside) - size.item(outside))

    from_end = end - last - beyond(last, last + 1) if last < end else 0.0
    return first - beyond(first, first - 1) if first else 0.0, end - from_end
