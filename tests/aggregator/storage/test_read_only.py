"""A database in a folder that cannot be written."""

import os
import subprocess

import pytest

from support.offline import START
from support.reporting import store_records
from support.rig import WAYSIDE, count, require
from wayside import Passage


@pytest.mark.slow
def test_it_is_reported_on_exported_and_backed_up(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    database = store_records(disk / "a.db", {"north": [Passage(START + n, 1) for n in range(7)]})
    database.chmod(0o444)
    disk.chmod(0o555)
    # Root writes anywhere, unless it gives that up.
    ordinary = [require("setpriv"), "--bounding-set=-dac_override"] if os.getuid() == 0 else []

    def run(*arguments):
        done = subprocess.run([*ordinary, *WAYSIDE, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert ",7," in run("report", "volume", database, "--by", "all")
    assert len(run("export", database, "passages").splitlines()) == 8
    run("backup", database, tmp_path / "copy.db")
    assert count(tmp_path / "copy.db") == 7 and list(disk.iterdir()) == [database]
