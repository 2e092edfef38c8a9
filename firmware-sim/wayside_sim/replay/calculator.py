"""Share an analysis's long arithmetic among the cores. No answer's turn depends on how long it takes."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

from wayside_aggregator.analyses.calculating import Calculator, Relay, Request, Result, for_each
from wayside_aggregator.processes import forked
from wayside_sim.replay.relay import LateRelay

# A few times what it costs to start a child.
WORTH_SHARING_S = 0.03


class SharingCalculator(Calculator):
    def __init__(self, resources: ExitStack) -> None:
        """Closing `resources` ends its children."""
        self._resources, self._relays = resources, list[LateRelay[Any, Any]]()
        # By function: the processor time of an item, when it was last worked out here.
        self._item_s: dict[Callable[..., Any], float] = {}

    def submit_each(
        self, function: Callable[..., Result], items: Sequence[Any], *arguments: Any
    ) -> Future[list[Result]]:
        is_long = self._item_s.get(function, 0.0) * len(items) >= WORTH_SHARING_S
        if is_long and (hands := min(forked.cores(), len(items))) > 1:
            shared = self.submit(self._deal_out, function, items, arguments, hands)
            # After a child that was killed or could not start, the work is done here.
            if shared.exception() is None:
                return shared
        return self.submit(self._work_out, function, items, arguments)

    def relay(self, function: Callable[[Request], Result]) -> Relay[Request, Result]:
        self._relays.append(relay := LateRelay(function, self._resources))
        return relay

    def check(self) -> None:
        """Raises WaysideError if a relay's child was killed, with all that it remembered."""
        for relay in self._relays:
            if relay.broken:
                raise relay.broken

    def _deal_out(
        self, function: Callable[..., Result], items: Sequence[Any], arguments: tuple[Any, ...], hands: int
    ) -> list[Result]:
        """The items go in turn to this process and to each child."""
        with ExitStack() as resources:
            from_children = []
            for hand in range(1, hands):
                results = (function(item, *arguments) for item in items[hand::hands])
                from_children.append(forked.in_child(results, resources, at_once=len(items)))
            by_hand = [iter(self._work_out(function, items[::hands], arguments)), *from_children]
            return [next(by_hand[place % hands]) for place in range(len(items))]

    def _work_out(
        self, function: Callable[..., Result], items: Sequence[Any], arguments: tuple[Any, ...]
    ) -> list[Result]:
        began_s = time.process_time()
        results = for_each(function, items, *arguments)
        if items:
            self._item_s[function] = (time.process_time() - began_s) / len(items)
        return results
