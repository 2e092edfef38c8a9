"""Data for the platoon and convoy tests, drawn from the papers' models by code that shares nothing with the product."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np

from wayside.platoons.model import Headways, LaneModel, Speeds
from wayside_aggregator.analyses.convoys.batch import Reads
from wayside_aggregator.analyses.convoys.reads import Place, Read, SensorMap

MPH = 1.609344
# Li (2016), section 4.2.
PAPER = LaneModel(
    Headways(0.471, 0.490, 2.320, 0.507, 1.974),
    Speeds(
        mean_kmh=(48.660 * MPH, 60.298 * MPH),
        drift_sd_kmh=(2.087 * MPH, 3.497 * MPH),
        switch_log_odds=((0.0, math.log(4.842)), (math.log(0.279), 0.0)),
        switch_power=((0.0, 0.093), (0.061, 0.0)),
        drift_memory=(0.207, 0.041),
        noise_sd_kmh=1.104 * MPH,
        level_gain=0.0,
        fade_per_s=0.0,
        spread_power=0.0,
    ),
)


def draw_lane(count, seed=0):
    """Times, speeds, and whether each vehicle leads a platoon by conditions C1 to C3."""
    random, headways, speeds = np.random.default_rng(seed), PAPER.headways, PAPER.speeds
    follows = random.random(count) < headways.following_share
    excess = random.gamma(headways.shape, np.where(follows, headways.following_scale_s, headways.free_scale_s))
    mode, drifts, speeds_kmh, leads = 1, (0.0, 0.0), [], []
    for n in range(count):
        odds = math.exp(speeds.switch_log_odds[mode][1 - mode]) * excess[n] ** speeds.switch_power[mode][1 - mode]
        switches = random.random() < odds / (1 + odds)
        mode ^= int(switches)
        drifts = (np.dot(speeds.drift_memory, drifts) + random.normal(0, speeds.drift_sd_kmh[mode]), drifts[0])
        speeds_kmh.append(speeds.mean_kmh[mode] + drifts[0] + random.normal(0, speeds.noise_sd_kmh))
        leads.append(switches or not follows[n])
    return np.cumsum(excess + headways.least_s), np.array(speeds_kmh), np.array(leads)


def as_columns(reads):
    sensors, vehicles = (sorted({read[n] for read in reads}) for n in (1, 2))
    reads = sorted(reads)
    times, at, who = zip(*reads, strict=True) if reads else ((), (), ())
    places = (np.searchsorted(names, column).astype(np.int32) for names, column in ((sensors, at), (vehicles, who)))
    return Reads(np.array(times), *places, sensors, vehicles)


class Corridor:
    """75 sensors after Lawlor and others (2016), whose Montreal data is not public.

    A motorway's two carriageways and their two service roads have 15 sensors each, 600 m apart, and three cross streets
    have five each. Two kinds of driver differ in how they like the motorway. Travel times are log-normal.
    """

    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)
        lines = [[(600.0 * n, y) for n in range(15)][::way] for y, way in ((10, 1), (70, 1), (-10, -1), (-70, -1))]
        lines += [[(600.0 * x + 150, 400.0 * n) for n in range(-2, 3)] for x in (3, 7, 11)]
        self.points = np.array([point for line in lines for point in line])
        self.names = [f"s{n:02}" for n in range(75)]
        self.layout = SensorMap({n: Place(tuple(p)) for n, p in zip(self.names, self.points.tolist(), strict=True)})
        self.distance = np.linalg.norm(self.points[:, None] - self.points, axis=2)
        self.speed = np.where(np.isin(np.arange(75) // 15, (0, 2)), 27.0, 13.0)
        chains = np.zeros((2, 75, 75))
        for kind, (leave, join) in enumerate(((0.1, 0.5), (0.4, 0.1))):
            for base in (0, 30):
                for n in range(14):
                    chains[kind, base + n, [base + n + 1, base + n + 16]] = 1 - leave, leave
                    chains[kind, base + 15 + n, [base + n + 1, base + n + 16]] = join, 1 - join
                chains[kind, [base + 14, base + 29], 45 - base] = 1
            for street, x in zip((60, 65, 70), (3, 7, 11), strict=True):
                chains[kind, [15 + x, 59 - x], street + 3] = 0.3 + 0.5 * kind
                chains[kind, range(street, street + 4), range(street + 1, street + 5)] = 1
                chains[kind, street + 1, [16 + x, 60 - x]] = 1
                chains[kind, street + 4, street] = 1
        self._next = (chains / chains.sum(2, keepdims=True)).cumsum(2)

    def step(self, kinds, sensors):
        """The next sensors, and the seconds to them."""
        onward = (self._next[kinds, sensors] < self.random.random(np.shape(sensors))[..., None]).sum(-1)
        seconds = np.maximum(self.distance[sensors, onward], 100) / self.speed[sensors]
        return onward, seconds * self.random.lognormal(0, 0.2, np.shape(sensors))

    def background(self, vehicles, duration_s, start=0.0, prefix="v", peaks=False):
        """Independent vehicles, read nine times on average."""
        random, times = self.random, self.random.uniform(0, duration_s, vehicles)
        if peaks:  # two rush hours hold 40% of the day
            rush = random.normal(random.choice([8, 17], vehicles), 1.2) * 3600
            times = np.where(random.random(vehicles) < 0.4, rush, times)
        who, at, kinds = np.arange(vehicles), random.integers(75, size=vehicles), random.integers(2, size=vehicles)
        lengths, columns = 1 + random.poisson(8, vehicles), []
        while len(who):
            columns.append((start + times, at.astype(np.int32), who.astype(np.int32)))
            going = lengths[who] > len(columns)
            who, (at, seconds) = who[going], self.step(kinds[who[going]], at[going])
            times = times[going] + seconds
        reads = Reads(
            *map(np.concatenate, zip(*columns, strict=True)), self.names, [f"{prefix}{n}" for n in range(vehicles)]
        )
        return reads.where(reads.times.argsort())

    def pair(self, scenario, start, name):
        """Nine reads of each of two vehicles, as in the paper's Table II. Scenario 0 is an independent pair.

        That passes its first sensor within 100 s, so that every such pair is tested, and is of one kind.
        """
        random, kind = self.random, self.random.integers(2)
        leader = follower = random.integers(75)
        gap_s = random.uniform(0, 100) if scenario == 0 else 1 if scenario < 3 else abs(random.normal(0, 30))
        time, follower_time, reads = start, start + gap_s, []
        for _ in range(9):
            reads += [Read(time, self.names[leader], f"{name}a"), Read(follower_time, self.names[follower], f"{name}b")]
            leader, seconds = self.step(kind, leader)
            time, before_m = time + seconds, self.distance[follower, leader]
            if scenario == 0 or (scenario in (2, 4) and before_m < 500):
                follower, seconds = self.step(kind, follower)
                follower_time += seconds
                continue
            weights = np.maximum(2 - self.distance[leader] / max(before_m, 1), 0)
            follower = random.choice(75, p=weights / weights.sum()) if scenario in (2, 4) else leader
            follower_time = max(time + (1 if scenario < 3 else abs(random.normal(0, 30))), follower_time + 1)
        return reads

    def spoil(self, reads, missed, misread, as_real=0.0):
        """A misread spells a plate of its own. The share `as_real` of them spell that of a vehicle on this corridor at
        this moment, so each vehicle also gains that many reads, at any sensor."""
        random, kept, times = self.random, [], [read.time for read in reads]
        for number, read in enumerate(reads):
            if (luck := random.random()) >= missed:
                kept.append(read._replace(vehicle=f"wrong{number}") if luck < missed + misread else read)
            if random.random() < misread * as_real:
                near = times[max(number - 9, 0) : number + 9]
                kept.append(Read(random.uniform(min(near), max(near)), self.names[random.integers(75)], read.vehicle))
        return sorted(kept)


def joint_sightings(reads):
    """For each pair that passed a sensor within 100 s, how many sensors it did so at."""
    at_sensor, counts = defaultdict(list), Counter()
    for read in reads:
        recent = itertools.takewhile(
            lambda each, now=read.time: now - each.time <= 100, reversed(at_sensor[read.sensor])
        )
        counts.update({frozenset((each.vehicle, read.vehicle)) for each in recent if each.vehicle != read.vehicle})
        at_sensor[read.sensor].append(read)
    return counts
