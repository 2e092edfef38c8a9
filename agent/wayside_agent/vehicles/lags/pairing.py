"""How one device's times relate to those of its lane's reference, and whether that is known well enough to join."""

from collections import deque
from collections.abc import Iterable
from statistics import median
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from wayside_agent.vehicles.lags.search import MAX_LAG_S, Match, Times, best_match, compare


class Seen(Struct, gc=False):
    """A sighting's time by the agent's clock and by its device's, when it came, and its vehicle's speed."""

    time: float
    stamp: float | None
    arrival: float
    speed_m_s: float


class Fit(Struct, frozen=True):
    """A device's time, or its stamp, less `shift_s` is within `width_s` of the reference's time for the vehicle.

    `assumed` is the configuration, not yet borne out, and `configured` the same once it is. In `doubt` nothing fits.
    """

    state: Literal["assumed", "configured", "learned", "doubt"]
    by_stamp: bool = False
    shift_s: float = 0.0
    width_s: Annotated[float, Meta(ge=0, le=MAX_LAG_S)] = 0.0

    def time_of(self, seen: Seen) -> float:
        """On the reference's clock. A stamp that is missing, or from a clock that has stepped far, says nothing."""
        if not self.by_stamp:
            return seen.time - self.shift_s
        return seen.stamp - self.shift_s if self.has_stamp(seen) and seen.stamp is not None else seen.time

    def has_stamp(self, seen: Seen) -> bool:
        return seen.stamp is not None and abs(seen.stamp - self.shift_s - seen.time) <= 2 * MAX_LAG_S


class Pairing:
    HISTORY = 40
    # A fit is given up when this many of the latest sightings miss, and an assumed one at its first miss.
    RECENT, MAX_MISSES = 8, 3
    # So is one that this many vehicles do not bear out: in dense traffic a wrong fit misses little.
    ENOUGH = 16
    # A learned fit follows drifting clocks and changing speeds by a search after every so many sightings.
    SEARCH_EVERY = 8
    # Stamps are preferred unless they score this much lower, since a lag that changes does not move them.
    STAMP_ALLOWANCE = 2.0
    # A width holds nine in ten of a device's errors. A vehicle this much further off may still be the one.
    MARGIN_S = 0.15
    # Delays have a long tail that stamps lack, so without stamps it may be this many widths off.
    DELAY_WIDTHS = 2.0
    # Delays that vary by more than this share of the gap between vehicles confuse too many of them.
    WIDEST_OF_GAP = 0.2
    # Speed can change between the sensors by this share. In a crawl it changes by more, and nothing is learned.
    SPEED_CHANGE, CRAWL_M_S = 0.3, 5.5

    def __init__(self, reference: deque[Seen], apart_m: float, window_s: float, fit: Fit) -> None:
        """`reference` is kept up to date by the caller. The device senses `apart_m` further along the road."""
        self._reference, self._apart_m, self._window_s, self.fit = reference, apart_m, window_s, fit
        self.seen: deque[Seen] = deque(maxlen=self.HISTORY)
        self._evidence: deque[Seen] = deque(maxlen=self.HISTORY)
        self._unsearched = 0

    def add(self, seen: Seen) -> None:
        if self.fit.state == "configured" and self.seen and self._has_slipped(self.seen[-1], seen):
            self.fit = Fit("doubt")
        self.seen.append(seen)
        if seen.speed_m_s < self.CRAWL_M_S:
            return
        self._evidence.append(seen)
        self._unsearched += 1
        is_due = self.fit.state == "learned" and self._unsearched >= self.SEARCH_EVERY
        if is_due or self.fit.state in ("assumed", "doubt") or not self._still_fits():
            self._review()

    def partner(self, seen: Seen) -> Seen | None:
        """The reference's sighting of this vehicle, if it can be no other. Another's only choice is not among ours."""
        choices, time = self.choices(seen), self.fit.time_of(seen)
        if len(choices) > 1 and not self.fit.by_stamp:  # delays may have changed the order
            return None
        for other in self.seen:
            is_near = other is not seen and abs(self.fit.time_of(other) - time) <= 2 * self.tolerance_s(seen)
            if is_near and len(theirs := self.choices(other)) == 1:
                choices = [each for each in choices if each is not theirs[0]]
        return choices[0] if len(choices) == 1 else None

    def choices(self, seen: Seen) -> list[Seen]:
        """The reference's vehicles that this could be."""
        if self.fit.state == "doubt" or (self.fit.by_stamp and not self.fit.has_stamp(seen)):
            return []
        time, tolerance_s = self.fit.time_of(seen), self.tolerance_s(seen)
        return [each for each in self._reference if abs(time - self._expected(each)) <= tolerance_s]

    def tolerance_s(self, seen: Seen) -> float:
        doubt_s = self.SPEED_CHANGE * abs(self._apart_m) / seen.speed_m_s if seen.speed_m_s < self.CRAWL_M_S else 0.0
        return self.fit.width_s * (1 if self.fit.by_stamp else self.DELAY_WIDTHS) + self.MARGIN_S + doubt_s

    def _expected(self, reference: Seen) -> float:
        return reference.time + self._apart_m / reference.speed_m_s

    def _has_slipped(self, before: Seen, seen: Seen) -> bool:
        """Whether fine stamps have moved against arrivals by some seconds: the lag has changed, or else the clock."""
        if before.stamp is None or seen.stamp is None or not (before.stamp % 1 and seen.stamp % 1):
            return False
        return self._window_s < abs((seen.time - seen.stamp) - (before.time - before.stamp)) <= MAX_LAG_S

    def _still_fits(self) -> bool:
        """A quick look at the last sighting but one, whose partner has had time to come."""
        if len(self._evidence) < 2:
            return True
        time, width_s = self.fit.time_of(self._evidence[-2]), self.fit.width_s + self.MARGIN_S
        for each in reversed(self._reference):
            if (error_s := time - self._expected(each)) >= -width_s:
                return error_s <= width_s
        return False

    def _review(self) -> None:
        self._unsearched = 0
        if not self._reference:
            return
        expected = _sorted(map(self._expected, self._reference))
        found = self._search(expected)
        if found is not None and self._misses(found, expected) < self.MAX_MISSES:
            self.fit = found
        elif self.fit.state == "assumed" and self._misses(self.fit, expected):
            self.fit = Fit("doubt")
        elif self.fit.state != "doubt" and self._misses(self.fit, expected) >= self.MAX_MISSES:
            self.fit = Fit("doubt")
            # What came before the change would outvote what comes after it.
            self._evidence = deque(list(self._evidence)[-self.MAX_MISSES :], self.HISTORY)
        elif min(len(self._evidence), int((expected >= self._evidence[0].time).sum())) >= self.ENOUGH:
            self.fit = Fit("doubt")

    def _search(self, expected: Times) -> Fit | None:
        by_time = best_match(_sorted(each.time for each in self._evidence), expected)
        stamps = [(each.stamp, each.stamp - each.time) for each in self._evidence if each.stamp is not None]
        ahead_s = median(ahead_s for _, ahead_s in stamps) if stamps else 0.0
        by_stamp = best_match(_sorted(stamp for stamp, _ in stamps), expected, ahead_s) if stamps else None
        if by_stamp is not None and (by_time is None or by_stamp.score >= by_time.score - self.STAMP_ALLOWANCE):
            adds_nothing = by_time is not None and by_time.width_s <= by_stamp.width_s and self._is_as_set(by_time)
            if not (adds_nothing and abs(by_stamp.shift_s - ahead_s) <= self._window_s):
                return Fit("learned", True, by_stamp.shift_s, by_stamp.width_s)
        if by_time is None:
            return None
        if self._is_as_set(by_time):
            return Fit("configured", False, by_time.shift_s, by_time.width_s)
        mean_gap_s = (expected[-1] - expected[0]) / len(expected)
        is_tight = by_time.spread_s <= self.WIDEST_OF_GAP * mean_gap_s or by_time.spread_s <= self._window_s / 2
        return Fit("learned", False, by_time.shift_s, by_time.spread_s) if is_tight else None

    def _is_as_set(self, match: Match) -> bool:
        return abs(match.shift_s) <= self._window_s / 2 and abs(match.shift_s) + match.width_s <= self._window_s

    def _misses(self, fit: Fit, expected: Times) -> int:
        """Among the latest sightings. The configuration is judged by the window in which it joins."""
        width_s = fit.width_s + self.MARGIN_S if fit.state == "learned" else self._window_s
        times = _sorted(map(fit.time_of, list(self._evidence)[-self.RECENT :]))
        _, hits, tries = compare(times, expected, np.zeros(1), np.array([width_s]))
        return int((tries - hits).item())


def _sorted(times: Iterable[float]) -> Times:
    return np.array(sorted(times))
