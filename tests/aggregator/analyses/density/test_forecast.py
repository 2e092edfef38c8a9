import numpy as np
import pytest

from wayside_aggregator.analyses.density.forecast.regression import Forecaster
from wayside_aggregator.analyses.density.forecast.usual import Usual

DAY_S, FREE_KMH = 86_400, np.full(4, 100.0)
ROADS, HEARD = [np.arange(4)], np.ones(4, bool)


def test_with_nothing_learned_the_present_goes_on():
    state = np.array([[100.0, 10], [100, 10], [30, 50], [30, 50]])
    forecast = Forecaster(np.arange(4.0), ROADS, 30).step(30, state, HEARD, FREE_KMH)
    assert forecast.speed_kmh == pytest.approx(np.tile(state[:, 0], (3, 1)))
    assert (np.diff(forecast.speed_sd, axis=0) > 0).all()


def test_a_daily_queue_is_expected_before_it_forms_with_an_honest_spread():
    forecaster, random, misses = Forecaster(np.arange(4.0), ROADS, 300), np.random.default_rng(0), []

    def true(time):
        return np.full(4, 30.0 if 7 <= time % DAY_S / 3600 < 8.5 else 100.0)

    for time in (day * DAY_S + 6 * 3600 + 300 * step for day in range(6) for step in range(42)):
        speed = true(time) + random.normal(0, 3, 4)
        forecast = forecaster.step(time, np.column_stack([speed, 1500 / speed]), HEARD, FREE_KMH)
        if time > 4 * DAY_S:
            later = true(time + 1800) + random.normal(0, 3, 4)
            misses.append([forecast.speed_kmh[2] - later, forecast.speed_sd[2], speed - later])
    miss, spread, as_now = np.swapaxes(misses, 0, 1)
    assert miss.std() < 0.25 * as_now.std()
    assert 0.85 < np.mean(abs(miss) < 1.645 * spread) < 1


def test_the_usual_goes_by_the_days_that_ran_like_today():
    usual = Usual(4, ROADS, 300)
    for day, (density, speed_later) in enumerate([(25, 30), (5, 100), (25, 30), (25, 30), (5, np.nan)]):
        for step in range(1, 13):
            usual.record(day * DAY_S + 300 * step, np.tile([100.0, density], (4, 1)))
        usual.record(day * DAY_S + 3900, np.tile([speed_later, density], (4, 1)) * (1 if day < 4 else np.nan))
    all_days, like_days = usual.at(4 * DAY_S + 3900)[:, 0, 0]
    assert (all_days, like_days) == (pytest.approx(47.5), pytest.approx(100, abs=5))


def test_each_forecast_is_scored_beside_the_present_speed_when_its_time_comes():
    forecaster, made = Forecaster(np.arange(4.0), ROADS, 300), []
    for step, kmh in enumerate([100.0, 90, 70, 40]):
        made.append(forecaster.step(300 * step, np.tile([kmh, 20], (4, 1)), HEARD, FREE_KMH).speed_kmh[:, 0])
    soon, later = forecaster.outcomes
    assert (soon.ahead_min, later.ahead_min) == (5, 15)
    assert soon.misses_kmh[:2, 0] == pytest.approx([made[2][0] - 40, 30])
    assert later.misses_kmh[:2, 0] == pytest.approx([made[0][1] - 40, 60])
