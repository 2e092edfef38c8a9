"""How high strangers score in one kind of test, and so the threshold that keeps their number within an allowance."""

import math
from itertools import accumulate

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

Counts = NDArray[np.float64]

SCORE_STEP, SCORE_LEVELS = 0.1, 600
SCORES = SCORE_STEP * np.arange(SCORE_LEVELS + 1)
# A count of pairs below this is too noisy to set a threshold by, and may be mostly real convoys.
MIN_TAIL_PAIRS = 30.0
# Beyond that, the count is taken to fall by e in no less log ratio than this. Wald's bound takes one.
MIN_DECAY = 0.5
# So few at the very top may be one real convoy, which must not put the threshold above itself.
ONE_CONVOYS_PAIRS = 3.0
# The paper's design value. However few pairs a quiet road has, Wald's bound goes no lower than this gives.
LOOSEST_FALSE_ALARM = 0.0111
# Standard deviations by which the expected count of false pairs stays under the allowance: enough 19 times in 20.
SAFETY_SD = 1.645
# The share of pairs whose scores show how alike two bodies of traffic are: too many for convoys to be much of them.
BULK_SHARE = 0.1


def wald_bounds(false_alarm: float, detection: float = 0.9999) -> tuple[float, float]:
    """The log ratios at which a test gives up and declares (equation 8)."""
    return math.log((1 - detection) / (1 - false_alarm)), math.log(detection / false_alarm)


def _no_rises() -> list[float]:
    return [0.0] * (SCORE_LEVELS + 1)


class NullScoreDistribution:
    """How many pairs of strangers reach each score, among this many `pairs`. Arrays have a count for each of SCORES.

    Up to the last score that MIN_TAIL_PAIRS strangers reached, they are counted. Beyond it the tail is exponential:

        strangers(score) = MIN_TAIL_PAIRS * exp((last_score - score) / decay)

    `decay` is measured just below `last_score`, and a count above this curve stands. With too few strangers to measure
    it, Wald's bound is used: pairs * exp(-score).

    `counted` may come from other traffic, with each standing for `weight` here. `extra` then counts this traffic's
    pairs that share a vehicle with a stronger pair, such as a stranger beside a convoy. They are all taken as false.
    """

    def __init__(self, counted: Counts, pairs: float, weight: float = 1.0, extra: Counts | None = None) -> None:
        self._pairs, self.measured = max(pairs, 1), bool(counted[1] >= 4 * MIN_TAIL_PAIRS)
        last_score, earlier_score = (_first_score(counted <= n * MIN_TAIL_PAIRS) for n in (1, 4))
        decay = max((last_score - earlier_score) / math.log(4), MIN_DECAY)
        beyond = MIN_TAIL_PAIRS * np.exp(np.minimum(last_score - SCORES, 0) / decay)
        counted = np.maximum(
            np.where(counted > ONE_CONVOYS_PAIRS, counted, 0), np.where(last_score > SCORES, 0, beyond)
        )
        estimated, self._extra = weight * counted, np.zeros_like(counted) if extra is None else extra
        self._expected = estimated + self._extra
        # The count here is Poisson, and so was that in the other traffic.
        sources = [estimated] if extra is None else [estimated, counted]
        relative_sd = np.sqrt(sum(1 / np.maximum(each, MIN_TAIL_PAIRS) for each in sources))
        self._at_most = self._expected + SAFETY_SD * relative_sd * estimated

    def threshold(self, allowed: float) -> float:
        """The lowest score that strangers should seldom reach more than `allowed` times."""
        if allowed <= 0:
            return math.inf
        if not self.measured:
            return wald_bounds(min(allowed / self._pairs, LOOSEST_FALSE_ALARM))[1]
        return _first_score(self._at_most <= allowed)

    def expected(self, score: float) -> float:
        """The number of strangers expected to reach this score."""
        if not self.measured:
            return self._pairs * math.exp(-score)
        return float(np.interp(score, SCORES[1:], self._expected[1:]))

    def explained(self, score: float) -> float:
        """How many pairs could reach this score and show no convoy: the most strangers, and half the extra pairs."""
        if not self.measured:
            return self.expected(score)
        return float(np.interp(score, SCORES[1:], (self._at_most - self._extra / 2)[1:]))


class Tally(Struct):
    """The best scores of the pairs tested, among how many `pairs` that passed a sensor within 100 s, in how long.

    A list's running sum is the number that reached each multiple of SCORE_STEP, so a rise changes only two entries.
    """

    rises: list[float] = field(default_factory=_no_rises)
    # Those of pairs with a vehicle that had reached the score already, with another partner.
    extra_rises: list[float] = field(default_factory=_no_rises)
    pairs: float = 0.0
    seconds: float = 0.0

    def note_rise(self, peak: float, score: float, vehicles_peak: float) -> None:
        """A pair's best score has risen from `peak`, which is at least zero."""
        first, stop = int(peak / SCORE_STEP) + 1, min(int(score / SCORE_STEP) + 1, SCORE_LEVELS)
        if first < stop:
            self.rises[first] += 1
            self.rises[stop] -= 1
            if first < (stop := min(int(vehicles_peak / SCORE_STEP) + 1, stop)):
                self.extra_rises[first] += 1
                self.extra_rises[stop] -= 1

    def forget(self, kept: float) -> None:
        self.pairs, self.seconds = kept * self.pairs, kept * self.seconds
        self.rises, self.extra_rises = ([kept * each for each in rises] for rises in (self.rises, self.extra_rises))

    def tail(self) -> NullScoreDistribution:
        """As if every pair were strangers, so that real convoys only make it more cautious."""
        return NullScoreDistribution(_reached(self.rises), self.pairs)

    def tail_in(self, other: "Tally") -> NullScoreDistribution:
        """The strangers to expect in `other` traffic, which may hold more convoys than this did.

        Counts are scaled by the pairs, or by the bulk of the scores if strangers there bunch more. A convoy's vehicles
        also score with whoever drives beside them, and those pairs are false too. They show as extra pairs, so these
        are counted in the other traffic itself. Only the rest is carried over, up to as many as scored so there.
        """
        ours, theirs = _reached(self.rises), _reached(other.rises)
        bulk = 1 + int((theirs[1:] <= BULK_SHARE * other.pairs).argmax())
        weight = max(other.pairs / max(self.pairs, 1), theirs[bulk] / max(ours[bulk], 1), 1e-9)
        extra = _reached(other.extra_rises)
        carried_over = NullScoreDistribution(
            np.minimum(ours - _reached(self.extra_rises), (theirs - extra) / weight), other.pairs, weight, extra
        )
        return carried_over if carried_over.measured else other.tail()


def _first_score(chosen: NDArray[np.bool_]) -> float:
    """The lowest of SCORES above zero that is chosen, or the highest if none is."""
    return float(SCORES[1 + chosen[1:].argmax()] if chosen[1:].any() else SCORES[-1])


def _reached(rises: list[float]) -> Counts:
    return np.fromiter(accumulate(rises), float)
