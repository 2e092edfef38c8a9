"""The arithmetic of one step: learn the links that are due, and match the trucks. It touches no database."""

from typing import NamedTuple

import numpy as np

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching.link import SitePair, learn
from wayside_aggregator.analyses.matching.matcher import Candidates, Upstream, candidates
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.analyses.matching.trucks import Trucks

# Earlier trucks compete too, and show the travel time: as many as hold this many matches, up to the second.
CONTEXT_MATCHES, CONTEXT_TRUCKS = 15, 50
# When a link is first learned, it goes back this far for the trucks that it could not match.
CATCH_UP_S = 6 * HOUR_S


class Approach(NamedTuple):
    """The way from one upstream place. If its link is due to be learned, `learn_from` is on how many trucks."""

    upstream: Upstream
    link: SitePair | None
    learn_from: int | None


class Task(NamedTuple):
    """One place's five minutes, with its latest trucks and its approaches by upstream place."""

    step: int
    place: str
    down: Trucks
    approaches: dict[str, Approach]


class Outcome(NamedTuple):
    """By upstream place, the links that were learned, or None for those that could not be; and the matches."""

    learned: dict[str, SitePair | None]
    pairs: Candidates


def trucks_holding(matches: int, link: SitePair | None, most: int) -> int:
    """The downstream trucks among which a link has this many matches."""
    return min(round(matches / link.arriving), most) if link else most


def solve(task: Task, least_probability: float) -> Outcome:
    down, approaches = task.down, task.approaches
    learned = {
        name: learn(upstream.trucks, down[-learn_from:], upstream.window, link)
        for name, (upstream, link, learn_from) in approaches.items()
        if learn_from is not None
    }
    links = {name: link for name, each in approaches.items() if (link := learned.get(name, each.link))}
    if not links:
        return Outcome(learned, Candidates.joined([]))
    back_s = CATCH_UP_S if any(approaches[name].link is None for name in links) else 0
    first, last = down.time.searchsorted((task.step * STEP_S - back_s, (task.step + 1) * STEP_S))
    context = trucks_holding(CONTEXT_MATCHES, min(links.values(), key=lambda each: each.arriving), CONTEXT_TRUCKS)
    upstream = {name: each.upstream for name, each in approaches.items()}
    found = candidates(upstream, links, down[max(first - context, 0) :]).declared(least_probability)
    return Outcome(learned, found.where(np.isin(found.down_id, down.id[first:last])))
