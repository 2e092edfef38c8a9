import gzip
import itertools
import os
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from support.agency_files import MORNING, measured_data, query, site_measurements, traffic, vehicles, write
from wayside.config.keys import Feed, RegionSettings
from wayside_aggregator.intake.agency.feed import FeedReader
from wayside_aggregator.intake.agency.folder import FINISHED_S, GROWING_S
from wayside_aggregator.storage.store import Store

ROWS = traffic()


class Running:
    """A feed whose clocks move only when told."""

    def __init__(self, folder):
        self.folder, self.database, self.time = folder / "in", folder / "r.db", 0.0
        self.folder.mkdir()
        self.feed = Feed(folder=self.folder)
        self.settings = RegionSettings(region="r", broker="mqtt://unused", database=self.database, feeds=[self.feed])
        self.store = Store(self.database)
        self.start()

    def start(self):
        self.reader = FeedReader(self.feed, self.settings, self.store, MORNING + 600 + self.time)

    def wait(self, seconds=3):
        """Look now, and again after this long. Returns the vehicles stored."""
        for pause_s in (0, seconds):
            self.time += pause_s
            self.reader.work(MORNING + 600 + self.time, self.time)
        return vehicles(self.database)

    def problem(self):
        return query(self.database, "SELECT problem FROM feeds")[0][0]


@pytest.fixture
def feed(tmp_path):
    running = Running(tmp_path)
    yield running
    running.store.close()


def total(rows):
    return sum(row[3] for row in rows)


def test_a_file_cut_anywhere_gives_only_whole_rows_and_in_the_end_each_once(feed, tmp_path):
    text = write(tmp_path / "whole.csv", ROWS).read_text()
    for cut in [*range(5, len(text), 331), len(text)]:
        (feed.folder / "day.csv").write_text(text[:cut])
        feed.wait()
        assert set(query(feed.database, "SELECT time, site, lane, count, occupancy_pct, speed_kmh FROM intervals")) <= set(ROWS)  # fmt: skip
    assert (feed.wait(), feed.problem()) == (total(ROWS), None)
    feed.start()
    write(feed.folder / "again.csv", ROWS[30:])
    assert feed.wait() == total(ROWS)


def test_a_last_line_with_no_end_is_taken_once_the_file_is_finished(feed, tmp_path):
    (feed.folder / "d.csv").write_text(write(tmp_path / "whole.csv", ROWS).read_text().rstrip())
    assert feed.wait() == total(ROWS[:-1])
    assert feed.wait(FINISHED_S) == total(ROWS)


def test_a_file_that_never_settles_is_still_read(feed):
    for seconds in itertools.takewhile(lambda s: s <= GROWING_S, itertools.count(0, 10)):
        write(feed.folder / "d.csv", ROWS[: 30 + seconds])
        feed.reader.work(MORNING + 600, seconds)
    assert vehicles(feed.database) == total(ROWS[:60])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_half_a_document_waits_and_is_a_problem_only_if_it_stays_so(feed, pack):
    data = pack(measured_data(*(site_measurements(f"s{n}", MORNING, ("flow", 600)) for n in range(9))).encode())
    (feed.folder / "minute").write_bytes(data[: len(data) // 2])
    (feed.folder / "next.part").write_bytes(data)
    assert (feed.wait(), feed.problem()) == (0, None)
    feed.wait(FINISHED_S)
    assert feed.problem().startswith(str(feed.folder / "minute"))
    (feed.folder / "minute").write_bytes(data)
    assert (feed.wait(), feed.problem()) == (90, None)


def test_a_file_of_one_interval_has_the_length_of_those_before_and_a_correction_stands(feed):
    rows = traffic(3, period_s=60)
    write(feed.folder / "a.csv", rows[:12])
    feed.wait()
    write(feed.folder / "b.csv", rows[12:])
    assert feed.wait() == total(rows)
    write(feed.folder / "c.csv", [(*rows[-1][:3], rows[-1][3] + 1, *rows[-1][4:])])
    assert feed.wait() == total(rows) + 1


def test_a_feed_that_brings_nothing_new_has_stopped(feed):
    def changes():
        return [active for (active,) in query(feed.database, "SELECT active FROM fault_changes WHERE name = 'feed_stopped'")]  # fmt: skip

    write(feed.folder / "a.csv", ROWS[:60])
    feed.wait()
    feed.wait(800)
    write(feed.folder / "the-same.csv", ROWS[:60])
    assert (feed.wait(), changes()) == (total(ROWS[:60]), [])
    feed.start()
    feed.wait(100)
    assert changes() == [1]
    write(feed.folder / "b.csv", ROWS)
    feed.wait()
    assert changes() == [1, 0]


def test_a_folder_that_is_gone_is_a_problem(feed):
    feed.folder.rmdir()
    feed.wait()
    assert "No such file" in feed.problem()


def test_a_file_from_the_future_is_not_stored_and_names_the_likely_cause(feed):
    write(feed.folder / "a.csv", traffic(start=MORNING + 8 * 3600))
    feed.wait()
    assert (feed.wait(FINISHED_S), "check timezone" in feed.problem()) == (0, True)


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("rows_a_file", [1, 2, 4])
def test_files_in_local_time_keep_both_passes_of_the_autumn_hour(tmp_path, stamps, rows_a_file):
    (folder := tmp_path / "in").mkdir()
    (options := tmp_path / "o.toml").write_text(f'timezone = "Europe/Berlin"\ninterval_s = 900\nstamps = "{stamps}"\n')
    feed, store = Feed(folder=folder, options=options), Store(tmp_path / "r.db")
    settings = RegionSettings(region="r", broker="mqtt://unused", database=store.path, feeds=[feed])
    began = datetime(2026, 10, 24, 23, tzinfo=UTC).timestamp()
    reader, expected = FeedReader(feed, settings, store, began), [(began + 900 * n, 100 + n) for n in range(1, 17)]
    for at in range(0, 16, rows_a_file):
        ends, zone = expected[at : at + rows_a_file], ZoneInfo("Europe/Berlin")
        rows = [(f"{datetime.fromtimestamp(end - 900 * (stamps == 'start'), zone):%F %R}", "A", n) for end, n in ends]
        os.utime(write(folder / f"{at}.csv", rows, "time,station,count"), ((written := ends[-1][0] + 5),) * 2)
        for pause_s in (0, 3):
            reader.work(written + pause_s, written + pause_s)
    assert query(store.path, "SELECT time, count FROM periods ORDER BY time") == expected
