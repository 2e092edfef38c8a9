"""Kills, restores, full disks, and files that are moved or damaged: never a row lost, repeated or silently left out."""

import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pyarrow.parquet
import pytest
from click.testing import CliRunner

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files, steps
from support.rig import count
from wayside import Passage
from wayside.cli import main
from wayside.errors import WaysideError
from wayside_aggregator.storage.archive import files
from wayside_aggregator.storage.backup import back_up
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store


def ids_in_files(database):
    return sorted(n for path in parquet_files(database) for n in pyarrow.parquet.ParquetFile(path).read()["id"].to_pylist())  # fmt: skip


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.slow
def test_a_reader_sees_each_row_once_at_every_step(database, small_slices):
    before, seen = everything(database), set()
    with closing(Store(database)) as store, closing(Reader(database)) as reader:
        for _ in steps(store, LATER, 1.0):
            assert list(reader.in_time_order("passages", 0, LATER, {})) == before
            seen.add(count(database))
    assert len(seen) >= 8


def test_an_export_that_the_archiver_overtakes_is_whole(database, small_slices, monkeypatch):
    monkeypatch.setattr("wayside_aggregator.storage.reader.PAGE_ROWS", 5)
    before = everything(database)
    with closing(Store(database)) as store, closing(Reader(database)) as reader:
        moving, read = steps(store, LATER, 1.0), []
        for row in reader.in_time_order("passages", 0, LATER, {}):
            read.append(row)
            list(itertools.islice(moving, 2))
    assert read == before and count(database) == 24


# Forks a child for each point, which is killed just before that statement, file operation or step.
KILLER = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from support.archives import LATER, steps
from wayside_aggregator.storage.archive import clearing, copying, moving
from wayside_aggregator.storage.store import Store
copying.FILE_ROWS, copying.SLICE_ROWS, clearing.SLICE_ROWS = 20, 10, 12
for point in itertools.count():
    folder = shutil.copytree(sys.argv[1], f"{sys.argv[2]}/{point}")
    if not os.fork():
        store, passed = Store(Path(folder, "east.db"), "analysing"), itertools.count()
        def maybe_die():
            if next(passed) == point:
                os.kill(os.getpid(), signal.SIGKILL)
        store.db.set_trace_callback(lambda sql: sql == "COMMIT" and maybe_die())
        sys.addaudithook(lambda event, _: event in ("os.rename", "os.remove") and maybe_die())
        for _ in steps(store, LATER + 86400, 1.0):
            maybe_die()
        os._exit(0)
    if (status := os.wait()[1]) != signal.SIGKILL:
        sys.exit(status and 1)
"""


@pytest.mark.slow
def test_a_kill_at_any_point_loses_and_repeats_nothing(database, tmp_path_factory):
    """The pass has a file to write again, as well as days to move."""
    archive(database, LATER - DAY)
    with closing(Store(database)) as store:
        store.db.execute("INSERT INTO archive_outdated SELECT path, 2 FROM archive_files WHERE name = 'passages'")
    before, killed = everything(database), tmp_path_factory.mktemp("killed")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    subprocess.run([sys.executable, "-c", KILLER, database.parent, killed], env=environment, check=True)
    copies = list(killed.glob("*/east.db"))
    assert len(before) == 71 and len(copies) > 60 and len({count(copy) for copy in copies}) > 5
    for copy in copies:
        assert everything(copy) == before
        assert len(set(ids := ids_in_files(copy))) == len(ids)
        assert archive(copy, LATER + DAY) is None
        assert everything(copy) == before and count(copy) == 0
        assert ids_in_files(copy) == sorted(row["id"] for row in before)
        assert not list(copy.parent.glob("archive/*.draft"))


@pytest.mark.slow
@pytest.mark.parametrize("backed_up_after", [0, 12])
def test_a_restored_database_repeats_nothing_and_gains_the_days_archived_since(database, small_slices, backed_up_after):
    copy, toml = database.with_name("copy.db"), database.with_name("east.toml")
    toml.write_text('region = "east"\nbroker = "mqtt://unused"\ndatabase = "east.db"\n[archive]\n')
    with closing(Store(database)) as store:
        moving = steps(store, LATER, 1.0)
        list(itertools.islice(moving, backed_up_after))
        back_up(database, copy)
        as_backed_up = everything(database)
        list(moving)
        store.add_records("north", [Passage(MIDNIGHT + 3.5 * DAY, 1)])
    archive(database, LATER + 2 * DAY)
    whole, archived = everything(database), ids_in_files(database)
    assert run("aggregator", "restore", toml, copy, "--replace").exit_code == 0
    assert everything(database) == as_backed_up
    with closing(Store(database)) as store:
        assert store.next_ids()["passages"] == 74
    assert archive(database, LATER + 2 * DAY) is None
    assert everything(database) == whole and count(database) == 0 and ids_in_files(database) == archived


def test_a_restored_database_keeps_archived_rows_until_its_own_summaries_have_had_them(database, tmp_path):
    back_up(database, copy := tmp_path / "copy.db")
    archive(database, LATER)
    archive(copy, LATER, taken=lambda: {"passages": 10})
    assert count(copy) == 72 and len(ids_in_files(copy)) == 48
    archive(copy, LATER)
    assert count(copy) == 24 and everything(copy) == everything(database)


def test_a_full_disk_deletes_nothing_and_is_tried_again(database, monkeypatch):
    before, write = everything(database), files.write

    def write_to_a_full_disk(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
        try:
            yield from write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    with monkeypatch.context() as patch:
        patch.setattr(files, "write", write_to_a_full_disk)
        assert "File too large" in archive(database, LATER)
    assert count(database) == 72 and [path.name for path in database.parent.glob("archive/*")] == [".east.lock"]
    assert archive(database, LATER) is None
    assert count(database) == 24 and everything(database) == before


def test_a_missing_folder_is_an_error_until_its_new_place_is_given(database, tmp_path):
    archive(database, LATER)
    before = everything(database)
    (tmp_path / "archive").rename(moved := tmp_path / "else[where]")
    result = run("export", database, "passages")
    assert result.exit_code == 1 and "archive's folder is missing" in result.stderr and not result.stdout
    assert run("export", database, "passages", "--from", MIDNIGHT + 2 * DAY).stdout.count("\n") == 25
    (tmp_path / "archive").mkdir()  # a mount point with nothing mounted
    assert "does not hold this region's archive" in archive(database, LATER + DAY)
    assert count(database) == 24
    assert archive(database, LATER + DAY, archive={"folder": str(moved)}) is None
    assert everything(database) == before


def test_a_database_and_its_archive_can_be_moved_together_or_the_database_alone(database, tmp_path_factory):
    archive(database, LATER)
    before = everything(database)
    assert everything(Path(shutil.copy(database, tmp_path_factory.mktemp("alone")))) == before
    moved = Path(shutil.copytree(database.parent, tmp_path_factory.mktemp("new") / "home"))
    shutil.rmtree(database.parent / "archive")
    assert everything(moved / "east.db") == before


def test_any_damaged_byte_is_noticed(database):
    archive(database, LATER)
    sound = (path := parquet_files(database)[0]).read_bytes()
    damaged = [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :] for at in range(0, len(sound), 53)]
    for number, data in enumerate([*damaged, sound[:-9], b""]):
        (copy := path.with_name(f"{number}")).write_bytes(data)
        with pytest.raises(WaysideError, match="damaged"):
            files.check(copy)


def test_a_damaged_file_stops_what_needs_it_until_it_is_given_up(database):
    archive(database, LATER)
    assert run("aggregator", "archive", database).exit_code == 0
    path = parquet_files(database)[0]
    path.write_bytes(path.read_bytes().replace(b"PAR1", b"PAR1 ", 1))
    for result in (run("export", database, "passages"), run("aggregator", "archive", database)):
        assert result.exit_code == 1 and f"{path}: is a damaged file of the archive" in result.stderr
    assert "Gave up 1 file(s) with 24 rows" in run("aggregator", "archive", database, "--give-up").stdout
    assert archive(database, LATER) is None and len(everything(database)) == 48


def test_a_file_from_a_later_release_is_refused_by_name(database, monkeypatch):
    monkeypatch.setattr(files, "ARCHIVE_VERSION", 2)
    archive(database, LATER)
    monkeypatch.undo()
    files._checked.cache_clear()
    with pytest.raises(WaysideError, match="archive version 2 is newer"):
        everything(database)


def test_each_row_counts_once_after_a_restore_that_archived_onto_an_unmounted_disk(database, tmp_path):
    before, folder = {table: everything(database, table) for table in ("passages", "intervals")}, tmp_path / "archive"
    back_up(database, copy := tmp_path / "copy.db")
    archive(database, LATER)
    disk = folder.rename(tmp_path / "disk")
    shutil.copy(copy, database)
    assert archive(database, LATER) is None
    shutil.copytree(disk, folder, dirs_exist_ok=True)
    for _ in range(2):
        assert archive(database, LATER) is None
        assert {table: everything(database, table) for table in before} == before
    assert len(ids := ids_in_files(database)) == len(set(ids)) == 48


@pytest.mark.parametrize(("harm", "days"), [("delete", 1), ("truncate", 1), ("flip", 30)])
def test_the_daily_pass_finds_a_harmed_old_file(database, harm, days):
    archive(database, LATER)
    sound = (path := parquet_files(database)[0]).read_bytes()
    if harm == "delete":
        path.unlink()
    else:
        path.write_bytes(sound[:100] if harm == "truncate" else sound[:50] + bytes([sound[50] ^ 1]) + sound[51:])
    assert any(path.name in (archive(database, LATER + day * DAY) or "") for day in range(days))
    path.write_bytes(sound)
    assert archive(database, LATER) is None
