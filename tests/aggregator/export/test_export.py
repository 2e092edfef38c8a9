import csv
import json

import pytest

from support.agency_files import run
from support.offline import START, batch, region_config
from support.rig import count, query, wayside
from wayside import Flag, Interval, Notice, Passage
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def stored(folder, *records):
    config = region_config(folder)
    Region(config, Store(config.settings.database), START, analyses={}).work([batch("n1", records)], START)
    return config.settings.database


def test_exports_feed_the_file_commands_unchanged(morning, tmp_path):
    def exported(what, *options):
        wayside("export", morning, what, *options, "--out", path := tmp_path / f"{what}{''.join(options)}.csv")
        return path

    detectors, stations = exported("detectors", "--road", "main"), exported("stations", "--road", "main")
    assert {row["station"] for row in rows(wayside("density", detectors, "--stations", stations).stdout)} > {
        "ash",
        "dale",
        "gorse",
    }
    assert rows(wayside("health", detectors).stdout) == []
    assert len(rows(wayside("platoons", exported("vehicles", "--site", "birch")).stdout)) == pytest.approx(
        count(morning, where="site = 'birch'"), abs=5
    )
    matches = rows(
        wayside(
            "match", exported("trucks", "--site", "ash"), exported("trucks", "--site", "cedar"), "--distance-km", 2.8
        ).stdout
    )
    plates = dict(query(morning, "SELECT id, pseudonym FROM passages"))
    assert sum(plates[int(row["up_id"])] == plates[int(row["down_id"])] for row in matches) > 0.7 * len(matches) > 20
    assert count(morning, "access_log") == 0
    assert wayside("convoys", exported("reads"), "--sensors", exported("sensors")).stdout.startswith("convoy,")
    assert query(morning, "SELECT what LIKE 'export reads%' FROM access_log") == [(1,)]
    assert "weaving" in {row["pattern"] for row in rows(wayside("behaviour", exported("tracks")).stdout)}
    assert len(rows(wayside("place", exported("routes"), "--budget", 3, "--objective", "route-flow").stdout)) in (
        1,
        2,
        3,
    )


def test_geojson_has_sites_stretches_and_the_queue_in_longitude_then_latitude(morning):
    features = json.loads(wayside("export", morning, "geojson", "--to", START + 750).stdout)["features"]
    assert {each["properties"]["kind"] for each in features} == {"site", "stretch", "queue"}
    for shape in (each["geometry"] for each in features):
        for lon, lat in [shape["coordinates"]] if shape["type"] == "Point" else shape["coordinates"]:
            assert (4.99 < lon < 5.14, 51.98 < lat < 52.02) == (True, True)


def test_pems_lines(tmp_path):
    database = stored(tmp_path, Interval(START, 2, count=0, occupancy_pct=0), Interval(START, 1, count=12, occupancy_pct=8.45, speed_kmh=96.6),
                      Interval(START + 30, 1, count=3), Interval(START + 30, 2, flags=Flag.SENSOR_FAULT, count=99),
                      Interval(START + 60, 1), Interval(START + 60, 2, flags=Flag.PARTIAL, count=0))  # fmt: skip
    lines = wayside(
        "export", database, "pems", "--station", 400123, "--timezone", "America/Los_Angeles"
    ).stdout.splitlines()
    assert lines == ["400123,2,12,60,84,0,,0,2026-03-01 23:00:00", "400123,2,3,,,,,,2026-03-01 23:00:30"]


def test_fhwa_weight_records_by_column(tmp_path):
    truck = Passage(START, 2, axles=3, axle_kg=(4536, 9072, 9072), spacing_m=(4.57, 1.31), fhwa_class=6)
    done = wayside(
        "export",
        stored(tmp_path, truck, Passage(START, 1, axles=2, axle_kg=(900, 800), spacing_m=(2.7,), fhwa_class=2)),
        "fhwa",
        "--state",
        6,
    )
    (line,) = done.stdout.splitlines()
    ends = [1, 3, 9, 10, 11, 15, 17, 19, 21, 23, 26, 32, 34, 39, 43, 48, 52, 57]
    expected = [
        "W",
        "06",
        "0000n1",
        "1",
        "2",
        "2026",
        "03",
        "02",
        "07",
        "06",
        "   ",
        "050000",
        "03",
        "10000",
        "0150",
        "20000",
        "0043",
        "20000",
    ]
    assert ([line[a:b] for a, b in zip([0, *ends], ends, strict=False)], line[57:]) == (expected, " " * 90)
    assert "second-hand" in done.stderr


def test_fhwa_directions_are_points_of_the_compass(tmp_path, morning):
    trucks = [Passage(START + n, 1, n, axles=2, axle_kg=(4536, 9072), spacing_m=(4.57,), fhwa_class=5) for n in (1, 2)]
    database = stored(tmp_path, *trucks)
    unknown, given = run("export", database, "fhwa"), run("export", database, "fhwa", "--heading", "W")
    assert [[line[9] for line in done.stdout.splitlines()] for done in (unknown, given)] == [["1", "5"], ["7", "3"]]
    assert ("give --heading" in unknown.stderr, "give --heading" in given.stderr) == (True, False)
    # That road runs east.
    assert {line[9] for line in run("export", morning, "fhwa", "--site", "ash").stdout.splitlines()} == {"3"}


def test_tables_keep_flagged_rows_hide_pseudonyms_and_defuse_formulas(tmp_path):
    database = stored(
        tmp_path, Notice(START, "x", "@SUM(1)", "=1+1"), Passage(START, 1, flags=Flag.DEVICE_ERROR, pseudonym="ab")
    )
    assert [(row["device"], row["detail"]) for row in rows(wayside("export", database, "notices").stdout)] == [
        ("'@SUM(1)", "'=1+1")
    ]
    (row,) = rows(wayside("export", database, "passages").stdout)
    assert (row["flags"], "pseudonym" in row) == ("device_error", False)
    assert rows(wayside("export", database, "passages", "--pseudonyms").stdout)[0]["pseudonym"] == "ab"
    assert rows(wayside("export", database, "vehicles").stdout) == []
    assert "did you mean passages?" in wayside("export", database, "pasages", check=False).stderr


def test_detectors_of_several_roads_are_refused_with_the_roads_to_choose_from(tmp_path):
    config = region_config(tmp_path, site=[{"name": road, "road": road, "position_km": 1} for road in ("a1", "n12")])
    Region(config, Store(config.settings.database), START, analyses={}).work([], START)
    refused = run("export", config.settings.database, "detectors", ok=False)
    assert "takes one road at a time; give --road a1 or n12" in refused.output
