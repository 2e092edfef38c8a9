"""The four scenarios of Lawlor and others (2016), on a simulated corridor of 75 sensors, beside plain counting.

As in the paper, normal traffic is learned first, and each pair is then tested by itself. The threshold comes from a
separate set of independent pairs, and so does the count that counting needs.
"""

import numpy as np

from benchmarks import Figure
from support.together import Corridor, as_columns, joint_sightings
from wayside_aggregator.analyses.convoys.batch import Allowance, Learned
from wayside_aggregator.analyses.convoys.detector import Detector
from wayside_aggregator.analyses.convoys.reads import NEAR_M, START_S, trips
from wayside_aggregator.analyses.convoys.traffic import Traffic

PAIRS, SETTING_PAIRS, FALSE_ALARM = 1000, 6000, 0.0031
# Thresholds aim below the allowance, since a share measured on 1,000 pairs is coarse.
# It is split between the held, the free and the steady test, and the paper's convoys are free.
AIMS = (0.00025, 0.002, 0.00025)
CAMERAS = {
    "": (0, 0),
    ", 10% missed and 5% misread": (0.10, 0.05),
    ", the same with half of misreads as plates on the road": (0.10, 0.05, 0.5),
}


def counted(corridor, reads):
    """How often one of the two was read within 500 m and 100 s of the other's latest read."""
    latest, count = {}, 0
    for read in reads:
        other = latest.get({"pa": "pb", "pb": "pa"}.get(read.vehicle))
        if other and read.time - other.time <= START_S:
            count += corridor.layout.distance_m(read.sensor, other.sensor) < NEAR_M
        latest[read.vehicle] = read
    return count


def scenarios(cameras, chosen, bar):
    corridor = Corridor()
    history = corridor.background(5000, 7200)
    history = as_columns(corridor.spoil(list(history), *CAMERAS[cameras]))
    traffic, strangers = Traffic(trips(history)), Learned(history, corridor.layout).strangers

    def pairs_of(scenario, count):
        return [corridor.spoil(corridor.pair(scenario, 0.0, "p"), *CAMERAS[cameras]) for _ in range(count)]

    def rises(reads):
        detector = Detector(corridor.layout, traffic, strangers, (0, 0, 0))
        found = (each for read in reads for each in detector.add(read))
        return [each for each in found if {each.vehicle_a, each.vehicle_b} == {"pa", "pb"}]

    setting = pairs_of(0, SETTING_PAIRS)
    peaks = [[max([e.log_ratio for e in r if e.kind == k], default=0) for k in (0, 1, 2)] for r in map(rises, setting)]
    thresholds = [np.quantile(column, 1 - aim) for column, aim in zip(np.transpose(peaks), AIMS, strict=True)]
    most = np.quantile([counted(corridor, reads) for reads in setting], 1 - sum(AIMS), method="higher")
    for scenario in chosen:
        pairs = pairs_of(scenario, PAIRS)
        firsts = (next((e for e in rises(reads) if e.log_ratio > thresholds[e.kind]), None) for reads in pairs)
        needed = [first.reads for first in firsts if first]
        name = (f"scenario {scenario}" if scenario else "independent pairs") + cameras
        bars = {0: {"at_most": FALSE_ALARM}, 4: {"at_least": bar}}.get(scenario, {}) if bar else {}
        yield Figure(f"{name}: declared", len(needed) / PAIRS, **bars)
        yield Figure(f"{name}: by counting", np.mean([counted(corridor, reads) > most for reads in pairs]))
        if scenario:
            yield Figure(f"{name}: reads", np.mean(needed), at_most=12 if scenario == 4 and bar else None)


def run():
    for cameras, chosen, bar in zip(CAMERAS, (range(5), (0, 4), (0, 4)), (0.9332, 0.90, None), strict=True):
        yield from scenarios(cameras, chosen, bar)

    # The product's own threshold, with the convoys among other traffic.
    corridor = Corridor()
    history = corridor.background(5000, 7200)
    convoys = [read for n in range(200) for read in corridor.pair(4, 86_400 + 36.0 * n, f"c{n}")]
    reads = as_columns([*corridor.background(5000, 7200, start=86_400), *convoys])
    found = Learned(history, corridor.layout).find(reads, Allowance(FALSE_ALARM)).pairs
    true = sum(pair.vehicle_a[0] == "c" and pair.vehicle_a[:-1] == pair.vehicle_b[:-1] for pair in found)
    yield Figure("scenario 4 among 2,500 vehicles an hour: declared", true / 200)
    yield Figure(
        "the same: share of strangers declared", (len(found) - true) / len(joint_sightings(reads)), at_most=FALSE_ALARM
    )
