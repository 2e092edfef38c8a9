"""From stations' readings to the state of every cell, one interval at a time. Files and aggregators both run this.

A step records the readings, swaps beliefs with the neighbours, solves the field, and then refines it with the count
of vehicles in each gap and with matched journeys.
"""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from wayside_aggregator.analyses.density import arrays
from wayside_aggregator.analyses.density.arrays import Floats, Integers, normal_below
from wayside_aggregator.analyses.density.beliefs import Rounds
from wayside_aggregator.analyses.density.cells import Between, lengths_of, middles_of, refine, runs_of
from wayside_aggregator.analyses.density.estimates import (
    SLOWEST_KMH,
    Estimates,
    Journey,
    Outlook,
    Picture,
    chance_of_queue,
)
from wayside_aggregator.analyses.density.layout import RoadLayout
from wayside_aggregator.analyses.density.protocol import Saved
from wayside_aggregator.analyses.density.stations import Stations
from wayside_aggregator.analyses.density.waves.calibration import Calibration
from wayside_aggregator.analyses.density.waves.chain import Chain, Field, Places, Span
from wayside_aggregator.analyses.density.waves.channels import PACE, SPEED, Levels, departures, is_slow, speed_share_of
from wayside_aggregator.analyses.density.waves.conservation import Conservation, Sensed
from wayside_aggregator.analyses.density.waves.covariance import USUAL_SHAPES, Covariance, Shape
from wayside_aggregator.analyses.density.waves.joints import Joints, opinions_in
from wayside_aggregator.analyses.density.waves.journeys import Journeys, latest_of
from wayside_aggregator.analyses.density.waves.knowledge import Knowledge
from wayside_aggregator.analyses.density.waves.traffic import Traffic

# Below this share of the critical density vehicles are not in each other's way, however slowly they go.
LIGHT_SHARE = 0.3
# Beyond the waves that were seen, the outlook is of a road that clears over this long.
CLEARS_S = 3600.0
# Stations' densities are off by about this share, which leaving one out cannot show: all are judged by one vehicle
# length, and at a point, where the road's density is that of a stretch.
DENSITY_BIAS = 0.1
# A long history is worth a longer search for the constants.
HISTORY_PASSES = 3


class WaveEstimator:
    def __init__(self, layout: RoadLayout, regions: Collection[str], step_s: float) -> None:
        self._layout, self._regions, self._step_s = layout, regions, step_s
        self.knowledge = Knowledge(layout.stations, regions, step_s)
        self.stations = self.knowledge.stations
        self.cells, self.parents = refine([cell for cell in layout.cells if cell.region in regions], layout.stations)
        self._between, self._lengths_km = Between(self.cells, layout.stations), lengths_of(self.cells)
        runs, members = runs_of(self.cells), self._between.stations_by_run
        self._spans = [
            Span(self.cells[run[0]].from_km, self.cells[run[-1]].to_km, stations)
            for run, stations in zip(runs, members, strict=True)
        ]
        self._joints = Joints(layout, regions, self._spans, [self.cells[run[0]].road for run in runs])
        self.ends = self._joints.ends
        # The field is read at the middle of every cell, and then at every station.
        self._own = np.concatenate(members)
        corridors = [np.repeat(np.arange(len(runs)), [len(each) for each in parts]) for parts in (runs, members)]
        self._places = Places(np.concatenate(corridors), np.r_[middles_of(self.cells), self.stations.km[self._own]])
        self._in_cells = {
            int(station): (corridor, float(np.interp(self.stations.km[station], edges, np.r_[run, run[-1] + 1])))
            for corridor, (run, span) in enumerate(zip(runs, self._spans, strict=True))
            for edges in [span.from_km + np.r_[0, np.cumsum(self._lengths_km[run])]]
            for station in span.stations
        }
        self._held = np.array([-1 if cell.station is None else cell.station for cell in self.cells])
        self._like = np.array([cell.like for cell in self.cells])
        window = self.knowledge.covariance.window
        self._leads = np.arange(0, window + 1, max(window // 8, 1))
        self.last_step: int | None = None
        self._learning = True
        # In hindsight: the readings of all steps, and the covariance of a window that has the present in its middle.
        self._foreseen: tuple[Mapping[int, Floats], Covariance] | None = None
        self._last: Estimates | None = None
        self._start_afresh()

    def learn_history(self, passes: int = HISTORY_PASSES) -> None:
        self.knowledge.learn(passes)

    def fork(self, foreseen: Mapping[int, Floats] | None = None) -> Self:
        other, covariance = copy.copy(self), self.knowledge.covariance
        if foreseen is not None:
            later = covariance.window - 1
            other._foreseen = foreseen, Covariance(covariance.shapes, self._step_s, later)
            other._leads = np.array([-later])
        other.stations = Stations(self._layout.stations, self._regions, self._step_s)
        other.stations.diagram, other.last_step, other._learning = self.stations.diagram, None, False
        other._start_afresh()
        return other

    def learned(self, names: Sequence[str]) -> Saved:
        calibration = self.knowledge.calibration
        return {
            "shapes": [shape._asdict() for shape in calibration.shapes],
            "experience": calibration.experience,
            "spreads": calibration.spreads.tolist(),
            "offsets": {
                names[station]: {"beside": [names[each] for each in pair], "weights": weights.tolist()}
                for station, (pair, weights) in self.knowledge.offsets.items()
            },
        }

    def restore_learned(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        if "shapes" in saved:
            shapes, numbers = [Shape(**each) for each in saved["shapes"]], {name: n for n, name in enumerate(names)}
            # Earlier releases had one shape for all congestion.
            shapes += shapes[-1:] * (len(USUAL_SHAPES) - len(shapes))
            self.knowledge.calibration = Calibration(shapes, np.array(saved["spreads"]), saved.get("experience", 0.0))
            self.knowledge.offsets = {
                numbers[name]: ([numbers[each] for each in offsets["beside"]], np.array(offsets["weights"]))
                for name, offsets in saved["offsets"].items()
                if {name, *offsets["beside"]} <= numbers.keys()
            }
        self.knowledge.refresh()

    def state(self, names: Sequence[str]) -> Saved:
        return {"stations": list(names), "gaps": self.conservation.state()}

    def restore_state(self, saved: Mapping[str, Any], names: Sequence[str]) -> None:
        if saved.get("stations") == list(names):
            self.conservation.restore(saved["gaps"])

    @property
    def free_kmh(self) -> Floats:
        return self._between(self.knowledge.road_levels.free_kmh)

    def step(self, step: int, reported: Floats, journeys: Iterable[Journey] = ()) -> Rounds[Picture]:
        if self.last_step is not None and step > self.last_step + 1:
            self.stations.skip(step - self.last_step - 1)
            self._start_afresh()
        self.last_step, knowledge = step, self.knowledge
        self.stations.record(reported)
        if self._learning and knowledge.lesson_due(step):
            knowledge.learn()
        windows = knowledge.windows(self.stations)
        chain = self._chain(step, windows)
        heard = yield self._joints.say(chain, self._boundary_states(), self._step_s, knowledge.calibration.opinion())
        if self._learning:
            knowledge.consider(opinions_in(heard, self._step_s))
        field = chain.field(self._places, self._joints.hear(chain, heard, self._step_s), self._leads)
        measured = (self._held >= 0) & np.isfinite(windows[self._held, -1, SPEED])
        of_cells = field.at(slice(len(self.cells)))
        chain.hold(of_cells, np.flatnonzero(measured), self._held[measured])
        levels = Levels(*self._between(np.array(knowledge.road_levels)))
        traffic = self._traffic(of_cells.mean, of_cells.variance, of_cells.phase, levels, self._like)
        traffic.speed_sd = np.hypot(traffic.speed_sd, knowledge.speed_bias * traffic.speed_kmh)
        traffic.density_sd = np.hypot(traffic.density_sd, DENSITY_BIAS * traffic.density_vpkm)
        counted = np.isfinite(self.stations.past[-1][:, arrays.FLOW])
        sensed = Sensed(
            (1 + windows[..., :PACE]) * knowledge.levels.scales[:, None], counted, is_slow(windows[..., SPEED])
        )
        time, journeys = step * self._step_s, latest_of(journeys)
        ago = [each._replace(time=each.time - time) for each in journeys]
        at_stations = self._at_stations(field.at(slice(len(self.cells), None)), windows)
        uncounted = copy.deepcopy(traffic)
        placed = self.conservation.refine(traffic, of_cells.behind, of_cells.ahead, sensed, self.stations.diagram, ago)
        # A count of vehicles is an inference, and does not overrule what a station measures in its own cell.
        traffic.take(uncounted, measured)
        self._journeys.refine(traffic, time, journeys, levels.free_kmh, placed | measured)
        traffic.density_vpkm = np.minimum(traffic.density_vpkm, self.stations.diagram.jam_vpkm[self._like])
        self._last = _estimates(traffic, levels, measured)
        # What the refinements found is taken to stand for the next minutes.
        ahead_kmh = np.maximum(speed_share_of(of_cells.pace_ahead.T) * levels.free_kmh, SLOWEST_KMH)
        unseen = traffic.driving_kmh / uncounted.driving_kmh
        ahead_kmh = np.maximum(ahead_kmh * unseen, SLOWEST_KMH)
        seconds = (self._leads - self._leads[0] - 0.5) * self._step_s
        seconds = np.append(seconds, seconds[-1] + CLEARS_S)
        ahead_kmh = np.vstack([np.minimum(ahead_kmh, 1.3 * levels.free_kmh), levels.free_kmh])
        outlook = Outlook(seconds, ahead_kmh, np.broadcast_to(traffic.speed_sd, ahead_kmh.shape))
        return Picture(self._last, at_stations, outlook, unseen)

    def _chain(self, step: int, windows: Floats) -> Chain:
        if self._foreseen is None:
            return Chain(self._spans, self.stations.km, windows, self.knowledge.covariance)
        (readings, covariance), nothing = self._foreseen, np.full_like(self.stations.past[-1], np.nan)
        following = [readings.get(step + lead, nothing) for lead in range(1, covariance.window - windows.shape[1] + 1)]
        later = departures(np.array(following), self.stations.diagram, self.knowledge.levels).swapaxes(0, 1)
        return Chain(self._spans, self.stations.km, np.concatenate([windows, later], axis=1), covariance)

    def _start_afresh(self) -> None:
        self.conservation = Conservation(len(self._layout.stations), self._lengths_km, self._step_s)
        self._journeys = Journeys(self._in_cells, self._lengths_km, self._step_s)
        self._last = None

    def _traffic(self, mean: Floats, variance: Floats, phase: Integers, levels: Levels, like: Integers) -> Traffic:
        """Departures in the road's units. `like` is the station whose diagram holds at each place."""
        speed, density, flow = (np.maximum(1 + mean[:, :PACE], 0) * levels.scales).T
        spreads = self.knowledge.calibration.spread(phase, mean[:, SPEED]) * np.sqrt(variance)[:, None] * levels.scales
        speed_sd, density_sd, flow_sd = spreads.T
        crowded = normal_below((density / self.stations.diagram.critical_vpkm[like] - LIGHT_SHARE) / 0.05)
        driving = np.maximum(speed_share_of(mean[:, PACE]) * levels.free_kmh, SLOWEST_KMH)
        congested = crowded * chance_of_queue(speed, speed_sd, levels.free_kmh)
        return Traffic(speed, speed_sd, density, density_sd, flow, flow_sd, driving, congested)

    def _at_stations(self, field: Field, windows: Floats) -> Estimates:
        """A station's own reading where it has one. Those of other regions are left at their level."""
        size, knowledge = len(windows), self.knowledge
        mean, variance, phase = np.zeros_like(windows[:, -1]), np.ones(size), np.zeros(size, dtype=np.int64)
        mean[self._own], variance[self._own], phase[self._own] = field.mean, field.variance, field.phase
        measured = np.isfinite(windows[:, -1, SPEED])
        mean = np.where(measured[:, None], windows[:, -1], knowledge.as_read(mean, windows, self._learning))
        variance += ~measured * np.array([shape.noise for shape in knowledge.calibration.shapes])[phase]
        traffic = self._traffic(mean, variance, phase, knowledge.levels, np.arange(size))
        return _estimates(traffic, knowledge.levels, measured)

    def _boundary_states(self) -> Floats:
        """What a neighbour that runs the cell model needs of the last interval."""
        firsts = np.flatnonzero(np.diff(self.parents, prepend=-1))
        diagram = self.stations.diagram.at(self._like[firsts])
        if self._last is None:
            return self.ends.states(diagram, diagram.critical_vpkm / 2, diagram.critical_vpkm**2)
        parts = np.bincount(self.parents)
        density, spread = (np.bincount(self.parents, each) / parts for each in self._last[:2])
        return self.ends.states(diagram, density, spread**2)


def _estimates(traffic: Traffic, levels: Levels, measured: arrays.Bools) -> Estimates:
    return Estimates(
        traffic.density_vpkm,
        traffic.density_sd,
        traffic.flow_vph,
        traffic.flow_sd,
        traffic.speed_kmh,
        traffic.speed_sd,
        np.minimum(traffic.density_vpkm / levels.density_per_pct, 100),
        traffic.congested,
        measured,
    )
