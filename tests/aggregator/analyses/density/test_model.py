"""The numerical parts, each against something independent."""

import itertools

import numpy as np
import pytest

from support import density_roads as roads
from wayside.config.keys import Junction, Ramp
from wayside_aggregator.analyses.density.beliefs import DISAGREEMENT, Ends
from wayside_aggregator.analyses.density.ctm import PHASES, Blocks, Boundary, Gaussian, Noise
from wayside_aggregator.analyses.density.diagram import Diagram
from wayside_aggregator.analyses.density.layout import BlockLink, Station, lay_out
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.particles import Model, kalman_update


def point(first, second, covariance=((1e-9, 0), (0, 1e-9))):
    values = first, second, covariance[0][0], covariance[1][1], covariance[0][1]
    return Gaussian(*(np.full((1, 1), float(each)) for each in values))


def predict(state, phase, demand, supply, step_s=roads.STEP_S, noise=(0, 0, 0)):
    blocks = Blocks(roads.diagram(2), np.full(2, roads.CELL_KM), step_s)
    ends = (Boundary(np.array([flow]), np.zeros(1), np.array([np.inf])) for flow in (demand, supply))
    return np.ravel(blocks.predict(state, np.array([[phase]]), *ends, Noise(*noise), np.ones(1)))


def test_each_phase_equals_the_nonlinear_model_and_conserves_vehicles():
    random, met = np.random.default_rng(0), set()
    for _ in range(400):
        density, (demand, supply) = random.uniform(0, 1, 2) ** 2 * roads.JAM_VPKM, random.uniform(0, 2000, 2)
        flow, congested = roads.flows(density, demand, supply)
        if (phase := "".join("FC"[int(each)] for each in congested)) in PHASES:
            met.add(phase)
            after, hours = predict(point(*density), PHASES.index(phase), demand, supply)[:2], roads.STEP_S / 3600
            assert after == pytest.approx(density - hours / roads.CELL_KM * np.diff(flow))
            assert roads.CELL_KM * (after - density).sum() == pytest.approx(hours * (flow[0] - flow[-1]))
    assert met == set(PHASES)


@pytest.mark.parametrize("phase", range(6))
@pytest.mark.parametrize("step_s", [20, 60])
def test_covariance_follows_the_slope_of_the_mean(phase, step_s):
    start = np.array([10.0 if PHASES[phase][1] == "F" else 60.0, 10.0 if PHASES[phase][2] == "F" else 60.0])
    covariance = np.array([[4.0, 1.0], [1.0, 3.0]])
    means = [predict(point(*start + nudge), phase, 800, 700, step_s)[:2] for nudge in ((0, 0), (1e-4, 0), (0, 1e-4))]
    slope = np.column_stack([means[1] - means[0], means[2] - means[0]]) / 1e-4
    expected = slope @ covariance @ slope.T
    found = predict(point(*start, covariance), phase, 800, 700, step_s)[2:]
    assert found == pytest.approx([expected[0, 0], expected[1, 1], expected[0, 1]], abs=1e-4)


def test_two_scalar_updates_equal_the_information_form():
    covariance, mean, seen, errors = np.array([[4.0, 1.5], [1.5, 3.0]]), np.array([10, 20]), [12.0, 17.0], [2.0, 5.0]
    state = point(*mean, covariance)
    for cell in (0, 1):
        state = kalman_update(state, cell, np.array([[seen[cell]]]), np.array([[errors[cell]]]))[0]
    after = np.linalg.inv(np.linalg.inv(covariance) + np.diag(1 / np.array(errors)))
    means = after @ (np.linalg.solve(covariance, mean) + np.divide(seen, errors))
    assert np.ravel(state) == pytest.approx([*means, after[0, 0], after[1, 1], after[0, 1]])


@pytest.mark.parametrize("pairs", [[(0, 1), (1, 2), (2, 3), (3, 4)], [(0, 2), (1, 2), (2, 3), (2, 4)]])
def test_beliefs_equal_the_marginals_found_by_enumeration(pairs):
    potentials, priors = np.random.default_rng(1).dirichlet(np.ones(6), (2, 5))
    links = [BlockLink(up, down, key) for key, (up, down) in enumerate(pairs)]
    beliefs = potentials * alone(Ends(links, range(5)).propagate(potentials, priors))

    def predicted(block, interface, letter):
        return sum(chance for chance, phase in zip(priors[block], PHASES, strict=True) if phase[interface] == letter)

    exact = np.zeros((5, 6))
    for phases in itertools.product(range(6), repeat=5):
        weight = potentials[range(5), phases].prod()
        for up, down in pairs:
            leaving, entering = PHASES[phases[up]][2], PHASES[phases[down]][0]
            weight *= 1 if leaving == entering else DISAGREEMENT
            weight /= (predicted(up, 2, leaving) * predicted(down, 0, entering)) ** 0.5
        exact[range(5), phases] += weight
    assert beliefs / beliefs.sum(axis=1, keepdims=True) == pytest.approx(exact / exact.sum(axis=1, keepdims=True))


def test_cooperation_helps_a_noisy_block_and_its_intervals_cover_the_truth():
    scenario = roads.Scenario(6, 2.67, closures=((10, 90),), steps=200, noisy=(3, 5))
    truth, *inputs = roads.simulate(scenario, 0)
    mean, spread = roads.estimate(scenario, Model(), *inputs)
    apart = roads.estimate(scenario, Model(), *inputs, linked=False)[0]
    noisy = inputs[1] == 20
    assert np.linalg.norm((mean - truth)[:, noisy]) < 0.75 * np.linalg.norm((apart - truth)[:, noisy])
    assert 0.85 < np.mean(np.abs(mean - truth) < 1.645 * spread) < 0.95


def test_cells_tile_each_road_and_a_region_needs_only_the_nearest_foreign_station():
    places = [0, 0.2, 0.2, 3.1, 4.0, 4.4, 30.0]
    stations = [Station(f"s{n}", "a", km, 2, "west" if km < 3.5 else "east") for n, km in enumerate(places)]
    cells = lay_out(stations).cells
    assert all(a.to_km == b.from_km for a, b in itertools.pairwise(cells))
    assert all(a.region == b.region for a, b in zip(cells[::2], cells[1::2], strict=True))
    held = {cell.station: cell for cell in cells}
    assert all(held[n].from_km <= km <= held[n].to_km for n, km in enumerate(places))
    west = [[cell for cell in each if cell.region == "west"] for each in (cells, lay_out(stations[:5]).cells)]
    assert west[0] == west[1]


def test_a_cell_takes_after_the_station_on_its_side_of_a_ramp():
    stations = [Station("a", "r", 0, 2), Station("b", "r", 4, 2)]
    cells = lay_out(stations, ramps=[Ramp(road="r", position_km=0.6, kind="on")]).cells
    assert {cell.like for cell in cells if cell.from_km > 0.6} == {1}


def test_demands_add_at_a_merge_and_the_fullest_branch_holds_back_a_split():
    stations = [Station(road, road, 0, 1) for road in ("left", "right", "trunk", "up", "down")]
    pairs = [("left", "trunk"), ("right", "trunk"), ("trunk", "up"), ("trunk", "down")]
    layout = lay_out(stations, [Junction(from_road=a, from_km=0.25, to_road=b, to_km=-0.25) for a, b in pairs])
    by_road = {"left": 5.0, "right": 7.0, "trunk": 12.0, "up": 5.0, "down": 120.0}
    density, diagram = np.array([by_road[cell.road] for cell in layout.cells]), Diagram.usual(np.ones(10))
    block = {cell.road: n for n, cell in enumerate(layout.cells[::2])}
    ends = Ends(layout.links, range(5))
    heard = alone(ends.exchange(ends.states(diagram, density, density)))
    demand, supply = ends.boundaries(heard, diagram, density, density)
    assert demand.flow_vph[block["trunk"]] == pytest.approx(105 * (5 + 7))
    assert demand.flow_vph[block["up"]] == pytest.approx(105 * 12 / 2)
    assert supply.flow_vph[block["trunk"]] == pytest.approx(2 * 18 * (diagram.jam_vpkm[0] - 120))
