"""Emulated incidents through firmware, agent and aggregator, against the times that the vehicles really took."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from support.rig import query, wayside

# The first and last sites of the road, and a speed for the clear ends of the corridor beyond them.
FIRST, LAST, BETWEEN_KM, CLEAR_KMH = "ash", "gorse", 7.5, 100
STORED = """SELECT time, trip.to_km - trip.from_km, travel_time_s,
        sum(3600 * (cell.to_km - cell.from_km) / max(speed_kmh, 3))
    FROM travel_times AS trip JOIN density AS cell USING (time, road) WHERE road = 'main' GROUP BY time"""


def true_trips(path):
    """When each vehicle passed the first site, and its seconds to the last."""
    passed = defaultdict(dict)
    with path.open() as file:
        for row in csv.DictReader(file):
            passed[row["vehicle"]][row["site"]] = float(row["time"])
    return np.array([(at[FIRST], at[LAST] - at[FIRST]) for at in passed.values() if {FIRST, LAST} <= at.keys()]).T


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4, 5])
def test_the_stored_travel_time_is_no_worse_than_the_maps_present_speeds(tmp_path, seed):
    wayside("sim", "captures", tmp_path, "--seed", seed)
    wayside("replay", tmp_path, "--region-config", tmp_path / "region.toml", "--db", database := tmp_path / "out.db")
    set_off, seconds = true_trips(tmp_path / "truth.csv")
    stated, present = np.array(
        [
            np.array(answers) / (np.median(seconds[near]) + 3600 * (length_km - BETWEEN_KM) / CLEAR_KMH)
            for time, length_km, *answers in query(database, STORED)
            if (near := np.abs(set_off - time) < 30).sum() > 2
        ]
    ).T
    print(
        f"mean {abs(stated - 1).mean():.3f} ({abs(present - 1).mean():.3f}), worst {stated.max():.2f} ({present.max():.2f})"
    )
    assert len(stated) > 90
    assert np.abs(stated - 1).mean() <= np.abs(present - 1).mean()
    assert np.abs(stated - 1).max() <= np.abs(present - 1).max()

    record = list(csv.DictReader(wayside("report", "forecasts", database, "--road", "main").stdout.splitlines()))
    assert [(row["quantity"], int(row["ahead_min"])) for row in record] == [
        *(("speed_kmh", minutes) for minutes in (5, 15, 30)),
        *(("travel_time_pct", minutes) for minutes in (0, 5, 15, 30)),
    ]
