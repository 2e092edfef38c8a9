"""The filter, smoother and fusion against filterpy and closed forms."""

import math

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, rts_smoother
from scipy.optimize import minimize_scalar

from wayside_aggregator.analyses.behaviour.filter import POSITION, Bank, Motion, inverse_2x2, polar, transition, wrapped
from wayside_aggregator.analyses.behaviour.fusion import intersect
from wayside_aggregator.analyses.behaviour.tracker import Tracks

MOTION = Motion()


@pytest.mark.parametrize("seconds", [0.02, 0.5, 3.0])
def test_the_motion_model_is_the_discretised_singer_model(seconds):
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -0.5]])
    matrix, noise = van_loan_discretization(drift, np.array([[0], [0], [math.sqrt(2 * 0.5) * 1.5]]), seconds)
    assert transition(MOTION, seconds)[0] == pytest.approx(np.kron(np.eye(2), matrix))
    assert transition(MOTION, seconds)[1] == pytest.approx(np.kron(np.eye(2), noise), rel=1e-6)


def test_the_filter_agrees_with_filterpys_for_a_moving_sensor_across_north():
    random, noise, bank = np.random.default_rng(1), np.diag([10**2, math.radians(3) ** 2]), Bank(MOTION)
    starts = np.array([[-200.0, 300], [150, -400], [20, 500]])
    bank.add(starts, 400 * np.eye(2))
    peers = [ExtendedKalmanFilter(6, 2) for _ in starts]
    for peer, mean, covariance in zip(peers, bank.mean, bank.covariance, strict=True):
        peer.x, peer.P, peer.R, (peer.F, peer.Q) = mean.copy(), covariance.copy(), noise, transition(MOTION, 0.5)
    for step in range(1, 60):
        sensor = 100 * np.array([math.cos(step / 20), math.sin(step / 20)])

        def seen(state, sensor=sensor):
            return np.array([math.dist(state[[0, 3]], sensor), math.atan2(state[0] - sensor[0], state[3] - sensor[1])])

        def slope(state):
            return np.column_stack(
                [wrapped(seen(state + 1e-4 * unit) - seen(state - 1e-4 * unit)) / 2e-4 for unit in np.eye(6)]
            )

        plots = polar(starts + step * np.array([[9, 0], [-8, 1], [0, -3]]), sensor)[0] + random.normal(
            0, np.sqrt(np.diag(noise)), (3, 2)
        )
        bank.predict(0.5)
        expected, jacobian = polar(bank.mean[:, POSITION], sensor)
        bank.update(
            np.arange(3),
            np.column_stack([(plots - expected)[:, 0], wrapped((plots - expected)[:, 1])]),
            jacobian,
            inverse_2x2(bank.innovation_covariance(jacobian, noise))[0],
        )
        for peer, plot in zip(peers, plots, strict=True):
            peer.predict()
            peer.update(plot, slope, seen, residual=lambda a, b: np.array([a[0] - b[0], wrapped(a[1] - b[1])]))
    assert bank.mean == pytest.approx(np.array([peer.x for peer in peers]), abs=1e-4)
    assert bank.covariance == pytest.approx(np.array([peer.P for peer in peers]), abs=1e-4)


@pytest.mark.parametrize("lag_s", [0.0, 0.7, 2.0])
def test_the_fixed_lag_smoother_agrees_with_filterpys_backward_pass(lag_s):
    times = np.arange(100) / 10
    positions = np.column_stack([20 * times, np.sin(times)]) + np.random.default_rng(1).normal(0, 0.5, (100, 2))
    tracks = Tracks(MOTION, lag_s)
    steps = [
        each
        for time, at in zip(times, positions, strict=True)
        for each in tracks.observe(time, np.array([7]), at[None], 0.5)
    ]
    steps += tracks.finish()
    assert [each.step for each in steps if len(each.ids)][:20] == list(range(20))
    peer, first = KalmanFilter(6, 2), Bank(MOTION)
    first.add(positions[:1], 0.25 * np.eye(2))
    peer.x, peer.P, peer.H, peer.R, (peer.F, peer.Q) = (
        first.mean[0],
        first.covariance[0],
        np.eye(6)[[0, 3]],
        0.25 * np.eye(2),
        transition(MOTION, 0.1),
    )
    means, covariances, _, _ = peer.batch_filter(positions[1:])
    for each in steps[1:20]:
        known = min(5 * each.step + round(10 * lag_s), 99)
        smoothed = rts_smoother(means[:known], covariances[:known], [peer.F] * known, [peer.Q] * known)
        assert each.mean[0] == pytest.approx(smoothed[0][5 * each.step - 1], abs=1e-6)
        assert each.covariance[0] == pytest.approx(smoothed[1][5 * each.step - 1], abs=1e-6)


def test_covariance_intersection_finds_the_tightest_weight_and_gains_nothing_from_a_copy():
    random = np.random.default_rng(1)
    a, b = (root @ root.T + np.eye(6) for root in random.normal(size=(2, 6, 6)))
    mean_a, mean_b = random.normal(size=(2, 1, 6))
    inverse = np.linalg.inv
    weight = minimize_scalar(lambda w: -np.linalg.slogdet(w * inverse(a) + (1 - w) * inverse(b))[1], bounds=(0, 1)).x
    weight = round(20 * weight) / 20
    best = inverse(weight * inverse(a) + (1 - weight) * inverse(b))
    mean, covariance = intersect(mean_a, a[None], mean_b, b[None])
    assert covariance[0] == pytest.approx(best)
    assert mean[0] == pytest.approx(best @ (weight * inverse(a) @ mean_a[0] + (1 - weight) * inverse(b) @ mean_b[0]))
    assert intersect(mean_a, a[None], mean_a, a[None])[1][0] == pytest.approx(a)
