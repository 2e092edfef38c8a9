"""Floors under the accuracy of what the database holds, on the recorded roads of ../shared/cases.

Each limit is about 3% worse than what was measured, so that a regression fails and the last digit of a library does not.
"""

import numpy as np
import pytest

import wayside
from support import density_cases as cases
from support.field import needs_field_data
from support.rig import query
from wayside_sim.demo.deployment import write_toml

pytestmark = [pytest.mark.slow, needs_field_data, pytest.mark.filterwarnings("ignore::wayside.WaysideWarning")]


def imported(case, folder, stations="stations"):
    """The case's history and then its day, as two imports."""
    config = write_toml(
        folder / "region.toml", {"region": "r", "broker": "mqtt://unused", "density": {"fine_hours": 1000}}
    )
    for name in ("history", "detectors"):
        if (file := case / f"{name}.csv").exists():
            wayside.import_files(
                file, folder / f"{stations}.db", case / f"{stations}.csv", all_stations=True, region_config=config
            )
    return folder / f"{stations}.db"


def at_places(database, times, km):
    """The speed and the chance of a queue at each time and place."""
    ends_km = [each for (each,) in query(database, "SELECT DISTINCT to_km FROM density ORDER BY 1")]
    stored = {
        (time, to_km): values
        for time, to_km, *values in query(database, "SELECT time, to_km, speed_kmh, congested FROM density")
    }
    return np.array(
        [stored[time, ends_km[cell]] for time, cell in zip(times, np.searchsorted(ends_km, km, "right"), strict=True)]
    ).T


@pytest.mark.parametrize(
    ("name", "limits"),
    [("road-sparse", (15.6, 12.6, 15.5)), ("road-dense", (8.25, 5.85, 12.2)), ("road-cold", (8.85, 6.85, 7.8))],
)
def test_speeds_queues_and_travel_times_against_cameras(name, limits, tmp_path):
    case = cases.CASES / name
    times, km, true_kmh = cases.numbers(case, "truth")
    speed_kmh, congested = at_places(imported(case, tmp_path), times, km)
    paces = dict(
        query(
            imported(case, tmp_path, "trip_stations"),
            "SELECT time, travel_time_s / (to_km - from_km) FROM travel_times",
        )
    )
    trip_errors = [paces[time] * length_km / true_s - 1 for time, length_km, true_s in cases.numbers(case, "trips").T]
    found = (
        cases.rmse(speed_kmh - true_kmh),
        100 * np.mean((congested > 0.5) != (true_kmh < 70)),
        100 * np.mean(np.abs(trip_errors)),
    )
    assert (np.array(found) <= limits).all(), found


@pytest.mark.parametrize(("name", "limit"), [("density-radar", 14.0), ("density-loops", 4.05)])
def test_silent_stations(name, limit, tmp_path):
    """The database holds the road at a station. The file command's `stations` also has that station's own bias."""
    case = cases.CASES / name
    column = cases.marks(case)["column"]
    stored = {
        (time, site): value
        for time, site, value in query(imported(case, tmp_path), f"SELECT time, site, {column} FROM density")
    }
    assert (
        cases.rmse(
            [stored[float(row["time"]), row["station"]] - float(row[column]) for row in cases.rows(case, "truth")]
        )
        <= limit
    )


def test_forecasts_against_what_the_stations_then_read(tmp_path):
    database = imported(case := cases.CASES / "forecast", tmp_path)
    read = {
        (float(row["time"]), row["station"]): float(row["speed_kmh"] or "nan") for row in cases.rows(case, "detectors")
    }
    first, found = min(time for time, _ in read), []
    for minutes in (15, 30):
        made = query(
            database, "SELECT time, site, speed_kmh FROM forecasts WHERE ahead_min = ? AND time >= ?", minutes, first
        )
        found.append(cases.rmse([kmh - read.get((time + 60 * minutes, site), np.nan) for time, site, kmh in made]))
    assert (np.array(found) <= (7.9, 10.6)).all(), found
