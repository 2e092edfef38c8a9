"""The matcher's parts against closed forms and brute force, and the whole against the emulator's truth."""

import functools
import itertools

import msgspec
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_t, ortho_group

from support.freight import NETWORK, as_trucks, drive, pairs_of, true_pairs, upstream_of
from wayside.formats.records import Passage
from wayside_aggregator.analyses.matching.assignment import marginals, one_to_one
from wayside_aggregator.analyses.matching.channels import CHANNELS, Measured
from wayside_aggregator.analyses.matching.closeness import could_be_one_truck
from wayside_aggregator.analyses.matching.errors import Errors
from wayside_aggregator.analyses.matching.link import SitePair, learn
from wayside_aggregator.analyses.matching.matcher import Candidates, Upstream, match_records
from wayside_aggregator.analyses.matching.pair_features import FEATURES, RIDGE, fit_weights
from wayside_aggregator.analyses.matching.scales import Offset, judge_scales, weight_offset
from wayside_aggregator.analyses.matching.swbm.clusters import Clusters
from wayside_aggregator.analyses.matching.swbm.model import Swbm
from wayside_aggregator.analyses.matching.swbm.search import transformed
from wayside_aggregator.analyses.matching.swbm.selection import Label, information_gain, labels
from wayside_aggregator.analyses.matching.travel import Window, follow
from wayside_aggregator.analyses.matching.trucks import Trucks


@pytest.fixture
def random():
    return np.random.default_rng(3)


@functools.cache
def network():
    trucks, vehicles = as_trucks(drive(NETWORK, 1.2, seed=4))
    upstream = upstream_of(NETWORK, trucks)
    return upstream, trucks["down"], true_pairs(upstream, trucks["down"], vehicles)


def test_probabilities_are_those_of_every_assignment_counted_out(random):
    up, down = np.array([0, 0, 1, 1, 2, 3]), np.array([0, 1, 1, 2, 2, 2])
    odds, exact, total = random.lognormal(0, 2, 6), np.zeros(6), 0
    for chosen in map(np.array, itertools.product((False, True), repeat=6)):
        if len(set(up[chosen])) == len(set(down[chosen])) == chosen.sum():
            exact, total = exact + odds[chosen].prod() * chosen, total + odds[chosen].prod()
    assert marginals(up, down, odds) == pytest.approx(exact / total, abs=1e-3)


def test_a_truck_whose_choice_is_taken_tries_its_next():
    chosen = one_to_one(np.array([7, 7, 8, 9]), np.array([1, 2, 2, 3]), np.array([0.9, 0.8, 0.7, 0.1]), 0.5)
    assert chosen.tolist() == [0, 2]


def test_distances_are_mahalanobis_under_the_full_covariance(random):
    turn, amounts = ortho_group.rvs(4, random_state=1), np.diag([0.5, 0.3])
    own = turn @ np.diag([1, 2, 0.5, 0.1]) @ turn.T
    errors = Errors([0.1, 0, 0, -0.2], own.tolist(), [0.3, -0.1], amounts.diagonal().tolist())
    up, down = (Measured(random.normal(size=(n, 4)), np.ones((n, 4)), np.ones(n, int)) for n in (5, 3))
    moves = random.normal(size=(3, 2, 4))
    for (row, column), found in np.ndenumerate(errors.distances(up, errors.targets(down, moves))):
        gap = down.values[row] - up.values[column] - errors.offset - errors.amount_mean @ moves[row]
        assert found == pytest.approx(gap @ np.linalg.solve(own + moves[row].T @ amounts @ moves[row], gap), rel=1e-4)


def test_an_offset_and_an_error_common_to_all_axles_are_told_from_each_axles_own(random):
    before = random.uniform(3000, 9000, (1500, 5))
    scale = 1 / np.sqrt(random.chisquare(5, (1500, 1)) / 5)
    after = before * np.exp(0.06 + scale * (random.normal(0, 0.05, (1500, 1)) + random.normal(0, 0.02, (1500, 5))))
    up, down = (
        Trucks.of((n, Passage(n, 1, axle_kg=tuple(kg))) for n, kg in enumerate(each)) for each in (before, after)
    )
    errors = Errors.initial(CHANNELS["axles"])
    for _ in range(15):
        errors = errors.refit(CHANNELS["axles"], up, down, np.ones(1500))
    assert errors.amount_mean[0] + np.mean(errors.offset[:5]) == pytest.approx(0.06, abs=0.005)
    assert (errors.amount_variance[0], errors.covariance[2][2]) == pytest.approx((0.05**2, 0.02**2), rel=0.25)


def test_kernels_are_student_densities_and_the_second_look_sees_the_same_distance(random):
    channel, errors = CHANNELS["axles"], Errors.initial(CHANNELS["axles"])
    weights = 5000 * random.lognormal(0, 0.15, (7, 3))
    trucks = Trucks.of((n, Passage(n, 1, axle_kg=tuple(kg))) for n, kg in enumerate(weights))
    up, down, gaps = channel.measure(trucks[1:]), trucks[:1], np.log(weights[0] / weights[1:])
    shape = channel.own_sd**2 * np.eye(3) + channel.distortion_sd[0] ** 2
    densities = np.array([multivariate_t(shape=shape * wider**2, df=5).pdf(gaps) for wider in (1, 2)])
    targets = errors.targets(channel.measure(down), channel.distortions(down))
    found = errors.kernels(channel, up, targets)[:, 0]
    assert found == pytest.approx(densities / densities[1].max(), rel=1e-3)
    squares = (gaps @ np.linalg.inv(shape) * gaps).sum(axis=1)
    misfits = errors.misfits(channel, up, targets, np.zeros(6, int))
    assert misfits[:, 1] == pytest.approx(np.log((squares + 1) / 4), abs=1e-4)


def test_the_weights_of_features_are_those_that_a_general_optimiser_finds(random):
    features, known, labels = random.normal(size=(300, FEATURES)), random.normal(-2, 1, 300), random.beta(0.3, 1, 300)

    def loss(weights):
        log_odds = known + features @ weights
        return np.sum(np.logaddexp(0, log_odds) - labels * log_odds) + RIDGE / 2 * weights @ weights

    start = np.zeros(FEATURES)
    assert fit_weights(features, known, labels, start) == pytest.approx(minimize(loss, start).x, abs=1e-3)


def test_a_link_learns_that_quick_drivers_arrive_sooner_and_is_saved_as_plain_data():
    upstream, down, _ = network()
    link = learn(upstream["up"].trucks, down, upstream["up"].window)
    # Drivers' paces vary by 4.4% and the mean of two spot speeds by 4.2% more, so the slope is about a half.
    assert 0.2 < link.pace < 0.8
    assert any(link.weights)
    assert msgspec.json.decode(msgspec.json.encode(link), type=SitePair) == link


def test_travel_time_is_followed_into_a_queue_among_false_candidates(random):
    times, window = np.arange(0, 3000, 10.0), Window.over(3)
    real_s = np.interp(times, [1000, 1600], [120, 480]) * random.lognormal(0, 0.04, 300)
    travel_s = np.concatenate((real_s, random.uniform(*window, 900)))
    found = follow(window, 0.05, times, np.tile(np.arange(300), 4), travel_s, np.full(1200, 100.0), 0.5)
    assert np.median(np.abs(found.deviation[:300])) < 0.04
    assert np.median(found.density[100:160]) > 20 * np.median(found.density[300:])


def test_trucks_from_two_sites_are_matched_without_labels_and_better_than_by_the_paper_with_them():
    upstream, down, common = network()
    ours = pairs_of(match_records(upstream, down).declared())
    known = Candidates(*np.array(sorted(common)).T, np.ones(len(common)))
    paper = pairs_of(Swbm(upstream, down, known).match(upstream, down).declared)
    ours_f1, paper_f1 = (2 * len(each & common) / (len(each) + len(common)) for each in (ours, paper))
    assert ours_f1 > 0.9
    assert ours_f1 > paper_f1 > 0.7
    assert len({up for up, _ in paper}) == len({down for _, down in paper}) == len(paper)


def test_sites_that_share_fleets_but_no_trucks_give_no_matches():
    upstream, down, common = network()
    strangers = down[~np.isin(down.id, [number for _, number in common])]
    assert len(strangers) > 100
    assert not len(match_records(upstream, strangers).declared().up_id)


def test_the_drifted_scale_is_named_among_three_and_not_between_two():
    pairs = {
        ("a", "b"): Offset(6.0, 0.3, 200),
        ("b", "c"): Offset(100 / 1.06 - 100, 0.3, 200),
        ("x", "y"): Offset(9, 0.3, 50),
    }
    verdicts = judge_scales(pairs, 4)
    assert [site for site in verdicts if verdicts[site].drifting] == ["b"]
    assert [verdicts[site].offset.pct for site in "abc"] == pytest.approx([0, 6, 0], abs=1e-6)


def test_trucks_that_unloaded_do_not_move_the_offset(random):
    ratio = 1.06 * random.lognormal(0, 0.03, 400) * np.where(np.arange(400) < 40, 0.5, 1)
    assert weight_offset(np.full(400, 3e4), 3e4 * ratio).pct == pytest.approx(6, abs=0.4)


def test_the_papers_transformation_undoes_a_shift_a_stretch_and_a_lift():
    along = np.linspace(0, 1, 50)
    shape, moved = (np.exp(-(((x - 0.5) / 0.15) ** 2)) for x in (along, 0.55 + 1.1 * (along - 0.5)))
    assert np.abs(transformed(shape[None], moved + 0.1)).max() < 0.01 < np.abs(shape - moved).mean()


def test_the_papers_labels_and_information_gain(random):
    wide = random.normal(size=500)
    samples = [(random.normal(0, sd, 500), wide) for sd in (0.05, 0.6, 3)] + [(wide, wide)]
    assert labels(samples) == [Label.CRITICAL, Label.SIGNIFICANT, Label.INVERSE, Label.INSIGNIFICANT]
    assert (information_gain(wide, wide), information_gain(wide, wide + 99)) == pytest.approx((0, 1))


def test_the_map_keeps_unlike_shapes_apart(random):
    shapes = np.repeat(np.eye(3, 50), 40, axis=0) + random.normal(0, 0.02, (120, 50))
    groups = [set(each) for each in Clusters(shapes).of(shapes).reshape(3, 40)]
    assert not any(one & other for one, other in itertools.combinations(groups, 2))


def weighed(axle_kg, spacing_m, signature=None):
    return Trucks.of([(1, Passage(0, 1, axle_kg=axle_kg, spacing_m=spacing_m, signature=signature))])


@pytest.mark.parametrize(
    ("axle_kg", "spacing_m", "possible"),
    [
        ((7000, 12500, 10500), (4.1, 1.4), True),
        ((15000, 25000, 22000), (4.0, 1.3), False),
        ((12000, 5000, 11000), (4.0, 1.3), False),
        ((6000, 10000, 9000), (2.5, 2.8), False),
        ((6000, 19000), (4.6,), False),
    ],
)
def test_axles_must_be_physically_close_unless_the_signature_tells(axle_kg, spacing_m, possible):
    before, shape = ((6000, 10000, 9000), (4.0, 1.3)), bytes(range(100, 250, 3))
    assert could_be_one_truck(weighed(*before), weighed(axle_kg, spacing_m)) == [possible]
    assert could_be_one_truck(weighed(*before, shape), weighed(axle_kg, spacing_m, shape)) == [True]
    assert could_be_one_truck(weighed(*before, shape), weighed(*before, shape[::-1])) == [False]


def test_faulty_records_are_not_paired_for_being_rare(random):
    """A link that does share its sound trucks. Each site also has a few six-axle records that are like no other."""
    times, loads = random.uniform(0, 8000, 400), random.lognormal(8.8, 0.3, (400, 3))

    def site(first_id, delay_s, faulty_kg):
        weighed_kg = (loads * random.lognormal(0, 0.03, loads.shape)).astype(int).tolist()
        sound = [
            Passage(time + delay_s, 1, axle_kg=tuple(kg), spacing_m=(4.0, 1.3))
            for time, kg in zip(times, weighed_kg, strict=True)
        ]
        faulty = [
            Passage(2000 * n + delay_s, 1, axle_kg=(faulty_kg,) * (5 + n), spacing_m=(2.0,) * (4 + n))
            for n in (1, 2, 3)
        ]
        return Trucks.of(enumerate(sound + faulty, first_id))

    found = match_records({"up": Upstream(site(0, 0, 900), Window.over(2))}, site(1000, 90, 2400)).declared()
    assert len(found.up_id) > 350
    assert found.up_id.max() < 400


def test_an_offset_needs_enough_trucks():
    def judged(trucks):
        return judge_scales({pair: Offset(20, 1, trucks) for pair in (("a", "b"), ("c", "b"))}, 4)

    assert (judged(29), judged(30)["b"].drifting) == ({}, True)


@pytest.mark.slow
def test_sites_whose_traffic_changes_alike_through_the_day_share_no_truck(random):
    def site(first_id):
        times = random.uniform(0, 6000, 1200)
        usual_kg = 5000 * np.exp(times / 6000)
        passages = (
            Passage(
                time, 1, axle_kg=tuple(int(each) for each in kg * random.lognormal(0, 0.08, 3)), spacing_m=(4.0, 1.3)
            )
            for time, kg in zip(times, usual_kg, strict=True)
        )
        return Trucks.of(enumerate(passages, first_id))

    assert learn(site(0), site(10_000), Window.over(2)) is None
