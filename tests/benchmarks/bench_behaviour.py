"""The paper's two scenarios at its noise and at a roadside radar's, and the speed of tracking."""

import math
import time

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks import Figure
from support.field import DATA
from support.offline import START
from support.radar import episodes, scans, track, traffic
from support.tracks import lane_change_score
from wayside_aggregator.analyses.behaviour.filter import POSITION, Bank, Motion, inverse_2x2, polar, transition, wrapped
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings, Zone
from wayside_sim.firmware.tracking_radar import Radar
from wayside_sim.road.paths import Centreline, ordinary, weave

RUNS = 100
DURATION_S = 45
# A road with a gentle S-bend, and the guarded site beside its middle.
ROAD = Centreline(600, lambda along: np.sin(2 * np.pi * along / 600) / 900)
SETTINGS = BehaviourSettings(zones=[Zone(name="guarded", polygon=[(-150, -60), (150, -60), (150, 150), (-150, 150)])])
# Range and azimuth errors, scans a second, and the flow in each of three lanes.
NOISES = {"paper's noise": (10, 3, 2, 300), "roadside noise": (0.5, 0.5, 10, 900)}


def one_run(pattern, seed, range_sd_m, azimuth_sd_deg, rate_hz, flow_vph):
    """Two drones circle the road's middle at 200 m, a quarter turn apart."""
    random = np.random.default_rng([seed, len(pattern)])
    target = ordinary(random, START + 2, random.uniform(17, 23), 1)
    if pattern == "weaving":
        target.lane_changes = weave(random, random.uniform(3, 6))
    else:
        # It pulls onto the shoulder, and stands for the paper's ten seconds.
        target.lane_changes, target.stop = [(6, 4, -1)], (random.uniform(8, 11), 10)
    others = traffic(random, DURATION_S, [target], flow_vph=flow_vph, speed_m_s=20)
    noise = {"range_sd_m": range_sd_m, "azimuth_sd_deg": azimuth_sd_deg, "rate_hz": rate_hz}
    phase = random.uniform(0, 2 * np.pi)
    radars = [Radar((0, 30), 200, phase=phase + n * np.pi / 2, reach_m=700, **noise) for n in (0, 1)]
    return (
        target,
        others,
        [scans(radar, ROAD, [target, *others], DURATION_S, 2 * seed + n, str(n)) for n, radar in enumerate(radars)],
    )


def is_target(episode, target):
    times, positions = np.array(episode.track)[:, 0], np.array(episode.track)[:, 1:3]
    on, truth = target.sample(ROAD, times)
    return on.any() and np.linalg.norm(truth - positions[on], axis=1)[-8:].mean() < 20


def errors(steps, drives):
    """From each estimate to the nearest vehicle."""
    times = np.array([step.step / 2 for step in steps])
    truth = np.full((len(drives), len(steps), 2), np.inf)
    for row, drive in zip(truth, drives, strict=True):
        on, row[on] = drive.sample(ROAD, times)[0], drive.sample(ROAD, times)[1]
    nearest = [
        np.linalg.norm(truth[:, n, None] - step.mean[:, POSITION], axis=2).min(axis=0) for n, step in enumerate(steps)
    ]
    return np.concatenate(nearest)


def scenarios(name, noise):
    gated, false, hours, by_stage = name == "roadside noise", 0, 0.0, {}
    for pattern in ("weaving", "stopping"):
        detected = 0
        for seed in range(RUNS):
            target, others, both = one_run(pattern, seed, *noise)
            found = episodes(steps := track(*both), SETTINGS, moving=True)
            hits = [each.pattern == pattern and is_target(each, target) for each in found]
            detected, false = detected + any(hits), false + len(hits) - any(hits)
            hours += sum(each.sample(ROAD, START + np.arange(DURATION_S))[0].sum() for each in others) / 3600
            if seed < 10:
                stages = {
                    "one sensor": track(both[0], lag_s=0),
                    "fused": track(*both, lag_s=0),
                    "fused and smoothed": steps,
                }
                for stage, estimates in stages.items():
                    by_stage.setdefault(stage, []).append(errors(estimates, [target, *others]))
        yield Figure(f"{name}, {pattern} detected", detected / RUNS, at_least=0.95 if gated else None)
    yield Figure(
        f"{name}, false alerts ({false} in {hours:.0f} vehicle-hours)",
        false / hours,
        "a vehicle-hour",
        at_most=0.1 if gated else None,
    )
    for stage, distances in by_stage.items():
        yield Figure(f"{name}, median position error, {stage}", float(np.median(np.concatenate(distances))), "m")


def speed():
    road, duration_s = Centreline(1200), 60
    drives = traffic(np.random.default_rng(1), duration_s, lanes=9, flow_vph=2400, from_s=-60, change_share=0.05)
    records = scans(Radar(reach_m=700, azimuth_sd_deg=0.2), road, drives, duration_s)
    track(records[:5])
    began = time.process_time()
    episodes(steps := track(records))
    vehicles = np.mean([len(step.ids) for step in steps])
    yield Figure(
        f"{vehicles:.0f} vehicles at 10 Hz, plots to alerts",
        duration_s / (time.process_time() - began),
        "times real time",
        at_least=10,
    )
    yield Figure("filtering 200 tracks, against filterpy track by track", filter_ratio(), "times as fast", at_least=10)


def filter_ratio():
    sensor, noise, bank = np.zeros(2), np.diag([0.25, 1e-4]), Bank(Motion())
    starts = np.random.default_rng(1).uniform(50, 400, (200, 2))
    plots = [polar(starts + 2 * step, sensor)[0] for step in range(1, 101)]
    bank.add(starts, np.eye(2))
    peers = [ExtendedKalmanFilter(6, 2) for _ in starts]
    for peer, mean, covariance in zip(peers, bank.mean, bank.covariance, strict=True):
        peer.x, peer.P, peer.R, (peer.F, peer.Q) = mean.copy(), covariance.copy(), noise, transition(Motion(), 0.1)

    def seen(state):
        return np.array([math.hypot(state[0], state[3]), math.atan2(state[0], state[3])])

    def slope(state):
        east, north, distance = state[0], state[3], math.hypot(state[0], state[3])
        return np.array(
            [[east / distance, 0, 0, north / distance, 0, 0], [north / distance**2, 0, 0, -east / distance**2, 0, 0]]
        )

    began = time.process_time()
    for scan in plots:
        bank.predict(0.1)
        expected, jacobian = polar(bank.mean[:, POSITION], sensor)
        bank.update(
            np.arange(200),
            np.column_stack([(scan - expected)[:, 0], wrapped((scan - expected)[:, 1])]),
            jacobian,
            inverse_2x2(bank.innovation_covariance(jacobian, noise))[0],
        )
    middle = time.process_time()
    for scan in plots:
        for peer, plot in zip(peers, scan, strict=True):
            peer.predict()
            peer.update(plot, slope, seen)
    ratio = (time.process_time() - middle) / (middle - began)
    assert np.allclose(bank.mean, [peer.x for peer in peers])
    return ratio


def real_lane_changes():
    score = lane_change_score(DATA / "tracks/ngsim_sample.csv")
    yield Figure(f"NGSIM lane changes found, of {score.real}", score.found / score.real, at_least=0.8)
    yield Figure("NGSIM false lane changes", score.false, at_most=2)


def run():
    yield from speed()
    if DATA.is_dir():
        yield from real_lane_changes()
    for name, noise in NOISES.items():
        yield from scenarios(name, noise)
