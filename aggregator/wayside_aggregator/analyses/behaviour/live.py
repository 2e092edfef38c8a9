"""Dangerous driving in the aggregator: radar scans in, alerts stored and published."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from wayside.config.geography import metres_between
from wayside.errors import refuse_newer
from wayside.formats.records import RadarScan
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.behaviour.recogniser import Episode
from wayside_aggregator.analyses.behaviour.road.lanes import outline
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings, Zone
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.tracker import Estimates
from wayside_aggregator.analyses.behaviour.watch import Watch
from wayside_aggregator.analyses.congestion import congestion_at
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Item

log = logging.getLogger(__name__)

# Of the directions that moving observers learn, and of each fixed radar's road.
MODEL_VERSION, ROAD_VERSION = 1, 1
# A road is saved this often, and whenever it has grown by this factor.
SAVE_EVERY_S, SAVE_GROWTH = 600.0, 1.25
STATE_EVERY_S = 30.0
# Scans further than this from a run's time belong to another: a backlog drains beside the live scans.
RUN_GAP_S, MAX_RUNS = 20.0, 3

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


class Behaviour(Analysis):
    kinds = (RadarScan,)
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
        self._runs: dict[str, list[_Run]] = {}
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
        by_lead: defaultdict[str, list[Item]] = defaultdict(list)
        for item in items:
            by_lead[self._lead.get(item.site, item.site)].append(item)
        for lead, scans in by_lead.items():
            self._watch(lead, scans)
        due = self._saved_at is None or abs(until - self._saved_at) > SAVE_EVERY_S
        self._saved_at = until if due else self._saved_at
        self._save(due)

    def resume(self, items: list[Item], until: float) -> None:
        self._resuming = True
        try:
            self.advance(items, until)
        finally:
            self._resuming = False

    def finish(self) -> None:
        for lead, runs in self._runs.items():
            for run in runs:
                self._end(lead, run)
            self._note_state(lead, runs[-1])
        self._save(due=True)

    def status(self) -> dict[str, Any] | None:
        return {"roads": self._states} if self._states else None

    def _watch(self, lead: str, scans: list[Item]) -> None:
        """Track through the scans, and judge their steps together: at the end, and before the road's state is noted."""
        for site, scan, *_ in scans:
            run = self._run(lead, scan.time)
            self._put(lead, run, run.watch.scene.add(f"{site}/{scan.device}", scan, self._origin(site)))
            if abs(scan.time - self._states.get(lead, {"time": 0})["time"]) >= STATE_EVERY_S:
                self._judge(lead, run)
                self._note_state(lead, run)
        self._judge(lead, self._runs[lead][-1])

    def _run(self, lead: str, time: float) -> _Run:
        """The run that a scan of this time belongs to, which goes last. Only the last has steps left to judge."""
        runs = self._runs.setdefault(lead, [])
        run = min(runs, key=lambda each: abs(each.watch.scene.time - time), default=None)
        if run is not None and run is runs[-1] and abs(run.watch.scene.time - time) <= RUN_GAP_S:
            return run
        if runs:
            self._judge(lead, runs[-1])
        if run is None or abs(run.watch.scene.time - time) > RUN_GAP_S:
            if len(runs) == MAX_RUNS:
                self._end(lead, runs.pop(0))
            directions = self._directions.setdefault(lead, Directions(self._settings.learn_directions))
            run = _Run(Watch(self._settings, self._zones(lead), directions, self._road(lead)))
        self._runs[lead] = [*(each for each in runs if each is not run), run]
        return run

    def _end(self, lead: str, run: _Run) -> None:
        self._put(lead, run, run.watch.scene.finish())
        self._judge(lead, run)
        run.watch.finish()

    def _road(self, lead: str) -> LiveRoad:
        if lead not in self._roads:
            self._roads[lead] = LiveRoad(self._saved_road(lead))
            self._saved_vehicles[lead] = self._roads[lead].road.vehicles
        return self._roads[lead]

    def _saved_road(self, lead: str) -> Any | None:
        if (saved := self.context.store.load(f"{self.context.name}/road/{lead}")) is not None:
            refuse_newer("learned road", saved["version"], ROAD_VERSION, self.context.store.path)
        return saved

    def _note_state(self, lead: str, run: _Run) -> None:
        road, scene = self._roads[lead], run.watch.scene
        state = "moving" if scene.moving else "learned" if road.is_learned() else "learning"
        if state != self._states.get(lead, {}).get("state") and not self._resuming:
            log.info("%s: %s", lead, _STATES[state])
            self._save(due=True)
        self._states[lead] = {"time": scene.time, "state": state, "vehicles": road.road.vehicles}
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

    def _put(self, lead: str, run: _Run, steps: list[Estimates]) -> None:
        congestion = congestion_at(self.context.store, self._sites.get(lead), run.watch.scene.time) if steps else 0.0
        for estimates in steps:
            run.watch.put(estimates, congestion)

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
