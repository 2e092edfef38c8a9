"""The one judge of detectors' health, for agents, feeds, imports and file commands.

It sees all of a station's lanes at once, since only they tell a locked loop from standing traffic. Each lane's rules
(rules.py) say which faults are in force, and `verdict` what those spoil of the reading. Verdicts are written as flags,
and no value is changed.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from wayside.detectors.block import Rows, carriageway_numbers, detector_numbers
from wayside.detectors.rules import FULL_PCT, DetectorRules, HealthSettings
from wayside.detectors.verdicts import ALL_FAULTY
from wayside.formats.plausibility import MAX_SPEED_KMH
from wayside.formats.records import ALL_LANES, NO_FLAGS, Flag

# Traffic at capacity covers a loop for about a fifth of the time.
QUEUED_PCT = 25.0
# At this speed one truck covers a loop for seconds, so occupancy leaps from one interval to the next.
SLOW_KMH = 70.0
# These leave nothing of a reading to believe. The others cast doubt only on its occupancy.
SPOILING_ALL = frozenset({"no_hits", "chatter", "no_change"})


class Evidence(NamedTuple):
    """What one reading shows, beside the other lanes of its station in the same interval."""

    is_full: bool
    has_company: bool
    all_lanes_queued: bool
    is_slow: bool

    @property
    def in_queue(self) -> bool:
        """A covered loop is believed only where every lane is queueing. Otherwise the lane's own speed will do."""
        return self.all_lanes_queued or (self.is_slow and not self.is_full)


class FaultEvent(NamedTuple):
    """A fault began or cleared at this row."""

    row: int
    fault: str
    active: bool


def verdict(faults: Collection[str], seen: Evidence) -> Flag:
    """The flags of a reading whose lane has these faults in force."""
    # Beside lanes that flow, a covered loop is locked from its first interval.
    is_locked = seen.is_full and not seen.in_queue and (seen.has_company or "locked_on" in faults)
    if is_locked or not SPOILING_ALL.isdisjoint(faults):
        return ALL_FAULTY
    return Flag.OCCUPANCY_FAULT if faults and not seen.in_queue else NO_FLAGS


def judge(rows: Rows, rules_at: Callable[[int], DetectorRules], settings: HealthSettings) -> list[FaultEvent]:
    """Flag these rows, which are in time order, and return the changes of their lanes' faults.

    `rules_at` gives the rules of the lane of a row, by its place. They are updated, and are the caller's to keep.
    """
    # A sensor that is up and has long said nothing gives no count, and is what `no_hits` looks for.
    counts = np.where(np.isnan(rows["count"]) & _has(rows, Flag.UNHEARD), 0, rows["count"])
    says_nothing = _has(rows, Flag.PARTIAL) & ~(rows["count"] > 0)
    columns = (counts, rows["occupancy_pct"], rows["period_s"], rows["lane"] != ALL_LANES, says_nothing)
    events, verdicts = [], np.zeros(len(rows), np.int32)
    for row, (seen, count, occupancy_pct, period_s, one_lane, is_passed_over) in enumerate(
        zip(evidence(rows), *(column.tolist() for column in columns), strict=True)
    ):
        before = tuple((rules := rules_at(row)).active)
        if not is_passed_over:
            rules.update(_known(count), _known(occupancy_pct), period_s, settings, one_lane, seen.in_queue)
        if before != tuple(rules.active):
            events += [FaultEvent(row, name, name in rules.active) for name in sorted(rules.active.keys() ^ before)]
        if rules.active or seen.is_full:
            verdicts[row] = verdict(rules.active, seen)
    rows["flags"] |= verdicts | (rows["speed_kmh"] > MAX_SPEED_KMH) * np.int32(Flag.IMPLAUSIBLE_SPEED)
    return events


def judge_afresh(rows: Rows, settings: HealthSettings) -> list[FaultEvent]:
    """`judge`, for lanes of which nothing was known before."""
    rules, detectors = defaultdict[int, DetectorRules](DetectorRules), detector_numbers(rows).tolist()
    return judge(rows, lambda row: rules[detectors[row]], settings)


def evidence(rows: Rows) -> Iterator[Evidence]:
    """For each row. Lanes whose stamps differ by a little are of one interval."""
    occupancy_pct, interval = rows["occupancy_pct"], np.floor(rows["time"] / rows["period_s"] + 0.5)
    order = np.lexsort((carriageways := carriageway_numbers(rows), interval))
    station = np.zeros(len(rows), np.int64)
    station[order[1:]] = np.cumsum((np.diff(interval[order]) != 0) | (np.diff(carriageways[order]) != 0))
    has_company = np.bincount(station, ~np.isnan(occupancy_pct))[station] > 1
    all_lanes_queued = has_company & (np.bincount(station, occupancy_pct <= QUEUED_PCT)[station] == 0)
    is_slow = (rows["speed_kmh"] > 0) & (rows["speed_kmh"] < SLOW_KMH)
    columns = (occupancy_pct >= FULL_PCT, has_company, all_lanes_queued, is_slow)
    return map(Evidence, *(column.tolist() for column in columns))


def _has(rows: Rows, flag: Flag) -> Rows:
    return np.asarray(rows["flags"] & flag.value != 0)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
