"""Emulated trucks at sites far apart, through firmware and agent, and the measures of Hyun (2016, section 4.3)."""

from typing import NamedTuple

import numpy as np

from support.offline import START, of_kind, run_site
from wayside.records import usable
from wayside_sim.scenario import SitePlan
from wayside_sim.sites import EmulatedSite
from wayside_sim.truth import SITE_AFTER_M, SITE_BEFORE_M, Crossing
from wayside_sim.vehicles import Factory

# The paper's two settings. Each route is its trucks an hour, and the kilometres at which it passes each site.
CORRIDOR = [(28, {"up": 0, "down": 42}), (172, {"up": 0}), (172, {"down": 42})]
NETWORK = [
    (167, {"up": 0, "down": 8.4}),
    (47, {"side": 0, "down": 8.9}),
    (149, {"up": 0}),
    (42, {"side": 0}),
    (105, {"down": 9}),
]


class Seen(NamedTuple):
    """A passage as the agent made it, and the vehicle that it really was."""

    passage: object
    vehicle: object


def drive(routes, hours, seed=1, devices=("loops", "scale"), slowdown=0.5, **settings):
    """By site. Drivers differ in pace, a jam adds `slowdown` to travel times midway, and one truck in 30 takes a break."""
    random = np.random.default_rng(seed)
    factory, arrivals, span_s = Factory(random), {}, 3600 * hours
    for flow, places in routes:
        for depart_s in random.uniform(-3600, span_s, random.poisson(flow * (hours + 1))):
            vehicle, pace, time_s, at_km = factory.any(1.0), random.normal(90, 4), depart_s, 0
            for site, km in places.items():
                jam = 1 + slowdown * np.exp(-(((time_s / span_s - 0.5) / 0.12) ** 2))
                rest = 1 + (random.random() < 1 / 30) * random.uniform(0, 0.8)
                time_s += 3600 * (km - at_km) / pace * jam * rest * random.lognormal(0, 0.04)
                at_km, speed = km, pace / jam * random.lognormal(0, 0.06) / 3.6
                if 10 < time_s < span_s - 30:
                    arrivals.setdefault(site, []).append((START + time_s, vehicle, speed))
    return {site: _observe(site, each, span_s, devices, random, seed, settings) for site, each in arrivals.items()}


def _observe(name, arrivals, span_s, devices, random, seed, settings):
    crossings, clear = [], {1: 0.0, 2: 0.0}
    for time, vehicle, speed in sorted(arrivals, key=lambda each: each[0]):
        lane = 1 + int(random.random() < 0.3)
        time = max(time, clear[lane])
        clear[lane] = time + (vehicle.length_m + 20) / speed + 0.5
        front_m = np.linspace(-SITE_BEFORE_M, SITE_AFTER_M + vehicle.length_m, 12)
        after_s = 2 * front_m / (speed + np.sqrt(speed**2 + 2 * np.clip(random.normal(0, 0.3), -1, 1) * front_m))
        crossings.append(Crossing(vehicle, lane, time + after_s, front_m))
    crossings.sort(key=lambda each: each.time)
    site = EmulatedSite(SitePlan(name, "east", "road", 0.0, devices), crossings, 2, START, span_s, seed=seed)
    times, lanes = np.array([(each.time, each.lane) for each in crossings]).T
    return [
        Seen(passage, crossings[np.argmin(np.abs(times - passage.time) + 99 * (lanes != passage.lane))].vehicle)
        for passage in of_kind(run_site(site, **settings))
        if usable(passage)
    ]


def rates(common, total, best, declared):
    """In per cent. Each of `common`, `best` and `declared` is a set of (upstream, downstream); `total` is a count."""
    right = len(declared & common)
    wrong = len(declared) - right
    return {
        "CSMR": 100 * len(best & common) / len(common),
        "OSMR1": 100 * right / len(common),
        "OSMR2": 100 * right / max(len(declared), 1),
        "FMR1": 100 * wrong / len(common),
        "FMR2": 100 * wrong / total,
    }
