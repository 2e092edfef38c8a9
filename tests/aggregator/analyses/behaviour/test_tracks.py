"""Modes and patterns on labelled tracks, as `wayside behaviour` reads them."""

import csv

import numpy as np
import pytest

from support.rig import wayside
from wayside_aggregator.analyses.behaviour.modes import Mode
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings, Zone
from wayside_aggregator.analyses.behaviour.tracks import judge, position_sd
from wayside_sim.road.paths import Centreline, Drive, ordinary, weave

STRAIGHT = Centreline(1200)
BENDS = {
    "one long bend": lambda along: np.full(len(along), 1 / 250),
    "sudden bends": lambda along: ((along // 300) % 3 - 1) / 300,
    "winding": lambda along: np.sin(2 * np.pi * along / 600) / 300,
}
YARD = Zone(name="yard", polygon=[(-600, -20), (600, -20), (600, 20), (-600, 20)])


def sampled(drives, road=STRAIGHT, rate_hz=10, noise_m=0.2):
    times = np.arange(0, 120, 1 / rate_hz)
    parts = [(n, times[on], at) for n, drive in enumerate(drives) for on, at in [drive.sample(road, times)]]
    positions = np.concatenate([at for _, _, at in parts])
    noise = np.random.default_rng(1).normal(0, noise_m, positions.shape)
    return (
        np.concatenate([np.full(len(t), n) for n, t, _ in parts]),
        np.concatenate([t for _, t, _ in parts]),
        positions + noise,
    )


def found(drives, road=STRAIGHT, congestion=0.0, zones=(), moving_observer=False, **sampling):
    judged = judge(
        *sampled(drives, road, **sampling), BehaviourSettings(zones=list(zones)), congestion, moving_observer
    )
    return sorted((each.vehicle, each.pattern, LEVELS[each.level]) for each in judged.episodes)


def pulse(times, start, seconds):
    return np.sin(2 * np.pi * ((times - start) / seconds).clip(0, 1))


T = np.arange(0, 40, 0.1)
# Forward acceleration and rate of turn, for a manoeuvre centred on 20 s.
MANOEUVRES = {
    Mode.STOPPED: (-2.0 * ((T >= 5) & (T < 12.5)), 0 * T),
    Mode.LEFT_TURN: (0 * T, 0.2 * (abs(T - 20) < 4)),
    Mode.RIGHT_TURN: (0 * T, -0.2 * (abs(T - 20) < 4)),
    Mode.LEFT_LANE_CHANGE: (0 * T, 0.095 * pulse(T, 18, 4)),
    Mode.RIGHT_LANE_CHANGE: (0 * T, -0.095 * pulse(T, 18, 4)),
    Mode.CLOSING_GAP: (1.5 * pulse(T, 17, 6), 0 * T),
    Mode.WIDENING_GAP: (-1.5 * pulse(T, 17, 6), 0 * T),
    Mode.ACCELERATING: (1.2 * (abs(T - 20) < 4), 0 * T),
    Mode.DECELERATING: (-1.2 * (abs(T - 20) < 4), 0 * T),
    Mode.STEADY: (0 * T, 0 * T),
}


@pytest.mark.parametrize("mode", Mode, ids=lambda mode: mode.name)
@pytest.mark.parametrize("heading", [0.3, 3.1])
def test_each_mode_names_its_manoeuvre(mode, heading):
    forward, turn = MANOEUVRES[mode]
    speed, angle = 15 + np.cumsum(forward) / 10, heading + np.cumsum(turn) / 10
    positions = np.cumsum(speed[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), axis=0) / 10
    judged = judge(
        np.zeros(len(T), int),
        T,
        positions + np.random.default_rng(1).normal(0, 0.05, positions.shape),
        BehaviourSettings(),
        moving_observer=True,
    )
    assert (Mode(judged.mode[200]), Mode(judged.mode[25])) == (mode, Mode.STEADY)


@pytest.mark.parametrize("rate_hz", [2, 7, 25])
@pytest.mark.parametrize("road", ["straight", "one long bend"])
def test_weaving_is_one_episode_at_any_rate_and_in_a_bend(rate_hz, road):
    weaver = Drive(0, 22, lane_changes=weave(np.random.default_rng(1), 8, changes=6))
    overtaker = Drive(3, 25, lane_changes=[(5, 4, 1), (14, 4, -1)])
    centreline = STRAIGHT if road == "straight" else Centreline(1200, BENDS[road])
    assert found([weaver, overtaker], centreline, rate_hz=rate_hz) == [(0, "weaving", "Investigate")]


@pytest.mark.parametrize("bends", BENDS)
def test_curved_roads_are_not_weaving(bends):
    random = np.random.default_rng(1)
    assert found([ordinary(random, 2 * n, 14 + n, 1) for n in range(16)], Centreline(1500, BENDS[bends])) == []


@pytest.mark.slow
def test_stopping_is_worse_in_a_zone_and_nothing_in_a_queue():
    stopper = [Drive(0, 20, stop=(10, 15))]
    assert (found(stopper), found(stopper, zones=[YARD])) == (
        [(0, "stopping", "Investigate")],
        [(0, "stopping", "Respond")],
    )
    assert found(stopper, zones=[YARD], congestion=0.9) == []
    queue = [Drive(n, 12, stop=(20 - 0.7 * n, 15)) for n in range(10)]
    assert found(queue, zones=[YARD], moving_observer=True) == []
    # The first has nothing in front of it, and is why the others stopped.
    assert found(queue, zones=[YARD]) == [(0, "stopping", "Respond")]


def test_wrong_way_is_against_a_zones_heading_or_against_the_traffic_before():
    one_way = Zone(name="eastbound", polygon=YARD.polygon, of_interest=False, heading_deg=90)
    assert found([Drive(0, 25), Drive(0, -20, lane=2)], zones=[one_way]) == [(1, "wrong-way", "Respond")]
    usual = [Drive(n, 25 * side, lane) for n in np.arange(240) * 0.37 for side, lane in ((1, 1), (-1, 4))]
    assert found([*usual, Drive(100, -20)], Centreline(200), rate_hz=2) == [(480, "wrong-way", "Respond")]


def test_noise_is_estimated_from_the_tracks():
    assert position_sd(*sampled([Drive(0, 20)], noise_m=0.8)) == pytest.approx(0.8, rel=0.1)


def test_a_lone_track_is_given_no_lane_change_and_keeps_its_positions(tmp_path):
    along = np.arange(0, 210, 0.7)
    across = 8 * np.exp(-(((along - 105) / 30) ** 2))
    lines = [f"a,{n / 10},{x:.2f},{y:.2f}" for n, (x, y) in enumerate(zip(along, across, strict=True))]
    (tmp_path / "t.csv").write_text("\n".join(["track,time,x_m,y_m", *lines]))
    result = wayside("behaviour", tmp_path / "t.csv")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert not {row["mode"] for row in rows} & {"2", "7"}
    assert (
        pytest.approx(np.array([along, across]), abs=0.01)
        == np.array([(row["x_m"], row["y_m"]) for row in rows], float).T
    )
    assert "the road is not learned under 1 of 1 tracks" in result.stderr


@pytest.mark.slow
def test_the_command_takes_unsorted_rows_and_settings(tmp_path):
    ids, times, positions = sampled(
        [Drive(0, 20, stop=(5, 10)), Drive(0, 22, 2, weave(np.random.default_rng(1), 5))], rate_hz=5
    )
    lines = [f"v{n},{time},{x},{y}" for n, time, (x, y) in zip(ids, times, positions, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(["track,time,x_m,y_m", "alone,3,0,0", *reversed(lines)]))
    (tmp_path / "b.toml").write_text('[[behaviour.pattern]]\nname = "zigzag"\nmodes = "272"\n')

    def patterns(*options):
        rows = list(csv.DictReader(wayside("behaviour", tmp_path / "t.csv", *options).stdout.splitlines()))
        assert len(rows) == len(lines) + 1
        return {(row["track"], row["pattern"]) for row in rows if row["pattern"]}

    assert patterns("--plot", tmp_path / "t.png") == {("v0", "stopping"), ("v1", "weaving")}
    assert patterns("--config", tmp_path / "b.toml") == {("v1", "zigzag")}
    (tmp_path / "t.csv").write_text("track,time,x_m,y_m\n")
    assert wayside("behaviour", tmp_path / "t.csv", "--plot", tmp_path / "t.png").stdout.count("\n") == 1


def test_a_track_that_comes_back_after_a_long_gap_keeps_the_modes_that_it_had_before():
    times = np.concatenate([np.arange(0, 10, 0.1), np.arange(16, 30, 0.1)])
    positions = np.column_stack([10 * times + 0.6 * times**2, 0 * times])
    judged = judge(np.zeros(len(times), int), times, positions, BehaviourSettings(), moving_observer=True)
    assert set(judged.mode[(times > 2) & (times < 8)].tolist()) == {Mode.ACCELERATING}
