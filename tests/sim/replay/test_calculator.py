"""Arithmetic that a replay shares among the cores gives what it gives on one."""

import itertools
import os
import signal
from contextlib import ExitStack

import psutil
import pytest

from wayside.errors import WaysideError
from wayside_aggregator.processes import forked
from wayside_sim.replay import calculator
from wayside_sim.replay.calculator import SharingCalculator


@pytest.fixture
def sharing(monkeypatch):
    monkeypatch.setattr(forked, "cores", lambda: 3)
    monkeypatch.setattr(calculator, "WORTH_SHARING_S", 0.0)
    children = psutil.Process().children()
    with ExitStack() as resources:
        yield SharingCalculator(resources)
    assert set(psutil.Process().children()) <= set(children)


def times_and_process(item, factor):
    return item * factor, os.getpid()


@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_results_come_in_order_from_as_many_processes_as_there_are_cores(sharing, count):
    results = sharing.submit_each(times_and_process, range(count), 10).result()
    assert [product for product, _ in results] == list(range(0, 10 * count, 10))
    assert len({process for _, process in results}) == min(count, 3)


def test_work_that_is_not_known_to_be_long_starts_no_child(sharing, monkeypatch):
    monkeypatch.setattr(calculator, "WORTH_SHARING_S", 10.0)
    for _ in range(2):
        assert sharing.submit_each(times_and_process, [1, 2], 1).result() == [(1, os.getpid()), (2, os.getpid())]


def test_the_work_of_a_child_that_is_killed_is_not_lost(sharing):
    def dies_in_a_child(item, parent):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return item

    assert sharing.submit_each(dies_in_a_child, "abcd", os.getpid()).result() == list("abcd")


def test_an_error_in_any_item_is_the_futures(sharing):
    assert isinstance(sharing.submit_each(lambda item: 1 / item, [1, 0]).exception(), ZeroDivisionError)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_relay_remembers_and_answers_one_request_late_however_large(sharing, monkeypatch, cores):
    monkeypatch.setattr(forked, "cores", lambda: cores)
    numbers, large = itertools.count(), bytes(3 * forked.PIPE_BYTES)
    relay = sharing.relay(lambda request: (next(numbers), request, os.getpid()))
    answers = [relay.pass_on(large), relay.pass_on(large), relay.catch_up(), relay.catch_up(), relay.pass_on(b"")]
    assert [[(number, data == large) for number, data, _ in each] for each in answers] == [
        [],
        [(0, True)],
        [(1, True)],
        [],
        [],
    ]
    assert (relay.catch_up()[0][2] == os.getpid()) == (cores == 1)


def test_a_relays_error_comes_in_its_turn_and_loses_no_other_answer(sharing):
    relay = sharing.relay(lambda number: 1 / number)
    relay.pass_on(0)
    with pytest.raises(ZeroDivisionError):
        relay.pass_on(4)
    assert relay.catch_up() == [0.25]
    sharing.check()


def test_a_relays_child_that_is_killed_ends_the_replay(sharing):
    relay = sharing.relay(lambda _: os.kill(os.getpid(), signal.SIGKILL))
    assert [relay.pass_on(number) for number in range(3)] == [[], [], []]
    with pytest.raises(WaysideError, match="was killed"):
        sharing.check()
