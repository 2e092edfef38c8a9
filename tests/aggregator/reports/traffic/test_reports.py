"""Each report, against a closed form or a plain reading of its input."""

import csv
import random
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner

from support import agency_files
from support.field import DATA, needs_field_data
from support.offline import START
from support.reporting import columns, intervals, report, store_records
from wayside import DeviceReport, Passage
from wayside.cli import main
from wayside.config.keys import Site
from wayside.formats.records import Flag, Period
from wayside_aggregator.reports.traffic.catalogue import REPORTS

HOUR, DAY = 3600, 86_400
MIDNIGHT = START - 7 * HOUR


def truck(time, steer_kg=5000, tandem_kg=16_000, **fields):
    axle_kg = (steer_kg, tandem_kg // 2, tandem_kg // 2, 7000, 7000)
    return Passage(time, 1, speed_kmh=80, gross_kg=sum(axle_kg), axle_kg=axle_kg, spacing_m=(3.8, 1.32, 8.0, 1.25), fhwa_class=9, **fields)  # fmt: skip


def test_classes_add_up_to_the_volume_and_no_name_is_a_formula(tmp_path):
    records = [truck(START + 1), Passage(START + 2, 1, size_class="=1+1"), *intervals(START, START + 30, 2)]
    path = store_records(tmp_path / "a.db", {"north": records + intervals(START, START + 30, 4, lane=2)})
    assert columns(report("volume", path, "--split", "class"), "class", "vehicles") == [(9, 1), ("'=1+1", 1), ("unknown", 4)]  # fmt: skip


def test_the_peak_hour_and_its_factor(tmp_path):
    counts = {(7, 1): 200, (7, 2): 300, (7, 3): 250, (8, 0): 250}
    records = [
        Period(MIDNIGHT + 900 * (n + 1), -1, count=counts.get(divmod(n, 4), 10), period_s=900) for n in range(96)
    ]
    morning, afternoon = report("peaks", store_records(tmp_path / "a.db", {"north": records}))
    assert (morning["time"], morning["vehicles"], afternoon["vehicles"]) == (START + 900, 1000, 40)
    assert (morning["peak_hour_factor"], morning["share_of_day"]) == (round(1000 / 1200, 4), round(1000 / 1920, 4))


def test_aadt_is_not_biased_by_missing_weekends_or_a_dead_day_and_refuses_a_thin_year(tmp_path):
    start, whole, thinned, half = datetime(2025, 1, 1, tzinfo=UTC).timestamp(), [], [], []
    for hour in range(365 * 24):
        moment = datetime.fromtimestamp(start + hour * HOUR, UTC)
        whole.append(record := Period(start + (hour + 1) * HOUR, -1, count=moment.month * (10 if moment.weekday() < 5 else 3), period_s=HOUR))  # fmt: skip
        thinned += [record] * (moment.day <= 7 or (moment.weekday() < 5 and moment.day < 10))
        if (moment.month, moment.day) == (6, 20):
            thinned.append(Period(record.time, -1, count=0, period_s=HOUR))
        half += [record] * (moment.month < 12 and moment.day <= 7)
    rows = report("aadt", store_records(tmp_path / "a.db", {"half": half, "thinned": thinned}))
    assert columns(rows, "aadt", "empty_cells") == [(None, 168), (round(sum(each.count for each in whole) / 365), 0)]
    assert rows[1]["coverage"] == round((len(thinned) - 24) / len(whole), 4)
    assert "1 of 2 years are too thin" in report.warnings
    report("volume", tmp_path / "a.db", "--by", "year")
    assert "a dead detector than an empty road, is counted at: thinned." in report.warnings


def test_speeds_are_numpys_and_leave_out_what_is_implausible(tmp_path):
    speeds = np.random.default_rng(0).integers(50, 130, 500)
    records = [Passage(START + 20 * n, 1, speed_kmh=float(kmh)) for n, kmh in enumerate(speeds)]
    records.append(Passage(START, 1, speed_kmh=250, flags=Flag.IMPLAUSIBLE_SPEED))
    path = store_records(tmp_path / "a.db", {"north": records, "south": intervals(START, START + 600, speed_kmh=70)})
    north, south = report("speed", path, "--limit-kmh", 100)
    assert north["p85_kmh"] == np.percentile(speeds, 85, method="inverted_cdf")
    assert (north["mean_kmh"], north["over_limit"]) == pytest.approx((speeds.mean(), (speeds > 100).mean()), abs=1e-4)
    assert (north["basis"], south["basis"], south["mean_kmh"], south["vehicles"]) == ("vehicles", "intervals", 70, 100)
    assert sum(row["vehicles"] for row in report("speed-bins", path, "--site", "north")) == 500


def test_overweight_is_exact_for_any_limits_and_spectra_leave_out_doubtful_weights(tmp_path):
    chance = random.Random(2)
    trucks = [
        truck(START + 90 * n, chance.randrange(4000, 7000), 2 * chance.randrange(4000, 11_000)) for n in range(200)
    ]
    doubtful = truck(START, tandem_kg=50_000, flags=Flag.SCALE_FAULT)
    path = store_records(tmp_path / "a.db", {"north": [*trucks, doubtful], "south": [Passage(START, 1)]})
    (row,) = report("weights", path, "--gross-limit-kg", 36_287, "--tandem-limit-kg", 17_003)
    assert row["overweight"] == 1 + sum(each.gross_kg > 36_287 or sum(each.axle_kg[1:3]) > 17_003 for each in trucks)
    assert (row["vehicles"], row["flagged"], row["overweight_flagged"]) == (201, 1, 1)
    tandems = Counter(500 * -(-load // 500) for each in trucks for load in (sum(each.axle_kg[1:3]), 14_000))
    assert {row["to_kg"]: row["count"] for row in report("spectra", path) if row["load"] == "tandem"} == tandems
    assert report("weights", path)[0]["overweight"] is None


def test_a_drifting_scale_shows_in_its_steer_axles_also_once_it_is_flagged(tmp_path):
    records = [truck(START, 4900), truck(START + 1, 5100), truck(START + DAY, 5600, flags=Flag.SCALE_FAULT)]
    rows = report("scale", store_records(tmp_path / "a.db", {"north": records}))
    assert columns(rows, "trucks", "steer_kg", "steer_sd_kg", "tandem_spacing_m") == [(2, 5000, 141, 1.32), (1, 5600, None, 1.32)]  # fmt: skip


def test_quality_counts_what_came_was_flagged_and_never_came(tmp_path):
    records = [
        *intervals(START + 60, START + 600),
        *intervals(START + 900, START + 1200, flags=Flag.SENSOR_FAULT),
        *intervals(START + 1200, START + 1500, count=None, flags=Flag.UNHEARD),
        Passage(START, 1, flags=Flag.IMPLAUSIBLE_AXLES),
        DeviceReport(START + 30, "loops", garbled_bytes=12, lost_frames=2),
    ]
    (row,) = report("quality", store_records(tmp_path / "a.db", {"north": records}))
    assert columns([row], "intervals", "flagged_intervals", "empty_intervals", "lost_intervals") == [(38, 10, 10, 10)]
    assert columns([row], "flagged_passages", "site_garbled_bytes", "site_lost_frames") == [(1, 12, 2)]


@pytest.fixture
def two_regions(tmp_path):
    """Six stations a kilometre apart. From 07:00 to 09:00 on two days of three, the third and fourth are at 25 km/h."""
    paths = []
    for region, stations in (("west", range(3)), ("east", range(3, 6))):
        records = {}
        for station in stations:
            slow = [station in (2, 3) and step < 576 and 84 <= step % 288 < 108 for step in range(864)]
            records[f"s{station}"] = [Period(MIDNIGHT + 300 * (step + 1), -1, count=100, speed_kmh=25 if queued else 100, period_s=300) for step, queued in enumerate(slow)]  # fmt: skip
        sites = [Site(name=f"s{station}", road="a1", position_km=station) for station in stations]
        paths.append(store_records(tmp_path / f"{region}.db", records, sites, region))
    return paths


def test_a_corridors_delay_reliability_and_bottleneck_across_a_border(two_regions):
    daily_veh_h = 24 * 100 * 2 * (1 / 25 - 1 / 100)
    assert columns(report("delay", *two_regions), "delay_veh_h", "coverage") == [(daily_veh_h, 1), (daily_veh_h, 1), (0, 1)]  # fmt: skip
    seven = report("reliability", *two_regions)[7]
    assert columns([seven], "free_flow_s", "p95_s", "mean_s", "days") == [(180, 396, 324, 3)]
    assert (seven["planning_time_index"], seven["buffer_index"]) == (2.2, round(72 / 324, 4))
    (worst,) = report("bottlenecks", *two_regions)
    assert columns([worst], "site", "delay_veh_h", "recurring", "usual_start", "minutes_a_day", "queue_km") == [("s3", 2 * daily_veh_h, "yes", "07:00", 120, 2)]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", REPORTS)
def test_every_report_has_rows_and_a_plot(morning, tmp_path, name, two_regions):
    rows = report(name, *(two_regions if name in ("peaks", "bottlenecks") else [morning]), "--plot", tmp_path / "p.png")
    assert rows
    assert (tmp_path / "p.png").stat().st_size > 8000


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("volume --site nowhere", "there is no site 'nowhere'; the sites are north"),
        ("volume --from 2026-03-05 --to 2026-03-01", "is not after the start"),
        ("volume --from yesterday", "the time 'yesterday'"),
        ("volume --timezone Mars", "unknown time zone"),
        ("weights --gross-limit-kg nan", "must be a number above zero"),
        ("delay", "no road is described"),
    ],
)
def test_bad_choices_get_one_clear_message(tmp_path, line, said):
    path = store_records(tmp_path / "a.db", {"north": intervals(START, START + 60)})
    result = CliRunner().invoke(main, ["report", *line.split(), str(path)])
    assert (result.exit_code > 0, said in result.output) == (True, True)


@needs_field_data
@pytest.mark.slow
def test_counter_301(tmp_path):
    source = DATA / "agencies/mndot/i94-atr301-2015-2017.csv"
    options = ["--site", "301", "--stamps", "start", "--timezone", "America/Chicago", "--no-analyses"]
    agency_files.run("import", source, *options, "--db", tmp_path / "a.db")
    assert [row["aadt"] for row in report("aadt", tmp_path / "a.db")] == [None, pytest.approx(77_850, rel=0.001), 81_026]  # fmt: skip


@needs_field_data
@pytest.mark.slow
def test_the_hong_kong_day_is_what_a_plain_reading_of_its_files_gives(tmp_path):
    files = sorted((DATA / "wim-pairs").glob("*.csv"))
    agency_files.run("replay", *files, "--protocol", "wim-pairs", "--timezone", "Asia/Hong_Kong", "--db", path := tmp_path / "a.db")  # fmt: skip
    lines = [line for file in files for line in csv.reader(file.read_text().splitlines()) if line]
    lanes = Counter((int(line[0]), int(line[3])) for line in lines)
    assert {(row["direction"], row["lane"]): row["vehicles"] for row in report("volume", path, "--by", "all", "--split", "lane")} == lanes  # fmt: skip
    rows = report("weights", path, "--gross-limit-kg", 38_000)
    assert sum(row["vehicles"] for row in rows) == len(lines) == 67_488
    assert sum(row["overweight"] for row in rows) == sum(sum(map(int, line[7::2])) > 38_000 for line in lines) == 1543
    # Too short for a car and too heavy for a motorcycle. The other few with no class are flagged.
    unfit = sum(line[6] == "2" and int(line[10]) < 180 and sum(map(int, line[7::2])) > 1360 for line in lines)
    assert 0 < unfit <= next(row["vehicles"] for row in rows if row["class"] == "unknown") < unfit + 100
    speeds = [int(line[4]) for line in lines if 0 < int(line[4]) <= 200]
    (row,) = report("speed", path)
    assert (row["mean_kmh"], row["p85_kmh"]) == pytest.approx((np.mean(speeds), np.percentile(speeds, 85)), abs=1e-3)
    assert report("volume", path)[0]["local_time"] == "2004-12-30T00:00+08:00"
