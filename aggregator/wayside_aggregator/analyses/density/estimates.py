"""What every model gives for an interval, and what counts as a queue."""

from typing import Literal, NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats, normal_below
from wayside_aggregator.analyses.density.diagram import CONGESTED_SHARE

ModelName = Literal["waves", "extended", "paper"]

# An hour at 30 s. A longer gap with no reading at all is left out, and the model starts afresh after it.
MAX_GAP_STEPS = 120
# Traffic is not queueing above this, however fast the road is when clear.
QUEUE_KMH = 70.0
# Even a standing queue moves in the end; this bounds a cell's travel time.
SLOWEST_KMH = 3.0


class Estimates(NamedTuple):
    """By cell or by station. Density and flow are over all lanes; `congested` is a probability."""

    density_vpkm: Floats
    density_sd: Floats
    flow_vph: Floats
    flow_sd: Floats
    speed_kmh: Floats
    speed_sd: Floats
    occupancy_pct: Floats
    congested: Floats
    measured: Bools


class Outlook(NamedTuple):
    """[moment, cell]: the speeds at which a driver will cover the road at some `seconds` from now, in rising order."""

    seconds: Floats
    speed_kmh: Floats
    speed_sd: Floats


class Picture(NamedTuple):
    """One interval. `stations` is what each station read or would have read, with its own bias."""

    cells: Estimates
    stations: Estimates
    # The next minutes, from a model that follows waves.
    outlook: Outlook | None = None
    # By cell: the factor on its speed that counting and journeys found, of which the stations know nothing.
    unseen: Floats | float = 1.0

    @property
    def driving_kmh(self) -> Floats:
        """By cell: the speed that gives the mean time to cross it in this interval."""
        return self.outlook.speed_kmh[0] if self.outlook else np.maximum(self.cells.speed_kmh, SLOWEST_KMH)


class Journey(NamedTuple):
    """A vehicle that was recognised at two stations, by their numbers. `time` is when it reached the second."""

    time: float
    from_station: int
    to_station: int
    travel_time_s: float


def chance_of_queue(speed_kmh: Floats, speed_sd: Floats, free_kmh: Floats) -> Floats:
    return normal_below((np.minimum(CONGESTED_SHARE * free_kmh, QUEUE_KMH) - speed_kmh) / np.maximum(speed_sd, 0.1))
