"""From smoothed tracks to modes, patterns, levels and episodes, one step at a time."""

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.behaviour import modes
from wayside_aggregator.analyses.behaviour.filter import Floats
from wayside_aggregator.analyses.behaviour.fuzzy import CONDITIONS, Decision, Fuzzy
from wayside_aggregator.analyses.behaviour.history import History, Past, Traffic
from wayside_aggregator.analyses.behaviour.observers import Observer
from wayside_aggregator.analyses.behaviour.patterns import Match, Matcher
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings, Zone
from wayside_aggregator.analyses.behaviour.surroundings import inside
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates

# Equation 32 for a pattern of four that is wholly unlike the history.
NO_MATCH_COST = 0.2
# An episode ends when its pattern has not matched for this many steps.
EPISODE_STEPS = 30
# Steps are placed on the road together until they have this many moments. More would take memory and save no time.
SPELL_MOMENTS = 500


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


class Step(NamedTuple):
    """`estimates` holds at least one vehicle. `congestion` is the probability of a queue here, from outside."""

    estimates: Estimates
    congestion: float = 0.0


class Verdict(NamedTuple):
    """Of one vehicle at one step. `modes` runs up to it, since a lane change is known only afterwards."""

    modes: bytes
    pattern: str
    alert: float
    level: int


class Recogniser:
    def __init__(self, settings: BehaviourSettings, zones: Sequence[Zone], observer: Observer) -> None:
        self._settings, self._zones, self.observer = settings, zones, observer
        self._history, self._matcher, self._fuzzy = History(), Matcher(settings), Fuzzy(settings)
        self._episodes: dict[tuple[int, str], Episode] = {}
        # Of the latest step: its vehicles, the probability of a queue, which are seen to be in one, and the matches.
        self._pasts: list[Past] = []
        self._congestion = 0.0
        self._congested: Container[int] = ()
        self._matches: dict[int, Match] = {}

    def follow(self, steps: Iterable[Step]) -> Iterator[list[Episode]]:
        """Judge each step in turn, and yield the episodes that begin at it or rise in level.

        The observer's road must not change meanwhile. How steps are shared among calls changes only the time taken.
        """
        for spell in _spells(steps):
            moments = [self._history.moments(step.estimates) for step in spell]
            self.observer.place(list(itertools.chain.from_iterable(moments)))
            for step, each in zip(spell, moments, strict=True):
                yield self._judge(self._history.add(step.estimates, each), step.congestion)
            self._history.forget(spell[-1].estimates.step)

    def verdicts(self) -> list[Verdict]:
        """For every vehicle of the latest step, whether or not it shows a pattern."""
        decision = self._decide(self._pasts)
        names = {vehicle: match.pattern.name for vehicle, match in self._matches.items()}
        return [
            Verdict(self._labels(past), names.get(past.vehicle, ""), alert, level)
            for past, alert, level in zip(self._pasts, decision.alert.tolist(), decision.level.tolist(), strict=True)
        ]

    def _judge(self, traffic: Traffic, congestion: float) -> list[Episode]:
        if self._zones:
            within = np.array([inside(traffic.positions, zone.polygon) for zone in self._zones])
            for past, is_within in zip(traffic.pasts, within.T.tolist(), strict=True):
                past.zones = list(itertools.compress(self._zones, is_within))
        modes.label_the_urgent(traffic, self._settings.modes)
        self._congested, excused = self.observer.assess(traffic, congestion)
        self._pasts, self._congestion = traffic.pasts, congestion
        self._matches = self._matcher.match(traffic.pasts, excused)
        raised = self._raise(traffic.pasts) if self._matches else []
        if self._episodes:
            self._episodes = {
                key: each for key, each in self._episodes.items() if traffic.step - each.last_step < EPISODE_STEPS
            }
        return raised

    def _decide(self, pasts: list[Past]) -> Decision:
        """The fuzzy system's decision, raised to the least level of each vehicle's pattern."""
        matches = [self._matches.get(past.vehicle) for past in pasts]
        decision = self._fuzzy.decide(
            location=np.array([past.of_interest() for past in pasts], float),
            cost=np.array([1 / (match.edits + 1) if match else NO_MATCH_COST for match in matches]),
            speed_kmh=np.array([3.6 * past.now.speed for past in pasts]),
            congestion=np.array([1.0 if past.vehicle in self._congested else self._congestion for past in pasts]),
        )
        for row, match in enumerate(matches):
            if match and decision.level[row] < (least := LEVELS.index(match.pattern.at_least)):
                decision.level[row], decision.alert[row] = least, self._fuzzy.centres[least]
        return decision

    def _labels(self, past: Past) -> bytes:
        """Patterns are matched on every swing, but one is called a lane change only between lanes or in a pattern."""
        modes.label(past, self._settings.modes)
        match = self._matches.get(past.vehicle)
        in_pattern = match is not None and bool({"2", "7"}.intersection(match.pattern.modes))
        return modes.with_lane_changes(past.modes, past.swings if in_pattern else past.lane_changes)[-past.seen :]

    def _raise(self, pasts: list[Past]) -> list[Episode]:
        past_of = {past.vehicle: past for past in pasts}
        matched, raised = [past_of[vehicle] for vehicle in self._matches], []
        for past, alert, level, strengths in zip(matched, *self._decide(matched), strict=True):
            name = self._matches[past.vehicle].pattern.name
            if (episode := self._risen(past.vehicle, name, past.now.step, int(level))) is not None:
                episode.alert, episode.speed_kmh = float(alert), 3.6 * past.now.speed
                episode.zone = past.zones[0].name if past.zones else None
                episode.track = _track(past.now.step, past.positions(), self._labels(past))
                episode.rules = self._fired(strengths)
                raised.append(episode)
        return raised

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


def _spells(steps: Iterable[Step]) -> Iterator[list[Step]]:
    spell, moments = [], 0
    for step in steps:
        spell.append(step)
        if (moments := moments + len(step.estimates.ids)) >= SPELL_MOMENTS:
            yield spell
            spell, moments = [], 0
    if spell:
        yield spell


def _track(step: int, positions: Floats, labels: bytes) -> list[tuple[float, float, float, int]]:
    times = STEP_S * np.arange(step + 1 - len(labels), step + 1)
    return list(zip(times.tolist(), *positions.round(2).T.tolist(), labels, strict=True))
