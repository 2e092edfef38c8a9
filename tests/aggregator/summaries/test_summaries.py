"""Summaries follow the records, whatever their order and whoever stored them."""

import gzip
import random
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from support import agency_files
from support.offline import START, batch, region_config
from support.reporting import columns, intervals, report, store_records
from support.rig import count, query, wait_for
from wayside import Interval, Passage
from wayside.daemon import lock
from wayside.formats.records import Flag, Period
from wayside_aggregator.region import Region
from wayside_aggregator.storage.schema import ensure_tables
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries import keeping, tables
from wayside_aggregator.summaries.axles import KG_PER_KIP, AxleGroup, axle_groups, equivalent_single_axles
from wayside_aggregator.summaries.summariser import Summariser
from wayside_aggregator.summaries.tallies import decode_tally

HOUR, DAY = 3600, 86_400


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


def hours(path, *options):
    return columns(report("volume", path, "--by", "hour", *options), "vehicles", "coverage")


def test_a_missing_hour_is_empty_and_an_empty_road_is_zero(tmp_path):
    records = [
        *intervals(START, START + HOUR),
        *intervals(START + 2 * HOUR, START + 3 * HOUR, count=0),
        *intervals(START + 3 * HOUR, START + 4 * HOUR, count=0, flags=Flag.SENSOR_FAULT),
        *intervals(START + 4 * HOUR, START + 5 * HOUR, count=None, flags=Flag.UNHEARD),
        *intervals(START + 5 * HOUR, START + 5.5 * HOUR),
    ]
    path = store_records(tmp_path / "a.db", {"north": records})
    assert hours(path) == [(600, 1), (None, 0), (0, 1), (None, 0), (None, 0), (300, 0.5)]


def test_a_silent_lane_lowers_its_sites_coverage(tmp_path):
    records = intervals(START, START + 2 * HOUR) + intervals(START, START + HOUR, lane=2)
    path = store_records(tmp_path / "a.db", {"north": records})
    assert hours(path) == [(1200, 1), (600, 0.5)]
    assert hours(path, "--split", "lane") == [(600, 1), (600, 1), (600, 1), (None, 0)]


def test_a_vehicle_counted_in_a_later_interval_is_counted_once(tmp_path):
    records = [Passage(START + HOUR - 1, 1), Passage(START + 5, 1, flags=Flag.PLATE_ONLY)]
    records += [*intervals(START, START + HOUR, count=0), Interval(START + HOUR + 30, 1, count=1)]
    assert [vehicles for vehicles, _ in hours(store_records(tmp_path / "a.db", {"north": records}))] == [1, 0]


def test_in_small_steps_and_any_order_they_are_what_they_are_at_once(tmp_path):
    chance = random.Random(1)
    records = [each for lane in (1, 2) for each in intervals(START - HOUR, START + HOUR, lane=lane, speed_kmh=80)]
    for _ in range(400):
        loads = {"axle_kg": (5000, chance.randrange(4000, 12_000)), "spacing_m": (4.0,), "fhwa_class": 5}
        records.append(Passage(START + chance.uniform(-HOUR, HOUR), chance.choice((1, 2)), speed_kmh=chance.randrange(60, 99), **loads))  # fmt: skip
    found = []
    for name, pieces, step_rows in (("once", 1, 10_000), ("steps", 9, 37)):
        with closing(Store(tmp_path / f"{name}.db")) as store, store.transaction():
            ensure_tables(store.db, tables.TABLES)
            store.save(tables.TIMEZONE, "America/Denver")  # its midnight is START
            for piece in range(pieces):
                store.add_records("north", records[piece::pieces])
                summariser = Summariser(store.db, step_rows)
                while summariser.step():
                    pass
            rows = [
                [round(each, 6) if isinstance(each, float) else each for each in row]
                for table in (tables.FIVE_MINUTES, tables.HOURS, tables.DAYS)
                for row in store.db.execute(f"SELECT * FROM {table} ORDER BY 1, 2, 3, 4")
            ]
            tallies = [decode_tally(text) for (text,) in store.db.execute("SELECT tally FROM summary_class_days ORDER BY time, lane")]  # fmt: skip
            heaviest = store.db.execute("SELECT heaviest FROM summary_class_hours ORDER BY time, lane").fetchall()
            found.append((rows, heaviest, [(each.speeds, each.loads, round(each.esal, 6)) for each in tallies]))
        chance.shuffle(records)
    assert found[0] == found[1]
    assert len(found[0][2]) == 4


def test_many_sites_are_taken_site_by_site_and_a_restart_at_any_step_counts_each_passage_once(tmp_path):
    sites = [f"site{number}" for number in range(60)]
    with closing(Store(tmp_path / "a.db")) as store, store.transaction():
        ensure_tables(store.db, tables.TABLES)
        places = set()
        for second in range(6):
            for site in sites:
                store.add_records(site, [Passage(START + second, 1)])
        while Summariser(store.db, 25).is_behind():
            Summariser(store.db, 25).step()
            places.add(place[1] if (place := store.load(tables.PASSAGES_PLACE)) else None)
        assert len(places) > 2
        assert store.db.execute("SELECT site, vehicles FROM summary_class_days ORDER BY 1").fetchall() == [
            (site, 6) for site in sorted(sites)
        ]


def test_late_records_revise_them_and_they_outlive_the_records(tmp_path):
    config = region_config(tmp_path, retention={"records_days": 2})
    with closing(Store(path := config.settings.database)) as store:
        region, sent = Region(config, store, START), 1

        def send(records, now):
            nonlocal sent
            region.work([batch("north", records, sent)], now)
            sent += len(records)

        send(intervals(START, START + 150, speed_kmh=100), START + 200)
        send([Interval(START + 30, 1, flags=Flag.LATE, count=3, speed_kmh=100)], START + DAY)
        assert hours(path) == [(28, round(150 / HOUR, 4))]
        send(intervals(START + 9 * DAY, START + 9 * DAY + 30), START + 9 * DAY + 30)
        assert count(path, "intervals") == 1
        assert hours(path)[0] == (28, round(150 / HOUR, 4))
        # The other half of five minutes whose first half has expired.
        send(intervals(START + 150, START + 300, speed_kmh=50), START + 10 * DAY)
    assert hours(path)[0] == (53, round(300 / HOUR, 4))
    assert query(path, "SELECT speed_kmh FROM summary_hours ORDER BY time")[0][0] == pytest.approx(53 / (28 / 100 + 25 / 50))  # fmt: skip


def test_five_minutes_that_expired_and_come_again_whole_are_replaced_and_not_doubled(tmp_path):
    path = store_records(tmp_path / "a.db", {"north": intervals(START, START + 300)})
    assert hours(path)[0][0] == 50
    with closing(Store(path)) as store:
        store.put("id_floors", store.next_ids().items())
        store.db.execute("DELETE FROM intervals")
    for end_s, vehicles in ((60, 50), (300, 70)):
        store_records(path, {"north": intervals(START, START + end_s, 7)}, **{tables.EXPIRED_BEFORE: START + DAY})
        assert hours(path)[0][0] == vehicles


def test_no_record_expires_before_it_is_summarised(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping, "LONGEST_TURN_S", 0)
    monkeypatch.setattr(keeping, "LIVE_STEP_ROWS", 10)
    config = region_config(tmp_path)
    path = store_records(config.settings.database, {"north": intervals(START, START + HOUR)})
    with closing(Store(path)) as store:
        region = Region(config, store, START + 500 * DAY)
        region.work([], START + 500 * DAY)
        assert count(path, "intervals") > 100
        region.work([], START + 501 * DAY)
    assert (count(path, "intervals"), hours(path)) == (0, [(600, 1)])


def test_a_corrected_row_replaces_what_it_corrects(tmp_path):
    path = tmp_path / "a.db"
    for vehicles in (100, 70):
        rows = [(START + 300, "A", vehicles), (START + 600, "A", 10)]
        file = agency_files.write(tmp_path / "a.csv", rows, "time,station,count")
        agency_files.run("import", file, "--db", path, "--no-analyses", "--replace")
        assert hours(path) == [(vehicles + 10, round(1 / 6, 4))]


@pytest.mark.parametrize(("day", "length"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_follow_summer_time(tmp_path, day, length):
    start = epoch(f"{day}T00:00+00:00") - 2 * DAY
    records = [Period(start + HOUR * n, -1, count=10, period_s=HOUR) for n in range(1, 97)]
    path = store_records(tmp_path / "a.db", {"north": records}, timezone="Europe/Zurich")
    days = {row["local_time"][:10]: (row["vehicles"], row["coverage"]) for row in report("volume", path)}
    assert days[day] == (10 * length, 1)
    assert len(report("volume", path, "--by", "hour", "--from", day, "--to", f"{day}T23:59")) == length


def test_a_change_of_zone_cuts_hours_and_days_again(tmp_path):
    start = epoch("2026-03-02T17:00+00:00")
    records = [*intervals(start, start + 3 * HOUR, count=0), *(Passage(start + n * HOUR + 60, 1) for n in range(3))]
    path = store_records(tmp_path / "a.db", {"north": records})
    expected = [("2026-03-02T00:00+05:30", 2, round(1.5 / 24, 4)), ("2026-03-03T00:00+05:30", 1, round(1.5 / 24, 4))]
    assert columns(report("volume", path, "--timezone", "Asia/Kolkata"), "local_time", "vehicles", "coverage") == expected  # fmt: skip
    store_records(path, {}, timezone="Asia/Kolkata")
    assert columns(report("volume", path), "local_time", "vehicles", "coverage") == expected
    assert query(path, "SELECT count(*), sum(vehicles) FROM summary_class_days") == [(2, 3)]
    assert [coverage for _, coverage in hours(path)] == [0.5, 1, 1, 0.5]


def test_a_database_that_another_writer_has_is_reported_on_and_not_changed(tmp_path):
    path = store_records(tmp_path / "a.db", {"north": intervals(START, START + HOUR)})
    with lock(Path(f"{path}.lock"), "aggregator"):
        assert hours(path) == [(600, 1)]
    assert query(path, "SELECT name FROM sqlite_master WHERE name LIKE 'summary%'") == []


def test_the_first_releases_database_is_summarised_and_stays_readable_by_it(tmp_path):
    sample = Path(__file__).parents[2] / "compatibility" / "1" / "region.db.gz"
    (path := tmp_path / "old.db").write_bytes(gzip.decompress(sample.read_bytes()))
    counted = count(path, where="flags NOT LIKE '%plate_only%' AND flags NOT LIKE '%stuck_loop%'")
    assert sum(row["vehicles"] or 0 for row in report("volume", path)) == counted > 0
    assert query(path, "PRAGMA user_version") == [(1,)]


@pytest.mark.slow
def test_an_upgraded_aggregator_summarises_its_past_while_it_stores_and_before_it_expires(rig):
    old = [Passage(START - 900 * DAY + n, 1) for n in range(60_000)]
    store_records(rig.database, {"north": old})
    broker = rig.broker("embedded")
    aggregator, agent = rig.aggregator(broker), rig.listener(broker)
    wait_for(lambda: "connected" in aggregator.log, "the aggregator")
    agent.link.publish(*batch("south", [Passage(START, 1)]))
    wait_for(lambda: count(rig.database, where="site = 'south'"), "the new passage")
    wait_for(lambda: count(rig.database, "summary_days", "site = 'south' AND vehicles"), "the summaries")
    assert columns(report("volume", rig.database, "--by", "all"), "site", "vehicles") == [("north", 60_000), ("south", 1)]  # fmt: skip


def test_axles_are_grouped_by_their_spacing():
    groups = axle_groups((5000, 7000, 7100, 6000, 6000, 6000), (3.6, 1.3, 7.0, 1.3, 2.44))
    assert groups == [(1, 5000), (2, 14_100), (3, 18_000)]
    assert axle_groups((5000, 7000), ()) == []
    assert axle_groups((5000, 4000, 4000), (4.0, 0.94)) == [(1, 5000), (1, 8000)]
    assert axle_groups((5000, 4000, 4000, 4000), (4.0, 1.2, 1.21)) == [(1, 5000), (2, 12_000)]
    assert axle_groups((5000, *[4000] * 4), (4.0, 1.3, 1.3, 1.3))[1].name == "quad"
    assert axle_groups((500, 400), (2.3,)) == [(1, 500), (1, 400)]


@pytest.mark.parametrize(
    ("axles", "kips", "factor"),
    [(1, 18, 1.0), (1, 10, 0.088), (1, 20, 1.51), (1, 30, 7.0), (2, 34, 1.09), (2, 18, 0.077), (3, 48, 1.03)],
)
def test_equivalent_single_axles_are_aashtos_for_a_structural_number_of_5(axles, kips, factor):
    assert equivalent_single_axles(AxleGroup(axles, round(kips * KG_PER_KIP))) == pytest.approx(factor, rel=0.012)
