"""The state of the cells while it is being refined, in the road's own units."""

from dataclasses import dataclass

from wayside_aggregator.analyses.density.arrays import Bools, Floats


@dataclass
class Traffic:
    """By cell. Conservation and matched journeys change it in place."""

    speed_kmh: Floats
    speed_sd: Floats
    density_vpkm: Floats
    density_sd: Floats
    flow_vph: Floats
    flow_sd: Floats
    # The speed that gives the mean time to cross the cell, which is below the mean speed where that is uncertain.
    driving_kmh: Floats
    congested: Floats

    def take(self, other: "Traffic", cells: Bools) -> None:
        for name, values in vars(self).items():
            values[cells] = getattr(other, name)[cells]
