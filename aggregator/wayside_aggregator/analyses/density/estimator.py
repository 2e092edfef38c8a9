"""The `paper` and `extended` models: a particle filter over a cell transmission model, one interval at a time."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wayside_aggregator.analyses.density.arrays import DENSITY, FLOW, OCCUPANCY, SPEED, Floats
from wayside_aggregator.analyses.density.beliefs import Rounds
from wayside_aggregator.analyses.density.estimates import Estimates, Journey, Picture
from wayside_aggregator.analyses.density.layout import RoadLayout
from wayside_aggregator.analyses.density.network import CellNetwork
from wayside_aggregator.analyses.density.particles import Measurements, Model
from wayside_aggregator.analyses.density.protocol import Saved
from wayside_aggregator.analyses.density.stations import LEARN_EVERY, Stations


class CellEstimator:
    def __init__(self, layout: RoadLayout, regions: Collection[str], model: Model, step_s: float) -> None:
        self._model = model
        self.network = CellNetwork(layout, regions, model, step_s)
        self.stations = Stations(layout.stations, regions, step_s)
        self.cells, self.ends = self.network.cells, self.network.ends
        # Cells are the layout's own.
        self.parents = np.arange(len(self.cells))
        self.cell_of = {cell.station: index for index, cell in enumerate(self.cells) if cell.station is not None}
        self._like = np.array([cell.like for cell in self.cells])
        self._has_station = np.array([cell.station is not None for cell in self.cells])
        self.last_step: int | None = None

    def learn_history(self, passes: int = 0) -> None:
        """Learn from the history that the stations have recorded. There are no constants to search for in `passes`."""
        self.stations.learn()

    def _picture(self, cells: Estimates) -> Picture:
        """A station's estimate is that of its cell."""
        chosen = [self.cell_of.get(station, 0) for station in range(len(self.stations.km))]
        at_stations = Estimates._make(each[chosen] for each in cells)
        return Picture(
            cells, at_stations._replace(measured=at_stations.measured & np.isin(range(len(chosen)), [*self.cell_of]))
        )

    @property
    def free_kmh(self) -> Floats:
        return self.stations.diagram.at(self._like).free_kmh

    def fork(self, foreseen: Mapping[int, Floats] | None = None) -> None:
        """Its particles cannot go back."""

    def learned(self, names: Sequence[str]) -> Saved:
        return {}

    def restore_learned(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        """All that it learns is in the stations' diagrams."""

    def state(self, names: Sequence[str]) -> Saved:
        cells = [[cell.road, cell.from_km] for cell in self.cells]
        return {"cells": cells, "density": self.network.density.tolist(), "variance": self.network.variance.tolist()}

    def restore_state(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        if saved["cells"] == [[cell.road, cell.from_km] for cell in self.cells]:
            self.network.start(np.array(saved["density"]), np.array(saved["variance"]))

    def step(self, step: int, reported: Floats, journeys: Iterable[Journey] = ()) -> Rounds[Picture]:
        """It has no use for journeys."""
        if self.last_step is not None and step > self.last_step + 1:
            self.stations.skip(step - self.last_step - 1)
            self.network.particles = None
        self.last_step = step
        self.stations.record(reported)
        if step % LEARN_EVERY == 0:
            self.stations.learn()
        readings = self.stations.readings(stand_ins=self._model.extended)
        diagram = self.stations.diagram.at(self._like)
        values = np.where(self._has_station[:, None], readings.values[self._like], np.nan)
        measured = self._has_station & readings.measured[self._like]
        seen = Measurements(values[:, DENSITY], readings.variance[self._like], measured)
        density = yield from self.network.step(step, diagram, seen)
        # A stand-in's error lasts from step to step, so repeating it makes the estimate no surer than it is itself.
        spread = np.sqrt(np.where(np.isfinite(seen.density) & ~measured, seen.variance, density.variance))
        possible = diagram.readings_at(density.mean, spread)
        # Traffic scatters about its diagram. The filter moves a reading along the diagram and keeps its offset from it.
        offsets = values[:, :DENSITY] - diagram.readings_at(values[:, DENSITY], spread).mean(axis=0)
        means, spreads = np.maximum(possible.mean(axis=0) + np.nan_to_num(offsets), 0), possible.std(axis=0)
        unmeasured = ~(measured[:, None] & np.isfinite(offsets))
        cells = Estimates(
            density.mean,
            spread,
            means[:, FLOW],
            np.hypot(spreads[:, FLOW], unmeasured[:, FLOW] * diagram.flow_scatter_vph),
            means[:, SPEED],
            np.hypot(spreads[:, SPEED], unmeasured[:, SPEED] * diagram.speed_scatter_kmh),
            np.minimum(means[:, OCCUPANCY], 100),
            density.congested,
            measured,
        )
        return self._picture(cells)
