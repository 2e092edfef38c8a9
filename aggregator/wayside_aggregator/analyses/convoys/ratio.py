"""What one read says about a pair: the log of its likelihood as a convoy over that as strangers (section III-E).

A leader moves alike under both hypotheses, so only a follower's read counts. There are three kinds of convoy, each
with its own log ratio. What strangers do is learned, in strangers.py and gaps.py.

A `free` convoy is the paper's: the follower makes for its leader, and is read soon after it.

    ratio = (chance of this sensor, equation 5) * (density of the gap, equation 6) / density of the step in traffic

A `held` convoy sets off together and shares a long route, but signals and queues decide its gaps, as for strangers.

    ratio = 1 / share of strangers that go on together, after as many sightings

A `steady` convoy does the same and also keeps its distance.

    ratio = that of `held` * density of the gap about its own mean / density of that change of gap among strangers

Each ratio has a floor, so that one missed or wrong read does not end a test.
"""

import math
from itertools import islice

from wayside_aggregator.analyses.convoys.evidence import PairTest
from wayside_aggregator.analyses.convoys.gaps import (
    CLOSENESS,
    LOOSE_GAP_S,
    MAX_GAP_S,
    follower_density,
    half_normal,
    stranger_density,
)
from wayside_aggregator.analyses.convoys.reads import PARTED_M, START_S, SensorMap
from wayside_aggregator.analyses.convoys.strangers import Strangers
from wayside_aggregator.analyses.convoys.tracks import Track
from wayside_aggregator.analyses.convoys.traffic import MISS_SHARE

# The share of a free follower's steps that take its leader's very road.
SAME_ROAD = 0.3
# Misreads put a vehicle anywhere, at about this density in place and second, so no step is rarer.
WRONG_READ = 1e-6
# A follower that lags is making for one of its leader's latest reads.
LEADER_READS = 3
# The share of steps on which a camera missed the one or the other, so that the follower seems to make for nowhere.
UNSEEN_SHARE = 2 * MISS_SHARE
# The share of strangers whose gap is kept through a step that is rare for one vehicle, as at a red light.
KEPT = 0.1
# The share of steps that the model does not explain, for each kind. The paper's follower also goes its own way
# whenever there is no clear leader, and a steady follower is now and then split from its leader.
HELD_FLOOR, FREE_FLOOR, STEADY_FLOOR = 0.05, 0.5, 0.02
# The share of convoys that meet on the way, not having set off together; and the like for a pair whose trips differ by
# one read at the start, which a miss or a signal explains.
MET_ON_THE_WAY, FIRST_READ_MISSED = 0.03, 0.5
# Below this steady log ratio gaps are not weighed, which spares the work for most strangers.
UNSTEADY = -2.0
# No one read may say more than this, since it may be wrong.
MAX_STEP = 9.0

# Equation 6 by whole seconds, with a tail for a leader whose latest read was missed.
_LOOSE = [0.8 * half_normal(gap + 0.5) + 0.2 * half_normal(gap + 0.5, START_S) for gap in range(MAX_GAP_S + 1)]
_UNEXPLAINED = math.log(HELD_FLOOR)


def at_start(track: Track, partner: Track, gap_s: float) -> float:
    """The held log ratio of a new test. Convoys mostly set off together, and strangers' gaps are evenly spread."""
    first, theirs = track.first, partner.first
    if first.sensor == theirs.sensor and (apart_s := abs(first.time - theirs.time)) <= START_S:
        return math.log(CLOSENESS[int(apart_s)] * START_S)
    joined = FIRST_READ_MISSED if track.reads + partner.reads == 3 else MET_ON_THE_WAY
    return math.log(joined * CLOSENESS[int(gap_s)] * START_S)


class Ratios:
    def __init__(self, layout: SensorMap, strangers: Strangers) -> None:
        self._layout, self._strangers = layout, strangers

    def same_sensor(self, test: PairTest, track: Track, leader: Track, gap_s: float, learning: bool) -> None:
        """Add to a test what it says that the follower is at a sensor `gap_s` after its leader."""
        gap_before_s = abs(test.gap_s) if test.sightings else test.evidence[-1].gap_s
        kept = _LOOSE[min(int(2 * abs(gap_s - gap_before_s)), MAX_GAP_S)] if track.origin == leader.origin else 0.0
        free = SAME_ROAD * _LOOSE[int(gap_s)] / max(track.road_density, KEPT * kept, WRONG_READ)
        test.free += _log(free, FREE_FLOOR)
        test.doubt = 0.0
        if not test.sightings:
            test.first_sighting(leader.vehicle, track.time, track.sensor, gap_s)
            return
        signed_gap_s = gap_s if leader.vehicle == test.first_leader else -gap_s
        if test.held + test.steadiness > UNSTEADY:
            self._add_steadiness(test, track, signed_gap_s, learning)
        else:
            test.mean_gap_s, test.steady_gaps = signed_gap_s, 1
        if track.halted and leader.halted and gap_before_s <= LOOSE_GAP_S:  # no queue held them together
            test.held += _log(CLOSENESS[int(gap_s)] / track.road_density, HELD_FLOOR)
        # Where just one of them was read on the way, that camera missed the other, and they have come two steps.
        one_was_missed = (track.origin == test.sensor) != (leader.before(track.sensor) == test.sensor)
        for _ in range(1 + one_was_missed):
            test.held -= math.log(self._strangers.going_on(test.sightings, learning))
            test.sightings += 1
        test.sighted_at, test.sensor, test.gap_s = track.time, track.sensor, signed_gap_s

    def elsewhere(self, track: Track, leader: Track) -> tuple[float, float]:
        """The held and the free log ratio, where the follower is at a sensor that the leader has not passed."""
        layout, unread_s = self._layout, track.time - leader.time
        near = unread_s <= MAX_GAP_S and layout.distance_m(track.sensor, leader.sensor) <= PARTED_M
        if not track.odd:  # it may be leading now
            return _UNEXPLAINED, 0.0 if near else _UNEXPLAINED
        making_for = 0.0
        for sensor, time in islice(reversed(leader.seen.items()), LEADER_READS):
            if (gap_s := track.time - time) > MAX_GAP_S:
                break
            making_for = max(making_for, layout.follows(track.origin, sensor, track.sensor) * _LOOSE[int(gap_s)])
        if near:  # the leader may have passed any sensor around, unread, half the time ago
            making_for += UNSEEN_SHARE * _LOOSE[int(unread_s / 2)] / (1 + len(layout.near(leader.sensor, PARTED_M)))
        return _UNEXPLAINED, _log((1 - SAME_ROAD) * making_for / max(track.density, WRONG_READ), FREE_FLOOR)

    def _add_steadiness(self, test: PairTest, track: Track, gap_s: float, learning: bool) -> None:
        changes, travel_s = self._strangers.gap_changes, track.time - test.sighted_at
        as_strangers = stranger_density(changes, track.sensor, test.gap_s, gap_s, travel_s, learning)
        ratio = follower_density(gap_s, test.mean_gap_s, test.steady_gaps) / as_strangers
        test.steadiness += _log(ratio, STEADY_FLOOR)
        test.steady_gaps = 1 if ratio < STEADY_FLOOR else test.steady_gaps + 1
        test.mean_gap_s += (gap_s - test.mean_gap_s) / test.steady_gaps


def _log(ratio: float, floor: float) -> float:
    step = math.log((1 - floor) * ratio + floor)
    return step if step < MAX_STEP else MAX_STEP
