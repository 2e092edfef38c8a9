"""A region's roads from one interval to the next: the chosen model, and the queues, trips and forecasts that follow."""

import copy
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.beliefs import Rounds
from wayside_aggregator.analyses.density.cells import Between, lengths_of
from wayside_aggregator.analyses.density.corridors import (
    Corridors,
    Queue,
    QueueForecast,
    TravelTime,
    TravelTimeForecast,
)
from wayside_aggregator.analyses.density.estimates import Journey, ModelName, Outlook, Picture, chance_of_queue
from wayside_aggregator.analyses.density.estimator import CellEstimator
from wayside_aggregator.analyses.density.forecast.regression import AHEAD_MIN, Forecast, Forecaster
from wayside_aggregator.analyses.density.layout import RoadLayout
from wayside_aggregator.analyses.density.particles import MODELS
from wayside_aggregator.analyses.density.protocol import RoadEstimator
from wayside_aggregator.analyses.density.scores import Score, Scores
from wayside_aggregator.analyses.density.travel import Travel
from wayside_aggregator.analyses.density.waves.channels import DENSITY, SPEED, completed
from wayside_aggregator.analyses.density.waves.estimator import WaveEstimator

# A queue that only counting or journeys reveal is expected to last about as long as an incident does.
UNSEEN_LASTS_MIN = 30.0


class RoadState(NamedTuple):
    """All that is said of the interval that ends at `time`. `forecast` and `free_kmh` are by station."""

    time: float
    picture: Picture
    queues: list[Queue]
    travel_times: list[TravelTime]
    forecast: Forecast
    free_kmh: Floats
    queue_forecasts: list[QueueForecast]
    travel_time_forecasts: list[TravelTimeForecast]
    forecast_scores: list[Score]


class Road:
    """Step n is the interval that ends at `start` + n * `step_s`."""

    def __init__(
        self, layout: RoadLayout, regions: Collection[str], model: ModelName, step_s: float, start: float = 0.0
    ) -> None:
        self.layout, self.step_s, self._start = layout, step_s, start
        self.estimator: RoadEstimator = (
            WaveEstimator(layout, regions, step_s)
            if model == "waves"
            else CellEstimator(layout, regions, MODELS[model], step_s)
        )
        self.cells, known = self.estimator.cells, self.estimator.stations
        self.own = [index for index, station in enumerate(layout.stations) if station.region in regions]
        self.corridors, self.forecaster = Corridors(self.cells), Forecaster(known.km, known.roads, step_s)
        self._between, self._scores, self.travel = Between(self.cells, layout.stations), Scores(), self._new_travel()

    def learn_from(self, history: Sequence[tuple[int, Floats]], start: float) -> None:
        """Take the numbered intervals of some other time, whose step 0 ends at `start`, before the first step."""
        trusted = self.estimator.stations.record_history(history)
        self.estimator.learn_history()
        for (step, _), readings in zip(history, trusted, strict=True):
            self.remember(start + step * self.step_s, readings)

    def remember(self, time: float, trusted: Floats) -> None:
        """Teach the forecasts with an interval that is not estimated."""
        known = self.estimator.stations
        speed, density = completed(trusted, known.diagram)[:, [SPEED, DENSITY]].T
        state = np.column_stack([speed, density / known.lanes])
        self.forecaster.step(time, state, np.isfinite(speed), known.diagram.free_kmh)

    def fork(self) -> "Road | None":
        """One that knows what this does, to go over earlier intervals again. The cell models cannot."""
        if (forked := self.estimator.fork()) is None:
            return None
        other, known = copy.copy(self), self.estimator.stations
        other.estimator, other.corridors = forked, Corridors(self.cells)
        other.forecaster = Forecaster(known.km, known.roads, self.step_s)
        other._scores, other.travel = Scores(), self._new_travel()
        for name, travel in other.travel.items():
            travel.restore_learned(self.travel[name].learned())
        return other

    def step(self, step: int, reported: Floats, journeys: Iterable[Journey] = ()) -> Rounds[RoadState]:
        """Take flow, occupancy and speed by station, NaN where there is none, and the journeys that have ended."""
        estimator, time = self.estimator, self._start + step * self.step_s
        if estimator.last_step != step - 1:
            for travel in self.travel.values():
                travel.start_afresh()
        shifted = [each._replace(time=each.time - self._start) for each in journeys]
        picture = yield from estimator.step(step, reported, shifted)
        now, known, free_kmh = picture.stations, estimator.stations, estimator.free_kmh
        state = np.column_stack([now.speed_kmh, now.density_vpkm / known.lanes])
        forecast = self.forecaster.step(time, state, now.measured, known.diagram.free_kmh)
        self._score_speeds()
        speeds, spreads = (self._between(each / known.diagram.free_kmh) * free_kmh for each in forecast)
        fading = np.exp(-np.array(AHEAD_MIN) / UNSEEN_LASTS_MIN)[:, None]
        speeds = np.minimum(speeds * picture.unseen**fading, np.maximum(speeds, free_kmh))
        trips, trips_ahead = self._trips(time, picture, Outlook(60.0 * np.array(AHEAD_MIN), speeds, spreads), free_kmh)
        return RoadState(
            time,
            picture,
            self.corridors.queues(time, picture.cells),
            trips,
            forecast,
            known.diagram.free_kmh,
            self.corridors.queues_ahead(time, AHEAD_MIN, speeds, chance_of_queue(speeds, spreads, free_kmh)),
            trips_ahead,
            self._scores.close(time, self.step_s),
        )

    def _new_travel(self) -> dict[str, Travel]:
        """By corridor, under a name that changes with its ends."""
        lengths_km = lengths_of(self.cells)
        return {
            f"{road} {from_km:.3f} {to_km:.3f}": Travel(road, cells, lengths_km, self.step_s)
            for (road, from_km, to_km), cells in zip(self.corridors.extents, self.corridors.slices, strict=True)
        }

    def _trips(
        self, time: float, picture: Picture, forecast: Outlook, free_kmh: Floats
    ) -> tuple[list[TravelTime], list[TravelTimeForecast]]:
        trips, ahead, corridors = [], [], self.corridors
        for extent, travel, clear_s in zip(
            corridors.extents, self.travel.values(), corridors.clear_s(free_kmh), strict=True
        ):
            now, *later = travel.step(picture, forecast, clear_s, self._scores)
            trips.append(TravelTime(time, *extent, *now, clear_s))
            ahead += [
                TravelTimeForecast(time, *extent, minutes, *trip)
                for minutes, trip in zip(AHEAD_MIN, later, strict=True)
            ]
        return trips, ahead

    def _score_speeds(self) -> None:
        for minutes, misses, spreads in self.forecaster.outcomes:
            for stations in self.estimator.stations.roads:
                heard, road = stations[np.isfinite(misses[1, stations])], self.layout.stations[stations[0]].road
                self._scores.add(road, "speed_kmh", minutes, misses[:, heard], spreads[heard])
