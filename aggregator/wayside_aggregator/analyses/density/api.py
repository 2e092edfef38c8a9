"""Estimate a road from tables of detector readings, by the models that a region runs."""

from functools import cached_property, partial
from pathlib import Path
from typing import Unpack, get_args

from tqdm import tqdm

from wayside.detectors.options import DetectorKeywords, detector_options_of
from wayside.errors import WaysideError, check_choice
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside_aggregator.analyses.density import batch, files
from wayside_aggregator.analyses.density.estimates import ModelName
from wayside_aggregator.analyses.density.hindsight import pictures, revised
from wayside_aggregator.analyses.density.results import TABLES, Results
from wayside_aggregator.analyses.density.road import Road, RoadState

_NUMBERS = ("density_vpkm", "density_sd", "flow_vph", "speed_kmh", "occupancy_pct", "congested", "flow_sd", "speed_sd")


class RoadEstimate:
    """What `estimate_road` found. Each table is made when it is first read, and `time` is the end of an interval."""

    def __init__(self, road: Road, states: list[RoadState], call: Call) -> None:
        self._road, self._states, self._call = road, states, call

    @cached_property
    def stations(self) -> Result:
        """Density, flow, speed and the probability of a queue at every station, silent ones too."""
        rows = (
            [
                state.time,
                station.name,
                *(getattr(now, each)[index] for each in _NUMBERS),
                "measured" if now.measured[index] else "estimated",
            ]
            for state in self._states
            for now in [state.picture.stations]
            for index, station in enumerate(self._road.layout.stations)
        )
        columns = {"time": float, "station": str, **dict.fromkeys(_NUMBERS, float), "source": str}
        return self._call.result(columns, rows, station="stations.station")

    @cached_property
    def cells(self) -> Result:
        """The same for every stretch of road, as a database's `density` table has it."""
        return self._table("density")

    @cached_property
    def queues(self) -> Result:
        return self._table("queues")

    @cached_property
    def travel_times(self) -> Result:
        return self._table("travel_times")

    @cached_property
    def forecasts(self) -> Result:
        """Each station's speed 5, 15 and 30 minutes ahead."""
        return self._table("forecasts")

    @cached_property
    def queue_forecasts(self) -> Result:
        return self._table("queue_forecasts")

    @cached_property
    def travel_time_forecasts(self) -> Result:
        return self._table("travel_time_forecasts")

    @cached_property
    def scores(self) -> Result:
        """The errors of the travel times and forecasts beside those of "as now", by quarter of an hour."""
        return self._table("forecast_scores")

    def plot(self, path: FilePath) -> None:
        """Draw the road over time, as .png, .svg or .pdf."""
        from wayside_aggregator.analyses.density.plot import draw

        times, cells = [each.time for each in self._states], [each.picture.cells for each in self._states]
        draw(Path(path), self._road.cells, times, cells, self._road.step_s)

    def _table(self, table: str) -> Result:
        results, columns = Results(self._road), {}
        for name, kind in TABLES[table].columns.items():
            columns["station" if (table, name) == ("forecasts", "site") else name] = kind
        rows = (row for state in self._states for row in results.rows(table, state))
        return self._call.result(columns, rows, station="stations.station", site="stations.station")


def estimate_road(
    detectors: TableLike,
    stations: TableLike,
    history: TableLike | None = None,
    *,
    journeys: TableLike | None = None,
    model: ModelName = "waves",
    hindsight: bool = False,
    returns: Returns | None = None,
    **reading: Unpack[DetectorKeywords],
) -> RoadEstimate:
    """Estimate density, flow and speed at every station and between them, each from readings up to its own time.

    `detectors` and `history` have time, station, and any of lane, count, occupancy_pct and speed_kmh. `stations` has
    station, position_km and lanes. `journeys` has time, from_station, to_station and travel_time_s.

    With `hindsight` the stations, cells, queues and travel times use the readings after each moment too. Forecasts
    stay as they would have been made.
    """
    check_choice("model", model, get_args(ModelName))
    if hindsight and model != "waves":
        raise WaysideError(f"the {model} model has no hindsight; leave out --model")
    with Call(returns) as call:
        options, today = detector_options_of(reading), call.path(detectors, "detectors")
        past, matched = call.optional_path(history, "history"), call.optional_path(journeys, "journeys")
        layout, (series, *before) = files.read(call.path(stations, "stations"), [today, *filter(None, [past])], options)
        trips = [] if matched is None else files.read_journeys(matched, layout.stations, options)
        if matched is not None and model != "waves":
            raise WaysideError(f"the {model} model cannot use journeys; leave out --model", matched)
        road = Road(layout, [""], model, series.step_s, series.start)
        for earlier in before:
            if min(len(earlier.readings), len(series.readings)) > 1 and earlier.step_s != series.step_s:
                raise WaysideError(
                    f"has intervals of {earlier.step_s:g} s, and {today.name} of {series.step_s:g} s", past
                )
            road.learn_from(list(earlier.readings.items()), earlier.start)
        progress = partial(tqdm, total=len(series.readings), disable=None, delay=2, leave=False)
        states, trusted = [], {}
        for step, state in zip(series.readings, progress(batch.estimate(road, series, trips)), strict=True):
            # The outlook is ten times the size of the rest, and has served its turn.
            states.append(state._replace(picture=state.picture._replace(outlook=None)))
            trusted[step] = road.estimator.stations.past[-1]
        if hindsight and states:
            seen = list(progress(pictures(road, series._replace(readings=trusted), trips)))
            states = list(revised(road, states, seen))
        return RoadEstimate(road, states, call)
