"""The tables that the analysis writes, live and to files, and their rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.cells import lengths_of
from wayside_aggregator.analyses.density.corridors import Queue, QueueForecast, TravelTime, TravelTimeForecast
from wayside_aggregator.analyses.density.estimates import Estimates, chance_of_queue
from wayside_aggregator.analyses.density.forecast.regression import AHEAD_MIN
from wayside_aggregator.analyses.density.layout import Cell
from wayside_aggregator.analyses.density.scores import Score
from wayside_aggregator.storage.schema import TableSpec

if TYPE_CHECKING:
    from wayside_aggregator.analyses.density.road import Road, RoadState

Rows = list[list[Any]]
_PLACE = {"time": float, "road": str, "from_km": float, "to_km": float}
_KEY = ["time", "road", "from_km"]
_NUMBERS = Estimates._fields[:-1]
_FORECAST = {"ahead_min": int, "speed_kmh": float, "speed_sd": float, "congested": float}
PRESENT = {
    "density": TableSpec(
        {**_PLACE, "site": str, "source": str, **dict.fromkeys(_NUMBERS, float)}, _KEY, [["site", "time"]]
    ),
    "queues": TableSpec(get_type_hints(Queue), _KEY),
    "travel_times": TableSpec(get_type_hints(TravelTime), _KEY),
}
AHEAD = {
    "forecasts": TableSpec(
        {"time": float, "site": str, **_FORECAST, "road": str, "position_km": float},
        ["time", "road", "site", "ahead_min"],
    ),
    "queue_forecasts": TableSpec(get_type_hints(QueueForecast), [*_KEY, "ahead_min"]),
    "travel_time_forecasts": TableSpec(get_type_hints(TravelTimeForecast), [*_KEY, "ahead_min"]),
}
SCORES = {"forecast_scores": TableSpec(get_type_hints(Score), ["time", "road", "quantity", "ahead_min"])}
TABLES = PRESENT | AHEAD | SCORES


def rounded(row: Sequence[Any]) -> list[Any]:
    return [round(each, 3) if isinstance(each, float) else each for each in row]


class Results:
    """Makes the rows of a road's tables. `density` comes in the model's own cells, or merged into the layout's."""

    def __init__(self, road: "Road") -> None:
        self._road, self._parents, self._lengths_km = road, road.estimator.parents, lengths_of(road.cells)
        self._fine = self._places(road.cells)
        regions = {cell.region for cell in road.cells}
        self._coarse = self._places([cell for cell in road.layout.cells if cell.region in regions])

    def rows(self, table: str, report: "RoadState", fine: bool = True) -> Rows:
        if table == "density":
            return self.density(report.time, report.picture.cells, fine)
        if table == "forecasts":
            return self._forecasts(report)
        return [rounded(row) for row in getattr(report, table)]

    def density(self, time: float, cells: Estimates, fine: bool) -> Rows:
        if not fine and len(self._coarse) < len(self._fine):
            cells = self._merged(cells)
        numbers = np.column_stack(cells[: len(_NUMBERS)]).round(2).tolist()
        return [
            [time, *place, "measured" if measured else "estimated", *values]
            for place, measured, values in zip(
                self._fine if fine else self._coarse, cells.measured.tolist(), numbers, strict=True
            )
        ]

    def coarsened(self, rows: Sequence[Sequence[Any]]) -> Rows | None:
        """One interval's stored `density` rows, merged. None unless they are the road's fine cells."""
        by_place = {(road, from_km): values for _, road, from_km, _, _, *values in rows}
        ordered = [by_place[road, from_km] for road, from_km, *_ in self._fine if (road, from_km) in by_place]
        if not len(self._coarse) < len(self._fine) == len(ordered) == len(rows):
            return None
        numbers = np.array([values for _, *values in ordered], dtype=float)
        measured = np.array([source == "measured" for source, *_ in ordered])
        return self.density(rows[0][0], Estimates._make([*numbers.T, measured]), fine=False)

    def _places(self, cells: Sequence[Cell]) -> Rows:
        stations = self._road.layout.stations
        return [[*rounded(cell[:3]), None if cell.station is None else stations[cell.station].name] for cell in cells]

    def _merged(self, cells: Estimates) -> Estimates:
        """Means along each cell. A spread stays that at a point, so it takes in how the parts differ."""

        def mean(values: Floats) -> Floats:
            return np.bincount(self._parents, self._lengths_km * values) / np.bincount(self._parents, self._lengths_km)

        def with_spread(values: Floats, spread: Floats) -> tuple[Floats, Floats]:
            return mean(values), np.sqrt(mean(spread**2 + (values - mean(values)[self._parents]) ** 2))

        return Estimates(
            *with_spread(cells.density_vpkm, cells.density_sd),
            *with_spread(cells.flow_vph, cells.flow_sd),
            *with_spread(cells.speed_kmh, cells.speed_sd),
            mean(cells.occupancy_pct),
            mean(cells.congested),
            np.bincount(self._parents, cells.measured) > 0,
        )

    def _forecasts(self, report: "RoadState") -> Rows:
        speeds, spreads = report.forecast
        numbers = np.dstack([speeds, spreads, chance_of_queue(speeds, spreads, report.free_kmh)]).round(2).tolist()
        return [
            [report.time, station.name, minutes, *numbers[horizon][index], station.road, round(station.position_km, 3)]
            for index in self._road.own
            for station in [self._road.layout.stations[index]]
            for horizon, minutes in enumerate(AHEAD_MIN)
        ]
