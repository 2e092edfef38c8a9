"""Intervals that arrive for an archived time give what they would have given without an archive."""

import shutil
from contextlib import closing

import pyarrow.parquet
import pytest
from click.testing import CliRunner

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files
from support.rig import count, query
from wayside.cli import main
from wayside.formats.records import Flag, Interval
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries.keeping import catch_up


def archived_and_not(database):
    catch_up(database)
    plain = shutil.copy(database, database.with_name("plain.db"))
    assert archive(database, LATER) is None and count(database, "intervals") == count(database, "periods") == 0
    return database, plain


def assert_alike(archived, plain, table):
    summaries = "SELECT * FROM summary_hours ORDER BY 1, 2, 3, 4"
    assert query(archived, summaries) == query(plain, summaries)
    assert everything(archived, table) == everything(plain, table)
    assert archive(archived, LATER) is None and count(archived, table) == 0
    assert everything(archived, table) == everything(plain, table)
    in_files = sum(pyarrow.parquet.read_metadata(path).num_rows for path in parquet_files(archived, table))
    assert in_files == count(plain, table)


def test_a_late_count_joins_its_archived_interval(database):
    late = [Interval(MIDNIGHT + 660, 1, flags=Flag.LATE, count=2, speed_kmh=45.0), Interval(MIDNIGHT + 660, 2, count=1)]
    for path in (both := archived_and_not(database)):
        with closing(Store(path)) as store:
            store.add_records("north", late)
        catch_up(path)
    assert [(row["count"], row["speed_kmh"]) for row in everything(database, "intervals", lane=1)[:3]] == [(5, 90), (7, 70), (5, 90)]  # fmt: skip
    assert_alike(*both, "intervals")


def test_summaries_go_on_while_the_archive_is_away(database, caplog):
    archived_and_not(database)
    shutil.rmtree(database.with_name("archive"))
    with closing(Store(database)) as store:
        store.add_records("north", [Interval(MIDNIGHT + 660, 1, flags=Flag.LATE, count=2), Interval(MIDNIGHT + 930, 1, count=3)])  # fmt: skip
    catch_up(database)
    assert query(database, "SELECT sum(interval_vehicles) FROM summary_days") == [(53,)]
    assert "folder is missing" in caplog.text


@pytest.mark.parametrize("options", [[], ["--replace"]])
def test_a_file_that_is_imported_again_counts_once(tmp_path, options):
    def load(path, minutes, vehicles, *options):
        lines = "".join(f"{MIDNIGHT + DAY + 30 * n:.0f},a,{vehicles},8,90\n" for n in range(1, 2 * minutes + 1))
        (source := tmp_path / "counts.csv").write_text(f"time,station,count,occupancy_pct,speed_kmh\n{lines}")
        result = CliRunner().invoke(main, ["import", str(source), "--db", str(path), "--no-analyses", *options])
        assert result.exit_code == 0, result.output

    load(database := tmp_path / "east.db", 7, 10)
    for path in (both := archived_and_not(database)):
        load(path, 9, 11, *options)
        catch_up(path)
    assert sum(row["count"] for row in everything(database, "periods")) == (198 if options else 184)
    assert_alike(*both, "periods")
