"""Density, flow and travel time between stations, on an independent simulator."""

import tempfile
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import Figure
from support import sumo_road as sumo
from support.density_rivals import interpolated, smoothed
from wayside_aggregator.analyses.density import batch
from wayside_aggregator.analyses.density.files import Series
from wayside_aggregator.analyses.density.layout import lay_out
from wayside_aggregator.analyses.density.road import Road
from wayside_aggregator.analyses.density.waves.conservation import Conservation

# Seeds 1 and 2 were watched while the model was designed.
SEEDS = (3, 4, 5)
EDGES = np.arange(sumo.STATION_EDGES[0], sumo.STATION_EDGES[-1])
KM = (EDGES + 0.5) * sumo.EDGE_KM
# The road fills in the first ten minutes.
SCORED = slice(20, None)
# The share of trucks that are matched. Each is known as soon as it arrives, as with plates.
MATCHED_SHARE = 0.8


def estimated(morning, model="waves", journeys=(), readings=None):
    """Density, flow and speed by step and edge, and each step's travel time from the first station to the last."""
    road = Road(lay_out(morning.stations), [""], model, sumo.STEP_S, sumo.STEP_S)
    series = Series(sumo.STEP_S, sumo.STEP_S, dict(enumerate(morning.readings if readings is None else readings)))
    reports = list(batch.estimate(road, series, journeys))
    cells = np.searchsorted([cell.to_km for cell in road.cells], KM)
    fields = (
        np.array([getattr(each.picture.cells, name)[cells] for each in reports])
        for name in ("density_vpkm", "flow_vph", "speed_kmh")
    )
    trips = [each.travel_times[0] for each in reports]
    return *fields, np.array(
        [trip.travel_time_s * len(KM) * sumo.EDGE_KM / (trip.to_km - trip.from_km) for trip in trips]
    )


def simple(morning, method):
    flow, occupancy, speed = morning.readings.transpose(2, 0, 1)
    # With the true mean length of a vehicle, which a user would have to guess.
    density = occupancy * [each.lanes for each in morning.stations] * 10 / (4.6 + sumo.TRUCKS * (14 - 4.6))
    km = np.array([each.position_km for each in morning.stations])
    fields = [
        interpolated(each, km, KM) if method == "interpolation" else smoothed(each, speed, km, KM)
        for each in (density, flow, speed)
    ]
    return *fields, present_trip(fields[-1])


def present_trip(speeds):
    return (3600 * sumo.EDGE_KM / np.maximum(speeds, 3)).sum(axis=1)


def errors(morning, density, flow, speed, trip_s):
    def rmse(found, true, steps=SCORED, edges=slice(None)):
        return np.sqrt(np.nanmean((found - true[:, EDGES])[steps, edges] ** 2))

    incident = slice(*(seconds // sumo.STEP_S for seconds in sumo.INCIDENT_S))
    trips = morning.trips[(morning.trips[:, 0] > 600) & (morning.trips[:, 0] < sumo.DURATION_S - 1200)]
    return {
        "density RMSE, veh/km": rmse(density, morning.density_vpkm),
        "density RMSE in the incident's gap, veh/km": rmse(
            density, morning.density_vpkm, incident, (KM > 5) & (KM < 6.5)
        ),
        "flow RMSE, veh/h": rmse(flow, morning.flow_vph),
        "speed RMSE, km/h": rmse(speed, morning.speed_kmh),
        "travel time error, %": 100
        * np.mean(np.abs(trip_s[(trips[:, 0] // sumo.STEP_S).astype(int) - 1] / trips[:, 1] - 1)),
    }


def ways(morning, seed):
    yield "interpolation", simple(morning, "interpolation")
    yield "adaptive smoothing", simple(morning, "smoothing")
    yield "extended", estimated(morning, "extended")
    with patch.object(Conservation, "refine", lambda self, traffic, behind, *rest: behind < -1):
        yield "waves, no conservation", estimated(morning)
    yield "waves", estimated(morning)
    chosen = np.random.default_rng(seed).random(len(morning.journeys)) < MATCHED_SHARE
    journeys = [each for each, matched in zip(morning.journeys, chosen, strict=True) if matched]
    yield "waves with matched trucks", estimated(morning, journeys=journeys)
    uncounted = morning.readings * [np.nan, 1, 1]
    yield "waves without counts", estimated(morning, readings=uncounted)
    yield "waves without counts, with matched trucks", estimated(morning, journeys=journeys, readings=uncounted)
    single_loops = estimated(morning, readings=morning.readings * [1, 1, np.nan])
    yield "waves on single loops", single_loops
    yield "waves on single loops, present speeds summed", (*single_loops[:3], present_trip(single_loops[2]))


def run():
    found = defaultdict(list)
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            morning = sumo.simulate(Path(folder), seed)
        for way, estimates in ways(morning, seed):
            for name, value in errors(morning, *estimates).items():
                found[way, name].append(value)
    for (way, name), values in found.items():
        rival = min(np.mean(found[each, name]) for each in ("interpolation", "adaptive smoothing"))
        yield Figure(f"{way}: {name}", np.mean(values), at_most=round(rival, 1) if way == "waves" else None)
