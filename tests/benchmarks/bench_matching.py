"""Matching in the two settings of Hyun (2016): a fixed threshold, the paper's model, and ours, on emulated trucks.

Each run is scored on its second half. The paper's model is trained on the true pairs of the first half, the threshold
is the best one on the answers themselves, and ours is given nothing.
"""

from collections import defaultdict

import numpy as np
from tabulate import tabulate

from benchmarks import Figure
from support.freight import CORRIDOR, NETWORK, as_trucks, drive, pairs_of, rates, true_pairs, upstream_of
from support.offline import START
from wayside_aggregator.analyses.matching.assignment import one_to_one
from wayside_aggregator.analyses.matching.matcher import Candidates, match_records
from wayside_aggregator.analyses.matching.swbm.model import Swbm, best_of_each
from wayside_aggregator.analyses.matching.swbm.search import WEIGHING_FEATURES, search

SEEDS = (11, 12)
SETTINGS = {"42 km": (CORRIDOR, 16), "9 km": (NETWORK, 4)}
# The fields that each source of data does without.
SOURCES = {
    "signatures": dict.fromkeys(("axles", "axle_kg", "spacing_m")),
    "weights": dict.fromkeys(("signature", "length_m", "body_type")),
    "both": {},
}
BARS = {("9 km", "signatures"): 90, ("9 km", "both"): 90, ("42 km", "both"): 85}


def fixed_threshold(upstream, down, common):
    """The summed differences after shift and stretch, as in section 5.7; weights count by their share."""
    pairs = search(upstream, down)
    signature_distance = np.abs(pairs.differences[:, WEIGHING_FEATURES:]).sum(axis=1)
    distance = np.nan_to_num(signature_distance, nan=99 * down.signature.any())
    sizes = np.column_stack((pairs.down.spacing_m[:, :4] / 4, pairs.down.axle_kg[:, :5]))
    apart = np.abs(pairs.differences[:, 2:WEIGHING_FEATURES]) / np.maximum(sizes, 1e-9)
    distance += np.nansum(apart, axis=1) + 99 * (down.axles.any() and not down.signature.any()) * np.isnan(apart[:, 0])
    found = Candidates(pairs.up.id, pairs.down.id, -distance)
    ranked = found.where(one_to_one(*found, -99))
    right = np.cumsum([pair in common for pair in zip(ranked.up_id.tolist(), ranked.down_id.tolist(), strict=True)])
    kept = int(np.argmax(right / (np.arange(1, len(right) + 1) + len(common)))) + 1
    return found.where(best_of_each(found.down_id, -distance)), ranked.where(np.arange(kept))


def travel_errors(times, declared, common):
    """Of each five minutes' mean, where the link has both true and declared pairs."""
    means = []
    for pairs in (declared, common):
        by_step = defaultdict(list)
        for up, down in pairs:
            by_step[times[up][0], times[down][1] // 300].append(times[down][1] - times[up][1])
        means.append({step: np.mean(each) for step, each in by_step.items()})
    return [abs(means[0][step] / means[1][step] - 1) for step in means[0].keys() & means[1].keys()]


def run():
    tallies, confident, errors, strangers = defaultdict(lambda: [set(), 0, set(), set()]), [], defaultdict(list), []
    for (setting, (routes, hours)), seed in ((each, seed) for each in SETTINGS.items() for seed in SEEDS):
        seen, middle = drive(routes, hours, seed), START + 1800 * hours
        times = [(site, one.passage.time) for site, each in seen.items() for one in each]
        for source, blanked in SOURCES.items():
            trucks, vehicles = as_trucks(seen, **blanked)
            upstream = upstream_of(routes, trucks)
            past, down = trucks["down"].between(0, middle), trucks["down"].between(middle, np.inf)
            common, known = true_pairs(upstream, down, vehicles), np.array(sorted(true_pairs(upstream, past, vehicles)))
            ours = match_records(upstream, down)
            results = {
                "threshold": fixed_threshold(upstream, down, common),
                "paper": Swbm(upstream, past, Candidates(*known.T, np.ones(len(known)))).match(upstream, down),
                "ours": (ours.where(best_of_each(ours.down_id, ours.probability)), ours.declared()),
            }
            for method, (best, declared) in results.items():
                for size in ("all", "multi-unit", "single-unit"):
                    own = {number for number in down.id.tolist() if size in ("all", vehicles[number].size)}
                    tally = tallies[setting, source, size, method]
                    tally[1] += len(own)
                    for place, pairs in ((0, common), (2, pairs_of(best)), (3, pairs_of(declared))):
                        tally[place] |= {(seed, *pair) for pair in pairs if pair[1] in own}
            band = ours.where((ours.probability >= 0.8) & (ours.probability < 0.9))
            confident += [(setting, pair in common) for pair in pairs_of(band)]
            if (setting, source) in BARS:
                errors[setting, source] += travel_errors(times, pairs_of(ours.declared()), common)
            others = down[~np.isin(down.id, [each for _, each in common])]
            strangers.append(100 * len(match_records(upstream, others).declared().up_id) / len(others))
    table = {key: rates(*tally) for key, tally in tallies.items()}
    headers = ["Setting", "Data", "Trucks", "Method", "Common", "CSMR", "OSMR1", "OSMR2", "FMR1", "FMR2"]
    yield tabulate(
        [[*key, len(tallies[key][0]), *each.values()] for key, each in table.items()], headers, "github", ".1f"
    )
    for measure, mark in (("OSMR1", 81), ("OSMR2", 69)):
        value = table["9 km", "signatures", "all", "threshold"][measure]
        yield Figure(f"fixed threshold, 9 km, signatures, {measure}", value, "%", at_most=mark)
        for (setting, source), bar in BARS.items():
            yield Figure(
                f"ours, {setting}, {source}, {measure}", table[setting, source, "all", "ours"][measure], "%", bar
            )
    for setting in SETTINGS:
        right = [each for where, each in confident if where == setting]
        yield Figure(f"right, of {len(right)} given 0.8 to 0.9 at {setting}", 100 * np.mean(right), "%", 75, 95)
    for (setting, source), each in errors.items():
        yield Figure(f"five-minute travel time error, {setting}, {source}", 100 * np.mean(each), "%", at_most=3)
    yield Figure(f"matched where no truck is shared, worst of {len(strangers)}", max(strangers), "%", at_most=1)
