"""Roads that have been watched already, learned straight from scripted paths."""

import numpy as np

from support.offline import START
from wayside_aggregator.analyses.behaviour.live import ROAD_VERSION
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.road.traces import trace_of
from wayside_aggregator.analyses.behaviour.tracker import Estimates
from wayside_sim.road.paths import ordinary


def traces(centreline, drives):
    found = []
    for vehicle, drive in enumerate(drives):
        times = drive.start + np.arange(0, 200, 0.5)
        on, positions = drive.sample(centreline, times)
        found.append(trace_of(vehicle, times[on], positions, np.gradient(positions, 0.5, axis=0)))
    return found


def stream(count, lanes=(1, 2, 3), speed_m_s=20, start=START - 900, every_s=6.0, seed=1):
    """So many vehicles, taking the lanes in turn."""
    random = np.random.default_rng(seed)
    return [ordinary(random, start + n * every_s, speed_m_s, lanes[n % len(lanes)]) for n in range(count)]


def teach(road, centreline, drives):
    road.add(traces(centreline, drives))
    road.learn()


def watched(centreline, drives):
    road = LiveRoad()
    teach(road, centreline, drives)
    return road


def seen(*roads_and_drives, duration_s=60, sd_m=0.2):
    """The estimates of a perfect tracker that claims an error of `sd_m`. Vehicles are numbered in the order given."""
    times, by_step = START + np.arange(0, duration_s, 0.5), {}
    pairs = [(road, drive) for road, drives in roads_and_drives for drive in drives]
    for vehicle, (road, drive) in enumerate(pairs):
        on, positions = drive.sample(road, times)
        velocity = np.gradient(positions, 0.5, axis=0)
        states = np.stack([positions, velocity, np.gradient(velocity, 0.5, axis=0)], axis=2).reshape(-1, 6)
        for time, state in zip(times[on], states, strict=True):
            by_step.setdefault(round(2 * time), {})[vehicle] = state
    return [
        Estimates(
            step, np.array(list(each)), np.array(list(each.values())), np.tile(sd_m**2 * np.eye(6), (len(each), 1, 1))
        )
        for step, each in sorted(by_step.items())
    ]


def store_road(store, site, road):
    store.save(f"behaviour/road/{site}", {"version": ROAD_VERSION, **road.saved()})
