"""What is known of the way from one site to the next, and how it is learned from unlabelled traffic."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from wayside_aggregator.matching.assignment import marginals
from wayside_aggregator.matching.errors import Errors
from wayside_aggregator.matching.features import CHANNELS
from wayside_aggregator.matching.likeness import CATEGORIES, Calibration, Pairs, compare
from wayside_aggregator.matching.travel import Followed, Window, follow
from wayside_aggregator.matching.trucks import Floats, Trucks

# Sensors miss a few trucks even where there is no way on or off.
MOST_SHARED = 0.97
# The log likelihood ratio that shows two sites to share trucks. Chance passes it at most once in e**7, about 1,000.
ENOUGH_EVIDENCE = 7.0
FIRST_ROUNDS, LATER_ROUNDS = 6, 1


class Link(Struct, frozen=True):
    """`arriving` is the share of downstream trucks that came this way, and `leaving` that of upstream trucks.

    They are the prior from path flows (Hyun 2016, section 5.6.1). `spread` is that of log travel times.
    """

    errors: dict[str, Errors]
    keeps: dict[str, float]
    calibration: Calibration = Calibration()
    arriving: float = 0.3
    leaving: float = 0.3
    spread: float = 0.08

    @classmethod
    def initial(cls) -> "Link":
        return cls({name: Errors.initial(each) for name, each in CHANNELS.items()}, dict.fromkeys(CATEGORIES, 0.3))

    def compare(self, up: Trucks, down: Trucks, window: Window) -> Pairs:
        return compare(up, down, window, self.errors, self.keeps)

    def weigh(self, pairs: Pairs, up: Trucks, down: Trucks, window: Window) -> "Weighed":
        ratio = np.exp(self.calibration.log_ratio(pairs.score))
        travel_s = down.time[pairs.down] - up.time[pairs.up]
        ratio /= up.rate_per_s()[pairs.up]
        followed = follow(
            window, self.spread, down.time, pairs.down, travel_s, self.arriving * ratio, 1 - self.arriving
        )
        return Weighed(ratio * followed.density * self.arriving / (1 - self.leaving), followed)


class Weighed(NamedTuple):
    """A pair's odds are its `support` over the share of downstream trucks that passed no upstream site."""

    support: Floats
    travel: Followed


def learn(up: Trucks, down: Trucks, window: Window, known: Link | None = None) -> Link | None:
    """Expectation-maximisation from `known`, or from scratch. None unless the sites can be shown to share trucks.

    That is judged before any error is fitted to these trucks, as a fitted model would find its own pairs alike.
    """
    link = known or Link.initial()
    if not len(up) or not len(down):
        return None
    up, down = up.paced(), down.paced()
    for done in range(FIRST_ROUNDS if known is None else LATER_ROUNDS):
        pairs = link.compare(up, down, window)
        if not len(pairs.up):
            return None
        if known is None and not done:
            link = replace(link, calibration=link.calibration.levelled(pairs.chance))
        for _ in range(3 if done == 0 and known is None else 2):
            link, probability, evidence = _fit_flows(link, pairs, up, down, window)
        if done == 0 and evidence < ENOUGH_EVIDENCE:
            return None
        if known is not None or done < FIRST_ROUNDS - 1:
            likely = probability > 0.05
            link = _fit_errors(link, up[pairs.up[likely]], down[pairs.down[likely]], probability[likely])
    return link


def _fit_flows(link: Link, pairs: Pairs, up: Trucks, down: Trucks, window: Window) -> tuple[Link, Floats, float]:
    support, travel = link.weigh(pairs, up, down, window)
    probability = marginals(pairs.up, pairs.down, support / (1 - link.arriving))
    matches = float(probability.sum())
    typical_s = probability @ (down.time[pairs.down] - up.time[pairs.up]) / max(matches, 1e-9)
    # Only trucks that could have been seen at both sites count.
    arrived = len(down.between(up.time[0] + typical_s, up.time[-1] + typical_s))
    left = len(up.between(down.time[0] - typical_s, down.time[-1] - typical_s))
    arriving, leaving = (min((matches + 0.5) / (count + 2), MOST_SHARED) for count in (arrived, left))
    deviation = np.minimum(np.abs(travel.deviation), 3 * link.spread)
    spread = 1.1 * float(probability @ deviation + link.spread) / (matches + 1)
    fitted = Link(link.errors, link.keeps, Calibration.fit(pairs, probability), arriving, leaving, spread)
    return fitted, probability, travel.evidence


def _fit_errors(link: Link, up: Trucks, down: Trucks, probability: Floats) -> Link:
    errors, keeps = dict(link.errors), {}
    for name, channel in CHANNELS.items():
        for _ in range(2):
            errors[name] = errors[name].refit(channel, up, down, probability)
    for name in CATEGORIES:
        before, after = getattr(up, name), getattr(down, name)
        weight = probability * ((before > 0) & (after > 0))
        total = weight.sum() + 2
        chance = sum(weight[before == each].sum() * weight[after == each].sum() for each in np.unique(after)) / total**2
        keeps[name] = float(np.clip((weight @ (before == after) / total - chance) / (1 - chance), 0, 0.97))
    return replace(link, errors=errors, keeps=keeps)
