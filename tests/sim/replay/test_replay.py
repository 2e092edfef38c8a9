import gzip
import json

import pytest

from support.field import DATA, needs_field_data
from support.offline import START, steady_site, weighing_line
from support.rig import count, query, wayside
from wayside import Flag, Passage
from wayside.config.keys import Capture
from wayside_sim.demo.deployment import prepare, write_toml
from wayside_sim.replay.stamps import Stamps

MIDNIGHT = 1104364800
ROWS = "SELECT site, time, lane, speed_kmh, gross_kg, signature, pseudonym FROM passages ORDER BY 1, 2, 3"


def scale_file(path, *times):
    path.write_bytes(
        b"".join(weighing_line(n, time if " " in time else f"30-DEC-2004 {time}") for n, time in enumerate(times))
    )
    return path


def replay(database, *arguments, **options):
    return wayside("replay", *arguments, "--db", database, **options)


@needs_field_data
@pytest.mark.slow
def test_the_hong_kong_day_replays_whole_with_its_clock_reset_flagged(tmp_path):
    done = replay(database := tmp_path / "day.db", *sorted((DATA / "wim-pairs").iterdir()), "--protocol", "wim-pairs")
    assert query(database, "SELECT count(*), sum(gross_kg) FROM passages") == [(67_488, 536_464_480)]
    assert query(database, "SELECT sum(count) FROM intervals") == [(67_488,)]
    assert query(database, "SELECT direction, count(*) FROM passages WHERE flags LIKE '%clock_reset%'") == [(1, 21_230)]
    assert "flagged clock_reset: 21,230" in done.stdout
    # The data's notes put 01-JAN-2000 14:37:45 at about 18:00.
    ((repaired,),) = query(database, "SELECT DISTINCT time FROM passages WHERE device_time = 946737465")
    assert repaired == pytest.approx(MIDNIGHT + 18 * 3600, abs=30)
    assert count(database, "intervals", f"time BETWEEN {MIDNIGHT + 3.1 * 3600} AND {MIDNIGHT + 8.9 * 3600}") == 0


def test_files_and_lines_may_be_in_any_order_and_a_repeat_stores_nothing(tmp_path):
    late = scale_file(tmp_path / "a.csv", "31-DEC-2004 09:00:00")
    early = scale_file(tmp_path / "b.csv", "08:00:10", "00:00:00", "08:00:00", "03:00:00")
    replay(database := tmp_path / "out.db", early, "--protocol", "wim-pairs")
    assert "holds it already" in replay(database, late, early, "--protocol", "wim-pairs").stderr
    assert query(database, f"SELECT time - {MIDNIGHT}, flags FROM passages") == [
        (t, "") for t in (0, 10800, 28800, 28810, 118800)
    ]


def test_a_reset_that_is_put_right_and_a_lone_wild_stamp():
    stamps = [
        *range(0, 500, 10),
        *range(-(10**8), -(10**8) + 100, 10),
        *range(600, 900, 10),
        10**9,
        *range(900, 1200, 10),
    ]
    passages = [Passage(START + stamp, 1) for stamp in stamps]
    (noted := Stamps()).note(passages)
    passages = list(noted.repaired(passages))
    assert [each.time - START for each in passages if each.flags == Flag.CLOCK_RESET] == list(range(490, 590, 10))
    assert [each.time - START for each in passages if each.flags == Flag.BAD_TIME] == [890]
    assert sum(not each.flags for each in passages) == len(stamps) - 11


def test_a_record_file_may_be_utf16_gzipped_and_titled_and_bad_lines_are_named(tmp_path):
    text = "Tsing Ma\n" + scale_file(tmp_path / "a.csv", "00:00:01", "00:00:02").read_text().rstrip()
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    assert (
        "a.gz, line 1: expected 7 fields"
        in replay(tmp_path / "out.db", tmp_path / "a.gz", "--protocol", "wim-pairs").stderr
    )
    assert count(tmp_path / "out.db") == 2


@pytest.mark.parametrize(
    ("time", "options", "message"),
    [
        ("00:00:00", ["--protocol", "wim-mon"], "a.csv, line 1: "),
        ("00:00:00", [], "give --protocol"),
        ("00:00:00", ["--protocol", "wim-delimited"], "needs --config"),
        (
            "02/01/2004 00:00",
            ["--protocol", "wim-pairs"],
            "line 1: the time could be day first or month first; give --date-order",
        ),
        ("31-OCT-2004 02:30:00", ["--protocol", "wim-pairs", "--timezone", "Europe/Zurich"], "give --repeated-hour"),
    ],
)
def test_bad_input_is_one_message_and_leaves_no_database(tmp_path, time, options, message):
    done = replay(tmp_path / "out.db", scale_file(tmp_path / "a.csv", time), *options, check=False)
    assert (done.returncode, len(done.stderr.splitlines()), message in done.stderr) == (1, 1, True), done.stderr
    assert not (tmp_path / "out.db").exists()


def test_rotated_captures_of_two_sites_replay_as_unrotated_ones_and_up_to_a_cut(tmp_path):
    sites = [steady_site(["loops", "scale", "camera"], name=name, seed=len(name)) for name in ("north", "up")]
    prepare(tmp_path)
    for site in sites:
        site.write_capture(tmp_path / "whole")
        site.write_capture(tmp_path / "parts", Capture(file_mb=0.03, keep_days=1e9))
    for name in ("whole", "parts"):
        replay(tmp_path / f"{name}.db", tmp_path / name, "--plate-key", tmp_path / "plate.key")
    assert len(list((tmp_path / "parts").iterdir())) > 6
    assert len(whole := query(tmp_path / "whole.db", ROWS)) == sum(len(site.crossings) for site in sites)
    assert query(tmp_path / "parts.db", ROWS) == whole
    (capture,) = (tmp_path / "whole").glob("north*")
    (tmp_path / "cut.wcap").write_bytes(capture.read_bytes()[: capture.stat().st_size // 2])
    assert "cut off" in replay(tmp_path / "cut.db", tmp_path / "cut.wcap").stderr
    assert len(cut := query(tmp_path / "cut.db", ROWS)) > 30
    assert cut[:-4] == whole[: len(cut) - 4]


def test_a_capture_that_names_an_impossible_key_file_still_replays(tmp_path):
    site = steady_site(["camera"], 30)
    values = site.config() | {"plate_key_file": "x" * 300}
    site.config = lambda: values
    site.write_capture(tmp_path)
    assert "is not here" in replay(tmp_path / "out.db", tmp_path).stderr


def test_without_its_key_a_capture_still_replays_and_says_so(tmp_path):
    steady_site(["camera"], 30).write_capture(tmp_path)
    assert "pseudonyms hold within this replay only" in replay(tmp_path / "out.db", tmp_path).stderr
    assert count(tmp_path / "out.db", where="pseudonym IS NOT NULL") > 10


@pytest.mark.slow
def test_a_paced_replay_reaches_a_live_aggregator_once(rig, any_broker):
    rig.aggregator(any_broker)
    (site := steady_site(["loops"], 60)).write_capture(rig.folder / "captures")
    for _ in range(2):
        wayside("replay", rig.folder / "captures", "--broker", any_broker.url, "--pace", 60)
        assert count(rig.database) == len(site.crossings)


def test_decode_prints_a_json_line_per_record(tmp_path):
    done = wayside("decode", scale_file(tmp_path / "a.csv", "00:00:05", "00:00:01"), "--protocol", "wim-pairs")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(each["time"] - MIDNIGHT, each["lane"], each["speed_kmh"], each["gross_kg"]) for each in records] == [
        (5, 1, 86, 2000),
        (1, 1, 86, 2001),
    ]


def test_sim_captures_replay_to_the_truth(tmp_path):
    wayside("sim", "captures", tmp_path, "--minutes", 3, "--fault", "misread-plates=0.5:ash")
    replay(tmp_path / "out.db", tmp_path, "--region-config", tmp_path / "region.toml")
    assert count(tmp_path / "out.db") == len((tmp_path / "truth.csv").read_text().splitlines()) - 1


def test_a_raw_dump_of_intervals_is_refused_with_the_way_out(tmp_path):
    device = {"port": "p", "protocol": "intervals-delimited", "columns": ["time", "lane", "count"], "period_s": 60}
    site = {"site": "s", "region": "r", "broker": "mqtt://unused", "state_dir": ".", "device": [device]}
    (dump := tmp_path / "dump.txt").write_text("2026-03-02T07:10:00Z,1,35\n")
    options = ["--protocol", device["protocol"], "--config", write_toml(tmp_path / "site.toml", site)]
    refused = wayside("replay", dump, *options, "--db", tmp_path / "a.db", check=False)
    assert (refused.returncode, "give this file to wayside import" in refused.stderr) == (1, True)


def test_two_axles_within_forty_inches_are_held_to_the_single_axle_limit(tmp_path):
    (scale := tmp_path / "scale.csv").write_text("1,02-MAR-2026 07:00:02,1,1,86,2,3,5000,0,6000,400,6000,90\n")
    wayside("replay", scale, "--protocol", "wim-pairs", "--db", tmp_path / "a.db")
    header, row = wayside("report", "weights", tmp_path / "a.db", "--axle-limit-kg", 10_000).stdout.splitlines()
    assert dict(zip(header.split(","), row.split(","), strict=True))["over_axle"] == "1"
