"""Run the detector over reads that are all at hand, after learning normal traffic and strangers from a history."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from wayside.durations import DAY_S, HOUR_S
from wayside_aggregator.analyses.convoys.declare import Pair, best_shares, describe, strongest
from wayside_aggregator.analyses.convoys.detector import NEVER, Detector
from wayside_aggregator.analyses.convoys.gaps import POOLED
from wayside_aggregator.analyses.convoys.reads import Read, SensorMap, trips
from wayside_aggregator.analyses.convoys.shadows import sample, share_long_enough
from wayside_aggregator.analyses.convoys.strangers import USUAL_SHARES, Strangers
from wayside_aggregator.analyses.convoys.traffic import MAX_FIT_READS, Traffic

# An hour's traffic is learned from the reads this near it in time of day: the first span that holds enough.
SPANS_S = (1.5 * HOUR_S, 3 * HOUR_S, 6 * HOUR_S, 12 * HOUR_S)
ENOUGH_READS = 10_000
# What strangers do is learned from this many reads before any score is counted.
WARM_UP_READS = 50_000
# Candidates are kept from this much below the history's threshold, which is set for the history's amount of traffic.
SLACK = 1.0
_PART = 10_000


@dataclass
class Reads:
    """Columns in order of time, at 16 bytes a read. `sensors` and `vehicles` are places in the lists of names."""

    times: NDArray[np.float64]
    sensors: NDArray[np.int32]
    vehicles: NDArray[np.int32]
    sensor_names: Sequence[str]
    vehicle_names: Sequence[str]

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Read]:
        for start in range(0, len(self), _PART):
            columns = (each[start : start + _PART].tolist() for each in (self.times, self.sensors, self.vehicles))
            for time, sensor, vehicle in zip(*columns, strict=True):
                yield Read(time, self.sensor_names[sensor], self.vehicle_names[vehicle])

    def where(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Reads":
        return Reads(self.times[rows], self.sensors[rows], self.vehicles[rows], self.sensor_names, self.vehicle_names)


class Allowance(NamedTuple):
    """How many false pairs may be declared: a `share` of the pairs that pass a sensor within 100 s, and `per_day`."""

    share: float = math.inf
    per_day: float = math.inf

    def pairs(self, among: float, seconds: float) -> float:
        return min(self.share * max(among, 1), self.per_day * max(seconds, 1) / DAY_S)


class Found(NamedTuple):
    """`pairs` are in order of time, and at most `allowed` should be false. `long_enough` is a share of trips."""

    pairs: list[Pair]
    allowed: float
    long_enough: float


class Learned:
    """What a history teaches."""

    def __init__(self, history: Reads, layout: SensorMap) -> None:
        self._history, self._layout = history, layout
        self._traffic: dict[int, Traffic] = {}
        self._whole_day: Traffic | None = None
        warming_up = Strangers()
        self._run(history.where(slice(WARM_UP_READS)), warming_up, NEVER)
        self.strangers = warming_up.for_scoring()
        # A sensor's own few counts would make the very pairs that gave them look usual, and the threshold too low.
        self.strangers.gap_changes = {POOLED: warming_up.gap_changes.get(POOLED, {})}
        self._run(history, self.strangers, NEVER)

    def find(self, reads: Reads, allowance: Allowance) -> Found:
        """The pairs to declare. Where the reads are their own history, convoys use up part of the allowance."""
        past, present = self.strangers, self.strangers.for_scoring()
        allowed_in_past = allowance.pairs(past.pairs, past.seconds)
        parts = self._run(reads, present, [each.tail().threshold(allowed_in_past) - SLACK for each in past.tallies])
        allowed = allowance.pairs(present.pairs, present.seconds)
        if reads is self._history:
            tails = [tally.tail() for tally in present.tallies]
        else:
            tails = [before.tail_in(tally) for before, tally in zip(past.tallies, present.tallies, strict=True)]
        lowest = [tail.threshold(allowed) for tail in tails]
        rises = [rise for rise in _unpacked(parts) if rise.log_ratio >= lowest[rise.kind]]
        shares = USUAL_SHARES if reads is self._history else best_shares(rises, tails, allowed)
        thresholds = [tail.threshold(share * allowed) for tail, share in zip(tails, shares, strict=True)]
        pairs = strongest((rise for rise in rises if rise.log_ratio >= thresholds[rise.kind]), tails, shares)
        return Found(pairs, allowed, share_long_enough(sample(_some_trips(reads)), self._layout, present, thresholds))

    def _run(self, reads: Reads, strangers: Strangers, thresholds: Sequence[float]) -> list[bytes]:
        """Every rise above the thresholds, packed in parts: a busy day has millions."""
        detector, hour = Detector(self._layout, Traffic(), strangers, thresholds, learning=True), None
        parts: list[bytes] = []
        rises: list[Pair] = []
        for read in reads:
            if hour != (hour := int(read.time // HOUR_S) % 24):
                detector.tracker.traffic = self._traffic_at(hour)
            for rise in detector.add(read):
                rises.append(Pair(rise.vehicle_a, rise.vehicle_b, rise.time, rise.log_ratio, rise.kind, describe(rise)))
            if len(rises) >= _PART:
                parts.append(msgspec.msgpack.encode(rises))
                rises.clear()
        detector.end_trips(math.inf)
        return [*parts, msgspec.msgpack.encode(rises)]

    def _traffic_at(self, hour: int) -> Traffic:
        if hour not in self._traffic:
            away_s = np.abs((self._history.times - (hour + 0.5) * HOUR_S + DAY_S / 2) % DAY_S - DAY_S / 2)
            span_s = next((each for each in SPANS_S if (away_s <= each).sum() >= ENOUGH_READS), SPANS_S[-1])
            if (near := away_s <= span_s).all():
                self._traffic[hour] = self._whole_day = self._whole_day or Traffic(_some_trips(self._history))
            else:
                self._traffic[hour] = Traffic(_some_trips(self._history.where(near)))
        return self._traffic[hour]


def _some_trips(reads: Reads) -> list[list[Read]]:
    """The trips of a sample of whole vehicles."""
    return trips(reads.where(reads.vehicles % (len(reads) // MAX_FIT_READS + 1) == 0))


def _unpacked(parts: list[bytes]) -> Iterator[Pair]:
    """Each part is let go once it has been read."""
    while parts:
        yield from msgspec.msgpack.decode(parts.pop(0), type=list[Pair])
