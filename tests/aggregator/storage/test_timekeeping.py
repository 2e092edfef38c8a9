"""No clock and no record's date makes a region delete what is not due, or leaves its analyses in the future."""

import logging
import random
import time
from contextlib import closing

import pytest

from support import agency_files
from support.archives import everything, parquet_files
from support.offline import START, batch, region_config, weighing_line
from support.rig import count, query, wayside
from wayside import Passage
from wayside.durations import DAY_S, HOUR_S
from wayside.formats.records import RadarScan
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store
from wayside_aggregator.storage.timekeeping import Timekeeper, accept_clock, clock_problem, earned_time
from wayside_sim.demo.deployment import write_toml

YEAR_S = 365 * DAY_S
IN_2062 = 2_908_000_000


class Office:
    """A live region with an archive, whose clock is `wrong_s` from the `true` time."""

    def __init__(self, folder, **settings):
        self.config = region_config(folder, archive={}, **settings)
        self.store, self.database = Store(self.config.settings.database), self.config.settings.database
        self.true, self.wrong_s, self.sent = START, 0, 0
        self.start()

    @property
    def now(self):
        return self.true + self.wrong_s

    def start(self):
        self.keeper = Timekeeper(self.store, self.now, self.true)
        self.region = Region(self.config, self.store, self.now, analyses={})

    def run(self, seconds, site_wrong_s=0):
        """At the end a vehicle passes, whose weight is its true time, and a radar sees it."""
        self.true += seconds
        dated = self.true + site_wrong_s
        records = [Passage(dated, 1, gross_kg=int(self.true - START), pseudonym="ab"), RadarScan(dated, "r", 0, 0, 1, 1, b"")]  # fmt: skip
        self.keeper.note(self.now, self.true)
        self.region.work([batch("north", records, self.sent + 1)], self.now)
        self.sent += 2

    def holds(self):
        pseudonyms = count(self.database, where="pseudonym NOT NULL") + count(self.database, "archived_reads")
        return len(everything(self.database)), pseudonyms, count(self.database, "radar_scans")

    def problem(self):
        return clock_problem(earned_time(self.store.db, self.now))


@pytest.fixture
def office(tmp_path):
    office = Office(tmp_path)
    for _ in range(7):
        office.run(DAY_S)
    assert parquet_files(office.database) and office.holds() == (7, 7, 4)
    return office


@pytest.mark.parametrize("at_a_start", [False, True])
@pytest.mark.parametrize("leap_s", [40 * DAY_S, 3 * YEAR_S, -3 * YEAR_S])
def test_a_leap_of_office_and_site_deletes_nothing_is_named_and_heals(office, leap_s, at_a_start):
    office.wrong_s = leap_s
    if at_a_start:
        office.start()
    office.run(6, site_wrong_s=leap_s)
    assert office.holds()[:2] == (8, 8) and office.holds()[2] >= 4
    assert f"{abs(leap_s) // DAY_S:,} days {'ahead' if leap_s > 0 else 'behind'}" in office.problem()
    office.wrong_s = 0
    office.start()
    archived = len(parquet_files(office.database))
    for _ in range(8):
        office.run(DAY_S)
    assert office.problem() is None and office.true - DAY_S <= office.region.order.until <= office.true
    assert len(parquet_files(office.database)) >= archived + 7


def test_after_years_switched_off_one_word_lets_go_what_is_due_and_all_of_it_is_accounted_for(office, caplog):
    caplog.set_level(logging.INFO)
    office.true += 2 * YEAR_S
    office.start()
    office.run(10)
    assert office.holds()[0] == 8
    accept_clock(office.store, office.now)
    office.run(10)
    assert office.holds() == (2, 2, 2) and office.problem() is None
    removed = dict(query(office.database, "SELECT what, sum(rows) FROM deletions GROUP BY what"))
    assert removed["passages"] + removed["archive/passages"] == removed["radar_scans"] == 7
    assert "of archive/passages from before 2027" in caplog.text and "by radar_days" in caplog.text


def test_pseudonyms_do_not_wait_for_that_word_for_more_than_three_days(office):
    office.true += 2 * YEAR_S
    office.start()
    office.run(2 * DAY_S)
    assert office.holds()[:2] == (8, 8)
    office.run(DAY_S)
    assert office.holds()[:2] == (9, 2)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))])
def test_a_walk_of_brief_leaps_of_either_clock_loses_nothing_that_was_not_due(tmp_path, seed):
    luck, office, passed = random.Random(seed), Office(tmp_path, retention={"records_days": 12}), []
    leaps_s = [0] + [sign * size for size in (600, 3 * DAY_S, 3 * YEAR_S) for sign in (1, -1)]
    office.run(6)
    for _ in range(20):
        office.wrong_s = luck.choice(leaps_s)
        if luck.random() < 0.5:
            office.start()
        office.run(6, site_wrong_s=luck.choice([office.wrong_s, 0, 600, 3 * DAY_S, 3 * YEAR_S, -3 * YEAR_S]))
        passed.append(office.true)
        office.wrong_s = 0
        office.start()
        office.run(luck.randrange(HOUR_S, 2 * DAY_S))
        passed.append(office.true)
        held = {START + row["gross_kg"] for row in everything(office.database)}
        assert {each for each in passed if each > office.true - 9 * DAY_S} <= held
    assert len(held) < len(passed)


def test_an_imported_row_of_2062_is_named_stored_and_kept_from_the_analyses(tmp_path):
    rows = [*agency_files.traffic(), (IN_2062 // 30 * 30, "B", 1, 5, 3.0, 100)]
    file = agency_files.write(tmp_path / "a.csv", rows)
    for name, options in (("a.db", []), ("b.db", ["--no-analyses"])):
        said = wayside("import", file, "--db", tmp_path / name, *options).stderr
        assert "a.csv: station B has a reading dated 2062-" in said
        assert count(tmp_path / name, "intervals") == len(rows)
        with closing(Store(tmp_path / name)) as store:
            assert store.load("analysed_until") == pytest.approx(rows[-2][0], abs=1)


def test_a_database_that_is_stuck_in_2062_estimates_again(tmp_path):
    (tmp_path / "stations.csv").write_text(agency_files.STATIONS)
    arguments = "--db", tmp_path / "a.db", "--stations", tmp_path / "stations.csv"
    agency_files.run("import", agency_files.write(tmp_path / "a.csv", agency_files.traffic()), *arguments)
    with closing(Store(tmp_path / "a.db")) as store:
        store.save("analysed_until", IN_2062)
        store.save("density_state", store.load("density_state") | {"step": IN_2062 // 30})
    later = agency_files.traffic(start=agency_files.MORNING + 600)
    agency_files.run("import", agency_files.write(tmp_path / "b.csv", later), *arguments)
    assert query(tmp_path / "a.db", "SELECT max(time) FROM density") == [(later[-1][0],)]


@pytest.mark.parametrize("year", [2062, time.gmtime().tm_year - 1])
def test_replaying_a_file_of_a_far_later_year_deletes_nothing(tmp_path, year):
    region = write_toml(tmp_path / "east.toml", {"region": "east", "broker": "mqtt://unused", "database": "east.db"})
    for each in (2020, year):
        lines = [weighing_line(n, f"02-MAR-{each} {n:02}:00:02") for n in range(1, 6)]
        (file := tmp_path / f"{each}.csv").write_bytes(b"".join(lines))
        done = wayside("replay", file, "--protocol", "wim-pairs", "--region-config", region, "--db", tmp_path / "a.db")
    assert count(tmp_path / "a.db") == 10
    assert ("dated 2062" in done.stderr) == (year == 2062)
