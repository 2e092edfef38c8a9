"""`wayside replay` beside the first release's: whole processes, one after the other, on the same files.

Wall times mean something only on an idle machine. Processor time includes every process of a replay.
"""

import compileall
import os
import random
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from benchmarks import Figure
from support.field import DATA
from support.releases import RELEASES, NoHistory, Release

QUIET_DAYS, QUIET_VEHICLES_A_DAY = 4, 2000
CAPTURE_MINUTES, LONG_CAPTURE_HOURS = 30, 3
# Of the emulated corridor: a site with loops, a scale and a camera, and the one with a tracking radar.
LOOP_SITE, RADAR_SITE = "cedar", "gorse"
TIMES_AS_FAST = 3
PACKAGES = ("wayside", "wayside_agent", "wayside_aggregator", "wayside_sim")


class Cost(NamedTuple):
    wall_s: float
    processor_s: float
    passages: int


def write_quiet_scale(folder):
    """A file a day from a two-lane road, with a third of the traffic at night."""
    folder.mkdir()
    chance, start = random.Random(1), datetime(2026, 3, 2)  # noqa: DTZ001
    for day in range(QUIET_DAYS):
        seconds = sorted(
            chance.uniform(0, 86_400) if chance.random() < 0.6 else chance.uniform(6 * 3600, 20 * 3600)
            for _ in range(QUIET_VEHICLES_A_DAY)
        )
        lines = []
        for number, second in enumerate(seconds):
            stamp = (start + timedelta(days=day, seconds=second)).strftime("%d-%b-%Y %H:%M:%S").upper()
            gaps_cm, axle_kg = ([0, 360, 130, 900, 130], 6500) if chance.random() < 0.2 else ([0, 270], 800)
            axles = ",".join(f"{round(chance.gauss(axle_kg, axle_kg / 10))},{cm}" for cm in gaps_cm)
            lines.append(
                f"{chance.choice((1, 2))},{stamp},{number},1,{chance.randint(60, 100)},2,{len(gaps_cm)},{axles}\n"
            )
        (folder / f"day-{day}.csv").write_text("".join(lines))


def wayside(environment, *arguments):
    command = [sys.executable, "-P", "-m", "wayside", *map(str, arguments)]
    subprocess.run(command, env=environment, check=True, capture_output=True)


def replay(environment, arguments, database):
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    wayside(environment, "replay", *arguments, "--db", database)
    wall_s, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    with closing(sqlite3.connect(database)) as db:
        (passages,) = db.execute("SELECT count(*) FROM passages").fetchone()
    return Cost(wall_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, passages)


def inputs(folder, release):
    """Each input's name and arguments. The release writes the captures, so that both can read them."""
    yield "a real scale, 18 hours", [DATA / "wim-pairs", "--protocol", "wim-pairs"] if DATA.is_dir() else None
    write_quiet_scale(folder / "quiet")
    yield f"a quiet scale, {QUIET_DAYS} days", [folder / "quiet", "--protocol", "wim-pairs"]
    sites = folder / "sites"
    wayside(release.environment, "sim", "captures", sites, "--minutes", CAPTURE_MINUTES)
    captures, region = sorted(sites.glob("*.wcap")), ["--region-config", sites / "region.toml"]
    yield "one site with loops", [path for path in captures if path.name.startswith(LOOP_SITE)]
    yield "seven sites", [*(path for path in captures if not path.name.startswith(RADAR_SITE)), *region]
    yield "those and a site with a radar", [*captures, *region]
    long = folder / "long"
    wayside(release.environment, "sim", "captures", long, "--minutes", 60 * LONG_CAPTURE_HOURS)
    yield f"one site with loops, {LONG_CAPTURE_HOURS} hours", sorted(long.glob(f"{LOOP_SITE}*.wcap"))


def run():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            release = Release(RELEASES[0], folder)
        except NoHistory as error:
            yield f"skipped: {error}"
            return
        # An installed package has its bytecode. Under PYTHONDONTWRITEBYTECODE, every run would pay for making it.
        today = [find_spec(package).submodule_search_locations[0] for package in PACKAGES]
        for source in [release.environment["PYTHONPATH"], *today]:
            compileall.compile_dir(source, quiet=1)
        yield f"{os.cpu_count()} cores under a load of {os.getloadavg()[0]:.1f}; captures of {CAPTURE_MINUTES} minutes"
        for number, (name, arguments) in enumerate(inputs(folder, release)):
            if arguments is None:
                yield f"{name}: skipped, as the field data in ../shared/data is not here"
                continue
            old = replay(release.environment, arguments, folder / f"release-{number}.db")
            new = replay(os.environ, arguments, folder / f"today-{number}.db")
            for code, cost in ((RELEASES[0], old), ("today", new)):
                yield f"{name}, {code}: {cost.passages:,} passages in {cost.wall_s:.1f} s, {cost.processor_s:.1f} s of processor"
            yield Figure(name, old.wall_s / new.wall_s, "times as fast", at_least=TIMES_AS_FAST)
