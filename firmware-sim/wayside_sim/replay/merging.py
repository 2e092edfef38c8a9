"""Share the agents' work among the cores, and merge what they give out into the order that one process would give."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from operator import attrgetter

from msgspec import Struct

from wayside.formats.records import Passage
from wayside.formats.wire import pack_record
from wayside_aggregator.processes import forked
from wayside_sim.replay.steps import Run

# Some milliseconds of a child's work. The last of them are stored while the child's core has nothing to do.
STEPS_AT_ONCE = 50

_ORDER = attrgetter("time", "run")


class PackedStep(Struct, gc=False):
    """A step of the run with this number, its records packed as an agent spools them."""

    time: float
    run: int
    packed: list[bytes]
    # The flags of each of its passages.
    flags: list[int]
    done: int
    warning: str | None


def merged(runs: Sequence[Run], resources: ExitStack, keep_open: Collection[int] = ()) -> Iterator[PackedStep]:
    """The earliest of the runs' next steps, again and again. The work starts now."""
    shares = _shares(runs)
    # The storing process cannot hand its work to another, so it goes first where there is no core for each.
    gives_way = len(shares) >= forked.cores()
    own_steps = [_merge([_packed(number, runs[number]) for number in share]) for share in shares]
    return _merge([forked.in_child(steps, resources, STEPS_AT_ONCE, keep_open, gives_way) for steps in own_steps])


def _merge(parts: list[Iterator[PackedStep]]) -> Iterator[PackedStep]:
    return parts[0] if len(parts) == 1 else iter(heapq.merge(*parts, key=_ORDER))


def _shares(runs: Sequence[Run]) -> list[list[int]]:
    """The runs' numbers for each core: the largest run first, to whichever has least so far."""
    shares: list[list[int]] = [[] for _ in range(min(forked.cores(), len(runs)))]
    sizes = [0] * len(shares)
    for number in sorted(range(len(runs)), key=lambda number: -runs[number].size):
        least = sizes.index(min(sizes))
        shares[least].append(number)
        sizes[least] += runs[number].size
    return shares


def _packed(number: int, run: Run) -> Iterator[PackedStep]:
    for time, records, done, warning in run.steps:
        flags = [int(record.flags) for record in records if type(record) is Passage]
        yield PackedStep(time, number, list(map(pack_record, records)), flags, done, warning)
