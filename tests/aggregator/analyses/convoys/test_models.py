import math

import numpy as np
import pytest
from scipy import integrate, stats

from wayside_aggregator.analyses.convoys.gaps import CLOSENESS, follower_density, half_normal, stranger_density
from wayside_aggregator.analyses.convoys.mixture import fit_mixture
from wayside_aggregator.analyses.convoys.reads import Place, Read, SensorMap, trips
from wayside_aggregator.analyses.convoys.strangers import FREE, HELD, Strangers
from wayside_aggregator.analyses.convoys.tally import Tally, wald_bounds
from wayside_aggregator.analyses.convoys.traffic import Traffic, TravelTime


def test_walds_bounds_are_the_papers():
    assert wald_bounds(0.0111, 0.9999) == pytest.approx((-9.20, 4.50), abs=0.005)


def test_densities_agree_with_scipy():
    truth = stats.invgauss(40 / 300, scale=300)
    assert TravelTime(40, 300).density(55) == pytest.approx(truth.pdf(55))
    assert TravelTime.fit(truth.rvs(5000, random_state=0).tolist()) == pytest.approx((40, 300), rel=0.06)
    assert half_normal(20) == pytest.approx(stats.halfnorm.pdf(20, scale=30))


def test_a_followers_next_sensor_is_equation_5():
    layout = SensorMap({name: Place((x,)) for name, x in zip("abcd", (0, 1000, 1500, 3500), strict=True)})
    assert [layout.follows("a", "b", each) for each in "abcd"] == pytest.approx(np.array([1, 2, 1.5, 0]) / 4.5)


def test_distances_on_the_globe():
    layout = SensorMap({"a": Place.on_earth(60, 179.995), "b": Place.on_earth(60, -179.995), "c": Place((0,), "road")})
    assert (layout.distance_m("a", "b"), layout.distance_m("a", "c")) == (pytest.approx(556, abs=1), math.inf)


@pytest.mark.parametrize("straight", [(0.5,), (0.9, 0.1)])
def test_bic_finds_the_chains(straight):
    random = np.random.default_rng(0)
    routes = [
        ["", *(f"{n}{'ab'[int(random.random() > share)]}" for n in range(6)), ""]
        for share in random.choice(straight, 2000)
    ]
    mixture = fit_mixture(routes)
    first = mixture.counts[mixture.steps.index(("", "0a"))] / (2000 * mixture.shares)
    assert sorted(first) == pytest.approx(sorted(straight), abs=0.04)


def test_a_missed_camera_is_unlikely_but_no_surprise():
    reads = [Read(100 * n + 30 * at + n % 5, "abc"[at], str(n)) for n in range(100) for at in range(3)]
    link = Traffic(trips(sorted(reads))).link("a", "c")
    assert (link.chance, link.reach) == (pytest.approx([0.1]), pytest.approx([1]))
    assert integrate.quad(link.density, 50, 70)[0] == pytest.approx(0.98, abs=0.01)


def test_a_trip_ends_after_a_long_silence_and_repeats_count_once():
    made = trips([Read(0, "a", "x"), Read(1, "a", "x"), Read(50, "b", "x"), Read(5000, "a", "x")])
    assert [len(trip) for trip in made] == [2, 1]


@pytest.mark.parametrize("allowed", [2, 300])
def test_the_threshold_keeps_within_the_allowance_beyond_the_data_too(allowed):
    tally = Tally(pairs=20_000)
    for score in np.random.default_rng(0).exponential(1.5, 20_000):
        tally.note_rise(0, score, 0)
    assert 0.4 * allowed < 20_000 * math.exp(-tally.tail().threshold(allowed) / 1.5) < 1.2 * allowed


def test_a_followers_gap_is_normal_about_its_mean_and_a_first_gap_has_a_density():
    assert follower_density(5, 4, 3) == pytest.approx(stats.norm.pdf(5, 4, 1.1 * math.sqrt(4 / 3)))
    assert sum(CLOSENESS) == pytest.approx(1, abs=0.02)


def test_each_sensor_learns_what_strangers_gaps_do_on_the_way_to_it():
    random, changes, spreads_s = np.random.default_rng(0), {}, {"open road": 1.5, "signal": 12}
    for sensor, spread_s in spreads_s.items():
        for change in random.normal(0, spread_s, 20_000):
            stranger_density(changes, sensor, 20, 20 + change, 40, learning=True)
    for sensor, spread_s in spreads_s.items():
        truth = stats.norm.cdf(1.5, scale=spread_s) - stats.norm.cdf(0.5, scale=spread_s)
        assert stranger_density(changes, sensor, 20, 21, 40, learning=False) == pytest.approx(truth, rel=0.08)


def test_version_1_of_what_strangers_do_keeps_the_test_that_still_scores_alike():
    reached = [0.0] + [2000 * math.exp(-level / 10) for level in range(1, 600)]
    tally = {"reached": reached, "extra": [0.0] * 600}
    strangers = Strangers.from_saved(
        {"version": 1, "bunching": {}, "tallies": [tally] * 2, "pairs": 9e4, "seconds": 7e3}
    )
    free, held = strangers.tallies[FREE], strangers.tallies[HELD]
    assert (free.tail().expected(2.0), free.pairs, free.seconds) == pytest.approx((reached[20], 9e4, 7e3))
    assert (held.pairs, held.seconds) == (0, 0)
