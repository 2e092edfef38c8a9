"""Run a region's road step by step, in rounds with its neighbours, and store and publish what it finds.

Nothing here blocks: a step that lacks a neighbour's message is put down, and taken up again at the next call.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wayside.detectors.block import Rows
from wayside_aggregator.analyses.base import Context
from wayside_aggregator.analyses.density.beliefs import Rounds, Said
from wayside_aggregator.analyses.density.estimates import MAX_GAP_STEPS, ModelName
from wayside_aggregator.analyses.density.layout import lay_out
from wayside_aggregator.analyses.density.live import memory
from wayside_aggregator.analyses.density.live.exchange import Exchange
from wayside_aggregator.analyses.density.live.feed import RoadInput
from wayside_aggregator.analyses.density.live.output import Output
from wayside_aggregator.analyses.density.live.revision import Revision
from wayside_aggregator.analyses.density.road import Road, RoadState
from wayside_aggregator.analyses.journeys import MatchedJourneys
from wayside_aggregator.storage.store import Item

# Hourly: a day of 200 stations' readings is some megabytes.
SAVE_EVERY_S = 3600.0
# One call estimates at most this many steps, and this many cells in all: about a second's work.
MAX_STEPS, MAX_CELL_STEPS = 120, 20_000
# However long a backlog takes, a neighbour is waited for while each step takes under this share of its interval.
CATCHING_UP = 0.5
# A week at 30 s: the most that a restart looks back for steps that were put off.
MAX_PUT_OFF_STEPS = 20_160


@dataclass
class _Underway:
    step: int
    rounds: Rounds[RoadState]
    round: int = 0
    # By the aggregator's clock, when it first had to wait.
    waiting_since: float = math.inf


class Runner:
    def __init__(self, context: Context, model: ModelName, step_s: float, fine_s: float) -> None:
        self._context, self._store, settings, self.step_s = context, context.store, context.settings, step_s
        self.feed = RoadInput(settings, self._store, step_s)
        self._lanes, self._matched = self.feed.new_lanes(), MatchedJourneys(self._store)
        layout = lay_out(self.feed.stations, settings.junctions, settings.ramps)
        self.road = Road(layout, [settings.region], model, step_s)
        neighbours = {neighbour.region for neighbour in settings.neighbours if context.live}
        self._borders = {
            end: (region, link.key)
            for end, (link, upstream) in self.road.estimator.ends.borders.items()
            if (region := layout.cells[2 * (link.downstream if upstream else link.upstream)].region) in neighbours
        }
        self.exchange = Exchange(self._borders)
        # A replay saves when it finishes, and seldom before.
        self._save_every_s = SAVE_EVERY_S * (1 if context.live else 24)
        self._waiting: dict[int, Rows] = {}
        # The most that a stamp has been past its step's end. A step waits so much longer for its readings.
        self._lag_s = 0.0
        # Steps up to this have all their readings. With each rise goes the time at which `work` first saw it.
        self._complete, self._ready_at = -math.inf, list[tuple[float, float]]()
        self._underway: _Underway | None = None
        self._saved_step, saved = memory.load_learned(self._store, self.road), memory.load_state(self._store, self.road)
        self._output = Output(context, self.road, fine_s, saved.get("thinned_until"))
        self._revision = Revision(self.road, self.feed, self._output, self._store, saved.get("to_revise", []))
        self._revision.unbroken_from = None if self._saved_step is None else saved.get("unbroken_from")
        # Whether the last call stopped for its bound, with work left.
        self.put_off = bool(saved.get("put_off"))
        self._done = self.road.estimator.last_step

    def add(self, items: list[Item], until: float) -> None:
        self._sort(items)
        self._complete = max(self._complete, math.ceil((until - self._lag_s) / self.step_s) - 1)

    def resume(self, items: list[Item], until: float) -> None:
        """Steps that were done go only into what the road remembers. Any that had been put off are read again."""
        done, known = self.road.estimator.last_step, self.road.estimator.stations
        if done is None:
            self.add(items, until)
            return
        readings = self.feed.readings(items)
        if self._saved_step is not None:
            for step in range(max(self._saved_step, done - math.ceil(2 * SAVE_EVERY_S / self.step_s)) + 1, done + 1):
                known.record(self._lanes.step(step * self.step_s, readings.get(step)))
                self.road.remember(step * self.step_s, known.past[-1])
            self.road.estimator.learn_history(passes=0)
        self._waiting = {step: each for step, each in readings.items() if step > done}
        self.add([], until)
        # Steps that were put off may be older than the records that are shown again.
        if self.put_off and (oldest := min(readings, default=done)) > done + 1:
            self._revision.add(range(done + 1, min(oldest, done + MAX_PUT_OFF_STEPS)))

    def add_late(self, items: list[Item]) -> None:
        self._sort(items)
        self._save_state()

    def work(self, now: float) -> None:
        """New steps come first, and then revisions. With no neighbour or broker to keep waiting, a replay does all."""
        if self._complete > (self._ready_at[-1][0] if self._ready_at else -math.inf):
            self._ready_at.append((self._complete, now))
        allowed = min(MAX_STEPS, MAX_CELL_STEPS // len(self.road.cells) + 1) if self._context.live else math.inf
        steps = 0
        while steps < allowed and (self._step(now) or (self._underway is None and self._revision.work())):
            steps += 1
        self.put_off = steps >= allowed
        if steps:
            self._save_state()
            if self._saved_step is None or ((self._done or 0) - self._saved_step) * self.step_s >= self._save_every_s:
                self.save_learned()

    def finish(self) -> None:
        """The records have ended, so the last step has all that it will get."""
        self._complete = max([self._complete, *self._waiting])
        self.work(math.inf)
        self.save_learned()

    def save_learned(self) -> None:
        if (last := self.road.estimator.last_step) is not None:
            memory.save_learned(self._store, self.road, last)
            self._saved_step = last

    def status(self) -> dict[str, Any]:
        trust, step, stations = self.road.estimator.stations.trust, self._done, self.feed.stations
        faults = {"stuck": trust.stuck, "disagrees": trust.disagrees}
        return {
            "time": None if step is None else step * self.step_s,
            "interval_s": self.step_s,
            "without": self.exchange.without,
            "ignored_messages": self.exchange.ignored,
            "distrusted": {stations[n].name: name for name, at in faults.items() for n in np.flatnonzero(at)},
            "revising_from": min((first for first, _ in self._revision.spans), default=None),
        }

    def _sort(self, items: list[Item]) -> None:
        """Readings wait for their step, or if that has begun, have it revised."""
        begun, readings = self.road.estimator.last_step, self.feed.readings(items)
        for step, each in readings.items():
            self._lag_s = max(self._lag_s, float(each["time"].max()) - step * self.step_s)
            if begun is None or step > begun:
                self._waiting[step] = np.concatenate([self._waiting[step], each]) if step in self._waiting else each
        self._revision.add(step for step in readings if begun is not None and step <= begun)

    def _step(self, now: float) -> bool:
        """Whether a step was finished."""
        while (underway := self._underway or self._begin()) is not None:
            self._ready_at = [each for each in self._ready_at if each[0] >= underway.step]
            underway.waiting_since = min(underway.waiting_since, now)
            out_of_patience = now - self._ready_at[0][1] >= self._context.settings.patience_s
            overdue = out_of_patience and now - underway.waiting_since >= CATCHING_UP * self.step_s
            heard = self.exchange.collect(underway.step, underway.round, overdue)
            # A step that fails is dropped, and the next goes ahead.
            self._underway = underway if heard is None else None
            if heard is None:
                break
            if not underway.round:
                self._revision.remember(underway.step, heard)
            try:
                said = underway.rounds.send(heard)
            except StopIteration as end:
                self._finish(underway.step, end.value)
                return True
            self._underway = _Underway(underway.step, underway.rounds, underway.round + 1, underway.waiting_since)
            self._say(self._underway, said)
        return False

    def _begin(self) -> _Underway | None:
        last = self.road.estimator.last_step
        first_waiting = last + 1 if last is not None and last + 1 in self._waiting else min(self._waiting, default=None)
        next_news = min(self._complete, math.inf if first_waiting is None else first_waiting)
        step = first_waiting if last is None or next_news - last > MAX_GAP_STEPS else last + 1
        if step is None or step > self._complete:
            return None
        if step - 1 != last or self._revision.unbroken_from is None:
            self._revision.unbroken_from = step
        self.exchange.begin(step)
        reported = self._lanes.step(step * self.step_s, self._waiting.pop(step, None))
        underway = _Underway(step, self.road.step(step, reported, self.feed.journeys(self._matched, step)))
        self._say(underway, next(underway.rounds))
        return underway

    def _say(self, underway: _Underway, said: Said) -> None:
        to_neighbours = {end: said[end] for end in self._borders}
        for neighbour, payload in self.exchange.messages(underway.step, underway.round, to_neighbours):
            self._context.send_to_neighbour(neighbour, payload)

    def _finish(self, step: int, report: RoadState) -> None:
        self.exchange.finish()
        self._done = step
        self._output.store(report, self._complete * self.step_s)
        # While catching up, only the newest is news.
        if self._context.live and step == self._complete:
            self._output.publish(report, self.exchange.without)

    def _save_state(self) -> None:
        progress = {
            "step": self._done,
            "thinned_until": self._output.thinned_until,
            "to_revise": self._revision.spans,
            "unbroken_from": self._revision.unbroken_from,
            "put_off": self.put_off,
        }
        memory.save_state(self._store, self.road, progress)
