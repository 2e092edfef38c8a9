"""Each station's triangular fundamental diagram, bias and noise, learned from its own readings.

    flow = min(free speed * density, capacity, wave speed * (jam density - density))

Every figure starts at a value usual for motorways and moves to the station's own as readings gather.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from wayside_aggregator.analyses.density.arrays import (
    FLOW,
    OCCUPANCY,
    SPEED,
    Floats,
    Integers,
    mean_known,
    normal_below,
    quantile_known,
)

FREE_KMH, WAVE_KMH, LANE_CAPACITY_VPH = 105.0, 18.0, 2000.0
# A mean vehicle and its loop are 6.5 m long together.
LANE_DENSITY_PER_PCT = 10 / 6.5
# Traffic slower than this share of the free speed is congested.
CONGESTED_SHARE = 0.7
# Defaults count as five minutes of readings; as an hour for the congested branch, whose readings scatter widely.
PRIOR_ROWS, CONGESTED_PRIOR_ROWS = 10, 120
# The share of the jitter in readings that is put down to the sensor.
SENSOR_SHARE = 0.6


@dataclass
class Diagram:
    """One value for each station or cell, over all its lanes."""

    free_kmh: Floats
    wave_kmh: Floats
    capacity_vph: Floats
    # Turns the station's occupancy into density, and so takes out its bias.
    density_per_pct: Floats
    # The scatter of one density reading, as a share of the density.
    noise: Floats
    # Mean flow. Its changes along a road are the uncounted ramps and the counters' biases. NaN until learned.
    typical_vph: Floats
    # How far flows and speeds lie from the diagram, as standard deviations.
    flow_scatter_vph: Floats
    speed_scatter_kmh: Floats

    @classmethod
    def usual(cls, lanes: Floats) -> "Diagram":
        ones = np.ones(len(lanes))
        capacity, per_pct = LANE_CAPACITY_VPH * lanes, LANE_DENSITY_PER_PCT * lanes
        scatter = capacity / 10, FREE_KMH / 15 * ones
        return cls(FREE_KMH * ones, WAVE_KMH * ones, capacity, per_pct, 0.1 * ones, np.nan * ones, *scatter)

    def at(self, places: Integers) -> "Diagram":
        return Diagram(*(getattr(self, each.name)[places] for each in fields(self)))

    @property
    def critical_vpkm(self) -> Floats:
        return self.capacity_vph / self.free_kmh

    @property
    def jam_vpkm(self) -> Floats:
        return self.critical_vpkm + self.capacity_vph / self.wave_kmh

    def readings_at(self, density: Floats, spread: Floats) -> Floats:
        """Flow, occupancy and speed, on the last axis, at the centres of seven equal shares of a normal density."""
        nodes = np.array([-1.58, -0.8, -0.37, 0, 0.37, 0.8, 1.58])[:, None]
        densities = np.clip(density + nodes * spread, 1e-6, 0.98 * self.jam_vpkm)
        flows = np.minimum(self.free_kmh * densities, self.wave_kmh * (self.jam_vpkm - densities))
        return np.stack([flows, densities / self.density_per_pct, flows / densities], axis=-1)

    @property
    def congested_vpkm(self) -> Floats:
        """The density above which speed is below CONGESTED_SHARE of the free speed."""
        return self.wave_kmh * self.jam_vpkm / (CONGESTED_SHARE * self.free_kmh + self.wave_kmh)

    def measure(self, readings: Floats) -> tuple[Floats, Floats]:
        """Density and its variance from whichever of flow, occupancy and speed there are; NaN from none."""
        flow, occupancy, speed = (readings[..., channel] for channel in (FLOW, OCCUPANCY, SPEED))
        # In a crawl a handful of vehicles pass, and flow over speed says little.
        by_ratio = np.where(speed > 5, flow / np.maximum(speed, 5), np.nan)
        direct = mean_known(np.stack([occupancy * self.density_per_pct, by_ratio]))
        # Speed alone tells density only in a queue, and flow alone only outside one.
        slow = normal_below((CONGESTED_SHARE - speed / self.free_kmh) / 0.08)
        by_speed = slow * self.wave_kmh * self.jam_vpkm / (speed + self.wave_kmh) + (1 - slow) * self.critical_vpkm / 2
        density = np.where(np.isfinite(direct), direct, np.where(np.isfinite(speed), by_speed, flow / self.free_kmh))
        density = np.minimum(density, self.jam_vpkm)
        vague = np.where(np.isfinite(direct), 0.05, np.where(np.isfinite(speed), 0.4, 0.6)) * self.critical_vpkm
        return density, (self.noise * density) ** 2 + vague**2


def learn(past: Floats, prior: Diagram, roads: Integers) -> Diagram:
    """Each station's diagram, from readings by [interval, station, channel]. `roads` numbers each station's road.

    Each figure leans on `prior` until its readings outweigh that.
    """
    flow, occupancy, speed = (past[..., channel] for channel in (FLOW, OCCUPANCY, SPEED))
    # Below 12% vehicles are too far apart to be in a queue, whatever the road's speed limit.
    light = np.where(np.isfinite(occupancy), occupancy < 12, speed > 0.5 * prior.free_kmh)
    free = np.clip(quantile_known(np.where(light, speed, np.nan), 0.5, prior.free_kmh, PRIOR_ROWS), 20, 160)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Without speeds, the lighter half of the intervals are taken to run at the free speed.
        lighter = occupancy <= quantile_known(occupancy, 0.5, 10.0, 1)
        moving = np.where(np.isfinite(speed), speed, np.where(lighter, free, np.nan))
        ratios = np.where((occupancy > 1) & (flow > 0) & (moving > 5), flow / moving / occupancy, np.nan)
        per_pct = quantile_known(ratios, 0.5, prior.density_per_pct, PRIOR_ROWS)
        fitted = replace(prior, free_kmh=free, density_per_pct=per_pct)
        density, _ = fitted.measure(past)
        queued = flow / density < CONGESTED_SHARE * free
        # Only a station that has seen queues has shown its capacity; any other has shown a floor to it.
        highest = quantile_known((flow[1:] + flow[:-1]) / 2, 0.97, prior.capacity_vph, PRIOR_ROWS)
        shown = queued.sum(0) / (queued.sum(0) + CONGESTED_PRIOR_ROWS)
        typical = _typical_flows(flow, roads)
        expected = _expected_capacity(typical, highest, shown, prior.capacity_vph, roads)
        capacity = np.maximum(highest, shown * highest + (1 - shown) * expected)
        excess = density - capacity / free
        slopes = np.where(queued & (excess > 0.5 * capacity / free), (capacity - flow) / excess, np.nan)
        # Waves on motorways run at about 18 km/h; a slope far from that is scatter.
        wave = np.clip(quantile_known(slopes, 0.5, prior.wave_kmh, CONGESTED_PRIOR_ROWS), 14, 22)
        # The median second difference of white noise is 1.65 standard deviations, and ignores the fronts of queues.
        level = (density[2:] + density[1:-1] + density[:-2]) / 3
        bends = np.abs(np.diff(density, 2, axis=0)) / level / 1.65
    # Some of that is real: vehicles come in bunches, and a bunch is seen at the next station too.
    noise = np.maximum(quantile_known(SENSOR_SHARE * bends, 0.5, prior.noise, PRIOR_ROWS), 0.03)
    on_diagram = np.clip(np.minimum(free * density, capacity - wave * excess), 0, None)
    flow_scatter = np.sqrt(mean_known((flow - on_diagram) ** 2, prior.flow_scatter_vph**2, PRIOR_ROWS))
    speeds = np.where(density > 0, on_diagram / np.maximum(density, 1e-6), np.nan)
    speed_scatter = np.sqrt(mean_known((speed - speeds) ** 2, prior.speed_scatter_kmh**2, PRIOR_ROWS))
    return Diagram(free, wave, capacity, per_pct, noise, typical, flow_scatter, speed_scatter)


def _expected_capacity(typical: Floats, highest: Floats, shown: Floats, usual: Floats, roads: Integers) -> Floats:
    """The capacity of stations that have not shown theirs, in proportion to their typical flow.

    A station that counts too few would otherwise pass for a bottleneck.
    """
    expected = usual.copy()
    for road in np.unique(roads[np.isfinite(typical)]):
        chosen = np.isfinite(typical) & (roads == road)
        # The usual capacity of the busiest stations counts as a quarter of one that has shown its own.
        usual_ratio = np.quantile(usual[chosen] / typical[chosen], 0.25)
        ratio = (shown[chosen] @ (highest / typical)[chosen] + usual_ratio / 4) / (shown[chosen].sum() + 1 / 4)
        expected[chosen] = np.clip(ratio * typical[chosen], usual[chosen] / 2, 1.2 * usual[chosen])
    return expected


def _typical_flows(flow: Floats, roads: Integers) -> Floats:
    """Fit flow = typical flow of the station * load of the road, so that missing a peak does not lower a station."""
    typical = mean_known(flow)
    # Ten minutes of counts, and enough vehicles that a ratio of two stations means something.
    known = (np.isfinite(flow).sum(0) >= 20) & (typical > 60)
    for road in np.unique(roads[known]):
        chosen = known & (roads == road)
        flows = flow[:, chosen]
        for _ in range(3):
            load = mean_known((flows / typical[chosen]).T)[:, None]
            typical[chosen] = mean_known(flows) / mean_known(np.where(np.isfinite(flows), load, np.nan))
    return np.where(known, typical, np.nan)
