"""Find the shift in time that lays one device's vehicles over another's: a lane's gaps are the same at every sensor.

Each shift and width is scored by the log-likelihood ratio of "these are the same vehicles" to chance:

    hits * log(HIT_SHARE / chance) + (tries - hits) * log((1 - HIT_SHARE) / (1 - chance))

A hit is a sighting with one of the other device's within the width, and `chance` is the share of hits over all shifts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

# Beyond its `delay_s`, a device may be this much later or earlier than the lane's reference.
MAX_LAG_S = 15.0
STEP_S = 0.1
# From fine stamps, through whole seconds, to arrivals that vary by seconds.
WIDTHS_S = np.array([0.15, 0.3, 0.55, 1.0, 1.7, 2.8])
HIT_SHARE, LEAST_CHANCE = 0.9, 0.04
# Chance reaches this score about once in 3,000 tries, and a search makes about 100 that are independent.
LEAST_SCORE = 8.0
# The best shift must lead every other by this. Evenly spaced vehicles fit many, so a shift of nothing starts ahead.
LEAST_LEAD, HEAD_START, NOTHING_S = 4.0, 5.0, 0.6

_SHIFTS_S = np.arange(-MAX_LAG_S, MAX_LAG_S + STEP_S / 2, STEP_S)


class Match(NamedTuple):
    shift_s: float
    width_s: float
    score: float
    # The least width that holds HIT_SHARE of the sightings, which may be more than the one that scores best.
    spread_s: float


def best_match(times: Times, expected: Times, around_s: float = 0.0) -> Match | None:
    """What to take from `times` to get `expected`, if one shift near `around_s` stands out. Both are sorted."""
    shifts_s = around_s + _SHIFTS_S
    errors_s, hits, tries = compare(times, expected, shifts_s, WIDTHS_S)
    chance = np.clip(hits.sum(1) / np.maximum(tries.sum(1), 1), LEAST_CHANCE, HIT_SHARE)[:, None]
    scores = hits * np.log(HIT_SHARE / chance) + (tries - hits) * np.log((1 - HIT_SHARE) / (1 - chance))
    favoured = scores + HEAD_START * (np.abs(shifts_s) <= NOTHING_S)
    width, shift = np.unravel_index(favoured.argmax(), favoured.shape)
    width_s = float(WIDTHS_S[width])
    is_rival = np.abs(shifts_s - shifts_s[shift]) > width_s + WIDTHS_S[:, None] + STEP_S
    if scores[width, shift] < LEAST_SCORE or favoured[width, shift] - favoured[is_rival].max() < LEAST_LEAD:
        return None
    near_s = errors_s[shift][np.abs(errors_s[shift]) <= width_s]
    holds_most = hits[width:, shift] >= HIT_SHARE * tries[width:, shift]
    spread_s = float(WIDTHS_S[width:][holds_most].min(initial=MAX_LAG_S))
    return Match(float(shifts_s[shift] + near_s.mean()), width_s, float(scores[width, shift]), spread_s)


def compare(
    times: Times, expected: Times, shifts_s: Times, widths_s: Times
) -> tuple[Times, NDArray[np.intp], NDArray[np.intp]]:
    """How far each shifted time is from the nearest expected one; and the hits and tries, by width and shift.

    The tries are the vehicles of whichever device has fewer in the time that both cover, as a scale may report only
    trucks and a camera may read signs.
    """
    shifted = times - shifts_s[:, None]
    errors_s = shifted - expected[np.searchsorted((expected[1:] + expected[:-1]) / 2, shifted)]
    reach_s = widths_s[:, None]
    own = _between(times, expected[0] + shifts_s - reach_s, expected[-1] + shifts_s + reach_s)
    tries = np.minimum(own, _between(expected, shifted[:, 0] - reach_s, shifted[:, -1] + reach_s))
    return errors_s, np.minimum((np.abs(errors_s) <= reach_s[:, None]).sum(2), tries), tries


def _between(times: Times, first: Times, last: Times) -> NDArray[np.intp]:
    return np.searchsorted(times, last, "right") - np.searchsorted(times, first)
