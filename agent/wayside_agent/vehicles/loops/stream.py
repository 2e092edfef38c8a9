"""Cut vehicles out of a continuous multi-channel stream. The result does not depend on how the stream is framed."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import NO_FLAGS, Flag
from wayside_agent.drivers.base import Samples
from wayside_agent.vehicles.loops.occupancy import Cut, Detector
from wayside_agent.vehicles.loops.signature import LoopEvent, measure


class _Step(NamedTuple):
    """`samples` are by [sample, channel], and `first` is the number of the first."""

    first: int
    samples: NDArray[np.int16]


class Stream:
    """An unbroken run of samples at one rate; `continues` says when the next one must begin."""

    BLOCK_S = 0.01
    # Blocks are gathered into steps of this many, because NumPy's cost is per call.
    STEP_BLOCKS = 25
    CALIBRATION_STEPS = 8
    # A hole up to this long (a frame or two lost to noise) is bridged by a straight line.
    MAX_HOLE_S = 0.25
    # A waveform is trimmed to where it exceeds this share of its peak, so its length does not depend on thresholds.
    TRIM_SHARE = 0.04
    MARGIN_BLOCKS = 3
    # Loops pick up to this share of the strongest signal among their neighbours.
    CROSSTALK_SHARE = 0.02

    def __init__(self, first: Samples, threshold: float) -> None:
        self._rate_hz, self._channels, self._threshold = first.rate_hz, first.samples.shape[1], threshold
        self._block = max(round(self.BLOCK_S * self._rate_hz), 1)
        self._origin = first.stamp or 0.0
        self._received = 0
        self._waiting: list[NDArray[np.int16]] = []
        self._last_row = first.samples[0]
        # Steps that a vehicle may still need.
        self._kept: deque[_Step] = deque()
        self._stepped = 0
        self._detectors: list[Detector] = []
        self._step_samples = self._block * self.STEP_BLOCKS * self.CALIBRATION_STEPS

    def continues(self, frame: Samples) -> bool:
        same = frame.rate_hz == self._rate_hz and frame.samples.shape[1] == self._channels
        return same and -frame.span_s / 2 < (frame.stamp or 0.0) - self._time(self._received) <= self.MAX_HOLE_S

    def feed(self, frame: Samples) -> list[tuple[int, LoopEvent]]:
        """The vehicles that have left, each with its channel."""
        hole = round(((frame.stamp or 0.0) - self._time(self._received)) * self._rate_hz)
        if hole > len(frame.samples) / 2:
            self._waiting.append(np.linspace(self._last_row, frame.samples[0], hole).astype(np.int16))
            self._received += hole
        # Follow the stamps, as the detector's sample clock may run a little off its nominal rate.
        self._origin = (frame.stamp or 0.0) - self._received / self._rate_hz
        self._waiting.append(frame.samples)
        self._received += len(frame.samples)
        self._last_row = frame.samples[-1]
        events = []
        while self._received - self._stepped >= self._step_samples:
            events += self._step(self._step_samples)
        return events

    def finish(self) -> list[tuple[int, LoopEvent]]:
        size = (self._received - self._stepped) // self._block * self._block
        events = self._step(size) if size else []
        return events + [(n, self._measure(n, cut)) for n, each in enumerate(self._detectors) for cut in each.finish()]

    def occupied_since(self) -> dict[int, float]:
        starts = ((channel, each.start) for channel, each in enumerate(self._detectors))
        return {channel: self._time(start * self._block) for channel, start in starts if start is not None}

    def _time(self, sample: int) -> float:
        return self._origin + sample / self._rate_hz

    def _step(self, size: int) -> list[tuple[int, LoopEvent]]:
        waiting = np.concatenate(self._waiting)
        samples, self._waiting = waiting[:size], [waiting[size:]]
        first = self._stepped // self._block
        self._kept.append(_Step(self._stepped, samples))
        self._stepped += size
        sums = np.add.reduceat(samples, np.arange(0, size, self._block), dtype=np.float64)
        blocks = (sums / self._block).T
        if not self._detectors:
            self._detectors = [Detector(row, self._block / self._rate_hz, self._threshold) for row in blocks]
            self._step_samples = self._block * self.STEP_BLOCKS
        rows, strongest = blocks.tolist(), 0.0
        for detector, row in zip(self._detectors, rows, strict=True):
            strongest = max(strongest, max(row) - detector.baseline, detector.baseline - min(row))
        events, needed = [], self._stepped
        for channel, detector in enumerate(self._detectors):
            for cut in detector.feed(first, rows[channel], self.CROSSTALK_SHARE * strongest):
                events.append((channel, self._measure(channel, cut)))
            if detector.start is not None:
                needed = min(needed, detector.start * self._block)
        needed -= self.MARGIN_BLOCKS * self._block
        while len(self._kept) > 1 and self._kept[1].first <= needed:
            self._kept.popleft()
        return events

    def _measure(self, channel: int, cut: Cut) -> LoopEvent:
        start = max((cut.start - self.MARGIN_BLOCKS) * self._block, self._kept[0].first)
        stop = (cut.stop + self.MARGIN_BLOCKS) * self._block
        parts = []
        for at, samples in reversed(self._kept):
            if at < stop:
                parts.append(samples[max(start - at, 0) : stop - at, channel])
            if at <= start:
                break
        wave = np.concatenate(parts[::-1]).astype(np.float64) - cut.baseline
        size = np.abs(wave)
        above = size >= self.TRIM_SHARE * size.max()
        first, last = int(above.argmax()), len(above) - int(above[::-1].argmax())
        flags = Flag.STUCK_LOOP if cut.stuck else NO_FLAGS
        return measure(self._time(start + first), self._rate_hz, wave[first:last], flags)
