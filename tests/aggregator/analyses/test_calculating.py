import math
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing

import psutil
import pytest

from support.rig import wait_for
from wayside_aggregator.analyses.calculating import CalculatingProcess, CalculationError, Calculator


@pytest.fixture
def calculator():
    with closing(CalculatingProcess(lambda: None)) as process:
        yield process


def test_one_other_process_answers_and_says_when_it_has():
    done = threading.Event()
    with closing(CalculatingProcess(done.set)) as calculator:
        first, factorial, last = (calculator.submit(*each) for each in ([os.getpid], [math.factorial, 20], [os.getpid]))
        assert done.wait(60)
        assert factorial.result() == 2_432_902_008_176_640_000
        assert first.result() == last.result() != os.getpid()


def test_what_a_calculation_prints_does_not_spoil_its_answer(calculator):
    assert calculator.submit(os.write, 1, b"noise\n").result() == 6


def test_an_error_comes_back_with_its_cause_and_harms_no_other_calculation(calculator):
    with pytest.raises(ValueError, match="domain"):
        Calculator().submit(math.sqrt, -1).result()
    with pytest.raises(CalculationError, match="ValueError"):
        calculator.submit(math.sqrt, -1).result()
    assert calculator.submit(math.sqrt, 4).result() == 2


def test_a_killed_process_is_replaced_and_a_calculation_that_kills_it_is_given_up(calculator):
    os.kill(calculator.submit(os.getpid).result(), signal.SIGKILL)
    assert calculator.submit(math.sqrt, 4).result() == 2
    with pytest.raises(CalculationError, match="ended twice"):
        calculator.submit(os._exit, 3).result()
    assert calculator.submit(math.sqrt, 9).result() == 3


def test_it_ends_with_a_parent_that_is_killed():
    script = (
        "import os; from wayside_aggregator.analyses.calculating import CalculatingProcess;"
        "calculator = CalculatingProcess(int); print(calculator.submit(os.getpid).result(), flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_for(ended, "the child to end")
