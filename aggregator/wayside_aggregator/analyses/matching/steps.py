"""Set out a step's task from the store, with the links that are due to be learned, and keep what comes of it."""

import logging
from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np

from wayside_aggregator.analyses.matching.history import History
from wayside_aggregator.analyses.matching.link import SitePair
from wayside_aggregator.analyses.matching.matcher import Upstream
from wayside_aggregator.analyses.matching.network import SiteNetwork
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.analyses.matching.tasks import Approach, Outcome, Task, trucks_holding
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trips import Trips
from wayside_aggregator.analyses.matching.trucks import Trucks
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

MODEL_VERSION = 1
# Later trucks compete for the same candidates, so a step waits for this much of them.
LOOK_AHEAD_S = 120
# A link is learned again each time that its trucks have doubled, and then at every REFIT_TRUCKS.
FIRST_FIT_TRUCKS, REFIT_TRUCKS = 20, 2000
# It learns from as many trucks as hold this many matches, up to the second. More cost time and add little.
FIT_MATCHES, FIT_TRUCKS = 300, 1000
# In one step at most this many links are first learned, and as many learned again: about a minute's work. The others
# have their turn in the next steps, and one that waited for its first fit has it on no more than WAITED_TRUCKS.
FITS_A_STEP, WAITED_TRUCKS = 400, 150


class _Saved(msgspec.Struct):
    version: int
    link: SitePair | None


class _Common(NamedTuple):
    """A row of `truck_accuracy`, before its matches are checked."""

    time: float
    up_site: str
    down_site: str
    common: int
    checked: int = 0
    correct: int = 0


class Steps:
    """`task` only reads the database, so that storing can go on meanwhile. Save a place's task before its next."""

    def __init__(self, store: Store, network: SiteNetwork, trips: Trips) -> None:
        self._store, self._network, self._trips = store, network, trips
        self.history = History(store, network.places)
        self.links: dict[str, SitePair | None] = {}
        # By link: the trucks seen so far, and the count at which it is learned next.
        self._counts: dict[str, list[int]] = store.load("matching/counts") or {}
        # The step under way, and its fits so far by whether they were a link's first.
        self._step, self._fits = 0, Counter[bool]()
        self._waiting: set[str] = set()

    def task(self, step: int, place: str) -> Task | None:
        """None if no truck arrived."""
        start, end = step * STEP_S, (step + 1) * STEP_S
        if step != self._step:
            self._step, self._fits = step, Counter()
        down = self.history.before(place, end + LOOK_AHEAD_S)
        if not len(arrivals := down.between(start, end)):
            return None

        def working(name: str, km: float) -> bool:
            # A site that fell silent before slow traffic could have left it hides nothing behind it.
            earliest = start - min(Window.over(km).longest_s, 3 * Window.over(km).shortest_s + STEP_S / 5)
            return self.history.before(name, end + LOOK_AHEAD_S).between(earliest, end).comparable(arrivals)

        approaches = {}
        for name, km in self._network.upstream(place, working).items():
            upstream, key = Upstream(self.history.before(name, end + LOOK_AHEAD_S), Window.over(km)), f"{name} {place}"
            approaches[name] = Approach(upstream, self._known(key), self._trucks_to_learn_from(key, len(arrivals)))
        return Task(step, place, down, approaches)

    def save(self, tasks: list[Task], outcomes: list[Outcome]) -> None:
        common = []
        for task, outcome in zip(tasks, outcomes, strict=True):
            arrivals = task.down.between(task.step * STEP_S, (task.step + 1) * STEP_S)
            for name, approach in task.approaches.items():
                key = f"{name} {task.place}"
                seen, learn_at = self._counts.get(key, (0, FIRST_FIT_TRUCKS))
                seen += len(arrivals)
                if name in outcome.learned:
                    link = self.links[key] = outcome.learned[name]
                    learn_at = seen + min(seen, REFIT_TRUCKS) // (1 if link else 3)
                    self._store.save(f"matching/link/{key}", _Saved(MODEL_VERSION, link))
                self._counts[key] = [seen, learn_at]
                if (count := _count_common(approach.upstream, arrivals)) is not None:
                    common.append(_Common(task.step * STEP_S, name, task.place, count))
            upstream = {name: each.upstream.trucks for name, each in task.approaches.items()}
            self._trips.add(task.place, outcome.pairs, upstream, task.down)
        self._store.put("truck_accuracy", common)
        self._store.save("matching/counts", self._counts)

    def _known(self, key: str) -> SitePair | None:
        if key not in self.links:
            try:
                saved = msgspec.convert(
                    self._store.load(f"matching/link/{key}") or {"version": MODEL_VERSION, "link": None}, _Saved
                )
                if saved.version != MODEL_VERSION:
                    raise msgspec.ValidationError(f"it has version {saved.version}")
                self.links[key] = saved.link
            except msgspec.ValidationError as error:
                log.warning("the saved model of link %s is unusable (%s); learning afresh", key, error)
                self.links[key] = None
                self._counts.pop(key, None)
        return self.links[key]

    def _trucks_to_learn_from(self, key: str, arrivals: int) -> int | None:
        """None unless the link is due to be learned, and this step has room for it."""
        seen, learn_at = self._counts.get(key, (0, FIRST_FIT_TRUCKS))
        seen, link = seen + arrivals, self.links[key]
        if seen < learn_at:
            return None
        if self._fits[link is None] >= FITS_A_STEP:
            self._waiting.add(key)
            return None
        self._fits[link is None] += 1
        waited = link is None and key in self._waiting
        self._waiting.discard(key)
        return min(2 * seen, WAITED_TRUCKS if waited else trucks_holding(FIT_MATCHES, link, FIT_TRUCKS))


def _count_common(upstream: Upstream, arrivals: Trucks) -> int | None:
    """The trucks that plates show to have passed both sites, against which the matcher's own are checked."""
    up = upstream.trucks.between(arrivals.time[0] - upstream.window.longest_s, arrivals.time[-1])
    if not (arrivals.plate.any() and up.plate.any()):
        return None
    return int(np.isin(arrivals.plate, up.plate[up.plate > 0]).sum())
