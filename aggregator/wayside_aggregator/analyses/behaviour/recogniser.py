"""From smoothed tracks to modes, patterns, levels and episodes, one step at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour import modes, patterns
from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.fuzzy import CONDITIONS, Fuzzy
from wayside_aggregator.analyses.behaviour.history import History
from wayside_aggregator.analyses.behaviour.observers import Observer
from wayside_aggregator.analyses.behaviour.settings import LEVELS, WRONG_WAY, BehaviourSettings, Pattern, Zone
from wayside_aggregator.analyses.behaviour.surroundings import inside
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates

# Equation 32 for a pattern of four that is wholly unlike the history.
NO_MATCH_COST = 0.2
# An episode ends when its pattern has not matched for this many steps.
EPISODE_STEPS = 30


@dataclass
class Episode:
    """One vehicle showing one pattern. The other fields hold the moment when its level was highest."""

    vehicle: int
    pattern: str
    began: float
    last_step: int = 0
    level: int = -1
    alert: float = 0.0
    speed_kmh: float = 0.0
    zone: str | None = None
    # Time, x, y and mode.
    track: Sequence[tuple[float, float, float, int]] = ()
    rules: Sequence[dict[str, object]] = ()


class Verdicts(NamedTuple):
    """For each vehicle at one step. `modes` runs back over its past, since a lane change is known only afterwards."""

    modes: NDArray[np.int8]
    patterns: list[str]
    alert: Floats
    level: NDArray[np.intp]
    # Episodes that have just begun, or risen in level.
    raised: list[Episode]


class Recogniser:
    def __init__(self, settings: BehaviourSettings, zones: Sequence[Zone], observer: Observer) -> None:
        self._settings, self._zones, self.observer = settings, zones, observer
        self._fuzzy, self._history = Fuzzy(settings), History()
        self._episodes: dict[tuple[int, str], Episode] = {}
        # By vehicle and pattern, the edit distance of each match whose last mode is still held.
        self._held: dict[tuple[int, str], int] = {}

    def step(self, estimates: Estimates, congestion: float = 0.0) -> Verdicts:
        """`estimates` holds at least one vehicle. `congestion` is the probability of a queue here, from outside."""
        past = self._history.add(estimates)
        ids, speed, real = past.ids.tolist(), past.speed[:, -1].astype(float), past.real
        zones = [(zone, inside(past.positions[:, -1], zone.polygon)) for zone in self._zones]
        # A mode is judged over a window, so only those near the new steps can have changed.
        changed = past.new_steps + modes.WINDOW_STEPS
        recent = np.s_[:, -changed - modes.WINDOW_STEPS - 1 :]
        motion = past.velocity[recent], past.acceleration[recent], past.sideways_sd[recent]
        past.modes[:, -changed:] = modes.classify(*motion, self._settings.modes)[:, -changed:]
        situation = self.observer.assess(past, zones, congestion)
        past.against[:, -1] = situation.against
        # Patterns are matched on every swing, but one is called a lane change only between lanes or in a pattern.
        swinging = modes.with_lane_changes(past.modes, past.swings)
        labels = modes.with_lane_changes(past.modes, past.lane_changes)
        symbols = np.where(real, np.where(past.against, ord(WRONG_WAY), swinging + ord("0")), ord(" ")).astype(np.uint8)
        of_interest = np.any(
            [within for zone, within in zones if zone.of_interest] or [np.zeros(len(ids), bool)], axis=0
        )
        matches = self._match(ids, symbols, of_interest, situation.excused)
        cost = np.full(len(ids), NO_MATCH_COST)
        for row, (_, distance) in matches.items():
            cost[row] = 1 / (distance + 1)
        alert, level, strengths = self._fuzzy.decide(of_interest.astype(float), cost, 3.6 * speed, situation.congestion)
        names, raised = [""] * len(ids), []
        for row, (pattern, _) in matches.items():
            names[row], least = pattern.name, LEVELS.index(pattern.at_least)
            if {"2", "7"}.intersection(pattern.modes):
                labels[row] = swinging[row]
            if level[row] < least:
                level[row], alert[row] = least, self._fuzzy.centres[least]
            if (episode := self._risen(ids[row], pattern.name, estimates.step, int(level[row]))) is not None:
                episode.alert, episode.speed_kmh = float(alert[row]), 3.6 * float(speed[row])
                episode.zone = next((zone.name for zone, within in zones if within[row]), None)
                episode.track = _track(estimates.step, past.positions[row, real[row]], labels[row, real[row]])
                episode.rules = self._fired(strengths[row])
                raised.append(episode)
        self._episodes = {
            key: each for key, each in self._episodes.items() if estimates.step - each.last_step < EPISODE_STEPS
        }
        return Verdicts(labels, names, alert, level, raised)

    def _match(
        self, ids: list[int], symbols: NDArray[np.uint8], of_interest: modes.Mask, excused: modes.Mask
    ) -> dict[int, tuple[Pattern, int]]:
        """By row: the first pattern that matches, and its edit distance.

        A match lasts while its last mode is held, so a vehicle that a long queue leaves behind is still seen to stop.
        """
        matches: dict[int, tuple[Pattern, int]] = {}
        held_before, self._held = self._held, {}
        for pattern in self._settings.patterns:
            if pattern.hold_s:
                possible = symbols[:, -1] == ord(pattern.modes[-1])
            else:
                possible = np.isin(symbols, list(pattern.modes.encode())).any(axis=1)
            for row in np.flatnonzero(possible & (of_interest | (not pattern.only_in_zones))).tolist():
                key = ids[row], pattern.name
                distance = patterns.edits(pattern, symbols[row].tobytes().decode())
                if distance is None and (distance := held_before.get(key)) is None:
                    continue
                if pattern.hold_s:
                    self._held[key] = distance
                if pattern.in_queues or not excused[row]:
                    matches.setdefault(row, (pattern, distance))
        return matches

    def _risen(self, vehicle: int, pattern: str, step: int, level: int) -> Episode | None:
        episode = self._episodes.get((vehicle, pattern))
        if episode is None and level < LEVELS.index(self._settings.alert_from):
            return None
        episode = self._episodes[vehicle, pattern] = episode or Episode(vehicle, pattern, step * STEP_S)
        before, episode.last_step, episode.level = episode.level, step, max(episode.level, level)
        return episode if level > before else None

    def _fired(self, strengths: Floats) -> list[dict[str, object]]:
        return [
            {
                "rule": n + 1,
                "if": CONDITIONS[n],
                "then": self._settings.rules[n],
                "strength": round(float(strengths[n]), 2),
            }
            for n in np.flatnonzero(strengths > 0).tolist()
        ]


def _track(step: int, positions: Floats, labels: NDArray[np.int8]) -> list[tuple[float, float, float, int]]:
    times = STEP_S * np.arange(step + 1 - len(labels), step + 1)
    return list(zip(times.tolist(), *positions.round(2).T.tolist(), labels.tolist(), strict=True))
