"""The supervisor, with real children that end, stop, hang and crash."""

import os
import queue
import signal
import sqlite3
import threading
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from support import children
from support.rig import wait_for
from wayside.errors import WaysideError
from wayside_aggregator.processes.child import Child, ChildState, Patience
from wayside_aggregator.processes.parent import Failed

QUICK = Patience(first_pause_s=0.05)


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(children.__file__).parents[1]))
    started = []

    def start(main, patience=QUICK):
        heard = queue.SimpleQueue()
        started.append(Child("test", main, heard.put, patience=patience).start())
        return started[-1], partial(heard.get, timeout=90)

    yield start
    for child in started:
        child.close()


def test_a_killed_child_is_replaced_and_the_cause_is_kept(start):
    child, hear = start(children.say_pid_and_wait)
    os.kill(first := hear(), signal.SIGKILL)
    assert "want of memory" in hear().cause
    assert hear() != first
    assert child.state == ChildState(False, 1, "it was killed, perhaps for want of memory")


def test_a_stopped_child_is_replaced_and_never_holds_up_its_parent(start):
    child, hear = start(children.say_pid_and_wait, QUICK._replace(silent_s=8))
    os.kill(first := hear(), signal.SIGSTOP)
    for _ in range(100_000):
        child.send("wake")
    assert hear().cause == "it gave no sign of life for 8 s"
    assert hear() != first
    assert not psutil.pid_exists(first)


def test_a_child_that_lives_but_gets_nowhere_is_replaced_and_one_that_waits_is_not(start):
    child, hear = start(children.hang_when_told, QUICK._replace(stuck_s=5))
    first, began = hear(), time.monotonic()
    wait_for(lambda: time.monotonic() - began > 7, "longer than a stuck child is given")
    assert (child.state, psutil.pid_exists(first)) == (ChildState(), True)
    child.send("hang")
    assert hear().cause == "it made no progress for 5 s"


def test_pauses_double_while_it_crashes_and_it_is_failing_until_one_lasts(start, tmp_path, caplog):
    (switch := tmp_path / "broken").touch()
    patience = Patience(first_pause_s=0.05, longest_pause_s=0.4, steady_s=1)
    child, _ = start(partial(children.crash_while_exists, switch), patience)
    wait_for(lambda: child.state.restarts >= 5, "five replacements")
    assert [record.args[-1] for record in caplog.records[:5]] == [0.05, 0.1, 0.2, 0.4, 0.4]
    assert (child.state.failing, child.state.last_failure) == (True, "database disk image is malformed")
    switch.unlink()
    wait_for(lambda: not child.state.failing, "it to recover")


@pytest.mark.parametrize(
    ("error", "told"),
    [
        (WaysideError("is full", "/secret/east.db"), Failed("is full", "/secret/east.db: is full")),
        (sqlite3.OperationalError("disk I/O error"), Failed("disk I/O error", "disk I/O error")),
        (ValueError("https://user:secret@host"), Failed("ValueError", "ValueError")),
    ],
)
def test_the_cause_that_anyone_may_read_has_no_path_or_address(start, error, told):
    assert start(partial(children.fail_with, error))[1]() == told


def test_nothing_is_imported_from_the_working_folder(start, tmp_path, monkeypatch):
    for name in ("queue", "random", "pickle"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w')\nraise SystemExit(9)\n")
    monkeypatch.chdir(tmp_path)
    assert isinstance(start(children.say_pid_and_wait)[1](), int)
    assert not (tmp_path / "imported").exists()


def test_closing_leaves_no_process_or_thread(start):
    child, hear = start(children.say_pid_and_wait)
    pid = hear()
    child.close()
    assert not psutil.pid_exists(pid)
    assert "test" not in [thread.name for thread in threading.enumerate()]
