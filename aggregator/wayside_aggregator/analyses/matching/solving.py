"""Keep the calculator supplied with steps, a few lots ahead, and take them back in order."""

from collections import deque
from concurrent.futures import Future
from typing import NamedTuple

from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.analyses.matching.steps import Steps
from wayside_aggregator.analyses.matching.tasks import Outcome, Task, solve

# A step, counted in five minutes, and its place.
Due = tuple[int, str]
# Setting out and saving this many takes about a tenth of a second, after which the other analyses have their turns.
MOST_UNDER_WAY = 32
# Adjoining places go together, so that the trucks that they share are sent once.
STEPS_A_LOT = 8


class Lot(NamedTuple):
    """Steps that are solved together. One in which no truck arrived has no task."""

    due: list[Due]
    tasks: list[Task]
    outcomes: Future[list[Outcome]]


class Solving:
    def __init__(self, steps: Steps, calculator: Calculator, least_probability: float) -> None:
        self._steps, self._calculator, self._least_probability = steps, calculator, least_probability
        self._lots: deque[Lot] = deque()

    def begin(self, ready: list[Due]) -> None:
        """Begin the first of these that are not under way. A place's next step waits for what its last one learns."""
        under_way = {each for lot in self._lots for each in lot.due}
        places, due = {place for _, place in under_way}, []
        for step, place in ready:
            if (step, place) in under_way:
                continue
            if place in places or len(places) >= MOST_UNDER_WAY:
                break
            places.add(place)
            due.append((step, place))
        for first in range(0, len(due), STEPS_A_LOT):
            self._lots.append(self._begin_lot(due[first : first + STEPS_A_LOT]))

    def is_waiting(self) -> bool:
        return bool(self._lots) and not self._lots[0].outcomes.done()

    def take_solved(self) -> list[Lot]:
        """A lot that failed comes alone, and raises when it is asked for its outcomes."""
        solved: list[Lot] = []
        while self._lots and not self.is_waiting():
            if self._lots[0].outcomes.exception() is not None:
                return solved or [self._lots.popleft()]
            solved.append(self._lots.popleft())
        return solved

    def _begin_lot(self, due: list[Due]) -> Lot:
        try:
            tasks = [task for step, place in due if (task := self._steps.task(step, place))]
        except Exception as error:
            # As a lot that failed, so that it is passed over and not tried for ever.
            failed: Future[list[Outcome]] = Future()
            failed.set_exception(error)
            return Lot(due, [], failed)
        return Lot(due, tasks, self._calculator.submit_each(solve, tasks, self._least_probability))
