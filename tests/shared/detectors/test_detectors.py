import gzip

import numpy as np
import pytest

from support.agency_files import HEADER, MORNING, traffic, write
from wayside import Flag, WaysideError
from wayside.detectors.lane_counts import LanesSeen
from wayside.detectors.options import DetectorOptions, load_options, save_options
from wayside.detectors.stations import Station, read_stations
from wayside.detectors.whole import read_detectors
from wayside.formats.records import ALL_LANES

ROWS = traffic(period_s=300)
FIELDS = ["time", "lane", "count", "occupancy_pct", "speed_kmh"]


@pytest.fixture
def read(tmp_path):
    def read(rows, header=HEADER, stations=(), **options):
        readings = read_detectors(
            write(tmp_path / "d.csv", rows, header), DetectorOptions(**options), stations, True
        ).readings
        read.flags, read.readings = readings.rows["flags"].tolist(), readings
        named = zip(readings.rows["station"], readings.rows[FIELDS].tolist(), strict=True)
        return sorted(
            (time, readings.stations[station], lane, *(None if np.isnan(v) else round(v, 1) for v in values))
            for station, (time, lane, *values) in named
        )

    return read


def test_flows_fractions_and_start_stamps_are_converted(read):
    theirs = [(time - 300, name, lane, 12 * n, pct / 100, kmh / 1.609344) for time, name, lane, n, pct, kmh in ROWS]
    units = {"occupancy_pct": "fraction", "speed_kmh": "mph"}
    assert read(theirs, units=units | {"count": "veh/h"}, stamps="start") == ROWS
    assert read(theirs, "starttime,station_id,lane,flow_vph,occupancy,speed", units=units) == ROWS


@pytest.mark.parametrize(
    ("count", "occupancy", "columns", "advice"),
    [
        (12, 1, 6, "long; give --unit count=veh/h\\."),
        (1, 0.01, 6, "long; give --occupancy-unit fraction"),
        (12, 0.01, 6, "long; give --unit count=veh/h --occupancy-unit fraction"),
        (12, 1, 4, "more than the lanes can carry; if they are vehicles an hour, give --unit count=veh/h"),
        (1, 20, 6, "occupancy is often over 100%"),
    ],
)
def test_values_that_physics_forbids_stop_with_the_option_that_settles_them(read, count, occupancy, columns, advice):
    rows = [(*row[:3], row[3] * count, row[4] * occupancy, row[5])[:columns] for row in ROWS]
    header = ",".join(HEADER.split(",")[:columns])
    with pytest.raises(WaysideError, match=advice):
        read(rows, header)
    assert len(read(rows, header, unchecked=True)) == len(ROWS)


def test_a_quiet_roads_flows_are_known_by_their_steps(read):
    with pytest.raises(WaysideError, match="every count is a multiple of 12"):
        read([(MORNING + 300 * n, "A", 12 * (n % 13)) for n in range(40)], "time,station,count")


def test_a_jam_is_not_taken_for_a_wrong_unit(read):
    assert len(read([(MORNING + 30 * n, "A", 1, 3 + n % 3, 70, 4) for n in range(90)])) == 90


def test_hours_of_the_day_are_not_taken_for_seconds(read):
    rows = [(6 + n / 12, "A", 90 + n) for n in range(30)]
    with pytest.raises(WaysideError, match="s apart; give --unit time=hours"):
        read(rows, "time,station,count")
    assert read(rows, "time,station,count", units={"time": "hours"}, date="2026-03-02")[12][0] == MORNING


def test_columns_with_no_unit_are_asked_about_and_lookalikes_are_named(read, capsys):
    with pytest.raises(WaysideError, match=r"flow has no unit: .*; speed has no unit: give --speed-unit"):
        read(ROWS, "time,station,lane,flow,occupancy,speed")
    assert read(ROWS, "time,station,lane,count,occupancy_pct,speed")[0][5] is None
    assert "speed is not read" in capsys.readouterr().err


def test_pems_raw(read, tmp_path):
    lines = [f"03/02/2026 07:00:{second},400001,9,.06,60,0,0,0" + "," * 18 for second in (21, 51)]
    (tmp_path / "raw.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    rows = read_detectors(tmp_path / "raw.gz", DetectorOptions(), keep_unlisted=True).readings.rows
    assert rows["time"].tolist() == [MORNING + 8 * 3600 + second for second in (21, 21, 51, 51)]
    np.testing.assert_allclose(rows[FIELDS[1:]][:2].tolist(), [(1, 9, 6, 96.6), (2, 0, 0, np.nan)])


def test_pems_five_minutes_keeps_only_what_was_observed(read):
    unused = ",,,,,0" * 6
    rows = [
        ("03/02/2026 07:00:00,1,4,101,S,ML,.4,10,50,90,.03,60,10,40,.02,60,1,0,50,.04,60,0" + unused,),
        ("03/02/2026 07:00:00,2,4,101,S,ML,.4,0,0,90,.03,60,0,40,.02,60,0,0,50,.04,60,0" + unused,),
        ("03/02/2026 07:00:00,3,4,101,S,OR,,10,100,22,,,,,,,0,,,,,0" + unused,),
    ]
    end = MORNING + 8 * 3600 + 300
    nothing = (None, None, None)
    assert read(rows, "") == [(end, "1", 1, 40, 2, 96.6), (end, "1", 2, *nothing), (end, "2", 1, *nothing), (end, "2", 2, *nothing), (end, "3", ALL_LANES, 22, None, None)]  # fmt: skip
    assert read.flags == [0, *[Flag.IMPUTED] * 3, 0]


def test_imputed_and_faulty_rows_hold_no_values(read):
    rows = [(30, "A", 5, 1, 2), (60, "A", 6, 0, 2), (90, "A", 7, 1, 5), (120, "A", -1, 1, 2)]
    assert [row[3] for row in read(rows, "time,station,count,is_observed,status", faulty={"status": ["4", "5"]})] == [5, None, None, None]  # fmt: skip
    assert read.flags == [0, Flag.IMPUTED, Flag.DEVICE_ERROR, Flag.DEVICE_ERROR]


def test_a_detector_map_gives_stations_and_lanes(read, tmp_path):
    detector_map = write(tmp_path / "m.csv", [(f"{name}{lane}", lane, name) for name in "AB" for lane in (1, 2)], "detectorid,lanenumber,stationid")  # fmt: skip
    rows = [(time, f"{name}{lane}", *rest) for time, name, lane, *rest in ROWS]
    found = read(rows, HEADER.replace("station,lane", "detectorid"), detector_map=str(detector_map))
    assert [row for row in found if len(row[1]) == 1] == [row for row in ROWS if row[1] != "C"]
    assert {row[1] for row in found} == {"A", "B", "detector-C1", "detector-C2"}


@pytest.mark.parametrize("ends", [("00:14:00", "00:29:00"), ("00:14:59", "00:29:59"), ("00:15", "00:30")])
def test_a_quarter_of_an_hour_ends_on_the_quarter(read, ends):
    rows = [("A", "2026-03-02T00:00:00", end, 9) for end in ends]
    assert [row[0] % 86_400 for row in read(rows, "station,Report Date,Time Period Ending,count")] == [900, 1800]


def test_the_repeated_hour_keeps_both_passes_and_drops_copies(read):
    rows = [(f"2025-11-02 {hour:02}:00", count) for hour, count in ((0, 5), (1, 6), (1, 6), (1, 7), (2, 8))]
    found = read(rows, "time,count", site="A", timezone="America/Chicago", stamps="start")
    assert [((row[0] - found[0][0]) / 3600, row[3]) for row in found] == [(0, 5), (1, 6), (2, 7), (3, 8)]


def test_each_station_has_its_own_interval_and_jitter_changes_none(read):
    rows = [(MORNING + 30 * n + n % 3, "A", 5) for n in range(60)] + [(MORNING + 60 * n, "B", 9) for n in range(30)]
    read(rows, "time,station,count")
    assert set(read.readings.rows[["station", "period_s"]].tolist()) == {(0, 30), (1, 60)}


def test_a_stations_total_beside_its_lanes_is_not_counted_again(read):
    assert read([*ROWS, (*ROWS[0][:2], "Total", 200, 5, 100), (ROWS[0][0], "TOTAL", "", 600, 5, 100)]) == ROWS


def stations(tmp_path, text, **options):
    (tmp_path / "s.txt").write_text(text)
    found = read_stations(tmp_path / "s.txt", DetectorOptions(**options))
    return [(each.name, each.road, round(each.position_km, 1), each.kind) for each in found]


def test_directions_are_roads_and_ramps_are_not_on_them(tmp_path):
    meta = "ID,Fwy,Dir,Abs_PM,Type,Lanes\n1,5,N,10,ML,3\n2,5,S,10,ML,3\n3,5,N,11,OR,1\n4,5,S,9,FR,1\n5,5,N,10,HV,1\n6,8,W,2,ML,2\n"
    assert stations(tmp_path, meta.replace(",", "\t")) == [("1", "5-N", 16.1, "main"), ("2", "5-S", -16.1, "main"), ("3", "5-N", 17.7, "on"), ("4", "5-S", -14.5, "off"), ("5", "5-N", 16.1, "other"), ("6", "8-W", -3.2, "main")]  # fmt: skip


def test_positions_are_negated_only_where_traffic_runs_against_them(tmp_path):
    assert stations(tmp_path, "station,Dir,position_km\na,S,1\n") == [("a", "S", 1, "main")]
    assert stations(tmp_path, "station,Dir,Abs_PM\na,S,1\n", positions_fall=True)[0][2] == -1.6
    assert [row[2] for row in stations(tmp_path, "stationid,highwayid,km,downstream\na,3,1,b\nb,3,2,0\nc,4,2,d\nd,4,1,0\n")] == [1, 2, -2, -1]  # fmt: skip
    with pytest.raises(WaysideError, match="line 3: station 'a' stands twice"):
        stations(tmp_path, "station,position_km\na,1\na,2\n")


def test_missing_lanes_come_from_the_readings(read):
    listed = [Station(name, position_km=km) for km, name in enumerate("ABCD")]
    read(ROWS, stations=listed)
    (seen := LanesSeen()).add(read.readings.rows)
    assert [each.lanes for each in seen.fill_in(listed, read.readings.stations)] == [2, 2, 2, 2]


def test_options_are_kept_in_a_file(tmp_path):
    options = DetectorOptions(columns={"count": ['lane* "n"', "débit"]}, units={"speed_kmh": "mph"}, stamps="start", interval_s=60, positions_fall=True, faulty={"status": ["4"]})  # fmt: skip
    save_options(options, tmp_path / "o.toml")
    assert load_options(tmp_path / "o.toml") == options
    (tmp_path / "o.toml").write_text('stamp = "start"')
    with pytest.raises(WaysideError, match="unknown field `stamp`"):
        load_options(tmp_path / "o.toml")
