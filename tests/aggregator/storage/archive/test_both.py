"""Reading across the database and its files, and opening no file without need."""

import math
from contextlib import closing

import pytest

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files
from support.reporting import intervals, store_records
from wayside.errors import WaysideError
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.readings.reading import last_interval


def test_the_first_and_newest_rows_are_those_of_a_plain_list(database, small_slices):
    rows = [(row["time"], row["id"]) for row in everything(database)]
    archive(database, LATER)
    with closing(Reader(database)) as reader:
        for at in (0, 17, 43, 68):
            found = reader.both.first(Scope("passages"), 9, after=rows[at])
            assert [(row["time"], row["id"]) for row in found] == rows[at + 1 :][:9]
            found = reader.both.newest(Scope("passages", end=rows[at][0]), 23)
            assert [(row["time"], row["id"]) for row in found] == [row for row in rows[::-1] if row[0] < rows[at][0]][:23]  # fmt: skip


def test_a_dead_detectors_last_measurement_is_found_without_reading_the_days_since(tmp_path):
    dead = intervals(MIDNIGHT + DAY, MIDNIGHT + DAY + 60, count=None)
    database = store_records(tmp_path / "east.db", {"north": intervals(MIDNIGHT, MIDNIGHT + 60) + dead})
    archive(database, LATER)
    parquet_files(database, "intervals")[1].unlink()
    with closing(Reader(database)) as reader:
        assert [row["time"] for row in last_interval(reader, "north", -math.inf, LATER, measured=True)] == [MIDNIGHT + 60]  # fmt: skip
        assert last_interval(reader, "south", -math.inf, LATER) == []
        with pytest.raises(WaysideError, match="is missing from the archive"):
            last_interval(reader, "north", -math.inf, LATER)


def test_a_read_that_outlasts_its_time_limit_fails(database):
    archive(database, LATER)
    with closing(Reader(database, time_limit_s=0)) as reader, pytest.raises(WaysideError, match="takes too long"):
        reader.both.in_parts(Scope("passages"), "count(*) AS passages")


def test_duckdb_may_load_and_fetch_no_extension(database):
    archive(database, LATER)
    with closing(Reader(database)) as reader:
        assert len(reader.both.first(Scope("passages"), 5)) == 5
        ask = reader.both._engine.rows
        assert {row["value"] for row in ask("FROM duckdb_settings() WHERE name LIKE 'auto%known_extensions'", [])} == {"false"}  # fmt: skip
        assert {row["install_mode"] for row in ask("FROM duckdb_extensions() WHERE loaded", [])} == {"STATICALLY_LINKED"}  # fmt: skip
