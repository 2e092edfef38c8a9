"""Dangerous driving in the aggregator: radar scans in, alerts stored and published."""

import functools
import logging
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wayside.config.geography import metres_between
from wayside.errors import refuse_newer
from wayside.formats.records import RadarScan
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.behaviour.recogniser import Episode
from wayside_aggregator.analyses.behaviour.road.lanes import outline
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.runs import Progress, Runs
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings, Zone
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.watch import Watch
from wayside_aggregator.analyses.congestion import congestion_at, estimated_until
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Item

log = logging.getLogger(__name__)

# Of the directions that moving observers learn, and of each fixed radar's road.
MODEL_VERSION, ROAD_VERSION = 1, 1
# A road is saved this often, and whenever it has grown by this factor.
SAVE_EVERY_S, SAVE_GROWTH = 600.0, 1.25
STATE_EVERY_S = 30.0

_COLUMNS: dict[str, type] = {
    "id": str, "time": float, "site": str, "pattern": str, "level": str, "alert": float, "speed_kmh": float,
    "zone": str, "x_m": float, "y_m": float, "track": str, "rules": str, "road": str,
}  # fmt: skip
_ROAD_COLUMNS: dict[str, type] = {"site": str, "time": float, "state": str, "vehicles": int}
_STATES = {
    "learning": "learning the road from its traffic; lane changes, stops and wrong-way driving are not yet judged",
    "learned": "the road is learned",
    "moving": "a radar is moving, so no road is learned and each track is judged by itself",
}


@dataclass
class _Run:
    watch: Watch
    # Episodes that a restart showed us again. They were stored and announced before it.
    repeated: set[tuple[int, float]] = field(default_factory=set)


class _Round(NamedTuple):
    """How far the scans had come, or None at a replay's end; and how far the density estimates had."""

    until: float | None
    estimated_until: float


def _track(runs: Runs, request: tuple[_Round, list[tuple[str, Item]]]) -> tuple[_Round, dict[str, list[Progress]]]:
    """A round's scans, each with its lead site, as the progress of each lead's runs."""
    round_, scans = request
    by_lead = runs.finish() if round_.until is None else {}
    for lead, item in scans:
        by_lead.setdefault(lead, []).extend(runs.track(lead, item.site, item.record))
    return round_, by_lead


class Behaviour(Analysis):
    kinds = (RadarScan,)
    rank = 60
    tables = {"driving_alerts": TableSpec(_COLUMNS, ["id"]), "radar_roads": TableSpec(_ROAD_COLUMNS, ["site"])}
    ordered = False
    memory_s = 60.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.config.section(context.name, BehaviourSettings)
        self._lead = {site: group[0] for group in self._settings.together for site in group}
        self._sites = {site.name: site for site in context.settings.sites}
        saved = context.store.load(context.name) or {"version": MODEL_VERSION, "directions": {}}
        refuse_newer("behaviour model", saved["version"], MODEL_VERSION, context.store.path)
        self._directions = {
            lead: Directions(self._settings.learn_directions, cells) for lead, cells in saved["directions"].items()
        }
        runs = Runs(self._settings.lag_s, {site: self._origin(site) for site in self._lead})
        self._tracking = context.calculator.relay(functools.partial(_track, runs))
        self._has_scans = False
        self._runs: dict[int, _Run] = {}
        self._roads: dict[str, LiveRoad] = {}
        # By lead site: how many vehicles its road had learned from when it was saved, and its row of `radar_roads`.
        self._saved_vehicles: dict[str, int] = {}
        self._states: dict[str, dict[str, Any]] = {}
        self._saved_at: float | None = None
        self._resuming = False
        for site in self._sites:
            # Refuse a later release's road at the start, where the message is seen.
            self._saved_road(site)

    def advance(self, items: list[Item], until: float) -> None:
        scans = [(self._lead.get(item.site, item.site), item) for item in items]
        self._has_scans = True
        self._watch_all(self._tracking.pass_on((_Round(until, estimated_until(self.context.store)), scans)))

    def resume(self, items: list[Item], until: float) -> None:
        self._resuming = True
        try:
            self.advance(items, until)
            self._watch_all(self._tracking.catch_up())
        finally:
            self._resuming = False

    def finish(self) -> None:
        if self._has_scans:
            self._watch_all(self._tracking.pass_on((_Round(None, estimated_until(self.context.store)), [])))
            self._watch_all(self._tracking.catch_up())

    def status(self) -> dict[str, Any] | None:
        return {"roads": self._states} if self._states else None

    def _watch_all(self, tracked: list[tuple[_Round, dict[str, list[Progress]]]]) -> None:
        for round_, by_lead in tracked:
            for lead, progress in by_lead.items():
                self._watch(lead, progress, round_.estimated_until)
                if round_.until is None and progress:
                    self._note_state(lead, progress[-1])
            due = round_.until is None or self._saved_at is None or abs(round_.until - self._saved_at) > SAVE_EVERY_S
            self._saved_at = round_.until if due else self._saved_at
            self._save(due)

    def _watch(self, lead: str, progress: list[Progress], known_until: float) -> None:
        """Judge a run's steps together: when its scans break off, and before the road's state is noted."""
        store, site = self.context.store, self._sites.get(lead)
        for number, of_one_run in groupby(progress, attrgetter("run")):
            run = self._run(lead, number)
            for each in of_one_run:
                run.watch.moving = each.moving
                congestion = congestion_at(store, site, each.time, known_until) if each.steps else 0.0
                for estimates in each.steps:
                    run.watch.put(estimates, congestion)
                if each.scan_time is None:
                    self._judge(lead, self._runs.pop(number))
                    run.watch.finish()
                elif abs(each.scan_time - self._states.get(lead, {"time": 0})["time"]) >= STATE_EVERY_S:
                    self._judge(lead, run)
                    self._note_state(lead, each)
            self._judge(lead, run)

    def _run(self, lead: str, number: int) -> _Run:
        if number not in self._runs:
            directions = self._directions.setdefault(lead, Directions(self._settings.learn_directions))
            self._runs[number] = _Run(Watch(self._settings, self._zones(lead), directions, self._road(lead)))
        return self._runs[number]

    def _road(self, lead: str) -> LiveRoad:
        if lead not in self._roads:
            self._roads[lead] = LiveRoad(self._saved_road(lead))
            self._saved_vehicles[lead] = self._roads[lead].road.vehicles
        return self._roads[lead]

    def _saved_road(self, lead: str) -> Any | None:
        if (saved := self.context.store.load(f"{self.context.name}/road/{lead}")) is not None:
            refuse_newer("learned road", saved["version"], ROAD_VERSION, self.context.store.path)
        return saved

    def _note_state(self, lead: str, latest: Progress) -> None:
        road = self._roads[lead]
        state = "moving" if latest.moving else "learned" if road.is_learned() else "learning"
        if state != self._states.get(lead, {}).get("state") and not self._resuming:
            log.info("%s: %s", lead, _STATES[state])
            self._save(due=True)
        self._states[lead] = {"time": latest.time, "state": state, "vehicles": road.road.vehicles}
        self.context.store.put("radar_roads", [(lead, *self._states[lead].values())])

    def _origin(self, site: str) -> tuple[float, float]:
        """Sites that are fused and have no lat and lon share one origin."""
        if site not in self._lead:
            return 0.0, 0.0
        own, lead = self._sites.get(site), self._sites.get(self._lead[site])
        if own is None or lead is None or None in (own.lat, lead.lat):
            return 0.0, 0.0
        return metres_between(lead, own)

    def _zones(self, lead: str) -> list[Zone]:
        return [
            msgspec.structs.replace(zone, polygon=[(x + east, y + north) for x, y in zone.polygon])
            for zone in self._settings.zones
            if zone.site is None or self._lead.get(zone.site, zone.site) == lead
            for east, north in [self._origin(zone.site or lead)]
        ]

    def _judge(self, lead: str, run: _Run) -> None:
        for episode in run.watch.judge(self._resuming):
            if self._resuming:
                run.repeated.add((episode.vehicle, episode.began))
            elif (episode.vehicle, episode.began) not in run.repeated:
                self._raise(lead, episode, run.watch.judged_as_moving)

    def _raise(self, site: str, episode: Episode, moving: bool) -> None:
        """A rise in level rewrites the episode's row, and is announced under the same id."""
        _, x_m, y_m, _ = episode.track[-1]
        name = f"driving-{site}-{episode.began:.1f}-{episode.vehicle}-{episode.pattern}"
        values: list[Any] = [name, episode.began, site, episode.pattern, LEVELS[episode.level], round(episode.alert, 3)]
        values += [round(episode.speed_kmh, 1), episode.zone, x_m, y_m]
        road = self._roads[site]
        around = (
            None if moving else {"learned": road.is_learned(), **outline(road.road, np.array(episode.track)[:, 1:3])}
        )
        evidence = [episode.track, episode.rules, around]
        self.context.store.put("driving_alerts", [values + [msgspec.json.encode(each).decode() for each in evidence]])
        self.context.publish("driving-alerts", dict(zip(_COLUMNS, values + evidence, strict=True)))

    def _save(self, due: bool) -> None:
        store, name = self.context.store, self.context.name
        if due and self._directions:
            directions = {lead: each.saved() for lead, each in self._directions.items()}
            store.save(name, {"version": MODEL_VERSION, "directions": directions})
        for lead, road in self._roads.items():
            if road.road.vehicles > self._saved_vehicles[lead] * (1 if due else SAVE_GROWTH):
                saved = road.saved(pack=lambda trace: msgspec.Raw(msgspec.json.encode(trace)))
                store.save(f"{name}/road/{lead}", {"version": ROAD_VERSION, **saved})
                self._saved_vehicles[lead] = road.road.vehicles
