"""The map, travel times and forecasts on recorded roads, beside the simple methods. Needs ../shared/cases."""

import numpy as np

from benchmarks import Figure
from support import density_cases as cases
from support.density_cases import CASES, covered, rmse


def against_cameras(case):
    marks = cases.marks(case)
    road, reports = cases.estimate(case)
    times, km, true = cases.numbers(case, "truth")
    cells = np.searchsorted([cell.to_km for cell in road.cells], km, "right")
    speed, spread, congested = (
        np.array([getattr(reports[time].picture.cells, name)[cell] for time, cell in zip(times, cells, strict=True)])
        for name in ("speed_kmh", "speed_sd", "congested")
    )
    reports = cases.estimate(case, "trip_stations")[1]
    times, length_km, true_s = cases.numbers(case, "trips")
    trips = [reports[time].travel_times[0] for time in times]
    seconds, spread_s = (
        np.array([[each.travel_time_s, each.travel_time_sd] for each in trips]).T
        * length_km
        / (trips[0].to_km - trips[0].from_km)
    )
    found = {
        "speed_rmse": rmse(speed - true),
        "queue_wrong_pct": 100 * np.mean((congested > 0.5) != (true < 70)),
        "trip_error_pct": 100 * np.mean(np.abs(seconds / true_s - 1)),
    }
    for name, value in found.items():
        yield Figure(
            f"{case.name}, {name} (simple method {marks['baseline'][name]})", value, at_most=marks["bar"][name]
        )
    yield Figure(f"{case.name}, bias of trips", 100 * np.mean(seconds / true_s - 1), "%", -6, 6)
    yield Figure(f"{case.name}, speeds within 90% intervals", covered(speed - true, spread), "%", 84, 96)
    yield Figure(f"{case.name}, trips within 90% intervals", covered(seconds - true_s, spread_s), "%")


def at_silent_stations(case):
    marks = cases.marks(case)
    for model in ("waves", "extended"):
        road, reports = cases.estimate(case, model=model)
        numbers, column = {station.name: n for n, station in enumerate(road.layout.stations)}, marks["column"]
        misses = [
            getattr(reports[int(row["time"])].picture.stations, column)[numbers[row["station"]]] - float(row[column])
            for row in cases.rows(case, "truth")
        ]
        yield Figure(
            f"{case.name}, {model} (smoothing {marks['baseline']})", rmse(misses), column, at_most=marks["bar"]
        )


def forecasts(case):
    today, reports = cases.read(case)[1], cases.estimate(case)[1]
    real = {today.start + step * today.step_s: row[:, 2] for step, row in today.readings.items()}
    for horizon, minutes in enumerate((5, 15, 30)):
        times = [time for time in real if time + 60 * minutes in real]
        now, then = (np.array([real[time + later] for time in times]) for later in (0, 60 * minutes))
        speed, spread = np.array([reports[time].forecast for time in times])[:, :, horizon].swapaxes(0, 1)
        misses, bar = (
            np.where(np.isfinite(now), speed - then, np.nan),
            cases.marks(case)["bar"].get(f"rmse_{minutes}_min"),
        )
        yield Figure(
            f"{case.name}, {minutes} minutes (as now {rmse(now - then):.2f})", rmse(misses), "km/h", at_most=bar
        )
        yield Figure(f"{case.name}, {minutes} minutes, within 90% intervals", covered(misses, spread), "%", 84, 96)


def run():
    if not CASES.is_dir():
        yield "skipped: the recorded roads in ../shared/cases are not here"
    for pattern, figures in (("road-*", against_cameras), ("density-*", at_silent_stations), ("forecast*", forecasts)):
        for case in sorted(CASES.glob(pattern)):
            yield from figures(case)
