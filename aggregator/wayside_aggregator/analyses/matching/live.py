"""The live analysis: decides which five-minute steps are due, late ones included, and publishes what they give."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, Any

from msgspec import Meta

from wayside.config.keys import Positive
from wayside.config.toml_files import Settings
from wayside.durations import HOUR_S
from wayside.formats.records import Passage
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.analyses.matching import queries
from wayside_aggregator.analyses.matching.claims import Claims
from wayside_aggregator.analyses.matching.matcher import LEAST_PROBABILITY
from wayside_aggregator.analyses.matching.network import SiteNetwork
from wayside_aggregator.analyses.matching.solving import Due, Lot, Solving
from wayside_aggregator.analyses.matching.steps import LOOK_AHEAD_S, Steps
from wayside_aggregator.analyses.matching.summaries import judge_hour, summarise_places, travel_times
from wayside_aggregator.analyses.matching.tables import STEP_S, TABLES
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trips import Trips
from wayside_aggregator.storage.store import Item

# A backlog comes in many batches, and is matched once they pause for this long, or have gone on for the second.
QUIET_S, LONGEST_WAIT_S = 10.0, 600.0
# Late steps taken in one round, so that the other analyses have their turns. A step is one place's five minutes.
LATE_STEPS_AT_ONCE = 24


class MatchingSettings(Settings, kw_only=True):
    max_distance_km: Annotated[float, Meta(ge=0, le=1000)] = 100.0
    min_probability: Annotated[float, Meta(gt=0, lt=1)] = LEAST_PROBABILITY
    # Well-kept scales differ by about 2%.
    drift_pct: Positive = 4.0


class Matching(Analysis):
    kinds = (Passage,)
    rank = 50
    tables = TABLES
    boundary = True
    memory_s = STEP_S + LOOK_AHEAD_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings, store = context.config.section(context.name, MatchingSettings), context.store
        self._network, self._trips = SiteNetwork(context.settings, self._settings.max_distance_km), Trips(store)
        self._steps = Steps(store, self._network, self._trips)
        self._solving = Solving(self._steps, context.calculator, self._settings.min_probability)
        self._claims = Claims(context, self._network, self._trips)
        self._places: dict[str, list[str]] = defaultdict(list)
        for place, site in self._network.places.items():
            self._places[site.name].append(place)
        # A truck is matched by the region that owns its downstream site.
        self._own = {p for p, site in self._network.places.items() if site.region in (None, context.settings.region)}
        self._due: set[Due] = set()
        # Steps whose trucks are all in, earliest first, until they are saved; and the five minutes yet to publish.
        self._ready = [(step, place) for step, place in store.load("matching/ready") or [] if place in self._own]
        self._unpublished: set[int] = set()
        # Hours whose matches have changed since their scales were judged.
        self._hours: set[int] = set()
        self._until, self._now = -math.inf, -math.inf
        self._late: set[Due] = {
            (step, place) for step, place in store.load("matching/late") or [] if place in self._own
        }
        self._late_since = self._late_at = -math.inf
        self._withdrawn = False

    def advance(self, items: list[Item], until: float) -> None:
        self._note(items, until)
        self._make_ready(self._first_open)

    def resume(self, items: list[Item], until: float) -> None:
        self._note(items, until)
        self._due = {each for each in self._due if each[0] >= self._first_open}

    def late(self, items: list[Item]) -> None:
        """Steps that the late trucks arrive in, or could have gone on to, are matched again."""
        steps: dict[str, set[int]] = defaultdict(set)
        for step, place in self._steps_of(items):
            steps[place].add(step)
            self._steps.history.forget(place)
        touched = {(step, place) for place in self._own & set(steps) for step in steps[place]}
        beyond = [place for place in self._own if steps and not steps.keys().isdisjoint(self._network.ways_to(place))]
        for place in beyond:
            for name, km in self._network.upstream(
                place, lambda name, _: name in steps or self._was_matching(name, steps)
            ).items():
                reach = range(math.ceil(Window.over(km).longest_s / STEP_S) + 1)
                touched |= {(step + more, place) for step in steps.get(name, ()) for more in reach}
        self._due |= {each for each in touched if each[0] >= self._first_open}
        if again := {each for each in touched if each[0] < self._first_open}:
            self._late_since, self._late_at = self._late_since if self._late else self._now, self._now
            self._late, self._withdrawn = self._late | again, False
            self.context.store.save("matching/late", sorted(self._late))

    def from_neighbour(self, neighbour: str, payload: bytes) -> None:
        self._trips.forget_changes()
        self._claims.receive(payload)
        self._settle()
        if not self._ready:
            self._conclude(tell=False)

    def poll(self, now: float) -> None:
        self._now = now
        if self._ready:
            self._run_ready()
        if (
            not self._ready
            and self._late
            and (abs(now - self._late_at) >= QUIET_S or abs(now - self._late_since) >= LONGEST_WAIT_S)
        ):
            self._run_late(LATE_STEPS_AT_ONCE)

    def pending(self) -> int:
        return len(self._ready)

    def can_go_on(self) -> bool:
        return bool(self._ready) and not self._solving.is_waiting()

    def finish(self) -> None:
        self._run_late(len(self._late))
        self._make_ready(math.inf)
        while self._ready:
            self._run_ready()

    def status(self) -> Any | None:
        links = self._steps.links.values()
        return {"links": len(links), "learned": sum(map(bool, links)), "late_steps": len(self._late)} if links else None

    @property
    def _first_open(self) -> float:
        return (self._until - LOOK_AHEAD_S) // STEP_S if math.isfinite(self._until) else self._until

    def _note(self, items: list[Item], until: float) -> None:
        self._until = until
        self._due |= {each for each in self._steps_of(items) if each[1] in self._own}

    def _steps_of(self, items: list[Item]) -> set[Due]:
        seen = {(int(each.record.time // STEP_S), each.site) for each in items if each.record.size_class != "car"}
        return {(step, place) for step, site in seen for place in self._places.get(site, ())}

    def _was_matching(self, place: str, steps: dict[str, set[int]]) -> bool:
        """True if the place was matching when the late trucks passed. A working place ends the search upstream."""
        first_s = STEP_S * min(min(each) for each in steps.values())
        last_s = STEP_S * max(max(each) for each in steps.values())
        return bool(
            self.context.store.db.execute(queries.ANY_MATCH_AT_PLACE, (place, first_s, last_s + 900)).fetchall()
        )

    def _make_ready(self, before: float) -> None:
        if due := {each for each in self._due if each[0] < before}:
            self._due -= due
            self._ready = sorted({*self._ready, *due})
            self.context.store.save("matching/ready", self._ready)

    def _run_ready(self) -> None:
        """Travel times are published, and scales judged, once every place has had its step."""
        self._trips.forget_changes()
        self._solving.begin(self._ready)
        if not (solved := self._solving.take_solved()):
            return
        taken = {each for lot in solved for each in lot.due}
        self._ready = [each for each in self._ready if each not in taken]
        self._save(solved)
        self.context.store.save("matching/ready", self._ready)
        self._unpublished |= {step for step, _ in taken}
        whole = sorted(step for step in self._unpublished if not self._ready or step < self._ready[0][0])
        self._unpublished.difference_update(whole)
        if whole:
            self._conclude(tell=True)
        for step in whole:
            if times := travel_times(self.context.store, step):
                self.context.publish("truck-travel-times", times)

    def _run_late(self, count: int) -> None:
        """All are withdrawn first, since a match that skipped the late site holds a truck that it needs."""
        self._trips.forget_changes()
        for step, place in () if self._withdrawn else self._late:
            self._trips.withdraw_step(step, place)
        self._withdrawn = True
        if due := sorted(self._late)[:count]:
            self._late.difference_update(due)
            self.context.store.save("matching/late", sorted(self._late))
            self._run_at_once(due)
            self._conclude(tell=True)

    def _run_at_once(self, due: list[Due]) -> None:
        solving = Solving(self._steps, Calculator(), self._settings.min_probability)
        while due:
            solving.begin(due)
            solved = solving.take_solved()
            self._save(solved)
            due = due[sum(len(lot.due) for lot in solved) :]

    def _save(self, solved: list[Lot]) -> None:
        tasks = [task for lot in solved for task in lot.tasks]
        self._steps.save(tasks, [outcome for lot in solved for outcome in lot.outcomes.result()])
        self._settle(each for lot in solved for each in lot.due)

    def _settle(self, also: Iterable[Due] = ()) -> None:
        """Bring trips and summaries up to date with the matches that changed, and `also` these steps' summaries."""
        outdated = self._trips.settle().union(also)
        summarise_places(self.context.store, outdated)
        self._hours |= {step * STEP_S // HOUR_S for step, _ in outdated}

    def _conclude(self, tell: bool) -> None:
        """Judge the scales in the hours that changed. With `tell`, settle claims with the neighbours too."""
        if tell and self._hours:
            self._claims.enforce(min(self._hours) * HOUR_S)
            self._settle()
        store, limit_pct = self.context.store, self._settings.drift_pct
        hours, self._hours = sorted(self._hours), set()
        for hour in hours:
            verdicts = judge_hour(store, hour, limit_pct)
            if tell:
                self._claims.send(hour)
            told_hour, told = store.load("matching/drifting") or (hour, [])
            # The alert clears only once the scale is well within the limit, so that one near it does not flap.
            held = {site for site in told if site in verdicts and abs(verdicts[site].offset.pct) > limit_pct / 2}
            drifting = sorted(held | {site for site, verdict in verdicts.items() if verdict.drifting})
            if verdicts and hour >= told_hour:
                store.save("matching/drifting", (hour, drifting))
                if drifting != told:
                    offsets = {site: round(verdicts[site].offset.pct, 1) for site in drifting}
                    self.context.publish("drifting-scales", {"time": hour * HOUR_S, "offset_pct": offsets}, retain=True)
