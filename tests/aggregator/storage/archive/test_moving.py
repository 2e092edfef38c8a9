"""What moves, when, and what stays."""

from contextlib import closing
from datetime import UTC, datetime

import pyarrow.parquet
import pytest

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files, steps
from support.offline import batch, region_config
from support.rig import count, query
from wayside import Passage
from wayside.config.keys import Retention
from wayside.errors import WaysideError
from wayside_aggregator.analyses.convoys.stored import stored_reads
from wayside_aggregator.region import Region
from wayside_aggregator.storage import retention
from wayside_aggregator.storage.backup import back_up
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries.keeping import Keeper


def in_files(database, table="passages"):
    """As another engine sees them."""
    return [row for path in parquet_files(database, table) for row in pyarrow.parquet.ParquetFile(path).read().to_pylist()]  # fmt: skip


def test_whole_days_move_to_folders_of_their_region_and_day(database):
    before = everything(database)
    assert archive(database, LATER) is None
    days = [f"{datetime.fromtimestamp(MIDNIGHT + n * DAY, UTC):%Y-%m-%d}" for n in (0, 1)]
    assert [path.parts[-3:-1] for path in parquet_files(database)] == [("region=east", f"day={day}") for day in days]
    assert query(database, "SELECT count(*), min(time) FROM passages") == [(24, MIDNIGHT + 2 * DAY)]
    assert len(in_files(database)) == 48
    assert everything(database) == before
    assert everything(database, site="south") == [row for row in before if row["site"] == "south"]


def test_pseudonyms_stay_in_the_database_for_convoys_and_exports_until_they_expire(database, tmp_path):
    with closing(Store(database)) as store:
        store.add_records("far", [Passage(MIDNIGHT + 5, 1, pseudonym="feedbeef")], region="west")
        reads = list(stored_reads(store, 0, LATER))
        archive(database, LATER)
        assert count(database, "boundary_passages") == 0 and list(stored_reads(store, 0, LATER)) == reads
        for table in ("passages", "boundary_passages"):
            assert in_files(database, table) and "feed" not in str(in_files(database, table))
        assert [(row["region"], row["pseudonym"]) for row in everything(database, "boundary_passages")] == [("west", "feedbeef")]  # fmt: skip
        back_up(database, tmp_path / "copy.db", pseudonyms=False)
        assert b"feed0" not in (tmp_path / "copy.db").read_bytes()
        store.db.execute("DELETE FROM stored_by")
        list(retention.expire(store, Retention(pseudonym_days=6), MIDNIGHT + 7 * DAY))
    assert min(row["time"] for row in everything(database) if row["pseudonym"]) > MIDNIGHT + DAY
    assert count(database, "archived_reads") == 12


def test_a_pseudonym_that_was_stored_before_its_date_expires_from_then(database):
    archive(database, LATER, stored_at=MIDNIGHT - 30 * DAY)
    with closing(Store(database)) as store:
        list(retention.erase_pseudonyms(store, MIDNIGHT - DAY))
    assert not any(row["pseudonym"] for row in everything(database))


def test_a_late_record_is_read_at_once_and_archived_when_its_site_can_send_it_no_more(database):
    archive(database, LATER)
    with closing(Store(database)) as store:
        store.add_records("north", [Passage(MIDNIGHT + 1, 2)])
    whole = everything(database)
    assert [row["id"] for row in whole[:4]] == [1, 37, 73, 2]
    archive(database, LATER, stored_at=LATER)
    assert count(database, where="lane = 2") == 1
    archive(database, LATER + 5 * DAY, stored_at=None)
    assert count(database) == 0 and everything(database) == whole and len(in_files(database)) == 73
    with closing(Store(database)) as store:
        assert store.next_ids()["passages"] == 74


def test_a_row_that_changes_while_it_is_moved_counts_as_it_is_afterwards(database, small_slices):
    with closing(Store(database)) as store:
        moving = steps(store, LATER, 1.0)
        while not parquet_files(database):
            next(moving)
        store.db.execute("UPDATE passages SET speed_kmh = 1 WHERE id = 2")
        store.db.execute("DELETE FROM passages WHERE id = 3")
        changed = everything(database)
        list(moving)
    assert everything(database) == changed and count(database, where="id = 2") == 1
    archive(database, LATER)
    assert everything(database) == changed and len(in_files(database)) == 47


def test_a_result_that_is_worked_out_again_replaces_the_archived_one(database):
    spec = TableSpec({"time": float, "road": str, "from_km": float, "speed_kmh": float}, ["time", "road", "from_km"])
    for rows in ([(MIDNIGHT, "a1", 0, 90), (MIDNIGHT, "a1", 1, 80)], [(MIDNIGHT, "a1", 1, 20)]):
        with closing(Store(database)) as store:
            store.add_tables({"density": spec})
            store.put("density", rows)
        archive(database, LATER)
    assert [row["speed_kmh"] for row in everything(database, "density")] == [90, 20]
    assert sorted(row["speed_kmh"] for row in in_files(database, "density")) == [20, 90]


def test_a_value_of_the_wrong_type_keeps_only_its_row_back(database):
    with closing(Store(database)) as store:
        store.db.execute("UPDATE passages SET axles = iif(id = 2, 2.5, 'two') WHERE id IN (2, 5)")
    before = everything(database)
    assert archive(database, LATER) is None
    assert everything(database) == before and len(in_files(database)) == 46


def test_a_column_that_is_added_later_is_empty_in_earlier_files(database):
    archive(database, LATER)
    with closing(Store(database)) as store:
        store.db.executescript("ALTER TABLE passages ADD COLUMN height_m FLOAT; UPDATE passages SET height_m = 4")
    archive(database, LATER + DAY)
    assert count(database) == 0
    assert [row["height_m"] for row in everything(database)] == [None] * 48 + [4] * 24
    assert len(everything(database, height_m=4)) == 24


@pytest.mark.parametrize("settings", [{}, {"archive": None}])
def test_files_expire_with_records_days_even_when_archiving_is_off(database, settings):
    archive(database, LATER)
    archive(database, LATER, retention={"records_days": 5.5}, **settings)
    assert len(parquet_files(database)) == len(list(database.parent.glob("archive/passages/*/*"))) == 1
    assert everything(database)[0]["time"] == MIDNIGHT + DAY


def test_a_record_with_a_wrong_date_lives_as_long_as_its_archived_fellows(database):
    with closing(Store(database)) as store:
        store.db.execute("UPDATE passages SET time = 946684800 WHERE id = 5")
        archive(database, LATER, stored_at=MIDNIGHT)
        list(retention.expire(store, Retention(), LATER))
    assert count(database, where="id = 5") == 1


def region_at(database, now, live=True, **settings):
    config = region_config(database.parent, **settings)
    return Region(config, Store(database), now, live, analyses={})


@pytest.mark.parametrize(("live", "settings", "left"), [(True, {"archive": {}}, 1), (True, {}, 73), (False, {"archive": {}}, 73)])  # fmt: skip
def test_only_a_live_region_with_an_archive_table_archives(database, live, settings, left):
    region = region_at(database, MIDNIGHT + 3 * DAY, live, **settings)
    region.work([], MIDNIGHT + 3 * DAY)
    region.work([batch("north", [Passage(LATER + DAY, 1)])], LATER + DAY)
    assert count(database) == left and len(everything(database)) == 73
    assert (database.parent / "archive").exists() == (left == 1)


def test_nothing_is_archived_before_the_summaries_have_had_it(database, monkeypatch):
    monkeypatch.setattr(Keeper, "work", lambda *_, **__: False)
    region = region_at(database, MIDNIGHT + 3 * DAY, archive={})
    region.work([], MIDNIGHT + 3 * DAY)
    region.work([batch("north", [Passage(LATER + DAY, 1)])], LATER + DAY)
    assert count(database) == 73


def test_the_analyses_look_back_is_never_archived(tmp_path):
    with pytest.raises(WaysideError, match="after_days"):
        region_config(tmp_path, archive={"after_days": 2})
