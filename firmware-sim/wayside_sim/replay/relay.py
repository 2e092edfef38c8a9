"""Have a child work on each of an analysis's requests while the analysis deals with the answer before."""

import os
import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

from wayside.errors import WaysideError
from wayside_aggregator.analyses.calculating import Relay, Request, Result
from wayside_aggregator.processes import forked


class LateRelay(Relay[Request, Result]):
    """Answers are one request late on one core too, so that the database is the same on any number."""

    def __init__(self, function: Callable[[Request], Result], resources: ExitStack) -> None:
        """The child starts at the first request, and closing `resources` ends it."""
        super().__init__(function)
        self._resources = resources
        self._to_child: int | None = None
        self._answers: Iterator[Result | Exception] = iter(())
        self._owes = False
        # Set if the child was killed. An analysis's own error is only counted, and this one must end the replay.
        self.broken: WaysideError | None = None

    def pass_on(self, request: Request) -> list[Result]:
        try:
            # First, since a child that is still writing its answer cannot read, and each would wait for the other.
            return self.catch_up()
        finally:
            if forked.cores() == 1:
                self._answers = iter([self._attempt(request)])
            else:
                self._send(request)
            self._owes = True

    def catch_up(self) -> list[Result]:
        if not self._owes or self.broken:
            return []
        self._owes = False
        try:
            answer = next(self._answers)
        except WaysideError as error:
            self.broken = error
            return []
        if isinstance(answer, Exception):
            raise answer
        return [answer]

    def _send(self, request: Request) -> None:
        if self._to_child is None:
            read_end, self._to_child = os.pipe()
            self._resources.callback(os.close, self._to_child)
            self._answers = forked.in_child(self._answer_all(read_end), self._resources, 1, keep_open=[read_end])
            os.close(read_end)
        with suppress(BrokenPipeError), open(self._to_child, "wb", closefd=False) as pipe:
            pickle.dump(request, pipe, pickle.HIGHEST_PROTOCOL)

    def _answer_all(self, read_end: int) -> Iterator[Result | Exception]:
        with os.fdopen(read_end, "rb") as requests:
            while requests.peek(1):
                yield self._attempt(pickle.load(requests))

    def _attempt(self, request: Request) -> Result | Exception:
        try:
            return self._function(request)
        except Exception as error:
            error.add_note(f"Where it was calculated:\n{traceback.format_exc()}")
            return error
