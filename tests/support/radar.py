"""Emulated radars, run through the agent's driver and the aggregator's tracker and recogniser."""

import numpy as np

from support.offline import START, driver
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.scene import Scene
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.watch import Watch
from wayside_sim.firmware.own_frames import FrameWriter
from wayside_sim.road.paths import Centreline, ordinary


def scans(radar, road, drives, duration_s, seed=1, name="radar"):
    settings = {key: value for key, value in radar.settings().items() if key != "protocol"}
    decoder, writer, made = driver("radar-plots", name=name, **settings), FrameWriter(), []
    for time, body in radar.scans(road, drives, START, START + duration_s, np.random.default_rng(seed)):
        (reading,) = decoder.feed(writer.scan(time, body))
        reading.scan.time = reading.stamp
        made.append(reading.scan)
    return made


def track(*radars_scans, lag_s=2.0):
    scene, merged = Scene(lag_s), sorted((scan for each in radars_scans for scan in each), key=lambda scan: scan.time)
    return [step for scan in merged for step in scene.add(scan.device, scan)] + scene.finish()


def episodes(steps, settings=None, congestion=0.0, moving=False, road=None):
    """Live from a cold start, unless the `road` has been watched before."""
    settings = settings or BehaviourSettings()
    watch = Watch(settings, settings.zones, Directions(settings.learn_directions), road or LiveRoad())
    watch.moving = moving
    for step in steps:
        watch.put(step, congestion)
    return list({id(each): each for each in watch.judge()}.values())


def traffic(random, duration_s, among=(), lanes=3, flow_vph=900, change_share=0.3, speed_m_s=24, from_s=-20):
    """Each lane has its own speed. Some vehicles change lane once, and some of those pull out and come back.

    A vehicle that would drive through another, or through one of `among`, is left out.
    """
    drives = []
    for lane in range(1, lanes + 1):
        time = START + from_s
        while (time := time + 1.2 + random.exponential(3600 / flow_vph - 1.2)) < START + duration_s:
            drives.append(drive := ordinary(random, time, speed_m_s + 3 * (lane - 1), lane))
            if random.random() < change_share:
                side, begins = 1 if lane < lanes else -1, random.uniform(0, 15)
                back = [(begins + random.uniform(6, 12), random.uniform(3, 5), -side)] * (random.random() < 0.4)
                drive.lane_changes = [(begins, random.uniform(3, 5), side), *back]
    straight, times, kept = Centreline(1500), START + np.arange(0, duration_s + 30, 0.25), []
    taken = [_on_the_road(each, straight, times) for each in among]
    for drive in drives:
        places = _on_the_road(drive, straight, times)
        if not taken or not (np.abs(np.array(taken) - places) < (6, 2.2)).all(axis=2).any():
            taken.append(places)
            kept.append(drive)
    return kept


def _on_the_road(drive, road, times):
    places = np.full((len(times), 2), np.nan)
    on, positions = drive.sample(road, times)
    places[on] = positions
    return places
