"""All that the model has learned of a region's roads, and when it learns more."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.layout import Station
from wayside_aggregator.analyses.density.stations import Stations
from wayside_aggregator.analyses.density.waves import offsets
from wayside_aggregator.analyses.density.waves.calibration import Calibration
from wayside_aggregator.analyses.density.waves.channels import SPEED, Levels, departures
from wayside_aggregator.analyses.density.waves.covariance import Covariance

# (intervals remembered, intervals between lessons): a young model learns often, as each interval changes much.
LESSONS = ((60, 10), (240, 20), (960, 60), (np.inf, 120))
# When a whole road falls silent, the rest wait for the next interval.
MAX_FITS_A_STEP = 40
# Until a few stations have been compared, their speeds are taken to be off by this share.
USUAL_SPEED_BIAS, USUAL_STATIONS = 0.04, 3
# A station is biased if its free speed is this far from both neighbours', as a log ratio: more than stations usually
# scatter, and less than a road that really is slower there.
LEAST_BIAS, MOST_BIAS = 3 * USUAL_SPEED_BIAS, 0.35


class Knowledge:
    def __init__(self, stations: Sequence[Station], regions: Collection[str], step_s: float) -> None:
        self.step_s = step_s
        self.stations = Stations(stations, regions, step_s)
        self.calibration = Calibration.usual()
        # By border: what the neighbour last said that it has learned.
        self.opinions: dict[int, Sequence[float]] = {}
        # By silent station: the two neighbours that its offsets were learned beside, and their weights.
        self.offsets: dict[int, tuple[list[int], Floats]] = {}
        # By station: the neighbours beside which it was last fitted, unless it has reported since.
        self._tried: dict[int, list[int]] = {}
        self._first_step: int | None = None
        self.refresh()

    def refresh(self) -> None:
        """Derive what follows from the diagrams and the calibration, after either has changed."""
        known = self.stations
        self.levels = Levels.of_stations(known.diagram, known.lanes, known.km, known.roads)
        self.road_levels = self.levels._replace(free_kmh=_unbiased(known))
        self.covariance = Covariance(self.calibration.pooled([*self.opinions.values()]), self.step_s)
        self.speed_bias = _speed_bias(known)

    def consider(self, opinions: Mapping[int, Sequence[float]]) -> None:
        if any(self.opinions.get(border) != opinion for border, opinion in opinions.items()):
            self.opinions |= opinions
            self.refresh()

    def lesson_due(self, step: int) -> bool:
        """Lessons count from the first step, so that the same traffic gives the same map at any time of day."""
        if self._first_step is None:
            self._first_step = step
        every = next(every for rows, every in LESSONS if len(self.stations.past) < rows)
        return (step - self._first_step) % every == 0

    def learn(self, passes: int = 1) -> None:
        known = self.stations
        known.learn()
        self.refresh()
        lately = np.isfinite(known.learned_from[-LESSONS[-1][1] :]).sum(axis=(0, 2))
        self._tried = {station: pair for station, pair in self._tried.items() if not lately[station]}
        heard = np.isfinite(known.learned_from).any(axis=2).sum(axis=0)
        self.calibration.learn(self._past, heard, known.km, known.roads, self.step_s, passes)
        self.refresh()

    def windows(self, known: Stations) -> Floats:
        """[station, interval, channel]: the departures in the last window of these readings."""
        return departures(known.recent(self.covariance.window), self.stations.diagram, self.levels).swapaxes(0, 1)

    def as_read(self, field: Floats, windows: Floats, learning: bool) -> Floats:
        """[station, channel]: the field at each station, with the offsets of those that are silent."""
        read, fits, silent = field.copy(), 0, []
        for road in self.stations.roads:
            heard = np.isfinite(windows[road, :, SPEED])
            reporting = np.flatnonzero(heard[:, -2:].any(axis=1))
            for place in np.flatnonzero(~heard[:, -1]).tolist():
                station, pair = int(road[place]), road[offsets.neighbours_of(place, reporting)].tolist()
                if learning and len(pair) == 2 and self._tried.get(station) != pair and fits < MAX_FITS_A_STEP:
                    fits += self._fit(station, pair)
                if station in self.offsets:
                    silent.append(station)
        if silent:
            pairs, weights = (np.array(each) for each in zip(*map(self.offsets.__getitem__, silent), strict=True))
            terms = offsets.features(field[silent], windows[pairs].transpose(0, 3, 1, 2))
            read[silent] += np.einsum("sf,sfc->sc", terms, weights)
        return read

    def _fit(self, station: int, pair: list[int]) -> bool:
        """Whether there was anything to fit. Offsets outlive the readings that they were learned from."""
        self._tried[station], triple = pair, np.array([*pair, station])
        if not self.stations.seen[station]:
            return False
        weights = offsets.fit(self._past(triple), self.stations.km[triple], self.calibration, self.step_s)
        if weights is not None:
            self.offsets[station] = pair, weights
        return True

    def _past(self, chosen: Integers) -> Floats:
        levels = Levels(*(each[chosen] for each in self.levels))
        return departures(self.stations.learned_from[:, chosen], self.stations.diagram.at(chosen), levels)


def _unbiased(known: Stations) -> Floats:
    """The road's free speed at each station: its own, or if it is biased the median of that and its two neighbours'.

    A change of speed limit that two stations share is kept, as it is their median.
    """
    road_kmh = known.diagram.free_kmh.copy()
    for road in known.roads:
        if len(heard := road[known.seen[road]]):
            own = road_kmh[heard]
            medians = np.median(sliding_window_view(np.pad(own, 1, "edge"), 3), axis=1)
            apart = np.abs(np.log(own / medians))
            road_kmh[heard] = np.where((apart > LEAST_BIAS) & (apart < MOST_BIAS), medians, own)
    return road_kmh


def _speed_bias(known: Stations) -> float:
    """How far a station's speeds are off, as a share: judged by how the free speeds of neighbours differ."""
    free = np.log(known.diagram.free_kmh)
    squares = np.concatenate([np.diff(free[road[known.seen[road]]]) ** 2 / 2 for road in known.roads])
    return float(np.sqrt((squares.sum() + USUAL_STATIONS * USUAL_SPEED_BIAS**2) / (len(squares) + USUAL_STATIONS)))
