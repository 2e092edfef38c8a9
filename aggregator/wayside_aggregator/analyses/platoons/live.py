"""Store the platoons that agents recognise, fit each lane from its stored passages, and send the parameters back."""

import math
from collections import Counter, deque
from concurrent.futures import Future
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from wayside.config.toml_files import Settings
from wayside.formats.records import Passage
from wayside.platoons import in_platoons
from wayside.platoons.model import MODEL_VERSION, LaneModel, SiteModels, lane_name
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.platoons.schedule import FitSchedule, Lane
from wayside_aggregator.analyses.platoons.summary import INTERVAL_S, TABLES, summarise
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Item

# An interval waits this long for the tail of its last platoon.
SETTLE_S = 60.0
# A lane is fitted on this many of its latest vehicles.
FIT_VEHICLES = 1000
# Fits wait their turn behind truck matching, so a large region has several under way.
MOST_FITS_UNDER_WAY = 8
# A broker without persistence forgets retained messages.
RESEND_S = 3600.0
# Sites summarised, or sent their models, in one round: under a tenth of a second.
SITES_AT_ONCE = 25
# In `state`: the start and site of each interval that is complete and not yet summarised.
DUE = "platoons/due"


class PlatoonSettings(Settings, kw_only=True):
    refit_hours: Annotated[float, msgspec.Meta(gt=0)] = 24.0


class _Fit(NamedTuple):
    lane: Lane
    until: float
    model: Future[LaneModel]


class Platoons(Analysis):
    kinds = (Passage,)
    rank = 30
    tables = TABLES | {
        "platoon_models": TableSpec(
            {"site": str, "direction": int, "lane": int, "time": float, "modes": int, "version": int, "model": str},
            ["site", "direction", "lane"],
            expires=None,
        )
    }
    memory_s = INTERVAL_S + SETTLE_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refit_s = 3600 * context.config.section(context.name, PlatoonSettings).refit_hours
        self._store = context.store
        rows = self._store.db.execute("SELECT time, site, direction, lane FROM platoon_models")
        self._schedule = FitSchedule({Lane(*lane): time for time, *lane in rows}, refit_s)
        # Sites with passages not yet summarised, by the start of the interval.
        self._open: dict[float, set[str]] = {}
        self._due: list[tuple[float, str]] = [(start, site) for start, site in self._store.load(DUE) or []]
        self._to_send: list[str] = []
        self._fits: deque[_Fit] = deque()
        self._until = self._last_sent = -math.inf

    def advance(self, items: list[Item], until: float) -> None:
        self._until = until
        self.late(items)

    def late(self, items: list[Item]) -> None:
        passages = [(item.site, item.record) for item in items if item.record.platoon is not None]
        for start, site in {(passage.time // INTERVAL_S * INTERVAL_S, site) for site, passage in passages}:
            self._open.setdefault(start, set()).add(site)
        for lane, vehicles in Counter((site, each.direction, each.lane) for site, each in passages).items():
            self._schedule.count(Lane(*lane), vehicles, self._until)
        self._make_due(self._until - INTERVAL_S - SETTLE_S)

    def poll(self, now: float) -> None:
        self._summarise(SITES_AT_ONCE)
        if not self.context.live:
            return
        while len(self._fits) < MOST_FITS_UNDER_WAY and (lane := self._schedule.next_lane(self._until)) is not None:
            self._begin_fit(lane, self._until)
        while self._fits and self._fits[0].model.done():
            self._keep(self._fits.popleft())
        if abs(now - self._last_sent) >= RESEND_S:
            self._last_sent, self._to_send = now, sorted({lane.site for lane in self._schedule.fitted_at})
        sites, self._to_send = self._to_send[:SITES_AT_ONCE], self._to_send[SITES_AT_ONCE:]
        for site in sites:
            self._send(site)

    def pending(self) -> int:
        return len(self._due)

    def finish(self) -> None:
        self._make_due(math.inf)
        self._summarise(len(self._due))

    def status(self) -> dict[str, int] | None:
        return {"fitted_lanes": len(self._schedule.fitted_at)} if self._schedule.fitted_at else None

    def _make_due(self, latest_start: float) -> None:
        if complete := [start for start in self._open if start <= latest_start]:
            self._due = sorted({*self._due, *((start, site) for start in complete for site in self._open.pop(start))})
            self._store.save(DUE, self._due)

    def _summarise(self, count: int) -> None:
        taken, self._due = self._due[:count], self._due[count:]
        for start, site in taken:
            summarise(self._store, site, start)
        if taken:
            self._store.save(DUE, self._due)

    def _begin_fit(self, lane: Lane, until: float) -> None:
        from wayside_aggregator.analyses.platoons.fit import fit_lane

        site, direction, number = lane
        where = f"direction = {direction} AND lane = {number} AND platoon IS NOT NULL"
        (start,) = self._store.db.execute(
            f"SELECT min(time) FROM (SELECT time FROM passages WHERE site = ? AND time < ? AND {where}"
            " ORDER BY time DESC LIMIT ?)",
            (site, until, FIT_VEHICLES),
        ).fetchone()
        if start is None:  # retention was quicker
            return
        stored = [item.record for item in self._store.read(Passage, start, until, site, where)]
        times, speeds_kmh = np.array([(p.time, p.speed_kmh) for p in stored if in_platoons(p)], float).reshape(-1, 2).T
        self._fits.append(_Fit(lane, until, self.context.calculator.submit(fit_lane, times, speeds_kmh)))

    def _keep(self, fit: _Fit) -> None:
        """Store the lane's model, and send it to its site."""
        model = fit.model.result()
        text = msgspec.json.encode(model).decode()
        self._store.put("platoon_models", [(*fit.lane, fit.until, len(model.speeds.mean_kmh), MODEL_VERSION, text)])
        self._schedule.fitted_at[fit.lane] = fit.until
        self._send(fit.lane.site)

    def _send(self, site: str) -> None:
        query = "SELECT direction, lane, model FROM platoon_models WHERE site = ? AND version <= ?"
        lanes = {
            lane_name(direction, lane): msgspec.json.decode(text, type=LaneModel)
            for direction, lane, text in self._store.db.execute(query, (site, MODEL_VERSION))
        }
        self.context.send_to_site(site, self.context.name, SiteModels(MODEL_VERSION, lanes).encode())
