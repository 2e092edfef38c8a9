"""Go over a file's intervals a second time, with all that was learned from it and the readings that followed each."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wayside_aggregator.analyses.density.batch import by_last_step
from wayside_aggregator.analyses.density.corridors import Corridors
from wayside_aggregator.analyses.density.estimates import MAX_GAP_STEPS, Journey, Outlook, Picture
from wayside_aggregator.analyses.density.files import Series
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.road import Road, RoadState

# A trip is driven through this much of what followed. After that, and after the readings end, speeds stay as they are.
FOLLOWED_S = 4 * 3600.0


def pictures(road: Road, trusted: Series, journeys: Iterable[Journey]) -> Iterator[Picture]:
    """Each interval's picture. `road` has been over `trusted` once, and its model is one that can fork."""
    again, ended = road.estimator.fork(trusted.readings), by_last_step(trusted, journeys)
    assert again is not None
    for step, reported in trusted.readings.items():
        shifted = [each._replace(time=each.time - trusted.start) for each in ended[step]]
        yield alone(again.step(step, reported, shifted))


def revised(road: Road, states: Sequence[RoadState], seen: Sequence[Picture]) -> Iterator[RoadState]:
    """The states with these pictures, their queues, and the trips through them. Forecasts stay as they were made."""
    corridors, times = Corridors(road.cells), np.array([state.time for state in states])
    speeds = np.array([each.driving_kmh for each in seen])
    spreads = np.array([each.cells.speed_sd for each in seen])
    # The last interval before each long gap, and the last of all.
    ends = np.append(np.flatnonzero(np.diff(times) > MAX_GAP_STEPS * road.step_s), len(times) - 1)
    for index, (state, picture) in enumerate(zip(states, seen, strict=True)):
        last = min(index + math.ceil(FOLLOWED_S / road.step_s), ends[np.searchsorted(ends, index)])
        later = slice(index, last + 1)
        # An interval's speeds are those of its middle.
        outlook = Outlook(times[later] - state.time - road.step_s / 2, speeds[later], spreads[later])
        yield state._replace(
            picture=picture,
            queues=corridors.queues(state.time, picture.cells),
            travel_times=corridors.trips_through(state.time, outlook, road.estimator.free_kmh),
        )
