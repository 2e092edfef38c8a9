"""The archive: bytes a passage, the cost of moving a 2,000-site region's passages, and reads of 100 million of them.

The last hundredth of them is stored in SQLite and moved by the archiver. To keep to ten minutes the others go straight
to the archiver's writer and catalogue. ARCHIVE_MILLIONS changes the size. It needs 9 GB of disk.
"""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from click.testing import CliRunner

from benchmarks import Figure, peak_mib
from support import archived_traffic, archives, field
from support.archives import DAY, MIDNIGHT
from support.offline import START
from support.reporting import store_records
from support.rig import Rig, count, fetch, query, wait_for, wayside
from wayside import Passage
from wayside.cli import main
from wayside.config.keys import Site
from wayside_aggregator.storage import retention
from wayside_aggregator.storage.archive import archiver, clearing, copying, files
from wayside_aggregator.storage.store import Store
from wayside_aggregator.summaries import keeping

PASSAGES, SITES = int(1e6 * float(os.environ.get("ARCHIVE_MILLIONS", "100"))), 2000
MOVED = max(PASSAGES // 100, 100_000)
SITE, BESIDE = "site1234", 400_000


def compared(name, database, now):
    """The table and its indexes, packed as tightly as SQLite can, against its files."""
    passages = count(database)
    with closing(Store(database)) as store:
        store.db.execute("VACUUM")
    own = "SELECT sum(pgsize) FROM dbstat WHERE name IN (SELECT name FROM sqlite_master WHERE tbl_name = 'passages')"
    ((before,),) = query(database, own)
    assert archives.archive(database, now, retention={"records_days": 36_500}) is None and count(database) == 0
    after = sum(path.stat().st_size for path in archives.parquet_files(database))
    yield Figure(f"{passages:,} {name}: in SQLite", before / passages, "bytes each")
    yield Figure("  archived", after / passages, "bytes each")
    yield Figure("  smaller by", before / after, "times")


def sizes(folder):
    if field.DATA.is_dir():
        (folder / "real").mkdir()
        records = sorted((field.DATA / "wim-pairs").glob("*.csv"))
        wayside("replay", *records, "--protocol", "wim-pairs", "--db", real := folder / "real/east.db")
        yield from compared("real passages of a Hong Kong scale", real, START)
    (folder / "simulated").mkdir()
    simulated = store_records(folder / "simulated/east.db", archived_traffic.simulated(40, 1800))
    with closing(Store(simulated)) as store:
        store.db.execute("UPDATE passages SET pseudonym = NULL")
    yield from compared("simulated passages with signatures", simulated, START + 9 * DAY)


def pieces(models, first_id, stop_id, size):
    for number in range(first_id, stop_id, size):
        start = MIDNIGHT + archived_traffic.seconds_for(number, SITES)
        yield archived_traffic.like(models, SITES, number, start, min(size, stop_id - number))


def insert(store, models, first_id, stop_id):
    store.db.execute("PRAGMA synchronous = OFF")
    for rows in pieces(models, first_id, stop_id, 50_000):
        statement = (
            f"INSERT INTO passages ({', '.join(rows.column_names)}) VALUES ({', '.join('?' * rows.num_columns)})"
        )
        with store.transaction():
            store.db.executemany(statement, zip(*rows.to_pydict().values(), strict=True))
    store.db.execute("UPDATE passages SET pseudonym = printf('%016x', random()) WHERE plate_reads")
    retention.empty_log(store)


def fill(database, models):
    sites = [Site(name=f"site{n:03}", road=f"m{n // 20}", position_km=n % 20) for n in range(SITES)]
    folder, written = database.with_name("archive"), PASSAGES - MOVED
    folder.mkdir()
    with closing(Store(store_records(database, {}, sites))) as store:
        archiver.note_folder(store, folder)
        for rows in pieces(models, 1, written + 1, copying.FILE_ROWS):
            file = files.describe(rows, "passages", "east")
            list(files.write(folder / "draft", file, rows))
            size = (folder / "draft").stat().st_size
            files.publish(folder / "draft", folder, file)
            clearing.note_sites(store, "passages", rows)
            store.put("archive_files", [file._replace(bytes=size, state="moved", cleared_time=file.last)])
        insert(store, models, written + 1, PASSAGES + 1)
    keeping.catch_up(database)


def moving(database):
    """In a process of its own, through the connection that the analyses use. Times are processor time."""
    store, steps_s, locked_s = Store(database, "analysing"), [], []
    marks = {"BEGIN IMMEDIATE": -1, "COMMIT": 1}
    before_mib, written = peak_mib(), psutil.Process().io_counters().write_chars
    execute = store.db.execute

    def timed(sql, *values):
        done = execute(sql, *values)
        if sql in marks:
            locked_s.append(marks[sql] * time.thread_time())
        return done

    store.db.execute = timed
    began = last = time.process_time()
    for _ in archives.steps(store, MIDNIGHT + 9 * DAY, MIDNIGHT):
        steps_s.append(-last + (last := time.process_time()))
    assert store.load("archive_problem") is None and count(database) == 0
    took_s, locked_s = last - began, np.reshape(locked_s, (-1, 2)).sum(1)
    return [
        Figure(f"moving {MOVED:,} passages of {SITES:,} sites", MOVED / took_s, "a processor second", at_least=10_000),
        Figure("  at 2,500 a second", 100 * 2500 * took_s / MOVED, "% of a core"),
        Figure("  a transaction, at the median", 1000 * np.median(locked_s), "ms"),
        Figure("  the longest transaction", 1000 * locked_s.max(), "ms", at_most=500),
        Figure("  the longest step", 1000 * max(steps_s), "ms"),
        Figure("  written", (psutil.Process().io_counters().write_chars - written) / MOVED, "bytes a passage"),
        Figure("  peak memory grew by", peak_mib() - before_mib, "MiB"),
    ]


def storing(database, stop_s):
    """2,500 passages a second until the old ones are gone. Returns each round's wait for the lock, in wall time."""
    store, waits_s, began = Store(database, "storing"), [], time.monotonic()
    while count(database, where=f"id = {BESIDE}") and time.monotonic() < began + stop_s:
        asked = time.monotonic()
        with store.transaction():
            waits_s.append(time.monotonic() - asked)
            for site in range(len(waits_s) % 40, SITES, 40):
                store.add_records(f"site{site:03}", [Passage(MIDNIGHT + 9 * DAY + asked - began, 1)] * 20)
        time.sleep(max(asked + 0.4 - time.monotonic(), 0))
    return waits_s


def beside_storing(database, models):
    """A database of its own: an export from SQLite to compare with, and how long storing waits for the archiver."""
    database.parent.mkdir()
    with closing(Store(database)) as store:
        insert(store, models, 1, BESIDE + 1)
    minute = "--from", MIDNIGHT + 30, "--to", MIDNIGHT + 90
    out = database.with_name("out.csv")
    yield from alone(command, "export of a minute from SQLite", out, "export", database, "passages", *minute)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        closing(Store(database, "analysing")) as store,
    ):
        moving = archives.steps(store, MIDNIGHT + 9 * DAY, MIDNIGHT)
        waits = pool.submit(storing, database, 600)
        wait_for(lambda: count(database, where=f"id > {BESIDE}"), "storing to begin")
        list(moving)
        waits_s = waits.result()
    yield Figure(f"while the archiver runs, storing waited in {len(waits_s)} rounds", np.mean(waits_s), "s on average")
    yield Figure("  at worst", max(waits_s), "s", at_most=1)


def command(name, out, *arguments):
    """In a process of its own, in which no file has been checked yet."""
    began = time.process_time()
    result = CliRunner().invoke(main, [*map(str, arguments), *(["--out", str(out)] if out else [])])
    assert result.exit_code == 0, result.output
    took_s = time.process_time() - began
    rows = f", {out.read_bytes().count(10) - 1:,} rows" if out else ""
    return [Figure(f"{name}{rows}", took_s, "processor s"), Figure("  peak memory", peak_mib(), "MiB")]


def served(database, middle):
    day = f"{datetime.fromtimestamp(MIDNIGHT, UTC):%Y-%m-%d}"
    routes = {
        "API, the first 500 passages": "api/v1/tables/passages",
        "API, 5,000 passages from the middle": f"api/v1/tables/passages?start={middle}&limit=5000",
        "API, 500 passages of one site": f"api/v1/tables/passages?start={middle}&site={SITE}",
        "a site's page for that day": f"views/site?choice={SITE}&first={day}",
        "its platoons at a past moment": f"views/platoons?choice={SITE}&at={middle}",
    }
    with Rig(database.parent) as rig:
        url = rig.serve(database)
        (server,) = (each for each in psutil.Process().children() if "serve" in each.cmdline())
        fetch(f"{url}/api/v1/tables/passages?start={MIDNIGHT + 300}&limit=1")  # loads DuckDB
        for name, route in routes.items():
            began = sum(server.cpu_times()[:2])
            status, body = fetch(f"{url}/{route}")
            assert status == 200 and (body.get("rows") or body["vehicles"]), body
            yield Figure(name, sum(server.cpu_times()[:2]) - began, "processor s")


def alone(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def run():
    with tempfile.TemporaryDirectory() as name:
        yield from sizes(folder := Path(name))
        (models,) = archives.parquet_files(folder / "simulated/east.db")
        models = files.read(models).combine_chunks()
        yield from beside_storing(folder / "beside/east.db", models)
        fill(database := folder / "east.db", models)
        yield from alone(moving, database)
        ((number, rows, size),) = query(database, "SELECT count(*), sum(rows), sum(bytes) FROM archive_files")
        assert rows == PASSAGES
        yield Figure(f"{rows:,} passages in {number} files", size / 1e9, "GB")
        middle, out = round(MIDNIGHT + archived_traffic.seconds_for(PASSAGES, SITES) / 2), folder / "out.csv"
        for name, *arguments in (
            ("export of one site's vehicles", out, "export", database, "vehicles", "--site", SITE),
            ("export of a minute of all sites", out, "export", database, "passages", "--from", middle, "--to", middle + 60),
            ("report of a site's volume", out, "report", "volume", database, "--site", SITE, "--by", "hour"),
            ("check of every file", None, "aggregator", "archive", database),
        ):  # fmt: skip
            yield from alone(command, name, *arguments)
        yield from served(database, middle)
