"""Choose and rank the pairs to declare from a finished run, within an allowance of false ones."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from wayside_aggregator.analyses.convoys.evidence import Declared
from wayside_aggregator.analyses.convoys.reads import SAME_TRIP_S
from wayside_aggregator.analyses.convoys.strangers import USUAL_SHARES
from wayside_aggregator.analyses.convoys.tally import NullScoreDistribution

# The ways to share an allowance: as usual, or nearly all to one kind. Finer choices would follow the counts' noise.
# `free` always keeps a tenth, since on a busy road its convoys are too few to show above that noise.
SPLITS = [USUAL_SHARES, (0.88, 0.1, 0.02), (0.02, 0.96, 0.02), (0.02, 0.1, 0.88)]


class Pair(NamedTuple):
    """`evidence` is as `describe` writes it. `expected_false` is how many strangers' pairs are as strong."""

    vehicle_a: str
    vehicle_b: str
    detected_at: float
    log_ratio: float
    kind: int
    evidence: str
    expected_false: float = 0.0


def describe(declared: Declared) -> str:
    """Each sighting as `sensor:gap`, in seconds that vehicle_b was behind, and so negative where it led.

    Where the two reads are at different sensors, it is `sensor of the earlier>sensor of the later:gap`.
    """
    words = []
    for each in declared.evidence:
        place = each.sensor if each.sensor == each.leader_sensor else f"{each.leader_sensor}>{each.sensor}"
        words.append(f"{place}:{round(each.gap_s if each.follower == declared.vehicle_b else -each.gap_s)}")
    return " ".join(words)


def best_shares(rises: Sequence[Pair], tails: Sequence[NullScoreDistribution], allowed: float) -> Sequence[float]:
    """The shares of the allowance that declare most pairs beyond the strangers that the history leads us to expect."""

    def excess(shares: Sequence[float]) -> float:
        thresholds = [tail.threshold(share * allowed) for tail, share in zip(tails, shares, strict=True)]
        declared = {frozenset(rise[:2]) for rise in rises if rise.log_ratio >= thresholds[rise.kind]}
        strangers = (tail.explained(score) for tail, score in zip(tails, thresholds, strict=True))
        return len(declared) - sum(strangers)

    return max(SPLITS, key=excess)


def strongest(rises: Iterable[Pair], tails: Sequence[NullScoreDistribution], shares: Sequence[float]) -> list[Pair]:
    """One row for each pair and trip, from its rises in order of time: the strongest, dated at the first.

    A kind that has a tenth of the allowance stands for ten times its own false pairs.
    """
    pairs: list[Pair] = []
    latest: dict[frozenset[str], tuple[int, float]] = {}
    for rise in rises:
        key, time = frozenset(rise[:2]), rise.detected_at
        rise = rise._replace(expected_false=tails[rise.kind].expected(rise.log_ratio) / shares[rise.kind])
        if key in latest and time - latest[key][1] <= SAME_TRIP_S:
            row = latest[key][0]
            if rise.expected_false <= pairs[row].expected_false:
                pairs[row] = rise._replace(detected_at=pairs[row].detected_at)
        else:
            row = len(pairs)
            pairs.append(rise)
        latest[key] = row, time
    return pairs


def ranked_convoys(pairs: Sequence[Pair]) -> list[list[Pair]]:
    """Pairs, given in order of time, grouped into convoys: the strongest convoy first, and in each its strongest pair.

    Pairs that share a vehicle on one trip are one convoy, so a chain is found though its ends are far apart.
    """
    joined = list(range(len(pairs)))

    def root(place: int) -> int:
        while joined[place] != place:
            joined[place] = joined[joined[place]]
            place = joined[place]
        return place

    latest: dict[str, int] = {}
    for place, pair in enumerate(pairs):
        for vehicle in (pair.vehicle_a, pair.vehicle_b):
            if vehicle in latest and pair.detected_at - pairs[latest[vehicle]].detected_at <= SAME_TRIP_S:
                joined[root(place)] = root(latest[vehicle])
            latest[vehicle] = place
    convoys: dict[int, list[Pair]] = {}
    for place in sorted(range(len(pairs)), key=lambda place: pairs[place].expected_false):
        convoys.setdefault(root(place), []).append(pairs[place])
    return list(convoys.values())
