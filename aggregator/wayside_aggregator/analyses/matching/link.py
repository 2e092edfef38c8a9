"""What is known of the way from one site to the next, and how it is learned from unlabelled traffic."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from wayside_aggregator.analyses.matching.assignment import marginals
from wayside_aggregator.analyses.matching.channels import CHANNELS
from wayside_aggregator.analyses.matching.errors import Errors
from wayside_aggregator.analyses.matching.likeness import CATEGORIES, Calibration, Pairs, compare
from wayside_aggregator.analyses.matching.pair_features import FEATURES, fit_weights
from wayside_aggregator.analyses.matching.travel import Followed, Window, follow
from wayside_aggregator.analyses.matching.trucks import Floats, Trucks

# Sensors miss a few trucks even where there is no way on or off.
MOST_SHARED = 0.97
# The log likelihood ratio that shows two sites to share trucks. Chance passes it at most once in e**7, about 1,000.
ENOUGH_EVIDENCE = 7.0
# Trucks of one hour are alike even on unrelated roads, which passes for evidence but singles out no truck. So of the
# trucks that a link claims to share, this share must have a partner that is more likely than not.
LEAST_SINGLED_OUT = 0.15
FIRST_ROUNDS, LATER_ROUNDS = 6, 1
# A speed further than this from the traffic's shows a queue or a bad reading, and not the driver.
MOST_HASTE = 0.25
# Errors are too rough in the first rounds for their bands to mean much.
ROUNDS_WITHOUT_FEATURES = 2


class SitePair(Struct, frozen=True):
    """`arriving` is the share of downstream trucks that came this way, and `leaving` that of upstream trucks.

    They are the prior from path flows (Hyun 2016, section 5.6.1). `spread` is that of log travel times, and
    `pace` is how far a truck that is quick at the sites is quick between them. `weights` are those of the features.
    """

    errors: dict[str, Errors]
    keeps: dict[str, float]
    calibration: Calibration = Calibration()
    arriving: float = 0.3
    leaving: float = 0.3
    spread: float = 0.08
    pace: float = 0.0
    weights: tuple[float, ...] = (0.0,) * FEATURES

    @classmethod
    def initial(cls) -> "SitePair":
        return cls({name: Errors.initial(each) for name, each in CHANNELS.items()}, dict.fromkeys(CATEGORIES, 0.3))

    def compare(self, up: Trucks, down: Trucks, window: Window) -> Pairs:
        return compare(up, down, window, self.errors, self.keeps)

    def weigh(self, pairs: Pairs, up: Trucks, down: Trucks, window: Window) -> "Weighed":
        """The trucks are `paced`."""
        ratio = np.exp(self.calibration.log_ratio(pairs.score) + pairs.features @ self.weights)
        # The time that a driver of the usual pace would have taken. Its density is scaled back by the same factor.
        usual = np.exp(self.pace * _haste(pairs, up, down))
        travel_s = usual * (down.time[pairs.down] - up.time[pairs.up])
        ratio *= usual / up.rate_per_s()[pairs.up]
        followed = follow(
            window, self.spread, down.time, pairs.down, travel_s, self.arriving * ratio, 1 - self.arriving
        )
        return Weighed(ratio * followed.density * self.arriving / (1 - self.leaving), followed)


class Weighed(NamedTuple):
    """A pair's odds are its `support` over the share of downstream trucks that passed no upstream site."""

    support: Floats
    travel: Followed


def learn(up: Trucks, down: Trucks, window: Window, known: SitePair | None = None) -> SitePair | None:
    """Expectation-maximisation from `known`, or from scratch. None unless the sites can be shown to share trucks.

    That is judged before any error is fitted to these trucks, as a fitted model would find its own pairs alike.
    """
    link = known or SitePair.initial()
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
            if known is not None or done >= ROUNDS_WITHOUT_FEATURES:
                link = _fit_feature_weights(link, pairs, probability)
        if done == 0 and evidence < ENOUGH_EVIDENCE:
            return None
        if known is not None or done < FIRST_ROUNDS - 1:
            likely = probability > 0.05
            link = _fit_errors(link, up[pairs.up[likely]], down[pairs.down[likely]], probability[likely])
    return link if probability[probability > 0.5].sum() >= LEAST_SINGLED_OUT * probability.sum() else None


def _haste(pairs: Pairs, up: Trucks, down: Trucks) -> Floats:
    """The mean log of each pair's two speeds, as shares of the traffic's."""
    speeds = np.array((up.speed_kmh[pairs.up], down.speed_kmh[pairs.down]))
    return np.asarray(np.log(np.where(speeds > 0, speeds, 1)).clip(-MOST_HASTE, MOST_HASTE).mean(axis=0))


def _fit_flows(
    link: SitePair, pairs: Pairs, up: Trucks, down: Trucks, window: Window
) -> tuple[SitePair, Floats, float]:
    support, travel = link.weigh(pairs, up, down, window)
    probability = marginals(pairs.up, pairs.down, support / (1 - link.arriving))
    matches = float(probability.sum())
    typical_s = probability @ (down.time[pairs.down] - up.time[pairs.up]) / max(matches, 1e-9)
    # Only trucks that could have been seen at both sites count.
    arrived = len(down.between(up.time[0] + typical_s, up.time[-1] + typical_s))
    left = len(up.between(down.time[0] - typical_s, down.time[-1] - typical_s))
    arriving, leaving = (min((matches + 0.5) / (count + 2), MOST_SHARED) for count in (arrived, left))
    deviation, haste = travel.deviation.clip(-3 * link.spread, 3 * link.spread), _haste(pairs, up, down)
    spread = 1.1 * float(probability @ np.abs(deviation) + link.spread) / (matches + 1)
    pace = float(
        np.clip(link.pace - probability @ (deviation * haste) / (probability @ haste**2 + MOST_HASTE**2), 0, 1)
    )
    link = replace(link, arriving=arriving, leaving=leaving, spread=spread, pace=pace)
    if not any(link.weights):
        link = replace(link, calibration=Calibration.fit(pairs, probability))
    return link, probability, travel.evidence


def _fit_feature_weights(link: SitePair, pairs: Pairs, probability: Floats) -> SitePair:
    """From here on the calibration stands, since the features include the score."""
    matches = probability.sum()
    log_odds = link.calibration.log_ratio(pairs.score) + np.log((matches + 0.5) / (pairs.feasible - matches + 0.5))
    weights = fit_weights(pairs.features, log_odds, probability, np.array(link.weights))
    return replace(link, weights=tuple(weights.tolist()))


def _fit_errors(link: SitePair, up: Trucks, down: Trucks, probability: Floats) -> SitePair:
    errors = {name: link.errors[name].refit(channel, up, down, probability) for name, channel in CHANNELS.items()}
    keeps = {}
    for name in CATEGORIES:
        before, after = getattr(up, name), getattr(down, name)
        weight = probability * ((before > 0) & (after > 0))
        total = weight.sum() + 2
        chance = sum(weight[before == each].sum() * weight[after == each].sum() for each in np.unique(after)) / total**2
        keeps[name] = float(np.clip((weight @ (before == after) / total - chance) / (1 - chance), 0, 0.97))
    return replace(link, errors=errors, keeps=keeps)
