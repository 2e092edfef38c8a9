"""The map, travel times and forecasts on recorded roads, beside the simple methods. Needs ../shared/cases."""

from pathlib import Path

import numpy as np

from benchmarks import Figure
from support import density_cases as cases
from support.density_cases import CASES, covered, rmse
from wayside import estimate_road


def against_bars(case, found):
    marks = cases.marks(case)
    for name, value in found.items():
        simple = f" (simple method {marks['baseline'][name]})" if name in marks["baseline"] else ""
        yield Figure(f"{case.name}, {name}{simple}", value, at_most=marks["bar"].get(name))


def of_map(case, column="speed_kmh"):
    """Against the truth at points, of speed or of density."""
    files = [case / f"{name}.csv" for name in ("detectors", "stations", "history")]
    hindsight = "--hindsight" in cases.marks(case).get("options", ())
    cells = estimate_road(*filter(Path.exists, files), hindsight=hindsight).cells
    times, km, true = cases.numbers(case, "truth")
    ends_km, steps = np.unique(cells["to_km"]), np.unique([each.timestamp() for each in cells["time"].to_pylist()])
    rows = np.searchsorted(steps, times) * len(ends_km) + np.searchsorted(ends_km, km, "right")
    quantity = column.split("_")[0]
    value, spread, congested = (np.array(cells[name])[rows] for name in (column, f"{quantity}_sd", "congested"))
    found = {f"{quantity}_rmse": rmse(value - true)}
    if quantity == "speed":
        found["queue_wrong_pct"] = 100 * np.mean((congested > 0.5) != (true < 70))
    yield from against_bars(case, found)
    yield Figure(f"{case.name}, {quantity} within 90% intervals", covered(value - true, spread), "%", 84, 96)


def of_trips(case):
    reports = cases.estimate(case, "trip_stations")[1]
    made, (times, length_km, true_s) = np.array(list(reports)), cases.numbers(case, "trips")

    def misses(minutes, pick):
        """Relative errors and spreads of the trips, by what was said `minutes` before each."""
        latest = np.searchsorted(made, times - 60 * minutes, "right") - 1
        trips = [pick(reports[time]) for time in made[latest]]
        scale = np.where(latest >= 0, length_km / (trips[0].to_km - trips[0].from_km) / true_s, np.nan)
        seconds, spreads = np.array([[each.travel_time_s, each.travel_time_sd] for each in trips]).T * scale
        return seconds - 1, spreads

    errors, spreads = misses(0, lambda report: report.travel_times[0])
    yield from against_bars(case, {"trip_error_pct": 100 * np.nanmean(np.abs(errors))})
    yield Figure(f"{case.name}, bias of trips", 100 * np.nanmean(errors), "%", -6, 6)
    yield Figure(f"{case.name}, trips within 90% intervals", covered(errors, spreads), "%")
    for horizon, minutes in ((1, 15), (2, 30)):
        forecast = misses(minutes, lambda report, horizon=horizon: report.travel_time_forecasts[horizon])[0]
        held = misses(minutes, lambda report: report.travel_times[0])[0]
        ratio = np.nanmean(np.abs(forecast)) / np.nanmean(np.abs(held))
        yield Figure(f"{case.name}, trips {minutes} minutes ahead, error over that of holding", ratio, at_most=1)


def against_cameras(case):
    if (case / "truth.csv").exists():
        yield from of_map(case)
    if (case / "trips.csv").exists():
        yield from of_trips(case)


def at_silent_stations(case):
    marks = cases.marks(case)
    if marks["task"] == "field":
        yield from of_map(case, "density_vpkm")
        return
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
