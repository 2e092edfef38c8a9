"""Traffic through one site at a set flow, with no road behind it: for tests, and loads that no driver sustains."""

import numpy as np

from wayside_sim.road.truth import SITE_AFTER_M, SITE_BEFORE_M, Crossing
from wayside_sim.road.vehicles import Factory


def steady_crossings(
    start: float,
    duration_s: float,
    lanes: int = 2,
    flow_vph: float = 1200,
    speed_kmh: float = 95,
    truck_share: float = 0.15,
    seed: int = 1,
) -> list[Crossing]:
    """`flow_vph` is per lane. Every vehicle has passed the site's sensors by the end."""
    random = np.random.default_rng(seed)
    factory, crossings = Factory(random), []
    for lane in range(1, lanes + 1):
        vehicles = [factory.any(truck_share) for _ in range(round(flow_vph * duration_s / 3600))]
        speeds = speed_kmh / 3.6 * random.uniform(0.97, 1.03, len(vehicles))
        # Bumper to bumper, nobody is closer than 3 m and 0.45 s; the time left over is shared out at random.
        least_s = np.array([each.length_m + 3 for each in vehicles]) / speeds + 0.45
        edge_s = 2 + (SITE_BEFORE_M + SITE_AFTER_M) * 3.6 / speed_kmh
        if (spare_s := duration_s - least_s.sum() - 2 * edge_s) < 0:
            raise ValueError("these vehicles do not fit in a lane at this speed")
        times = start + edge_s + least_s.cumsum() - least_s + np.sort(random.uniform(0, spare_s, len(vehicles)))
        for vehicle, speed, time in zip(vehicles, speeds, times, strict=True):
            front_m = np.array([-SITE_BEFORE_M, SITE_AFTER_M + vehicle.length_m])
            crossings.append(Crossing(vehicle, lane, time + front_m / speed, front_m))
    return sorted(crossings, key=lambda crossing: crossing.time)
