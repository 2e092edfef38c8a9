"""Where an analysis sends long arithmetic that needs no database, so that a live region has a second core for it."""

import pickle
import queue
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

from wayside_aggregator.processes.child import BACKGROUND_NICENESS, Child
from wayside_aggregator.processes.parent import Failed, Parent

Request = TypeVar("Request")
Result = TypeVar("Result")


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
    """Calculates in order, in a child that is started when it is first needed.

    multiprocessing's pools would outlive a parent that is killed, which is how the analyses are reloaded.
    """

    def __init__(self, on_done: Callable[[], object]) -> None:
        self._on_done, self._thread = on_done, ThreadPoolExecutor(1, "calculating")
        self._answers: queue.SimpleQueue[_Answer | Failed] = queue.SimpleQueue()
        self._asked = 0
        self.child: Child | None = None

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future = self._thread.submit(self._calculate, pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))
        future.add_done_callback(lambda _: self._on_done())
        return future

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self.child is not None:
            self.child.close()

    def _calculate(self, request: bytes) -> Any:
        """Ask a second child if the first fails, but no third: the request may be what ends them."""
        if self.child is None:
            self.child = Child("calculating", _answer_requests, self._answers.put, BACKGROUND_NICENESS).start()
        for _ in range(2):
            while not self._answers.empty():  # failures while it was idle
                self._answers.get()
            self._asked += 1
            self.child.send((self._asked, request), wait=True)
            while not isinstance(answer := self._answers.get(), Failed):
                if answer.failure is not None and answer.number == self._asked:
                    raise CalculationError(answer.failure)
                if answer.number == self._asked:
                    return answer.result
        raise CalculationError("the calculating process ended twice at one calculation")


class _Answer(NamedTuple):
    number: int
    result: Any = None
    failure: str | None = None


def _answer_requests(parent: Parent) -> None:
    while asked := parent.receive():
        number, request = asked
        try:
            function, arguments = pickle.loads(request)
            parent.send(_Answer(number, function(*arguments)))
        except Exception:
            parent.send(_Answer(number, failure=traceback.format_exc()))
