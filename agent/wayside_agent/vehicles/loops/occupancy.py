"""Decide when one loop is occupied, from its signal averaged over blocks of about 10 ms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cut(NamedTuple):
    """Blocks [start, stop) hold one vehicle, over this baseline."""

    start: int
    stop: int
    baseline: float
    stuck: bool


class Detector:
    """A threshold with hysteresis over a baseline that follows drift while the loop is empty."""

    # A vehicle starts at this many times the noise, and this share of a usual vehicle's peak.
    NOISE_MARGIN = 8.0
    START_SHARE = 0.03
    MIN_THRESHOLD = 4.0
    # It ends below this share of its own peak. High trailers stay above it; an amplifier's overshoot (6% in the AGH
    # recordings) stays below.
    RELEASE_SHARE = 0.07
    # It must stay ended while it would travel about 2 m, which with the loop's own reach bridges a drawbar and not the
    # gap to the next vehicle. Its speed is unknown, but its peak (the engine) came after about 3 m, and 10 m or more of
    # it come before any drawbar.
    HANG_PER_TIME_TO_PEAK, HANG_PER_DURATION = 0.6, 0.17
    MIN_HANG_S, MAX_HANG_S = 0.1, 1.2
    # While the signal has not fallen below this share of the peak, something may still be overhead, so wait longer.
    LINGER_SHARE, LINGER_FACTOR = 0.025, 2.5
    # Shorter than a motorcycle at 250 km/h: an electrical spike.
    MIN_VEHICLE_S = 0.03
    BASELINE_S = 1.0
    # After this long the loop is taken as empty again, as hardware detectors do when they retune.
    MAX_DWELL_S = 150.0
    # Vehicles in agreement before the polarity is believed.
    POLARITY_VOTES = 3

    def __init__(self, first_blocks: NDArray[np.float64], block_s: float, threshold: float) -> None:
        """Calibrate on the first seconds, which may hold vehicles: the baseline is where the signal dwells most."""
        ordered, span = np.sort(first_blocks), max(len(first_blocks) // 5, 1)
        tightest = int((ordered[span - 1 :] - ordered[: len(ordered) - span + 1]).argmin())
        self.baseline = float(ordered[tightest + span // 2])
        steps = np.abs(np.diff(first_blocks, append=first_blocks[-1]))
        # The lower quartile of |step| is 0.45 standard deviations for white noise.
        self._noise = float(np.sort(steps)[len(steps) // 4]) / 0.45
        self._typical_peak = float(np.abs(first_blocks - self.baseline).max())
        self._block_s, self._least = block_s, max(threshold, self.MIN_THRESHOLD)
        self._follow = min(block_s / self.BASELINE_S, 0.5)
        self._votes = 0
        self._previous = float(first_blocks[0])
        self.start: int | None = None
        self._last_above = self._peak_at = 0
        self._peak = self._area = 0.0
        # The value nearest the baseline since the vehicle was last above the release level.
        self._calmest = 0.0

    def feed(self, first: int, blocks: Sequence[float], crosstalk: float) -> list[Cut]:
        """The vehicles that end in these blocks, of which `first` numbers the first.

        A change up to `crosstalk` may come from another loop.
        """
        cuts: list[Cut] = []
        threshold = self._threshold()
        quiet = self._follow_quiet(blocks, threshold)
        for index, value in enumerate(blocks[quiet:], first + quiet):
            change = value - self.baseline
            size = abs(change)
            if self.start is None:
                if size <= threshold:
                    self._follow_quiet((value,), threshold)
                elif size <= crosstalk:
                    pass
                elif (
                    abs(self._votes) >= self.POLARITY_VOTES
                    and change * self._votes < 0
                    and size < 0.3 * self._typical_peak
                ):
                    self.baseline = value  # no vehicle pulls this way, so the baseline was off
                else:
                    self.start = self._last_above = self._peak_at = index
                    self._peak, self._area, self._calmest = size, change, value
            elif size > self.RELEASE_SHARE * self._peak and size > 0.6 * threshold:
                self._last_above = index
                self._area += change
                self._calmest = value
                if size > self._peak:
                    self._peak, self._peak_at = size, index
                if (index - self.start) * self._block_s > self.MAX_DWELL_S:
                    cuts += self._end(value, stuck=True)
            else:
                if size < abs(self._calmest - self.baseline):
                    self._calmest = value
                if (index - self._last_above) * self._block_s > self._hang_s(self.start):
                    cuts += self._end(self._calmest)
                    threshold = self._threshold()
            self._previous = value
        return cuts

    def finish(self) -> list[Cut]:
        return self._end(self._previous)

    def _follow_quiet(self, blocks: Sequence[float], threshold: float) -> int:
        """How many of these blocks pass before anything is on the loop. The baseline and the noise follow them."""
        if self.start is not None:
            return 0
        baseline, noise, previous, quiet = self.baseline, self._noise, self._previous, 0
        follow, follow_noise = self._follow, 0.2 * self._follow
        for value in blocks:
            change = value - baseline
            if change > threshold or -change > threshold:
                break
            baseline += follow * change
            noise += follow_noise * (0.89 * abs(value - previous) - noise)
            previous = value
            quiet += 1
        self.baseline, self._noise, self._previous = baseline, noise, previous
        return quiet

    def _hang_s(self, start: int) -> float:
        """How long the signal must stay low before the vehicle that began at block `start` has left."""
        to_peak, so_far = self._peak_at - start, self._last_above - start
        hang_s = min(self.HANG_PER_TIME_TO_PEAK * to_peak, self.HANG_PER_DURATION * so_far) * self._block_s
        lingers = abs(self._calmest - self.baseline) > self.LINGER_SHARE * self._peak
        return min(max(hang_s, self.MIN_HANG_S), self.MAX_HANG_S) * (self.LINGER_FACTOR if lingers else 1)

    def _threshold(self) -> float:
        return max(self._least, self.NOISE_MARGIN * self._noise, self.START_SHARE * self._typical_peak)

    def _end(self, value: float, stuck: bool = False) -> list[Cut]:
        start, self.start = self.start, None
        if start is None or (self._last_above + 1 - start) * self._block_s < self.MIN_VEHICLE_S:
            return []
        cut = Cut(start, self._last_above + 1, self.baseline, stuck)
        if not stuck:
            self._typical_peak += 0.1 * (self._peak - self._typical_peak)
            self._votes = max(-10, min(10, self._votes + (1 if self._area > 0 else -1)))
        if abs(value - self.baseline) > 0.6 * self._threshold():
            self.baseline = value
        return [cut]
