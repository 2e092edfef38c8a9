"""Travel times and their score, on roads whose trips are known in closed form."""

import json

import numpy as np
import pytest

from wayside_aggregator.analyses.density.estimates import Estimates, Outlook, Picture
from wayside_aggregator.analyses.density.scores import Scores
from wayside_aggregator.analyses.density.travel import Drivers, Travel

CELLS, STEP_S, CLEAR_S = 10, 30, 180.0
LENGTHS_KM, AHEAD_S = np.full(CELLS, 0.5), np.array([300.0, 900, 1800])


def follow(true_kmh, forecast_kmh, steps, travel=None):
    """The corridor, its last trips, and its last scores by horizon. Speeds are functions of time."""
    travel, scores, ones = travel or Travel("road", slice(CELLS), LENGTHS_KM, STEP_S), Scores(), np.ones(CELLS)
    for time in STEP_S * np.arange(1, steps + 1):
        cells = Estimates(*[ones] * 4, true_kmh(time) * ones, *[ones] * 3, ones > 0)
        forecast = Outlook(
            AHEAD_S, np.outer([forecast_kmh(time + each) for each in AHEAD_S], ones), np.ones((3, CELLS))
        )
        trips = travel.step(Picture(cells, cells), forecast, CLEAR_S, scores)
    return travel, trips, {each.ahead_min: each for each in scores.close(0, STEP_S)}


def swinging(time):
    return 60 + 30 * np.sin(time / 900)


def test_drivers_meet_the_speeds_of_each_interval():
    drivers = Drivers(STEP_S)
    # The road takes 100 s, and after two intervals 50 s.
    arrived = [drivers.advance(np.full(CELLS, seconds / CELLS)) for seconds in (100, 100, 100, 50, 50)]
    assert arrived[:3] == [[], [], []]
    assert arrived[3] == [(3, pytest.approx(60 + 0.4 * 50))]
    assert arrived[4] == [(3, pytest.approx(30 + 0.7 * 50)), (2, pytest.approx(50))]


def test_a_forecast_of_a_standstill_does_not_multiply_the_trip_and_is_soon_ignored():
    assert max(each.seconds for each in follow(lambda _: 50, lambda _: 3, 1)[1]) < 1.1 * 360
    _, trips, scores = follow(lambda _: 50, lambda _: 3, 600)
    assert [each.seconds for each in trips] == pytest.approx([360] * 4, rel=0.02)
    assert (scores[30].as_now_error, scores[30].model_error) == pytest.approx((0, 150), abs=1)


def test_a_forecast_that_comes_true_earns_its_place_with_an_honest_spread():
    travel = follow(swinging, swinging, 1000)[0]
    travel.start_afresh()
    scores = follow(swinging, swinging, 400, travel)[2]
    assert scores[15].error < 0.25 * scores[15].as_now_error
    assert scores[15].within_90 > 0.85


def test_what_was_earned_is_plain_data():
    taught, again = follow(swinging, swinging, 300)[0], Travel("road", slice(CELLS), LENGTHS_KM, STEP_S)
    again.restore_learned(json.loads(json.dumps(taught.learned())))
    taught.start_afresh()
    untaught, restored, kept = (follow(swinging, swinging, 1, each)[1] for each in (None, again, taught))
    assert restored == kept != untaught
