"""The synthetic roads of Pascale et al. (2014), section VII, simulated by the nonlinear cell transmission model.

The paper gives the cells, the diagram and the measurement errors. Its demand, process noise and ramp flows stood in
figures or were left out, so those here are our own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayside.formats.records import Interval
from wayside_aggregator.analyses.density.ctm import Noise
from wayside_aggregator.analyses.density.diagram import Diagram
from wayside_aggregator.analyses.density.layout import BlockLink, Cell, RoadLayout
from wayside_aggregator.analyses.density.network import CellNetwork, alone
from wayside_aggregator.analyses.density.particles import Measurements

CELL_KM, STEP_S, FREE_KMH, WAVE_KMH, JAM_VPKM = 0.75, 20, 90.0, 14.4, 106.67
CAPACITY_VPH = FREE_KMH * WAVE_KMH * JAM_VPKM / (FREE_KMH + WAVE_KMH)
NOISE = Noise(free=0.05, congested=0.1, stray=0.0)
DEMAND_VPH, RAMP_VPH = 1100.0, 150.0


class Scenario(NamedTuple):
    blocks: int
    error_vpkm: float
    # When the road's exit is all but shut, in steps.
    closures: tuple = ((20, 260),)
    steps: int = 540
    # Numbered from 1, as in the paper. They measure with an error of 20 vehicles a km.
    noisy: tuple = ()
    # The cells that an uncounted on-ramp enters and that an off-ramp leaves before.
    ramps: tuple = ()


SCENARIOS = {
    "20 blocks": Scenario(20, 20.0),
    "five noisy blocks": Scenario(20, 2.67, noisy=(5, 9, 13, 16, 19)),
    "45 blocks": Scenario(45, 13.33, closures=((20, 160), (260, 400))),
    "ramps": Scenario(45, 6.67, closures=((20, 160), (260, 400)), ramps=(70, 80)),
}


def chain(blocks):
    cells = [Cell("road", n * CELL_KM, (n + 1) * CELL_KM, "", 0) for n in range(2 * blocks)]
    return RoadLayout([], cells, [BlockLink(n, n + 1, n) for n in range(blocks - 1)])


def diagram(cells):
    ones = np.ones(cells)
    usual = Diagram.usual(ones)
    return replace(usual, free_kmh=FREE_KMH * ones, wave_kmh=WAVE_KMH * ones, capacity_vph=CAPACITY_VPH * ones)


def flows(density, demand, supply):
    """Equation 3 at every interface, without noise, and whether the room downstream is what limits it."""
    sent, room = np.r_[demand, FREE_KMH * density], np.r_[WAVE_KMH * (JAM_VPKM - density), supply]
    return np.minimum(np.minimum(sent, room), CAPACITY_VPH), room < sent


def simulate(scenario, seed):
    """True and measured densities by step and cell, each cell's measurement error, and each step's boundary flows."""
    random, cells = np.random.default_rng(seed), 2 * scenario.blocks
    density, truth, boundaries = np.full(cells, DEMAND_VPH / FREE_KMH), [], []
    for step in range(scenario.steps):
        shut = any(start <= step < end for start, end in scenario.closures)
        boundaries.append((DEMAND_VPH, 200.0 if shut else CAPACITY_VPH))
        flow, congested = flows(density, *boundaries[-1])
        flow += CAPACITY_VPH * np.where(congested, NOISE.congested, NOISE.free) * random.normal(size=cells + 1)
        net = -np.diff(flow)
        if scenario.ramps:
            on, off = scenario.ramps
            net[on] += RAMP_VPH * min(1, WAVE_KMH * (JAM_VPKM - density[on]) / DEMAND_VPH)
            net[off] -= RAMP_VPH / (DEMAND_VPH + RAMP_VPH) * flow[off]
        density = np.clip(density + STEP_S / 3600 / CELL_KM * net, 0, JAM_VPKM)
        truth.append(density)
    errors = np.repeat([20.0 if n + 1 in scenario.noisy else scenario.error_vpkm for n in range(scenario.blocks)], 2)
    return np.array(truth), truth + errors * random.normal(size=np.shape(truth)), errors, boundaries


def estimate(scenario, model, measured, errors, boundaries, linked=True):
    """Means and standard deviations by step and cell. Without `linked`, blocks exchange nothing at all."""
    layout, known = chain(scenario.blocks), diagram(2 * scenario.blocks)
    known.typical_vph[:] = DEMAND_VPH
    if scenario.ramps:
        known.typical_vph[slice(*scenario.ramps)] += RAMP_VPH
    network = CellNetwork(layout if linked else layout._replace(links=[]), [""], model._replace(noise=NOISE), STEP_S)
    real = np.ones(len(errors), dtype=bool)
    results = [
        alone(network.step(step, known, Measurements(row, errors**2, real), boundaries[step]))
        for step, row in enumerate(measured)
    ]
    return np.array([each.mean for each in results]), np.sqrt([each.variance for each in results])


def detector_readings(scenario, seed=0):
    """What loops in every cell would report: flow, occupancy and speed by step and cell. And the true densities."""
    truth = simulate(scenario, seed)[0]
    random, density = np.random.default_rng(seed), np.clip(truth, 1, 0.95 * JAM_VPKM)
    flow = np.minimum(FREE_KMH * density, WAVE_KMH * (JAM_VPKM - density))
    exact = np.dstack([flow, 0.65 * density, flow / density])
    return exact * (1 + 0.04 * random.normal(size=exact.shape)), truth


def sites(regions):
    """A REGION.toml site in each cell, for a list of each cell's region."""
    return [
        {"name": f"s{n}", "road": "road", "position_km": CELL_KM * n, "lanes": 1, "region": region}
        for n, region in enumerate(regions)
    ]


def intervals(readings, station, start):
    """One station's readings as an agent's records, 30 s apart."""
    return [
        Interval(start + 30 * (n + 1), 1, count=round(flow / 120), occupancy_pct=round(pct, 2), speed_kmh=round(kmh, 1))
        for n, (flow, pct, kmh) in enumerate(readings[:, station].tolist())
    ]
