"""Where an analysis sends long arithmetic that needs no database, so that a live region has a second core for it."""

import logging
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Generic, TypeVar

from wayside_aggregator.child import leave_signals_to_parent

log = logging.getLogger(__name__)

Request = TypeVar("Request")
Result = TypeVar("Result")
# Where cores are short, the analyses that are waited for go first.
NICENESS = 5


class CalculationError(Exception):
    """The calculation raised, or ended its process. The text has the traceback."""


class Relay(Generic[Request, Result]):
    """Takes requests to a function that remembers the earlier ones. This kind answers each at once."""

    def __init__(self, function: Callable[[Request], Result]) -> None:
        self._function = function

    def pass_on(self, request: Request) -> list[Result]:
        """The answers that are due, in order. A replay's come one request late."""
        return [self._function(request)]

    def catch_up(self) -> list[Result]:
        """The answers that are still owed."""
        return []


class Calculator:
    """Calculates at once, in the caller's thread, so that a replay or an import always gives the same."""

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """`function` belongs to a module and changes nothing, and it and its arguments can be pickled."""
        future: Future[Result] = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def submit_each(
        self, function: Callable[..., Result], items: Sequence[Any], *arguments: Any
    ) -> Future[list[Result]]:
        """`function(item, *arguments)` for each item in order, though they may be worked out side by side."""
        return self.submit(for_each, function, items, *arguments)

    def relay(self, function: Callable[[Request], Result]) -> Relay[Request, Result]:
        """What `function` remembers is its own from here on, as it may move to another process."""
        return Relay(function)


def for_each(function: Callable[..., Result], items: Sequence[Any], *arguments: Any) -> list[Result]:
    return [function(item, *arguments) for item in items]


class CalculatingProcess(Calculator):
    """Calculates in order, in a child that is started when it is first needed and ends when its input does.

    multiprocessing's pools would outlive a parent that is killed, which is how the analyses are reloaded.
    """

    def __init__(self, on_done: Callable[[], object]) -> None:
        self._on_done, self._thread = on_done, ThreadPoolExecutor(1, "calculating")
        self._child: subprocess.Popen[bytes] | None = None

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future = self._thread.submit(self._calculate, pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))
        future.add_done_callback(lambda _: self._on_done())
        return future

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._end_child()

    def _calculate(self, request: bytes) -> Any:
        """A child that has ended is replaced, but only once for a request, which may be what ends it."""
        for _ in range(2):
            try:
                result, failure = self._ask(request)
            except (OSError, EOFError, pickle.UnpicklingError):
                log.error("the calculating process ended with status %s; starting it again", self._end_child())
                continue
            if failure is not None:
                raise CalculationError(failure)
            return result
        raise CalculationError("the calculating process ended twice at one calculation")

    def _ask(self, request: bytes) -> Any:
        if self._child is None:
            command = [sys.executable, "-m", __name__]
            self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._child.stdin is not None and self._child.stdout is not None
        self._child.stdin.write(request)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def _end_child(self) -> int | None:
        """Its exit status, if there was one."""
        child, self._child = self._child, None
        if child is None:
            return None
        child.kill()
        with suppress(OSError):
            child.communicate()
        return child.wait()


def _serve() -> None:
    """The child's whole life."""
    leave_signals_to_parent()
    os.nice(NICENESS)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent has gone
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps((function(*arguments), None))
            except Exception:
                answer = pickle.dumps((None, traceback.format_exc()))
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    _serve()
    os._exit(0)
