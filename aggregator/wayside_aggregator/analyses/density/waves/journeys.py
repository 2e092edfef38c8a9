"""Correct the map with the travel times of vehicles that were recognised at two stations.

A journey is over before it is known, so it is compared with what the map said while it was under way. A Kalman filter
follows the log ratio of the two for each pair of stations, and the time that the map lacks is added to the cells
between them in proportion to how unsure each is. Trucks are slower than the stream on a clear road, so each pair also
learns its usual ratio.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats
from wayside_aggregator.analyses.density.diagram import WAVE_KMH
from wayside_aggregator.analyses.density.estimates import SLOWEST_KMH, Journey, chance_of_queue
from wayside_aggregator.analyses.density.waves.traffic import Traffic

# A journey that began longer ago than this is not used.
MEMORY_S = 2700.0
# The map's error lasts about this long, and is about this large, as a log ratio.
LASTS_S, MAP_ERROR = 600.0, 0.25
# Drivers differ by about this. One who is further off than three times the expected scatter stopped, or is a mismatch.
DRIVER_ERROR, OUTLIER_DEVIATIONS = 0.12, 3.0
# The usual ratio is the median of this many journeys on a road that the map took to be clear.
USUAL_JOURNEYS = 200
CLEAR_SHARE = 0.85
# For a pair of stations in one interval. More would add work and little else.
MAX_JOURNEYS = 5


@dataclass
class _Link:
    time: float
    error: float = 0.0
    variance: float = MAP_ERROR**2
    when_clear: deque[float] = field(default_factory=lambda: deque([0.0], USUAL_JOURNEYS))

    def age_to(self, time: float) -> None:
        kept = math.exp(-max(time - self.time, 0) / LASTS_S)
        self.error, self.variance = kept * self.error, kept**2 * self.variance + (1 - kept**2) * MAP_ERROR**2
        self.time = max(time, self.time)


class Journeys:
    def __init__(self, places: Mapping[int, tuple[int, float]], lengths_km: Floats, step_s: float) -> None:
        """`places` gives each station's corridor, and its place counted in cells from the region's first."""
        self._places, self._lengths_km, self._step_s = places, lengths_km, step_s
        # Each interval's end, and the seconds that the uncorrected map needed to reach each cell's start.
        self._maps: deque[tuple[float, Floats]] = deque(maxlen=math.ceil(MEMORY_S / step_s) + 1)
        self._links: dict[tuple[int, int], _Link] = {}

    def refine(
        self, traffic: Traffic, time: float, arrived: Iterable[Journey], free_kmh: Floats, settled: Bools
    ) -> None:
        """In `settled` cells, whose speed was measured or found by counting, only the time to cross is corrected."""
        seconds = 3600 * self._lengths_km / traffic.driving_kmh
        self._maps.append((time, np.r_[0, np.cumsum(seconds)]))
        clear = np.r_[0, np.cumsum(3600 * self._lengths_km / free_kmh)]
        for journey in arrived:
            self._learn(journey, clear)
        extra, votes = np.zeros((2, len(seconds)))
        # How unsure each cell's time is.
        doubts = seconds * traffic.speed_sd / (traffic.speed_kmh + WAVE_KMH)
        for (start, end), link in self._links.items():
            if time - link.time < 3 * LASTS_S:
                between = slice(int(self._places[start][1]), int(self._places[end][1]) + 1)
                error = link.error * math.exp(-max(time - link.time, 0) / LASTS_S)
                # Where pairs overlap, the shorter says more of each cell.
                vote, lacking = 1 / (between.stop - between.start), math.expm1(error) * seconds[between].sum()
                extra[between] += vote * lacking * doubts[between] / doubts[between].sum()
                votes[between] += vote
        cells = np.flatnonzero(votes)
        wanted = 3600 * self._lengths_km[cells] / np.maximum(seconds[cells] + extra[cells] / votes[cells], 1e-3)
        driving = traffic.driving_kmh[cells]
        faster = np.clip(wanted, SLOWEST_KMH, np.maximum(free_kmh[cells], driving)) / driving
        traffic.driving_kmh[cells] *= faster
        faster[settled[cells]] = 1
        before = chance_of_queue(traffic.speed_kmh, traffic.speed_sd, free_kmh)
        traffic.speed_kmh[cells] *= faster
        # Along the congested branch of the diagram.
        traffic.density_vpkm[cells] *= (driving + WAVE_KMH) / (faster * driving + WAVE_KMH)
        change = chance_of_queue(traffic.speed_kmh, traffic.speed_sd, free_kmh) - before
        traffic.congested = np.clip(traffic.congested + change, 0, 1)

    def _learn(self, journey: Journey, clear: Floats) -> None:
        start, end = (self._places.get(each) for each in (journey.from_station, journey.to_station))
        if start is None or end is None or start[0] != end[0] or start[1] >= end[1] or journey.travel_time_s <= 0:
            return
        began = journey.time - journey.travel_time_s
        during = [reached for time, reached in self._maps if began < time < journey.time + self._step_s]
        if not during or began < self._maps[0][0] - self._step_s:
            return
        expected = _drive(during, start[1], end[1])
        link = self._links.setdefault((journey.from_station, journey.to_station), _Link(journey.time))
        link.age_to(journey.time)
        ratio, usual = math.log(journey.travel_time_s / expected), median(link.when_clear)
        if _drive([clear], start[1], end[1]) > CLEAR_SHARE * expected:
            # A long delay is a queue that no station sees, and no part of the usual.
            if abs(ratio) < OUTLIER_DEVIATIONS * DRIVER_ERROR:
                link.when_clear.append(ratio)
            ratio -= usual
        scatter = link.variance + DRIVER_ERROR**2
        surprise = ratio - link.error
        if abs(surprise) > OUTLIER_DEVIATIONS * math.sqrt(scatter):
            # One such vehicle changes nothing. A run of them widens the filter until they are believed.
            link.variance *= 2
            return
        link.error += link.variance / scatter * surprise
        link.variance *= DRIVER_ERROR**2 / scatter


def latest_of(journeys: Iterable[Journey]) -> list[Journey]:
    """The last few between each pair of stations, in order of time."""
    taken: Counter[tuple[int, int]] = Counter()
    kept = []
    for journey in sorted(journeys, reverse=True):
        taken[journey.from_station, journey.to_station] += 1
        if taken[journey.from_station, journey.to_station] <= MAX_JOURNEYS:
            kept.append(journey)
    return kept[::-1]


def _drive(maps: list[Floats], start: float, end: float) -> float:
    """The seconds between two places, for a vehicle that covers an equal part of the way on each of these maps."""
    marks = np.linspace(start, end, len(maps) + 1).tolist()

    def at(reached: Floats, place: float) -> float:
        cell = min(int(place), len(reached) - 2)
        return float(reached[cell] + (place - cell) * (reached[cell + 1] - reached[cell]))

    return sum(at(reached, marks[part + 1]) - at(reached, marks[part]) for part, reached in enumerate(maps))
