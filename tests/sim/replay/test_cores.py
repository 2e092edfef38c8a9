"""A replay on several cores gives what it gives on one, and leaves nothing behind however it ends."""

import functools
import gzip
import json
import os
import signal
import subprocess
from contextlib import ExitStack
from datetime import datetime, timedelta

import psutil
import pytest
from click.testing import CliRunner

from support.offline import steady_site, weighing_line
from support.rig import WAYSIDE, count, query, wait_for, wayside
from wayside import WaysideError
from wayside.tables import text
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.processes import forked
from wayside_sim.demo.deployment import prepare
from wayside_sim.replay import api, cli, sinks, sorting
from wayside_sim.replay.calculator import SharingCalculator
from wayside_sim.road.planned_faults import Fault

PAIRS = ["--protocol", "wim-pairs"]


def scale_files(folder, vehicles=150):
    """Three that overlap and tie in time, with a bad line each, and one from the next day."""
    folder.mkdir()
    for name, first_s, gap_s in [("a", 40, 8), ("b", 0, 2), ("c", 0, 20), ("d", 90_000, 1)]:
        times = [datetime(2004, 12, 30) + timedelta(seconds=first_s + gap_s * n) for n in range(vehicles)]  # noqa: DTZ001
        lines = [weighing_line(n + gap_s, time.strftime("%d-%b-%Y %H:%M:%S").upper()) for n, time in enumerate(times)]
        (folder / f"{name}.csv").write_bytes(b"".join([*lines, b"nonsense\r\n"]))
    return folder


def tables(database):
    names = query(database, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name: query(database, f"SELECT * FROM {name}") for (name,) in names}


@pytest.fixture
def replay(tmp_path, monkeypatch):
    """Replays in this process on so many cores, and returns the exit code, what was printed, and every table."""

    def run(cores, *arguments):
        monkeypatch.setattr(forked, "cores", lambda: cores)
        database, children = tmp_path / f"{len(list(tmp_path.iterdir()))}.db", psutil.Process().children()
        done = CliRunner().invoke(cli.replay, [*map(str, arguments), "--db", str(database)])
        assert set(psutil.Process().children()) <= set(children)
        return done.exception and str(done.exception), done.output, tables(database)

    return run


def test_record_files_in_pieces_on_three_cores_and_whole_on_one(tmp_path, replay, monkeypatch):
    files = scale_files(tmp_path / "scale")
    lines = (files / "b.csv").read_bytes().splitlines(keepends=True)
    (files / "b.csv").write_bytes(b"".join([*lines[148::-2], *lines[1:150:2], lines[150]]))
    (files / "c.csv").write_bytes((files / "c.csv").read_bytes().replace(b"30-DEC-2004 00:2", b"01-JAN-2000 00:0"))
    error, printed, stored = alone = replay(1, files, *PAIRS)
    assert (error, len(stored["passages"]), printed.count("line 151")) == (None, 600, 4)
    assert "clock_reset: 30" in printed
    monkeypatch.setattr(sorting, "BLOCK_RECORDS", 7)
    monkeypatch.setattr(sorting, "PIECE_RECORDS", 20)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    assert replay(3, files, *PAIRS) == alone


def test_long_rounds_give_the_results_of_short_ones(tmp_path, replay, monkeypatch):
    def results():
        stored = replay(1, files, *PAIRS)[2]
        del stored["stored_by"], stored["id_floors"]  # expiry's notes of when rows came
        return {name: sorted(map(rounded, rows), key=repr) for name, rows in stored.items()}

    def rounded(row):
        """A tally's sums are added in another order."""
        is_json = [isinstance(value, str) and value.startswith("{") for value in row]
        return [
            json.dumps(json.loads(value, parse_float=lambda digits: round(float(digits), 8)), sort_keys=True)
            if parse
            else value
            for value, parse in zip(row, is_json, strict=True)
        ]

    files = scale_files(tmp_path / "scale")
    long = results()
    monkeypatch.setattr(api, "LONG_ROUNDS", sinks.SHORT_ROUNDS)
    assert results() == long
    assert long["platoon_intervals"]


def test_captures_on_two_cores_and_on_one_with_a_clock_step_and_a_cut(tmp_path, replay):
    prepare(tmp_path)
    for name, faults in [("north", []), ("up", [Fault("clock-jump", None, 20, 40)]), ("south", [])]:
        steady_site(["loops", "camera"], 50, name=name, seed=len(name), faults=faults).write_capture(tmp_path / "all")
    (cut,) = (tmp_path / "all").glob("south*")
    cut.write_bytes(cut.read_bytes()[:-20_001])
    arguments = [tmp_path / "all", "--plate-key", tmp_path / "plate.key"]
    error, printed, _ = alone = replay(1, *arguments)
    assert (error, "at 3 site(s)" in printed, "cut off" in printed) == (None, True, True)
    assert replay(2, *arguments) == alone

    packed = bytearray(gzip.compress(cut.read_bytes() + bytes(200_000)))
    packed[-6] ^= 1  # its checksum, which is read last
    cut.write_bytes(packed)
    error, _, stored = alone = replay(1, *arguments)
    assert ("cannot be read" in error, stored["replayed_files"]) == (True, [])
    assert replay(2, *arguments) == alone


@pytest.mark.slow
def test_a_radar_is_judged_alike_whether_it_is_tracked_at_once_or_a_round_ahead(tmp_path, replay, monkeypatch):
    wayside("sim", "captures", folder := tmp_path / "sites", "--minutes", 6)
    arguments = [*folder.glob("gorse*.wcap"), "--region-config", folder / "region.toml"]
    error, _, stored = on_two = replay(2, *arguments)
    assert (error, replay(1, *arguments)) == (None, on_two)
    monkeypatch.setattr(SharingCalculator, "relay", Calculator.relay)
    at_once = replay(1, *arguments)[2]
    assert all(at_once[table] == stored[table] != [] for table in ("driving_alerts", "radar_roads"))


def test_the_first_bad_record_file_is_named_and_no_database_is_made(tmp_path, replay):
    files = scale_files(tmp_path / "scale", 5)
    for name in "bc":
        (files / f"{name}.csv").write_text(f"no records in {name}\n")
    error, _, stored = on_two = replay(2, files, *PAIRS)
    assert ("b.csv, line 1" in error, stored) == (True, {})
    assert replay(1, files, *PAIRS) == on_two


def test_a_child_that_is_killed_is_an_error_and_not_the_end_of_the_files(monkeypatch):
    def dying():
        yield 1
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(forked, "cores", lambda: 2)
    with ExitStack() as resources:
        items = forked.in_child(dying(), resources, at_once=1)
        assert next(items) == 1
        with pytest.raises(WaysideError, match="was killed"):
            next(items)


@pytest.mark.slow
@pytest.mark.skipif(forked.cores() == 1, reason="one core starts no child")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_replay_that_is_stopped_leaves_no_child_and_can_be_run_again(tmp_path, how):
    files, database = scale_files(tmp_path / "scale", 5000), tmp_path / "out" / "out.db"
    database.parent.mkdir()
    command = [*WAYSIDE, "replay", files, *PAIRS, "--db", database]
    # Tests that a shell runs in the background ignore Ctrl-C, and so would the replay.
    hear_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen(
        [*command, "--pace", "20"], stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=hear_ctrl_c
    )
    try:
        wait_for(lambda: count(database), "the first passages")
        (child,) = psutil.Process(process.pid).children()
        assert child.status() != psutil.STATUS_ZOMBIE
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        said = process.communicate(timeout=60)[1]  # the child holds this pipe too, so it has ended
    finally:
        process.kill()
    assert [line for line in said.splitlines() if line and ".csv" not in line] == ["Aborted!"] * (how == signal.SIGINT)
    assert all(path.name.startswith("out.db") for path in database.parent.iterdir())
    wayside("replay", files, *PAIRS, "--db", database)
    assert count(database) == 20_000
