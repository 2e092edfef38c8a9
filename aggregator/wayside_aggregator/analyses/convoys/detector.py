"""The sequential test of pairs (section IV). Reads go in, in order of time, and declared pairs come out.

A read costs the same however busy the road is, since it starts few tests and a vehicle keeps few.
"""

import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from itertools import islice
from operator import attrgetter, itemgetter

from wayside_aggregator.analyses.convoys.evidence import Declared, PairTest, Sighting
from wayside_aggregator.analyses.convoys.gaps import MAX_GAP_S
from wayside_aggregator.analyses.convoys.ratio import Ratios, at_start
from wayside_aggregator.analyses.convoys.reads import LOST_S, NEAR_M, PARTED_M, REPEAT_S, START_S, Read, SensorMap
from wayside_aggregator.analyses.convoys.strangers import FREE, HELD, KINDS, STEADY, Strangers
from wayside_aggregator.analyses.convoys.tally import LOOSEST_FALSE_ALARM, wald_bounds
from wayside_aggregator.analyses.convoys.tracks import Track, Tracker
from wayside_aggregator.analyses.convoys.traffic import Traffic

# Wald's lower bound, for the paper's rates: -9.2.
GIVE_UP = wald_bounds(LOOSEST_FALSE_ALARM)[0]
# A read starts tests with this many of the latest vehicles, and its vehicle keeps its best tests.
MAX_STARTS, MAX_TESTS = 6, 14
# Where more than this many pass in START_S, both are halved: that is where the time goes.
CROWD = 40
# About 3 kB each. Beyond this many, or this many for each sensor of a larger region, the trips that were read longest
# ago end early.
MAX_TRACKS, MAX_TRACKS_A_SENSOR = 100_000, 500
MAX_EVIDENCE = 50
# Its multiples spread evenly between 0 and 1, which gives a sample with no random state.
GOLDEN_SHARE = 0.6180339887
NEVER = (math.inf,) * len(KINDS)
_PROMISE = attrgetter("promise")


class Detector:
    """With `learning`, the tests also teach `strangers`. A pair is declared again whenever its score rises."""

    def __init__(
        self,
        layout: SensorMap,
        traffic: Traffic,
        strangers: Strangers,
        thresholds: Sequence[float] = NEVER,
        learning: bool = False,
    ) -> None:
        self.tracker, self.strangers, self.thresholds, self.learning = Tracker(traffic), strangers, thresholds, learning
        self._layout, self._ratios = layout, Ratios(layout, strangers)
        self._tracks: OrderedDict[str, Track] = OrderedDict()
        self._recent: dict[str, deque[tuple[float, Track]]] = {}
        self._time, self._reads, self._tests = -math.inf, 0, 0
        self._declared: list[Declared] = []

    def size(self) -> tuple[int, int]:
        """The vehicles and the tests in memory."""
        return len(self._tracks), self._tests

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
        self._update_tests(track)
        self._start_tests(track, recent)
        recent.append((time, track))
        return self._declared

    def end_trips(self, time: float) -> None:
        tracks, most = self._tracks, max(MAX_TRACKS, MAX_TRACKS_A_SENSOR * len(self._recent))
        while tracks and (time - (oldest := next(iter(tracks.values()))).time > LOST_S or len(tracks) > most):
            del tracks[oldest.vehicle]
            for partner in list(oldest.tests):
                self._end_test(oldest, partner)

    def _end_test(self, track: Track, partner: Track) -> None:
        del partner.tests[track]
        test = track.tests.pop(partner)
        self._tests -= 1
        if self.learning:
            self.strangers.note_end(test.sightings)

    def _count(self, track: Track, recent: deque[tuple[float, Track]]) -> None:
        """Count the pairs that meet here for the first time, from one of them taken as a sample."""
        self._reads += 1
        elapsed_s, self._time = track.time - self._time, track.time
        pairs = len(recent)
        if recent:
            theirs = recent[int(self._reads * GOLDEN_SHARE % 1 * len(recent))][1].seen
            for sensor, time in track.seen.items():
                if sensor in theirs and abs(theirs[sensor] - time) <= START_S and sensor != track.sensor:
                    pairs = 0
                    break
        for tally in self.strangers.tallies:
            tally.pairs += pairs
            tally.seconds += elapsed_s if elapsed_s < LOST_S else 0

    def _update_tests(self, track: Track) -> None:
        time, sensor, ended = track.time, track.sensor, []
        for partner, test in track.tests.items():
            passed = partner.seen.get(sensor)
            if passed is not None and time - passed <= MAX_GAP_S:
                self._sighted(track, partner, test, time - passed)
            elif partner.time > test.evidence[-1].time or track.odd:
                held, free = self._ratios.elsewhere(track, partner)
                test.doubt += held
                test.free += free
                if free > 0:
                    self._note(track, partner, test, partner.sensor, time - partner.time)
                elif test.free < GIVE_UP and test.held + test.doubt < GIVE_UP:
                    ended.append(partner)
                else:
                    test.promise = test.free if test.free > 0 else test.promise + held
        for partner in ended:
            self._end_test(track, partner)

    def _sighted(self, track: Track, leader: Track, test: PairTest, gap_s: float) -> None:
        """Both have passed this sensor."""
        self._ratios.same_sensor(test, track, leader, gap_s, self.learning)
        self._note(track, leader, test, track.sensor, gap_s)

    def _start_tests(self, track: Track, recent: deque[tuple[float, Track]]) -> None:
        starts, kept = (MAX_STARTS // 2, MAX_TESTS // 2) if len(recent) > CROWD else (MAX_STARTS, MAX_TESTS)
        tests, latest = track.tests, list(islice(reversed(recent), starts))
        if track.halted:
            latest += islice((each for each in reversed(recent) if each[1].halted), starts)
        if track.odd or track.reads == 1:
            near = self._layout.near(track.sensor, PARTED_M if track.odd else NEAR_M)
            beside = [others[-1] for sensor in near if (others := self._recent.get(sensor))]
            latest += sorted(beside, key=itemgetter(0))[-(starts // 2) :]
        for time, partner in latest:
            known = partner in tests or partner is track
            if not known and track.time - time <= START_S and self._tracks.get(partner.vehicle) is partner:
                self._start(track, partner)
        if len(tests) > kept:
            ranked = sorted(zip(map(_PROMISE, tests.values()), tests, strict=True), key=itemgetter(0))
            for _, partner in ranked[:-kept]:
                self._end_test(track, partner)

    def _start(self, track: Track, partner: Track) -> None:
        """A pair that was lost in the crowd at the sensor before starts from there."""
        passed, sensor = partner.seen.get(track.sensor), track.sensor
        if passed is None or track.time - passed > START_S:
            passed, sensor = partner.time, partner.sensor
        gap_s = track.time - passed
        self._tests += 1
        test = track.tests[partner] = partner.tests[track] = PairTest(
            [], [0.0] * len(KINDS), at_start(track, partner, gap_s)
        )
        mine, theirs, origin = track.seen.get(track.origin), partner.seen.get(track.origin), track.origin
        if sensor != track.sensor:
            test.free = max(self._ratios.elsewhere(track, partner)[1], 0.0)
            self._note(track, partner, test, sensor, gap_s)
        elif sensor != origin and mine is not None and theirs is not None and abs(mine - theirs) <= START_S:
            leader, follower = (partner, track) if mine >= theirs else (track, partner)
            time, first_gap_s = max(mine, theirs), abs(mine - theirs)
            test.first_sighting(leader.vehicle, time, origin, first_gap_s)
            test.evidence = [Sighting(time, origin, follower.vehicle, origin, first_gap_s, (test.held, 0.0, test.held))]
            self._sighted(track, partner, test, gap_s)
        else:
            test.first_sighting(partner.vehicle, track.time, sensor, gap_s)
            self._note(track, partner, test, sensor, gap_s)

    def _note(self, track: Track, leader: Track, test: PairTest, leader_sensor: str, gap_s: float) -> None:
        """Keep a sighting as evidence, and pass on each score that is the pair's best so far."""
        evidence, peaks, free, held = test.evidence, test.peaks, test.free, test.held + test.doubt
        steady = held + test.steadiness
        together = steady if steady > held else held
        test.promise = free if free > 0 and free > together else together
        evidence.append(Sighting(track.time, track.sensor, track.vehicle, leader_sensor, gap_s, (held, free, steady)))
        if len(evidence) > MAX_EVIDENCE:
            del evidence[1]
        if free > peaks[FREE]:
            self._rise(track, leader, test, FREE, free)
        if test.sightings > 1:
            if held > peaks[HELD]:
                self._rise(track, leader, test, HELD, held)
            if steady > peaks[STEADY]:
                self._rise(track, leader, test, STEADY, steady)

    def _rise(self, track: Track, leader: Track, test: PairTest, kind: int, score: float) -> None:
        if self.learning:
            mine, theirs = track.peaks[kind], leader.peaks[kind]
            self.strangers.tallies[kind].note_rise(test.peaks[kind], score, mine if mine > theirs else theirs)
            if score > mine:
                track.peaks[kind] = score
            if score > theirs:
                leader.peaks[kind] = score
        test.peaks[kind] = score
        if score >= self.thresholds[kind] and len(test.evidence) > 1:
            names, reads = (leader.vehicle, track.vehicle), track.reads + leader.reads
            self._declared.append(Declared(*names, track.time, score, kind, reads, tuple(test.evidence)))
