"""Run a road over a file's readings, in one process."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from wayside_aggregator.analyses.density.estimates import Journey
from wayside_aggregator.analyses.density.files import Series
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.road import Road, RoadState


def by_last_step(series: Series, journeys: Iterable[Journey]) -> defaultdict[int, list[Journey]]:
    ended: defaultdict[int, list[Journey]] = defaultdict(list)
    for journey in journeys:
        ended[math.ceil((journey.time - series.start) / series.step_s)].append(journey)
    return ended


def estimate(road: Road, series: Series, journeys: Iterable[Journey] = ()) -> Iterator[RoadState]:
    ended = by_last_step(series, journeys)
    for step, reported in series.readings.items():
        yield alone(road.step(step, reported, ended[step]))
