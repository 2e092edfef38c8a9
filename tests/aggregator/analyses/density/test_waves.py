"""The wave model, against direct solutions and on roads whose truth is known in closed form."""

import numpy as np
import pytest

from wayside import WaysideError, estimate_road
from wayside.config.keys import Junction
from wayside_aggregator.analyses.density.estimates import Journey, Outlook
from wayside_aggregator.analyses.density.layout import Station, lay_out
from wayside_aggregator.analyses.density.live.exchange import Note
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.road import Road
from wayside_aggregator.analyses.density.trips import drive
from wayside_aggregator.analyses.density.waves.covariance import CONGESTED, USUAL_SHAPES, Covariance
from wayside_aggregator.analyses.density.waves.estimator import WaveEstimator
from wayside_aggregator.analyses.density.waves.propagation import Evidence, Gaps, conclude, propagate

LANES, JAM_VPKM = 3, 390


def stations_at(*kms, regions=None):
    return [Station(f"s{n}", "road", km, LANES, regions[n] if regions else "") for n, km in enumerate(kms)]


def reading(flow_vph, speed_kmh):
    return np.stack(np.broadcast_arrays(flow_vph, flow_vph / speed_kmh * 0.65 / LANES, speed_kmh), axis=-1)


def stop_and_go(km, steps, wave_kmh=-18):
    """Speeds by step and place, in waves that keep their shape, and what stations there would read."""
    minutes = np.arange(steps)[:, None] / 2 - 60 * np.asarray(km) / wave_kmh
    speeds = 45 + 20 * np.sin(minutes * 0.9) + 12 * np.sin(minutes * 1.7 + 1) + 6 * np.sin(minutes * 0.31)
    return speeds, reading(speeds * 18 * JAM_VPKM / (speeds + 18), speeds)


def run(stations, readings, journeys=lambda step: (), **layout):
    estimator = WaveEstimator(lay_out(stations, **layout), [""], 30)
    pictures = [alone(estimator.step(step, row, journeys(step))) for step, row in enumerate(readings, 1)]
    return estimator, np.array([(cell.from_km + cell.to_km) / 2 for cell in estimator.cells]), pictures


def test_belief_propagation_gives_the_exact_posterior_of_the_chain():
    covariance, random = Covariance(USUAL_SHAPES, 120), np.random.default_rng(0)
    size, lengths = covariance.window, np.array([20, 60, 35])
    windows = random.normal(size=(4, size, 1))
    windows[1, 2] = windows[3, :2] = np.nan
    gaps = Gaps(np.full(3, CONGESTED), lengths, np.ones(3, bool))
    own = Evidence.of_readings(windows, np.full(4, 0.05), np.full(4, 0.02))
    behind, ahead = (propagate(own, gaps, covariance, each, rounds=3) for each in (True, False))
    middle, within, across = np.array([1]), covariance.within[CONGESTED], covariance.across(gaps.phase, lengths)
    related = covariance.to_ends(gaps.phase[:1], np.array([25]), np.array([35]), np.array([0]))
    found = conclude(behind.at(middle), ahead.at(middle + 1), gaps.at(middle), related, covariance)

    # The same chain as one Gaussian, conditioned on all readings at once.
    blocks = [[within] * 4 for _ in range(4)]
    for later in range(1, 4):
        for earlier in range(later):
            blocks[later][earlier] = across[later - 1] @ np.linalg.inv(within) @ blocks[later - 1][earlier]
            blocks[earlier][later] = blocks[later][earlier].T
    prior, ends, heard = np.block(blocks), slice(size, 3 * size), np.isfinite(windows.ravel())
    with_readings = (related[0, 0] @ np.linalg.solve(prior[ends, ends], prior[ends]))[heard]
    gain = np.linalg.solve((prior + np.kron(np.eye(4), 0.05 * np.eye(size) + 0.02))[heard][:, heard], with_readings)
    assert (related[0] @ found.weights[0]).item() == pytest.approx(gain @ windows.ravel()[heard])
    assert found.explained.item() == pytest.approx(gain @ with_readings)


def test_waves_are_followed_between_stations_and_their_speed_is_learned():
    kms = 1.2 * np.arange(6)
    estimator, middles, pictures = run(stations_at(*kms), stop_and_go(kms, 120, -22)[1])
    true, inside = stop_and_go(middles, 120, -22)[0][80:], (middles > 0) & (middles < 6)
    found = np.array([each.cells.speed_kmh for each in pictures[80:]])
    straight = np.array([np.interp(middles, kms, row) for row in stop_and_go(kms, 120, -22)[0][80:]])
    assert np.std((found - true)[:, inside]) < 0.3 * np.std((straight - true)[:, inside])
    assert estimator.knowledge.calibration.shapes[CONGESTED].wave_kmh == pytest.approx(-22, abs=1.5)


def blocked(head_km, steps):
    """Stations at km 0, 2 and 4 on a road that from step 30 lets half of 4,000 an hour past `head_km`."""
    queue_vpkm, noise = JAM_VPKM - 2000 / 18, np.random.default_rng(1).normal(1, 0.03, (steps, 3, 1))
    hours = (np.arange(steps)[:, None] - 29.5) / 120
    km, tail_km = np.array([0.0, 2, 4]), head_km - hours * 2000 / (queue_vpkm - 40)
    starved, queued = (km > head_km) & (hours > (km - head_km) / 100), (km < head_km) & (km > tail_km)
    return reading(np.where(starved | queued, 2000, 4000), np.where(queued, 2000 / queue_vpkm, 100)) * noise


@pytest.mark.parametrize("head_km", [0.5, 1.5])
def test_counting_places_a_queues_head_between_two_stations(head_km):
    _, middles, pictures = run(stations_at(0, 2, 4), blocked(head_km, 66))
    assert not any((each.cells.congested > 0.5).any() for each in pictures[:30])
    assert middles[pictures[-1].cells.congested > 0.5].max() == pytest.approx(head_km, abs=0.3)


def test_counting_finds_a_queue_that_touches_no_station_but_none_behind_a_station_that_loses_a_lane():
    readings = blocked(1.9, 54)
    assert readings[..., 2].min() > 85
    assert (run(stations_at(0, 2, 4), readings)[2][-1].cells.congested > 0.5).sum() >= 6
    readings[:, 2] = readings[:, 0]
    assert not any((each.cells.congested > 0.5).any() for each in run(stations_at(0, 2, 4), readings)[2])


def test_a_delay_between_two_stations_does_not_overrule_what_they_measure():
    readings = reading(1800.0, np.random.default_rng(0).normal(100, 0.5, (40, 3)))
    _, km, pictures = run(stations_at(0, 2, 4), readings, lambda step: [Journey(30 * step, 0, 1, 200)] * 3)
    cells = pictures[-1].cells
    assert cells.speed_kmh[(km > 0.5) & (km < 1.5)].max() < 60
    assert cells.speed_kmh[cells.measured] == pytest.approx([100] * 3, abs=2)
    assert cells.congested[cells.measured].max() < 0.1


def test_one_vehicle_that_stopped_for_coffee_changes_nothing():
    readings = blocked(1.0, 25)

    def journeys(step):
        return [Journey(30 * step, 0, 1, 500 if step == 24 else 72)]

    assert run(stations_at(0, 2, 4), readings, journeys)[2][-1].cells.speed_kmh.min() > 85


def test_a_belief_over_the_wire_gives_the_map_that_one_region_would_draw():
    kms, regions = 1.2 * np.arange(6), ["west"] * 3 + ["east"] * 3
    layout = lay_out(stations_at(*kms, regions=regions))
    west, east, cut, whole = (WaveEstimator(layout, each, 30) for each in (["west"], ["east"], ["west"], regions))
    # Before the first lesson, so that all have the same constants.
    for step, row in enumerate(stop_and_go(kms, 9)[1], 1):
        own = np.where(np.arange(6)[:, None] < 3, row, np.nan)
        rounds = west.step(step, own)
        (end,), (said,) = next(rounds), next(east.step(step, row)).values()
        with pytest.raises(StopIteration) as linked:
            rounds.send({end: Note.decode(Note(1, step, 0, tuple(said)).encode()).values})
        lonely, together = alone(cut.step(step, own)), alone(whole.step(step, row))
    wanted = together.cells.speed_kmh[: len(west.cells)]
    assert linked.value.value.cells.speed_kmh == pytest.approx(wanted, abs=0.3)
    assert abs(lonely.cells.speed_kmh - wanted).max() > 5


def test_a_queue_spills_back_through_a_junction():
    stations = [Station("ramp", "feeder", 0, LANES), Station("main", "ring", 5.2, LANES)]
    readings = reading(np.array([3000, 2000]), np.array([100, 15])) * np.random.default_rng(0).normal(
        1, 0.02, (20, 2, 3)
    )
    last = []
    for junctions in ([], [Junction(from_road="feeder", from_km=1.5, to_road="ring", to_km=5.0)]):
        estimator, _, pictures = run(stations, readings, junctions=junctions)
        last.append(pictures[-1].cells.speed_kmh[[cell.road == "feeder" for cell in estimator.cells]][-1])
    assert last[0] > 85
    assert last[1] < 50


def test_a_silent_station_is_given_the_bias_that_it_showed():
    kms = 0.8 * np.arange(5)
    readings = stop_and_go(kms, 260)[1]
    readings[:, 2, 2] += 12
    hidden, readings[220:, 2] = readings[240:, 2, 2].copy(), np.nan
    road = Road(lay_out(stations_at(*kms)), [""], "waves", 30)
    road.learn_from(list(enumerate(readings[:220])), 0)
    found = [alone(road.step(step, readings[step])).picture.stations for step in range(220, 260)][20:]
    assert not found[-1].measured[2]
    assert np.mean([each.speed_kmh[2] for each in found] - hidden) == pytest.approx(0, abs=4)


def test_a_road_that_nothing_watches_is_not_said_to_be_surely_clear():
    watched, unwatched = (
        run(stations_at(0, 1), each)[2][-1].cells for each in (blocked(1, 5)[:, :2], np.full((5, 2, 3), np.nan))
    )
    assert unwatched.speed_sd.min() > 3 * watched.speed_sd.max()


def test_a_trip_meets_the_speeds_of_the_time_at_which_it_gets_there():
    # Speed falls steadily from 100 to 40 km/h in ten minutes, which covers 11.67 km. The rest is at 40.
    outlook = Outlook(np.array([0.0, 600]), np.repeat([[100.0], [40]], 1500, axis=1), np.zeros((2, 1500)))
    lengths = np.full(1500, 0.01)
    assert drive(outlook, slice(None), lengths, 0).seconds == pytest.approx(600 + 90 * (15 - 70 / 6), rel=0.002)
    assert drive(outlook, slice(None), lengths, 900).seconds == pytest.approx(90 * 15)


def test_a_queue_that_stands_at_a_station_is_no_noise_whatever_the_counts_say():
    readings = reading(np.full((80, 4), 4000.0), 100.0)
    readings[40:, 1:3] = reading(2400.0, 15.0)
    readings *= np.random.default_rng(0).normal(1, 0.02, readings.shape)
    for picture in run(stations_at(0, 1, 2, 3), readings)[2][58:]:
        assert picture.cells.speed_kmh[picture.cells.measured] == pytest.approx([100, 15, 15, 100], rel=0.1)


@pytest.mark.parametrize("bias", [0.8, 1.2])
def test_adding_a_station_whose_speeds_are_biased_leaves_the_map_no_worse(bias):
    kms, errors = np.array([0, 1.2, 1.8, 2.4, 3.6]), []
    readings = np.concatenate([reading(np.full((160, 5), 2500.0), 105.0), stop_and_go(kms, 40)[1]])
    readings *= np.random.default_rng(0).normal(1, 0.02, readings.shape)
    readings[:, 2, 2] *= bias
    for kept in ([0, 1, 3, 4], [0, 1, 2, 3, 4]):
        _, middles, pictures = run(stations_at(*kms[kept]), readings[:, kept])
        found, inside = np.array([each.cells.speed_kmh for each in pictures]), (middles > 1.2) & (middles < 2.4)
        misses = (found[120:160] - 105, found[180:] - stop_and_go(middles, 40)[0][20:])
        errors.append([np.sqrt(np.mean(each[:, inside] ** 2)) for each in misses])
    assert (np.array(errors[1]) < np.array(errors[0]) + 1).all(), errors


def test_hindsight_follows_waves_and_trips_better_and_leaves_forecasts_as_made(tmp_path):
    kms, steps = 2.0 * np.arange(4), 120

    def speeds(km):
        """Waves that change shape on their way, so that what came before says only so much."""
        return (stop_and_go(km, steps)[0] + stop_and_go(km, steps, -24)[0]) / 2

    rows = [
        f"{30 * step},s{n},{kmh * 18 * JAM_VPKM / (kmh + 18) / 120:.0f},{kmh:.1f}"
        for step, row in enumerate(speeds(kms), 1)
        for n, kmh in enumerate(row)
    ]
    (tmp_path / "d.csv").write_text("\n".join(["time,station,count,speed_kmh", *rows]))
    (tmp_path / "s.csv").write_text("station,position_km,lanes\n" + "".join(f"s{n},{2 * n},3\n" for n in range(4)))
    live, after = (estimate_road(tmp_path / "d.csv", tmp_path / "s.csv", hindsight=each) for each in (False, True))
    assert after.forecasts == live.forecasts
    edges = np.unique([live.cells["from_km"], live.cells["to_km"]])
    true = speeds((edges[1:] + edges[:-1]) / 2)

    def trip_s(step):
        km, seconds = edges[0], 0
        while km < edges[-1]:
            km += true[step + 1 + seconds // 30, np.searchsorted(edges, km, "right") - 1] / 3600
            seconds += 1
        return seconds

    trips = [trip_s(step) for step in range(20, 80)]
    map_errors = [np.std((np.reshape(each.cells["speed_kmh"], true.shape) - true)[20:100]) for each in (live, after)]
    trip_errors = [np.abs(np.array(each.travel_times["travel_time_s"])[20:80] - trips).mean() for each in (live, after)]
    assert map_errors[1] < 0.9 * map_errors[0]
    assert trip_errors[1] < 0.6 * trip_errors[0]
    with pytest.raises(WaysideError, match="no hindsight"):
        estimate_road(tmp_path / "d.csv", tmp_path / "s.csv", hindsight=True, model="paper")
