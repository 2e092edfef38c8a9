"""One corridor's travel times, now and ahead, each scored when its trip has been driven.

The truth of a trip is the time that a driver takes through the maps as they then turn out. Those have heard the
stations and the matched journeys, so the score needs neither plates nor trucks, and gains from both.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayside.durations import DAY_S
from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.estimates import SLOWEST_KMH, Outlook, Picture
from wayside_aggregator.analyses.density.forecast.regression import AHEAD_MIN
from wayside_aggregator.analyses.density.leaning import Candidates, Leaning
from wayside_aggregator.analyses.density.scores import Scores
from wayside_aggregator.analyses.density.trips import Trip, drive

HORIZONS_MIN = (0, *AHEAD_MIN)
# A forecast may bring a cell down to this, and keep one that is slower so. Time goes as one over speed, so below it
# an error of a few km/h would multiply the trip.
CRAWL_KMH = 20.0
# A trip that has not ended after this long is not scored.
LONGEST_TRIP_S = DAY_S


class _Answer(NamedTuple):
    candidates: Candidates
    stated: Trip


class Drivers:
    """One sets off at the end of every interval, and goes at the speeds of the intervals that follow."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        # Oldest first: where each is, counted in cells.
        self._places = np.zeros(0)

    def advance(self, cell_seconds: Floats) -> list[tuple[int, float]]:
        """Drive for an interval. Returns those who arrived: how many intervals ago each set off, and its seconds."""
        reached, edges = np.r_[0, np.cumsum(cell_seconds)], np.arange(len(cell_seconds) + 1)
        clocks = np.interp(self._places, edges, reached) + self._step_s
        ages, arrived = np.arange(len(clocks), 0, -1), clocks >= reached[-1]
        seconds = ages * self._step_s - (clocks - reached[-1])
        under_way = ~arrived & (ages * self._step_s < LONGEST_TRIP_S)
        self._places = np.append(np.interp(clocks[under_way], reached, edges), 0)
        return list(zip(ages[arrived].tolist(), seconds[arrived].tolist(), strict=True))


class Travel:
    def __init__(self, road: str, cells: slice, lengths_km: Floats, step_s: float) -> None:
        """`lengths_km` is of all the region's cells, and `cells` are the corridor's."""
        self._road, self._cells, self._lengths_km, self._step_s = road, cells, lengths_km, step_s
        self._leanings = [Leaning.unscored(60.0 * minutes) for minutes in HORIZONS_MIN]
        self._leads = [round(60 * minutes / step_s) for minutes in HORIZONS_MIN]
        self.start_afresh()

    def start_afresh(self) -> None:
        """Trips that were under way when the maps broke off have no truth."""
        self._drivers = Drivers(self._step_s)
        # By interval, newest last, and then by horizon.
        self._answers: deque[list[_Answer]] = deque(maxlen=int(LONGEST_TRIP_S / self._step_s) + self._leads[-1] + 2)

    def learned(self) -> list[dict[str, list[float]]]:
        names = ("losses", "errors", "trips")
        return [{name: getattr(each, name).tolist() for name in names} for each in self._leanings]

    def restore_learned(self, saved: Sequence[Mapping[str, list[float]]]) -> None:
        for horizon, arrays in enumerate(saved):
            losses, errors, trips = (np.array(arrays[name]) for name in ("losses", "errors", "trips"))
            self._leanings[horizon] = replace(self._leanings[horizon], losses=losses, errors=errors, trips=trips)

    def step(self, picture: Picture, forecast: Outlook, clear_s: float, scores: Scores) -> list[Trip]:
        """The trips of those who set off now and at each horizon. "As now" for the later ones is the first."""
        cells, lengths_km = self._cells, self._lengths_km
        present_kmh = np.maximum(picture.cells.speed_kmh, SLOWEST_KMH)
        present = Outlook(np.zeros(1), present_kmh[None], picture.cells.speed_sd[None])
        waves = picture.outlook or present
        for age, true_s in self._drivers.advance(3600 * lengths_km[cells] / picture.driving_kmh[cells]):
            self._score(age, true_s, scores)
        on_map = drive(present, cells, lengths_km, 0)
        answers = [self._answer(0, Candidates(on_map.seconds, drive(waves, cells, lengths_km, 0).seconds, clear_s))]
        forecast = forecast._replace(speed_kmh=np.maximum(forecast.speed_kmh, np.minimum(present_kmh, CRAWL_KMH)))
        for horizon, minutes in enumerate(AHEAD_MIN, 1):
            model_s = drive(forecast, cells, lengths_km, 60 * minutes).seconds
            answers.append(self._answer(horizon, Candidates(answers[0].stated.seconds, model_s, clear_s)))
        # The score cannot see the map's own error, which comes on top of what it finds.
        answers = [
            each._replace(stated=each.stated._replace(sd=math.hypot(each.stated.sd, on_map.sd))) for each in answers
        ]
        self._answers.append(answers)
        return [each.stated for each in answers]

    def _answer(self, horizon: int, candidates: Candidates) -> _Answer:
        leaning = self._leanings[horizon]
        seconds = float(candidates.blended(leaning.shares))
        return _Answer(candidates, Trip(seconds, seconds * leaning.relative_sd(candidates)))

    def _score(self, age: int, true_s: float, scores: Scores) -> None:
        """Score all that was said of the trip that began `age` intervals ago."""
        for horizon, (minutes, lead) in enumerate(zip(HORIZONS_MIN, self._leads, strict=True)):
            if age + lead <= len(self._answers):
                candidates, stated = self._answers[-age - lead][horizon]
                self._leanings[horizon].score(candidates, stated.seconds, true_s, self._step_s)
                misses = np.array([[stated.seconds], [candidates.as_now], [candidates.model]]) / true_s - 1
                scores.add(self._road, "travel_time_pct", minutes, 100 * misses, np.array([100 * stated.sd / true_s]))
