"""Match five minutes of one place's trucks, learning its links as their traffic accumulates."""

import logging
from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np

from wayside_aggregator.analyses.matching.history import History
from wayside_aggregator.analyses.matching.link import Link, learn
from wayside_aggregator.analyses.matching.matcher import Candidates, Upstream, candidates
from wayside_aggregator.analyses.matching.network import Network
from wayside_aggregator.analyses.matching.tables import HOUR_S, STEP_S
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trips import Trips
from wayside_aggregator.analyses.matching.trucks import Trucks
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)

MODEL_VERSION = 1
# Later trucks compete for the same candidates, so a step waits for this much of them.
LOOK_AHEAD_S = 120
# Earlier trucks compete too, and show the travel time: as many as hold this many matches, up to the second.
CONTEXT_MATCHES, CONTEXT_TRUCKS = 15, 50
# A link is learned again each time that its trucks have doubled, and then at every REFIT_TRUCKS.
FIRST_FIT_TRUCKS, REFIT_TRUCKS = 20, 2000
# It learns from as many trucks as hold this many matches, up to the second. More cost time and add little.
FIT_MATCHES, FIT_TRUCKS = 300, 1000
# When a link is first learned, it goes back this far for the trucks that it could not match.
CATCH_UP_S = 6 * HOUR_S
# In one step at most this many links are first learned, and as many learned again: about a minute's work. The others
# have their turn in the next steps, and one that waited for its first fit has it on no more than WAITED_TRUCKS.
FITS_A_STEP, WAITED_TRUCKS = 400, 150


class _Saved(msgspec.Struct):
    version: int
    link: Link | None


class _Found(NamedTuple):
    """The arguments of `Trips.add`."""

    place: str
    pairs: Candidates
    upstream: dict[str, Trucks]
    down: Trucks


class _Common(NamedTuple):
    """A row of `truck_accuracy`, before its matches are checked."""

    time: float
    up_site: str
    down_site: str
    common: int
    checked: int = 0
    correct: int = 0


def _holding(matches: int, link: Link | None, most: int) -> int:
    """The downstream trucks among which a link has this many matches."""
    return min(round(matches / link.arriving), most) if link else most


class Steps:
    """`run` only reads the database, so that storing can go on meanwhile, and `save` writes what it found."""

    def __init__(self, store: Store, network: Network, trips: Trips, least_probability: float) -> None:
        self._store, self._network, self._trips, self._least = store, network, trips, least_probability
        self.history = History(store, network.places)
        self.links: dict[str, Link | None] = {}
        # By link: the trucks seen so far, and the count at which it is learned next.
        self._counts: dict[str, list[int]] = store.load("matching/counts") or {}
        self._found: list[_Found] = []
        self._common: list[_Common] = []
        self._relearned: set[str] = set()
        # The step under way, and its fits so far by whether they were a link's first.
        self._step, self._fits = 0, Counter[bool]()
        self._waiting: set[str] = set()

    def run(self, step: int, place: str) -> None:
        start, end = step * STEP_S, (step + 1) * STEP_S
        if step != self._step:
            self._step, self._fits = step, Counter()
        down = self.history.before(place, end + LOOK_AHEAD_S)
        if not len(arrivals := down.between(start, end)):
            return

        def working(name: str, km: float) -> bool:
            # A site that fell silent before slow traffic could have left it hides nothing behind it.
            earliest = start - min(Window.over(km).longest_s, 3 * Window.over(km).shortest_s + STEP_S / 5)
            return self.history.before(name, end + LOOK_AHEAD_S).between(earliest, end).comparable(arrivals)

        upstream, links = {}, {}
        for name, km in self._network.upstream(place, working).items():
            upstream[name] = Upstream(self.history.before(name, end + LOOK_AHEAD_S), Window.over(km))
            key = f"{name} {place}"
            before = self._known(key)
            if link := self._learn(key, upstream[name], down, len(arrivals)):
                links[name] = link
                start = min(start, step * STEP_S - CATCH_UP_S * (before is None))
            self._count_common(name, place, step, upstream[name], arrivals)
        if not links:
            return
        first, last = down.time.searchsorted((start, end))
        context = _holding(CONTEXT_MATCHES, min(links.values(), key=lambda each: each.arriving), CONTEXT_TRUCKS)
        found = candidates(upstream, links, down[max(first - context, 0) :]).declared(self._least)
        found = found.where(np.isin(found.down_id, down.id[first:last]))
        self._found.append(_Found(place, found, {name: upstream[name].trucks for name in links}, down))

    def save(self) -> None:
        found, common, relearned = self._found, self._common, self._relearned
        self._found, self._common, self._relearned = [], [], set()
        for key in sorted(relearned):
            self._store.save(f"matching/link/{key}", _Saved(MODEL_VERSION, self.links[key]))
        for each in found:
            self._trips.add(*each)
        self._store.put("truck_accuracy", common)
        self._store.save("matching/counts", self._counts)

    def _known(self, key: str) -> Link | None:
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

    def _learn(self, key: str, upstream: Upstream, down: Trucks, arrivals: int) -> Link | None:
        """The link, learned again first if that is due and this step has room for it."""
        seen, learn_at = self._counts.get(key, (0, FIRST_FIT_TRUCKS))
        seen, link = seen + arrivals, self.links[key]
        if seen >= learn_at and self._fits[link is None] >= FITS_A_STEP:
            self._waiting.add(key)
        elif seen >= learn_at:
            self._fits[link is None] += 1
            most = WAITED_TRUCKS if link is None and key in self._waiting else _holding(FIT_MATCHES, link, FIT_TRUCKS)
            link = self.links[key] = learn(upstream.trucks, down[-min(2 * seen, most) :], upstream.window, link)
            learn_at = seen + min(seen, REFIT_TRUCKS) // (1 if link else 3)
            self._waiting.discard(key)
            self._relearned.add(key)
        self._counts[key] = [seen, learn_at]
        return link

    def _count_common(self, name: str, place: str, step: int, upstream: Upstream, arrivals: Trucks) -> None:
        """The trucks that plates show to have passed both sites, against which the matcher's own are checked."""
        up = upstream.trucks.between(arrivals.time[0] - upstream.window.longest_s, arrivals.time[-1])
        if arrivals.plate.any() and up.plate.any():
            common = int(np.isin(arrivals.plate, up.plate[up.plate > 0]).sum())
            self._common.append(_Common(step * STEP_S, name, place, common))
