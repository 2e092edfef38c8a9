"""`wayside import --no-analyses` beside pandas' `read_csv` and `to_sql`: whole processes, in processor time.

pandas is no dependency, and slows the start of pyarrow where it is installed. PANDAS_PYTHON names an
interpreter that has it; without that, only the growth is measured.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import Figure
from support.agency_files import write_large
from support.field import DATA

PANDAS = """import sqlite3, sys, pandas
table = pandas.read_csv(sys.argv[1], header=None if "raw" in sys.argv[1] or "pems." in sys.argv[1] else 0)
with sqlite3.connect(sys.argv[2]) as database:
    table.to_sql("readings", database)
"""
# An installed package has its bytecode, as pandas does.
INSTALLED = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
# The intervals that make about 200,000 rows of each kind of file.
STEPS = {"lanes": 267, "stations": 800, "pems": 800}
FIELD = {
    "PeMS raw sample": "agencies/pems/d05_text_station_raw_2012_01_23.txt.gz",
    "I-5 sample": "agencies/pems-i5/train_detector_states_3days.csv.gz --unit count=veh/h --speed-unit kmh --occupancy-unit fraction",
    "MnDOT sample": "agencies/mndot/i94-atr301-2015-2017.csv --site 301 --timezone America/Chicago",
}


def cost(command, database, runs):
    """The least processor seconds of these runs, and the most megabytes."""
    costs = []
    for _ in range(runs):
        child = subprocess.Popen(
            [*map(str, command), database], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=INSTALLED
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, command
        costs.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
        for path in database.parent.glob(f"{database.name}*"):
            path.unlink()
    return min(seconds for seconds, _ in costs), max(megabytes for _, megabytes in costs)


def beside_pandas(name, path, ours, database, runs):
    if python := os.environ.get("PANDAS_PYTHON"):
        seconds, megabytes = cost([python, "-c", PANDAS, path], database, runs)
        about = f"{name}: {ours[0]:.2f} s and {ours[1]:.0f} MB, over pandas' {seconds:.2f} s (and {megabytes:.0f} MB)"
        yield Figure(about, ours[0] / seconds, at_most=1)


def imported(path, options, database, runs):
    return cost([sys.executable, "-m", "wayside", "import", path, *options, "--no-analyses", "--db"], database, runs)


def run():
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / "out.db"
        for name, given in FIELD.items() if DATA.is_dir() else ():
            path, *options = given.split()
            yield from beside_pandas(name, DATA / path, imported(DATA / path, options, database, 3), database, 3)
        for kind, steps in STEPS.items():
            costs = []
            for times, runs in ((1, 2), (10, 1)):
                path = write_large(Path(folder) / f"{kind}.csv", kind, steps * times)
                costs.append(imported(path, [], database, runs))
                yield from beside_pandas(f"{200_000 * times:,} rows of {kind}", path, costs[-1], database, runs)
            yield Figure(f"ten times the rows of {kind}: time", costs[1][0] / costs[0][0], "times", at_most=12)
            yield Figure(f"ten times the rows of {kind}: memory", costs[1][1] / costs[0][1], "times", at_most=1.25)
