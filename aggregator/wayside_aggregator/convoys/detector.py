"""The sequential test of pairs (sections III-E and IV). Reads go in, in order of time, and declared pairs come out.

A leader moves alike under both hypotheses, so only a follower's read changes the log of the likelihood ratio. In a
convoy the follower does one of three things, and the ratio of a step is the sum of their terms:

    takes the leader's road   (1 / chance that a stranger would) * (closeness of the gap / that expected of strangers)
    cuts towards the leader   equation 5 * equation 6 / density of the step in normal traffic
    neither, or is misread    1

A read costs the same however busy the road is, since it starts few tests and a vehicle keeps few.
"""

import math
from collections import OrderedDict, deque
from heapq import nlargest
from itertools import islice
from typing import NamedTuple

from msgspec import Struct

from wayside_aggregator.convoys.reads import LOST_S, REPEAT_S, START_S, Layout, Read
from wayside_aggregator.convoys.strangers import (
    CLOSENESS,
    FIRST_SIGHTING,
    LOOSEST_FALSE_ALARM,
    MAX_GAP_S,
    Strangers,
    half_normal,
    wald_bounds,
)
from wayside_aggregator.convoys.tracks import Track, Tracker
from wayside_aggregator.convoys.traffic import Traffic

# How often a convoy's follower does each of the three things.
SAME_ROAD, SHORT_CUT, NEITHER = 0.9, 0.05, 0.05
# The share of steps on which signals and traffic, not the drivers, decide a convoy's gap.
HELD_UP = 0.9
# A convoy is this much likelier than strangers to go on to one more sensor: travelling far together is what makes one.
GOES_ON = 2.0
# Strangers who share one rare turn mostly share its cause, so the route says no more than this at one sensor.
MAX_SURPRISE = math.log(2)
# The log of the share of convoys that meet on the way, not having set off together; and the like for a pair whose
# trips differ by one read at the start, which a miss or a signal explains.
MET_ON_THE_WAY, FIRST_READ_MISSED = math.log(0.05), math.log(0.5)
# No one read may say more than this, since it may be wrong.
MAX_STEP = 8.0
# Wald's lower bound, for the paper's rates: -9.2.
GIVE_UP = wald_bounds(LOOSEST_FALSE_ALARM)[0]
# A read starts tests with this many of the latest vehicles, and its vehicle keeps its best tests.
MAX_STARTS, MAX_TESTS = 6, 14
# About 3 kB each. Beyond this the trips that were read longest ago end early.
MAX_TRACKS = 100_000
MAX_EVIDENCE = 50


class Sighting(Struct, gc=False):
    """One piece of evidence: the follower's read, the leader's before it, and the log ratio after it."""

    time: float
    sensor: str
    follower: str
    leader_sensor: str
    gap_s: float
    log_ratio: float


class Declared(NamedTuple):
    """`vehicle_a` led at the last sighting. `reads` counts both vehicles' whole trips."""

    vehicle_a: str
    vehicle_b: str
    time: float
    log_ratio: float
    reads: int
    evidence: tuple[Sighting, ...]


class _Test(Struct, gc=False):
    """`surprises` are the follower's and the leader's at the last sighting, and `doubt` is lost since and may be forgiven."""

    evidence: list[Sighting]
    surprises: tuple[float, float]
    doubt: float = 0.0
    peak: float = 0.0
    declared_at: float = -math.inf


class Detector:
    """With `learning`, the tests also teach `strangers`. A pair is declared again whenever its score rises."""

    def __init__(
        self, layout: Layout, traffic: Traffic, strangers: Strangers, threshold: float, learning: bool = False
    ) -> None:
        self.tracker, self.strangers, self.threshold, self.learning = Tracker(traffic), strangers, threshold, learning
        self._layout = layout
        self._tracks: OrderedDict[str, Track] = OrderedDict()
        self._recent: dict[str, deque[tuple[float, Track]]] = {}
        self._time, self._reads = -math.inf, 0
        self._declared: list[Declared] = []

    def size(self) -> tuple[int, int]:
        """The vehicles and the tests in memory."""
        return len(self._tracks), sum(len(track.tests) for track in self._tracks.values()) // 2

    def add(self, read: Read) -> list[Declared]:
        time, sensor, vehicle = read
        self.end_trips(time)
        if (track := self._tracks.get(vehicle)) is None:
            track = self._tracks[vehicle] = self.tracker.begin(read)
        elif track.sensor == sensor and time - track.time <= REPEAT_S:
            return []
        else:
            self._tracks.move_to_end(vehicle)
            self.tracker.move(track, read)
        if (recent := self._recent.get(sensor)) is None:
            recent = self._recent[sensor] = deque()
        while recent and recent[0][0] < time - START_S:
            recent.popleft()
        if self.learning:
            self._count(track, recent)
        self._declared = []
        bunching = self.strangers.at(sensor)
        self._update_tests(track, bunching)
        self._start_tests(track, recent, bunching)
        recent.append((time, track))
        return self._declared

    def end_trips(self, time: float) -> None:
        tracks = self._tracks
        while tracks and (time - (oldest := next(iter(tracks.values()))).time > LOST_S or len(tracks) > MAX_TRACKS):
            del tracks[oldest.vehicle]
            for partner in oldest.tests:
                del partner.tests[oldest]
            oldest.tests.clear()

    def _count(self, track: Track, recent: deque[tuple[float, Track]]) -> None:
        """Count the pairs that meet here for the first time, from one of them taken as a sample."""
        self._reads += 1
        if track.time - self._time < LOST_S:
            self.strangers.seconds += track.time - self._time
        self._time = track.time
        if recent:
            theirs = recent[int(self._reads * 0.6180339887 % 1 * len(recent))][1].seen
            for sensor, (time, _) in track.seen.items():
                if sensor in theirs and abs(theirs[sensor][0] - time) <= START_S and sensor != track.sensor:
                    return
            self.strangers.pairs += len(recent)

    def _update_tests(self, track: Track, bunching: list[list[float]]) -> None:
        time, sensor, ended = track.time, track.sensor, []
        for partner, test in track.tests.items():
            last, passed = test.evidence[-1], partner.seen.get(sensor)
            if passed is not None and time - passed[0] <= MAX_GAP_S:
                gap_s = time - passed[0]
                mine, theirs = test.surprises if last.follower == track.vehicle else test.surprises[::-1]
                surprise = max(min(track.surprise - mine, passed[1] - theirs, MAX_SURPRISE), 0)
                timing = HELD_UP + (1 - HELD_UP) * self._closeness(bunching[int(last.gap_s).bit_length()], gap_s)
                ratio = SAME_ROAD * GOES_ON * math.exp(surprise) * timing + NEITHER
                if track.odd_density is not None:
                    ratio += self._short_cut(track, sensor, gap_s)
                    if track.halted and partner.halted:
                        ratio += SAME_ROAD * CLOSENESS[int(gap_s)] / track.odd_density
                test.surprises = track.surprise, passed[1]
                self._note(track, partner, test, sensor, gap_s, last.log_ratio + min(math.log(ratio), MAX_STEP))
            elif partner.time > last.time or track.odd_density is not None:
                ratio = NEITHER + self._short_cut(track, partner.sensor, time - partner.time)
                if ratio > 1:
                    score = last.log_ratio + test.doubt + min(math.log(ratio), MAX_STEP)
                    test.surprises = track.surprise, partner.surprise
                    self._note(track, partner, test, partner.sensor, time - partner.time, score)
                else:
                    test.doubt += math.log(ratio)
            if last.log_ratio + test.doubt < GIVE_UP:
                ended.append(partner)
        for partner in ended:
            del track.tests[partner], partner.tests[track]

    def _start_tests(self, track: Track, recent: deque[tuple[float, Track]], bunching: list[list[float]]) -> None:
        time, sensor, first, tests = track.time, track.sensor, track.first, track.tests
        latest = list(islice(reversed(recent), MAX_STARTS))
        if track.odd_density is not None:
            beside = [others[-1] for near in self._layout.near(sensor) if (others := self._recent.get(near))]
            latest += nlargest(MAX_STARTS, beside, key=lambda each: each[0])
        for passed, partner in latest:
            if partner in tests or partner is track or time - passed > START_S:
                continue
            if self._tracks.get(partner.vehicle) is not partner:
                continue
            here = partner.seen.get(sensor)
            there, their_surprise = (
                (sensor, here[1]) if here and here[0] == passed else (partner.sensor, partner.surprise)
            )
            gap_s = time - (passed if there == sensor else partner.time)
            if partner.first.sensor == first.sensor and (apart_s := abs(first.time - partner.first.time)) <= START_S:
                score = math.log(self._closeness(self.strangers.at(first.sensor)[FIRST_SIGHTING], apart_s))
            else:
                score = (FIRST_READ_MISSED if track.reads + partner.reads == 3 else MET_ON_THE_WAY) + math.log(
                    CLOSENESS[int(gap_s)] * START_S
                )
            test = tests[partner] = partner.tests[track] = _Test([], (track.surprise, their_surprise))
            self._note(track, partner, test, there, gap_s, score)
        if len(tests) > MAX_TESTS:
            for partner in sorted(tests, key=lambda p: tests[p].evidence[-1].log_ratio + tests[p].doubt)[:-MAX_TESTS]:
                del tests[partner], partner.tests[track]

    def _closeness(self, cell: list[float], gap_s: float) -> float:
        """How much closer the gap is than strangers' are after a like gap at the sensor before."""
        closeness = CLOSENESS[int(gap_s)]
        ratio = closeness * cell[1] / cell[0]
        if self.learning:
            cell[0] += closeness
            cell[1] += 1
        return ratio

    def _short_cut(self, track: Track, leader_sensor: str, gap_s: float) -> float:
        if track.odd_density is None or gap_s > MAX_GAP_S:
            return 0.0
        place = self._layout.follows(track.origin, leader_sensor, track.sensor)
        return SHORT_CUT * place * half_normal(gap_s) / track.odd_density

    def _note(self, track: Track, leader: Track, test: _Test, leader_sensor: str, gap_s: float, score: float) -> None:
        evidence = test.evidence
        evidence.append(Sighting(track.time, track.sensor, track.vehicle, leader_sensor, gap_s, score))
        test.doubt = 0.0
        if len(evidence) > MAX_EVIDENCE:
            del evidence[1]
        if score > test.peak:
            if self.learning:
                self.strangers.note_rise(test.peak, score, max(track.peak, leader.peak))
            test.peak, track.peak, leader.peak = score, max(track.peak, score), max(leader.peak, score)
        if score >= self.threshold and score > test.declared_at and len(evidence) > 1:
            test.declared_at = score
            reads = track.reads + leader.reads
            self._declared.append(Declared(leader.vehicle, track.vehicle, track.time, score, reads, tuple(evidence)))
