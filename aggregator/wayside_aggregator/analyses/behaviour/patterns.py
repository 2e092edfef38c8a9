"""Match runs of driving modes against patterns by edit distance (Oh et al. 2014, section 2.3)."""

import functools
import itertools
import re
from collections.abc import Container, Iterable
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from wayside_aggregator.analyses.behaviour.history import NO_SIDES, STEPS, Past
from wayside_aggregator.analyses.behaviour.modes import Mode, label, with_lane_changes
from wayside_aggregator.analyses.behaviour.settings import WRONG_WAY, BehaviourSettings, Pattern
from wayside_aggregator.analyses.behaviour.tracker import STEP_S

_DIGITS = bytes.maketrans(bytes(range(10)), b"0123456789")


class Match(NamedTuple):
    pattern: Pattern
    edits: int


class Matcher:
    def __init__(self, settings: BehaviourSettings) -> None:
        self._settings = settings
        # By vehicle and pattern, the edit distance of each match whose last mode is still held.
        self._held: dict[tuple[int, str], int] = {}

    def match(self, pasts: list[Past], excused: Container[int]) -> dict[int, Match]:
        """By vehicle, the first pattern that matches.

        A match lasts while its last mode is held, so a vehicle that a long queue leaves behind is still seen to stop.
        """
        matches: dict[int, Match] = {}
        held_before, self._held = self._held, {}
        for pattern in self._settings.patterns:
            for past in candidates(pattern, pasts):
                if pattern.only_in_zones and not past.of_interest():
                    continue
                label(past, self._settings.modes)
                history, key = symbols(past), (past.vehicle, pattern.name)
                if pattern.hold_s and history[-1] != pattern.modes[-1]:
                    continue
                distance = edits(pattern, history)
                if distance is None and (distance := held_before.get(key)) is None:
                    continue
                if pattern.hold_s:
                    self._held[key] = distance
                if pattern.in_queues or past.vehicle not in excused:
                    matches.setdefault(past.vehicle, Match(pattern, distance))
        return matches


def candidates(pattern: Pattern, pasts: list[Past]) -> list[Past]:
    """The vehicles that a glance does not rule out, as it does nearly all. Only those that stand need be labelled."""
    if pattern.hold_s and pattern.modes[-1] == WRONG_WAY:
        return [past for past in pasts if past.against[-1]]
    if pattern.hold_s and int(pattern.modes[-1]) == (stopped := Mode.STOPPED):
        return [past for past in pasts if past.modes[-1] == stopped]
    if pattern.hold_s or pattern.modes.strip("27"):
        return pasts
    # A pattern of swings alone: each swing that is lacking takes an edit.
    least = len(pattern.modes) - pattern.max_edits
    return [past for past in pasts if past.swings != NO_SIDES and _changes_of_side(past.swings) >= least]


def _changes_of_side(sides: Iterable[int]) -> int:
    return len(list(itertools.groupby(filter(None, sides))))


def symbols(past: Past) -> str:
    """A labelled past as one symbol a step. Every swing counts as a lane change, and spaces come before it was seen."""
    text = with_lane_changes(past.modes, past.swings).translate(_DIGITS).decode()
    if True in past.against:
        text = "".join(WRONG_WAY if against else digit for digit, against in zip(text, past.against, strict=True))
    return text[-past.seen :].rjust(STEPS)


def edits(pattern: Pattern, history: str) -> int | None:
    """How far the history, one symbol a step, is from the pattern; None if it does not match."""
    held = round(pattern.hold_s / STEP_S)
    if held and history[-held:] != pattern.modes[-1] * held:
        return None
    recent = history[-round(pattern.within_s / STEP_S) :]
    pause = f"[^{pattern.modes}]{{{round(pattern.pause_s / STEP_S)},}}(?=[{pattern.modes}])"
    recent = re.split(pause, recent)[-1]
    runs = "".join(mode for mode, _ in itertools.groupby(mode for mode in recent if mode in pattern.modes))
    distance = least_distance(pattern.modes, runs[-2 * len(pattern.modes) :], pattern.cyclic)
    return distance if distance <= pattern.max_edits else None


@functools.lru_cache(maxsize=4096)
def least_distance(modes: str, runs: str, cyclic: bool) -> int:
    """The least edit distance between any ending of the runs and the pattern or, if `cyclic`, any rotation of it."""
    rotations = {modes[shift:] + modes[:shift] for shift in range(len(modes) if cyclic else 1)}
    return min(Levenshtein.distance(each, runs[start:]) for each in rotations for start in range(len(runs) + 1))
