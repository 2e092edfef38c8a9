"""The public functions give what their commands write, from paths and from tables in memory."""

import csv
import io
import os
import re
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pytest

import wayside
from support import ways_in
from support.offline import START, weighing_line
from support.rig import count
from support.rig import wayside as command

ROOT = Path(__file__).resolve().parents[2]
FRAMES = ROOT / ".venv/frames"
pytestmark = pytest.mark.filterwarnings("ignore::wayside.WaysideWarning")


@pytest.fixture(scope="module")
def road_files(tmp_path_factory):
    return ways_in.standstill().write(tmp_path_factory.mktemp("road"))


def assert_same(table, text):
    header, *rows = csv.reader(io.StringIO(text))
    assert (table.column_names, table.num_rows) == (header, len(rows))
    assert rows
    for ours, written in zip(table.to_pylist(), rows, strict=True):
        for value, cell in zip(ours.values(), written, strict=True):
            assert (
                float(cell) == pytest.approx(value, abs=1e-4)
                if isinstance(value, float)
                else cell == ("" if value is None else str(value))
            )


def written(folder, **tables):
    for name, columns in tables.items():
        pyarrow.csv.write_csv(pa.table(columns), folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in tables]


def test_importing_wayside_loads_nothing_heavy_and_every_public_name_is_documented():
    code = "import sys, wayside; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "pyarrow", "click", "wayside_agent", "wayside_aggregator"}
    manual = (ROOT / "docs/python.md").read_text() + (ROOT / "docs/extend.md").read_text()
    assert [
        name for name in wayside.__all__ if not (getattr(wayside, name) and re.search(rf"[`.]{name}\b", manual))
    ] == []


def test_a_road_from_tables_is_the_commands_from_files(road_files, tmp_path):
    road = wayside.estimate_road(*map(pyarrow.csv.read_csv, road_files))
    options = {
        "--cells": road.cells,
        "--queues": road.queues,
        "--travel-times": road.travel_times,
        "--forecast": road.forecasts,
    }
    to_files = [each for option in options for each in (option, tmp_path / option[2:])]
    assert_same(road.stations, command("density", road_files[0], "--stations", road_files[1], *to_files).stdout)
    for option, table in options.items():
        assert_same(table, (tmp_path / option[2:]).read_text())


def test_health_platoons_driving_and_placement(road_files, tmp_path):
    assert_same(wayside.check_health(road_files[0]), command("health", road_files[0]).stdout)
    tables = {
        "vehicles": {"id": range(60), "time": [START + 3.1 * n + n % 3 for n in range(60)], "lane": [1] * 60, "speed_kmh": [80.0 + n % 7 for n in range(60)]},
        "tracks": {"track": [7] * 40, "time": [START + n / 2 for n in range(40)], "x_m": [10.0 * n for n in range(40)], "y_m": [0.0] * 40},
        "routes": {"route": ["a", "b", "c"], "od": ["x", "x", "y"], "flow": [5, 3, 1], "links": ["1 2", "1 3", "4"]},
    }  # fmt: skip
    vehicles, tracks, routes = written(tmp_path, **tables)
    platoons = wayside.find_platoons(pa.table(tables["vehicles"]), learn_first=0)
    assert_same(platoons, command("platoons", vehicles, "--learn-first", 0).stdout)
    assert platoons["id"].to_pylist() == list(range(60))
    assert_same(wayside.judge_driving(pa.table(tables["tracks"])), command("behaviour", tracks).stdout)
    assert_same(
        wayside.place_sensors(pa.table(tables["routes"]), budget=2), command("place", routes, "--budget", 2).stdout
    )


@pytest.mark.slow
def test_trucks_and_convoys_of_an_emulated_morning(morning, tmp_path):
    for name, options in {
        "up": ["trucks", "--site", "ash"],
        "down": ["trucks", "--site", "cedar"],
        "reads": ["reads"],
        "sensors": ["sensors"],
    }.items():
        command("export", morning, *options, "--out", tmp_path / name)
    up, down, reads, sensors = (tmp_path / name for name in ("up", "down", "reads", "sensors"))
    assert_same(
        wayside.match_trucks(up, down, distance_km=2.8), command("match", up, down, "--distance-km", 2.8).stdout
    )
    found = wayside.find_convoys(reads, sensors, false_alarm=0.05)
    assert_same(found, command("convoys", reads, "--sensors", sensors, "--false-alarm", 0.05).stdout)


def test_a_table_is_imported_once_and_reported_with_nothing_printed(road_files, tmp_path, capfd):
    detectors, database = pyarrow.csv.read_csv(road_files[0]), tmp_path / "roads.db"
    assert wayside.import_files(detectors, database, road_files[1]).stored == detectors.num_rows
    assert wayside.import_files([road_files[0]], str(database)).stored == 0
    roads = wayside.open_database(database)
    by_hour = roads.report("volume", by="hour", site="a", split="lane", start=datetime(2026, 3, 2, 8, tzinfo=UTC))
    assert capfd.readouterr() == ("", "")
    options = ["--by", "hour", "--site", "a", "--split", "lane", "--from", "2026-03-02T08:00Z"]
    assert_same(by_hour, command("report", "volume", database, *options).stdout)
    assert (roads.sites(), roads.table("queues").num_rows) == (list("abcd"), count(database, "queues"))


def test_a_record_file_is_decoded_and_replayed(tmp_path):
    (scale := tmp_path / "scale.csv").write_bytes(b"".join(map(weighing_line, range(3))) + b"noise\r\n")
    with pytest.warns(wayside.WaysideWarning, match="line 4"):
        assert wayside.decode(scale, "wim-pairs")["gross_kg"].to_pylist() == [2000, 2001, 2002]
    assert wayside.replay(scale, tmp_path / "a.db", protocol="wim-pairs", site="north").startswith(
        "Replayed 3 passages"
    )
    passages = wayside.open_database(tmp_path / "a.db").table("passages", site="north")
    assert (passages["gross_kg"].to_pylist(), "pseudonym" in passages.column_names) == ([2000, 2001, 2002], False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, s: wayside.estimate_road(pa.table({"when": [1]}), s), "^detectors, line 1: no column named"),
        (lambda d, s: wayside.estimate_road("absent.csv", s), "^absent.csv: does not exist"),
        (lambda d, s: wayside.estimate_road(3, s), "^detectors: is not a path, or a pandas"),
        (lambda d, s: wayside.estimate_road(d, s, model="best"), "model cannot be 'best'; choose from waves"),
        (lambda d, s: wayside.estimate_road(d, s, stamp="start"), "unknown field `stamp`"),
        (lambda d, s: wayside.estimate_road(d, s, timezone="Mars"), "Mars"),
        (lambda d, s: wayside.match_trucks(d, d, float("nan")), "distance_km is not a number"),
        (lambda d, s: wayside.open_database(d), "cannot open the database"),
    ],
)
def test_bad_input_is_one_clear_error(road_files, call, message):
    with pytest.raises(wayside.WaysideError, match=message):
        call(*road_files)


@pytest.mark.slow
@pytest.mark.skipif(not FRAMES.is_dir(), reason="make test-slow installs pandas and Polars")
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_results_are_of_the_kind_that_was_given(road_files, tmp_path, library):
    script = f"""
import sys, warnings, wayside, {library} as library
warnings.simplefilter("ignore")
detectors, stations = map(library.read_csv, sys.argv[1:3])
if library.__name__ == "pandas":
    detectors = detectors.assign(time=library.to_datetime(detectors.time, unit="s", utc=True)).set_index("time")
    detectors["station"] = detectors.station.astype("category")
else:
    detectors = detectors.with_columns(library.from_epoch(library.col("time").cast(int)))
road, from_files = wayside.estimate_road(detectors, stations), wayside.estimate_road(*sys.argv[1:3])
assert isinstance(road.cells, library.DataFrame)
assert list(road.cells["speed_kmh"]) == from_files.cells["speed_kmh"].to_pylist()
wayside.import_files(detectors, sys.argv[3], stations, analyses=False)
database = wayside.open_database(sys.argv[3])
assert database.report("volume", by="day").to_pandas().vehicles.sum() == detectors["count"].sum()
assert isinstance(database.report("volume", returns=library.__name__), library.DataFrame)
"""
    subprocess.run(
        [sys.executable, "-c", script, *road_files, tmp_path / "a.db"],
        env=os.environ | {"PYTHONPATH": str(FRAMES)},
        check=True,
    )


def test_the_analysts_script_goes_from_files_to_a_plot(road_files, tmp_path):
    script = [sys.executable, ROOT / "examples/morning_queues.py", *road_files, "b", tmp_path / "morning.png"]
    vehicles = sum(each.count for each in ways_in.standstill().readings if each.station == "b")
    assert f"b: {vehicles:,} vehicles, 100% of the time watched" in subprocess.check_output(script, text=True)
    assert (tmp_path / "morning.png").read_bytes()[1:4] == b"PNG"
