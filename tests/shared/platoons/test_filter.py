import itertools
import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import stats

from support.together import PAPER, draw_lane
from wayside.platoons import one_vehicle
from wayside.platoons.kim import Belief, Parameters, step
from wayside.platoons.lane import LaneFilter, LaneState
from wayside.platoons.model import OUTLIER_DENSITY, LaneModel


def run(model, times, speeds):
    lane = LaneFilter(model)
    return [lane.add(float(time), speed) for time, speed in zip(times, speeds, strict=True)]


def test_following_is_bayes_rule_on_the_two_gammas():
    model = PAPER.headways
    for headway in (0.6, 1.5, 2.56, 6):
        close, free = (stats.gamma.pdf(headway, 2.32, 0.49, scale) for scale in (0.507, 1.974))
        assert model.following(headway) == pytest.approx(0.471 * close / (0.471 * close + 0.529 * free))
    assert model.following(2.56) == pytest.approx(0.5, abs=0.01)
    assert (model.following(0) > 0.9, model.following(40_000)) == (True, 0)


@pytest.mark.parametrize("modes", [1, 2])
def test_the_likelihood_agrees_with_a_sum_over_every_path_of_modes(modes):
    speeds = replace(PAPER.speeds, drift_memory=(0.6, 0.2))
    if modes == 1:
        one = {"switch_log_odds": ((0.0,),), "switch_power": ((0.0,),)}
        speeds = replace(speeds, mean_kmh=(90.0,), drift_sd_kmh=(6.0,), **one)
    headways, observed = [1.0, 3.0, 0.8, 6.0, 2.0], [95.0, 88.0, 84.0, 93.0, 97.0]
    parameters = Parameters.of(speeds)
    belief, filtered = Belief(np.full(modes, 1 / modes), *np.zeros((5, modes))), 1.0
    for headway, speed in zip(headways, observed, strict=True):
        belief, _, density, _ = step(parameters, belief, headway, 0.49, speed)
        filtered *= density - OUTLIER_DENSITY

    spread = np.linalg.inv(np.eye(5) - 0.6 * np.eye(5, k=-1) - 0.2 * np.eye(5, k=-2))
    exact = 0.0
    for path in itertools.product(range(modes), repeat=6):
        chance = 1 / modes
        for before, now, headway in zip(path, path[1:], headways, strict=False):
            odds = np.exp(speeds.switch_log_odds[before]) * (headway - 0.49) ** np.array(speeds.switch_power[before])
            chance *= odds[now] / odds.sum()
        covariance = spread * np.take(speeds.drift_sd_kmh, path[1:]) ** 2 @ spread.T + speeds.noise_sd_kmh**2 * np.eye(
            5
        )
        exact += chance * stats.multivariate_normal.pdf(observed, np.take(speeds.mean_kmh, path[1:]), covariance)
    # With one mode it is a Kalman filter, and exact. With more, collapsing them approximates.
    assert math.log(filtered) == pytest.approx(math.log(exact), abs=1e-9 if modes == 1 else 0.05)


def test_boundaries_are_wrong_half_as_often_as_with_a_cut_off():
    times, speeds, leads = draw_lane(10_000)
    found = np.diff([each.platoon for each in run(PAPER, times, speeds)]) > 0
    assert np.mean(found != leads[1:]) <= 0.5 * np.mean((np.diff(times) > 2.5) != leads[1:])


def test_a_free_leader_keeps_its_followers_and_a_change_of_mode_ends_the_platoon():
    found = run(PAPER, [0, 20, 21, 22, 23, 43], [97, 97, 97, 97, 76, 97])
    assert [each.platoon for each in found] == [1, 2, 2, 2, 3, 4]
    assert [each.speed_mode for each in found] == [2, 2, 2, 2, 1, 2]


def test_a_queue_far_below_the_fitted_speeds_is_followed():
    found = run(PAPER, np.arange(40) * 1.5, [97] * 10 + [20] * 30)
    assert found[-1].filtered_speed_kmh == pytest.approx(20, abs=1)
    assert found[-1].platoon == found[-15].platoon


def test_one_wild_speed_is_soon_forgotten():
    assert run(PAPER, range(13), [97] * 10 + [240, 97, 97])[-1].predicted_speed_kmh == pytest.approx(94, abs=5)


@given(st.lists(st.tuples(st.sampled_from([0, 0.001, 1, 2, -1, 40_000, -4000]), st.none() | st.floats(0, 400))))
def test_any_headways_and_speeds_give_numbers(vehicles):
    for model in (PAPER, LaneModel()):
        found = run(model, np.cumsum([each[0] for each in vehicles]), [each[1] for each in vehicles])
        assert all(0 <= each.following <= 1 and np.isfinite(each).all() for each in found)


def test_a_saved_state_carries_on_exactly():
    times, speeds, _ = draw_lane(60)
    lane, found = LaneFilter(PAPER), []
    for time, speed in zip(times.tolist(), speeds.tolist(), strict=True):
        found.append(lane.add(time, speed))
        lane = LaneFilter(PAPER, msgspec.json.decode(msgspec.json.encode(lane.state()), type=LaneState))
    assert found == run(PAPER, times, speeds.tolist())


@pytest.mark.parametrize("speeds", [LaneModel().speeds, replace(PAPER.speeds, fade_per_s=0.05, spread_power=0.3)])
def test_the_step_for_one_vehicle_is_the_step_that_fitting_uses(speeds):
    luck, parameters = np.random.default_rng(1), Parameters.of(speeds)
    belief, modes = Belief.vague(parameters), one_vehicle.vague(speeds)
    for number in range(300):
        headway_s = float(luck.exponential(3))
        speed_kmh = None if number % 17 == 0 else 190.0 if number % 23 == 0 else float(luck.normal(88, 12))
        belief, joint, _, predicted_kmh = step(parameters, belief, headway_s, 0.49, speed_kmh)
        modes, *found = one_vehicle.step(speeds, modes, headway_s, 0.49, speed_kmh)
        assert found == pytest.approx([joint.trace(), predicted_kmh], rel=1e-9)
        np.testing.assert_allclose(list(map(msgspec.structs.astuple, modes)), np.transpose(belief), 1e-9, 1e-9)
