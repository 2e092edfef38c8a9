import random

import pytest

from support.agency_files import HEADER, MORNING, STATIONS, query, run, traffic, vehicles, write
from wayside_aggregator.region import RegionConfig

ROWS = traffic(40)
TOTAL = sum(row[3] for row in ROWS)
LANES = "SELECT time, site, lane, count, occupancy_pct, speed_kmh FROM {} ORDER BY time, site, lane"


@pytest.fixture
def load(tmp_path):
    def load(*files, options="--no-analyses", header=HEADER, database="d.db", ok=True):
        paths = [write(tmp_path / f"{number}.csv", rows, header) for number, rows in enumerate(files)]
        return run("import", *paths, "--db", tmp_path / database, *options.split(), ok=ok).output

    load.database = tmp_path / "d.db"
    return load


def by_five_minutes(rows):
    totals = {}
    for time, station, _, count, *_ in rows:
        key = time + -time % 300, station
        totals[key] = totals.get(key, 0) + count
    return [(time, station, "", count, "", "") for (time, station), count in totals.items()]


def test_it_says_what_it_understood(load):
    said = load([*ROWS, ("soon", "A", 1, 1, 1, 1)], options="--no-analyses --timezone Europe/Zurich")
    for part in ("241 read, 1 skipped", "line 242: time 'soon'", "30 s, by lane", "end of its interval", "speed in km/h",
                 "Europe/Zurich", "stations  3", "2026-03-02 08:00:00 to 2026-03-02 08:20:00", f"240 readings, {TOTAL:,} vehicles"):  # fmt: skip
        assert part in said
    assert query(load.database, LANES.format("intervals")) == ROWS
    assert query(load.database, "SELECT * FROM agency_sites")[0] == ("A", "Europe/Zurich", 30, None, MORNING, MORNING + 1200)  # fmt: skip
    assert query(load.database, "SELECT count(*) FROM sqlite_master WHERE name LIKE 'idx_intervals%'") == [(2,)]
    assert query(load.database, "PRAGMA journal_mode") == [("wal",)]


@pytest.mark.parametrize("period_s", [20, 300, 3600])
def test_other_lengths_stay_out_of_intervals(load, period_s):
    load(rows := traffic(5, period_s))
    assert query(load.database, LANES.format("periods")) == rows
    assert query(load.database, "SELECT DISTINCT period_s, (SELECT count(*) FROM intervals) FROM periods") == [(period_s, 0)]  # fmt: skip


def test_repeated_and_overlapping_files_count_nothing_twice(load):
    load(ROWS[:150], random.Random(0).sample(ROWS[90:200], 110))
    assert "200 were stored already" in load(ROWS)
    load([(time + 1, *rest) for time, *rest in ROWS])
    load(by_five_minutes(ROWS))
    assert (query(load.database, LANES.format("intervals")), vehicles(load.database)) == (ROWS, TOTAL)


def test_totals_and_lanes_of_the_same_traffic_count_once_in_any_order(load, tmp_path):
    load(by_five_minutes(ROWS), ROWS[:120], database="together.db")
    load(by_five_minutes(ROWS)[:6])
    load(ROWS)
    assert (vehicles(tmp_path / "together.db"), vehicles(load.database)) == (TOTAL, TOTAL)


def test_files_of_one_quantity_each_join_and_a_measurement_replaces_a_guess(load):
    load([(*row[:4], row[0] > MORNING + 300) for row in ROWS], header="time,station,lane,count,observed")
    assert query(load.database, "SELECT count(*), count(count) FROM intervals WHERE flags = 'imputed'") == [(60, 0)]
    load([(*row[:4], row[5]) for row in ROWS], header="time,station,lane,count,speed_kmh")
    load([(*row[:3], row[4]) for row in ROWS], header="time,station,lane,occupancy_pct")
    assert query(load.database, LANES.format("intervals WHERE flags = ''")) == ROWS


def test_stored_values_stay_unless_replaced(load):
    load(ROWS)
    more = [(*row[:3], row[3] + 1, *row[4:]) for row in ROWS]
    assert ("240 have other values" in load(more), vehicles(load.database)) == (True, TOTAL)
    load(more, options="--no-analyses --replace")
    assert vehicles(load.database) == TOTAL + 240


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(*row[:3], row[3] * 120, *row[4:]) for row in ROWS], "give --unit count=veh/h"),
        ([(*row[:2], 1, *row[3:]) for row in ROWS], "line 3: differs from line 2"),
        (ROWS[:6], "give --interval"),
        (traffic(3, 7200), "intervals of 7200 s"),
        ([(MORNING + 30 * n, name, 1, 5, 4, 90) for n in (1, 2) for name in ("a b", "a_b")], "would both be a_b"),
    ],
)
def test_one_wrong_file_stops_all_before_anything_is_stored(load, rows, message):
    assert message in load(ROWS, rows, ok=False)
    assert not load.database.exists()


def test_health_rules_flag_a_locked_lane_alike_in_one_import_or_two(load, tmp_path):
    rows = [(*row[:3], 0, 100, "") if row[1:3] == ("B", 2) and row[0] > MORNING + 540 else row for row in ROWS]
    assert "locked_on at 1 detector" in load(rows, options="")
    for part in (rows[:120], rows[120:]):
        load(part, options="", database="two.db")
    for database in (load.database, tmp_path / "two.db"):
        assert query(database, "SELECT site, lane, time, cleared FROM faults WHERE name = 'locked_on'") == [("B", 2, MORNING + 660, None)]  # fmt: skip
        assert query(database, "SELECT DISTINCT site, lane FROM intervals WHERE flags LIKE '%sensor_fault%'") == [
            ("B", 2)
        ]


def test_a_station_list_becomes_a_region_with_estimates(load, tmp_path):
    meta = "ID,Fwy,Dir,Abs_PM,Type,Lanes,Latitude,Longitude\n" + "".join(
        f"{name},5,{way},{miles},{kind},2,{33 + miles / 69},-117\n"
        for name, way, miles, kind in [("A", "S", 3, "ML"), ("quiet", "S", 2.5, "ML"), ("B", "S", 2, "ML"), ("R", "S", 2.2, "OR"), ("far", "S", 40, "ML"), ("north", "N", 2, "ML")]
    )  # fmt: skip
    (tmp_path / "meta.txt").write_text(meta)
    said = load(ROWS, options=f"--stations {tmp_path}/meta.txt --write-region {tmp_path}/region.toml")
    assert "1 stations are not in the list, such as C" in said
    assert vehicles(load.database) == TOTAL
    settings = RegionConfig.load(tmp_path / "region.toml").settings
    assert [(site.name, site.road, site.position_km) for site in settings.sites] == [("A", "5-S", -4.828), ("quiet", "5-S", -4.0234), ("B", "5-S", -3.2187)]  # fmt: skip
    assert ([(ramp.kind, ramp.position_km) for ramp in settings.ramps], settings.database) == ([("on", -3.5406)], load.database)  # fmt: skip
    ((first, last, speed_kmh),) = query(load.database, "SELECT min(time), max(time), avg(speed_kmh) FROM density")
    assert (first, last, 95 < speed_kmh < 115) == (MORNING + 30, MORNING + 1200, True)


def test_a_later_import_keeps_the_roads_and_an_earlier_day_is_analysed_too(load, tmp_path):
    (tmp_path / "s.csv").write_text(STATIONS)
    load(traffic(12, 300), options=f"--stations {tmp_path}/s.csv")
    for day in (1, -1):
        load(traffic(12, 300, MORNING + day * 86_400), options="")
    days = query(load.database, "SELECT DISTINCT round((time - ?) / 86400) FROM density ORDER BY 1", MORNING)
    assert days == [(-1,), (0,), (1,)]


def test_saved_options_read_the_next_file(load, tmp_path):
    header, options = "at,where,lane,count,occupancy_pct,speed_kmh", "--column time=at --column station=where --stamps start"  # fmt: skip
    load(ROWS[:120], header=header, options=f"--no-analyses {options} --save-options {tmp_path}/o.toml")
    load(ROWS[120:], header=header, options=f"--no-analyses --options {tmp_path}/o.toml")
    assert query(load.database, LANES.format("intervals")) == [(time + 30, *rest) for time, *rest in ROWS]
