"""Learning from stations, and estimating without some of them."""

import numpy as np
import pytest

from support import density_roads as roads
from wayside_aggregator.analyses.density.arrays import FLOW, OCCUPANCY, SPEED
from wayside_aggregator.analyses.density.corridors import Corridors
from wayside_aggregator.analyses.density.diagram import Diagram, learn
from wayside_aggregator.analyses.density.estimates import Estimates, Outlook
from wayside_aggregator.analyses.density.estimator import CellEstimator
from wayside_aggregator.analyses.density.lanes import combine
from wayside_aggregator.analyses.density.layout import Station, lay_out
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.particles import Model
from wayside_aggregator.analyses.density.stations import Stations

ROAD = roads.Scenario(3, 0, closures=((30, 90),), steps=160)
STATIONS = [Station(f"s{n}", "road", roads.CELL_KM * n, 1) for n in range(6)]


def run(readings, history=None):
    estimator = CellEstimator(lay_out(STATIONS), [""], Model(particles=30), roads.STEP_S)
    if history is not None:
        estimator.stations.record_history(enumerate(history))
        estimator.learn_history()
    return Estimates(*np.stack([alone(estimator.step(n, row)).cells for n, row in enumerate(readings)], axis=1))


def test_the_diagram_bias_and_ramps_are_learned():
    readings = roads.detector_readings(ROAD._replace(steps=900, closures=((30, 300), (500, 700))))[0]
    readings[:, 2, OCCUPANCY] *= 1.3
    readings[:, 4:, FLOW] *= 1.2
    # Missing the queues must not make a station look busier.
    readings[30:300, 1] = np.nan
    found = learn(readings, Diagram.usual(np.ones(6)), np.zeros(6, dtype=int))
    assert found.free_kmh == pytest.approx(roads.FREE_KMH, rel=0.03)
    assert found.wave_kmh[:4] == pytest.approx(roads.WAVE_KMH, rel=0.25)
    assert found.capacity_vph[:4] == pytest.approx(roads.CAPACITY_VPH, rel=0.2)
    assert found.density_per_pct[3] / found.density_per_pct[2] == pytest.approx(1.3, rel=0.03)
    assert found.typical_vph / found.typical_vph[0] == pytest.approx([1, 1, 1, 1, 1.2, 1.2], rel=0.06)


@pytest.mark.parametrize("missing", [[], [SPEED], [OCCUPANCY], [FLOW], [FLOW, SPEED], [FLOW, OCCUPANCY]])
def test_a_queue_is_found_at_a_silent_station_from_any_readings_with_no_history(missing):
    readings, truth = roads.detector_readings(ROAD)
    readings[..., missing] = readings[:, 3] = np.nan
    found = run(readings)
    assert np.isfinite(found).all()
    assert not found.measured[:, 3].any()
    assert found.congested[truth[:, 3] > 70, 3].mean() > 0.9
    assert found.congested[:30, 3].mean() < 0.1
    assert found.density_sd[:, 3].mean() > found.density_sd[:, 2].mean()


def test_history_teaches_what_a_silent_station_would_have_read():
    (history, _), (today, _) = (roads.detector_readings(ROAD, seed) for seed in (1, 2))
    for readings in (history, today):
        readings[:, 3, OCCUPANCY] *= 0.7
    hidden = today[:, 3, OCCUPANCY].copy()
    today[:, 3] = np.nan
    taught, untaught = (np.linalg.norm(run(today, each).occupancy_pct[:, 3] - hidden) for each in (history, None))
    assert taught < 0.5 * untaught


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        (lambda row: [600, 40, 20], "stuck"),
        (lambda row: [0, 0, np.nan], "disagrees"),
        (lambda row: row * [0.3, 0.3, 1], "disagrees"),
    ],
)
def test_a_faulty_station_is_left_out_until_it_recovers(fault, name):
    readings = roads.detector_readings(ROAD._replace(closures=()))[0]
    known, left_out = Stations(STATIONS, [""], 30), []
    for step, row in enumerate(readings):
        if 40 <= step < 100:
            row[2] = fault(row[2])
        known.record(row)
        left_out.append(~known.readings(stand_ins=False).measured)
        assert getattr(known.trust, name)[2] or not 65 <= step < 100
    assert not np.any(left_out[:40] + left_out[125:])
    assert np.array(left_out).any(axis=0).tolist() == [False, False, True, False, False, False]


def test_a_real_queue_and_an_empty_road_are_not_faults():
    known = Stations(STATIONS, [""], 30)
    for row in [*roads.detector_readings(ROAD)[0], *np.tile([0, 0, np.nan], (40, 6, 1))]:
        known.record(row)
        assert known.readings(stand_ins=False).measured.all()


def test_lanes_combine_to_the_space_mean():
    lanes = np.array([[1200, 10, 100], [600, 20, 50], [0, 0, 0], [np.nan] * 3])
    found = combine(np.zeros(4, dtype=int), lanes, 2)
    assert found[0] == pytest.approx([600, 10, 1800 / (12 + 12)])
    assert np.isnan(found[1]).all()


def test_queues_and_travel_times_follow_from_the_cells():
    corridors = Corridors(roads.chain(3).cells)

    def estimates(*speeds):
        speeds = np.array(speeds, dtype=float)
        return Estimates(*np.zeros((9, 6)))._replace(speed_kmh=speeds, congested=1.0 * (speeds < 60))

    corridors.queues(30.0, estimates(90, 90, 90, 30, 90, 90))
    now = estimates(90, 90, 15, 30, 90, 45)
    grown, new = corridors.queues(60.0, now)
    assert (*grown[2:5], grown.speed_kmh, grown.since, grown.at_edge) == (1.5, 3.0, 1.5, pytest.approx(20), 30, "")
    assert (new.since, new.at_edge) == (60, "head")
    present = Outlook(np.zeros(1), now.speed_kmh[None], now.speed_sd[None])
    (trip,) = corridors.trips_through(60.0, present, np.full(6, 90.0))
    assert (trip.travel_time_s, trip.free_flow_s) == pytest.approx((3 * 30 + 180 + 90 + 60, 180))
