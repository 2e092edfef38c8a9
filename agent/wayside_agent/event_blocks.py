"""Gather a capture's events into the blocks that a pipeline can work on together."""

from collections.abc import Iterable, Iterator

from wayside.formats.captures import Event, Happened

# More gains nothing, as the block then outgrows the processor's cache.
MAX_BLOCK_BYTES, MAX_BLOCK_EVENTS = 128 * 1024, 1000
# This bounds the records that a block gives, as even a silent site makes intervals.
MAX_BLOCK_S = 300.0

_DATA = Happened.DATA


def holds_data(event: Event, devices: int) -> bool:
    """True if it brings bytes from one of a site's `devices`."""
    return event.happened == _DATA and event.device < devices and len(event.data) > 0


def blocks(events: Iterable[Event], devices: int) -> Iterator[list[Event]]:
    """The events in order, those that hold data in runs. Any other stands alone, as it may change how data is read."""
    block: list[Event] = []
    size = 0
    for event in events:
        may_join = holds_data(event, devices) and not event.step_s
        is_full = size >= MAX_BLOCK_BYTES or len(block) >= MAX_BLOCK_EVENTS
        if block and (is_full or not may_join or abs(event.time - block[0].time) > MAX_BLOCK_S):
            yield block
            block, size = [], 0
        if may_join:
            block.append(event)
            size += len(event.data)
        else:
            yield [event]
    if block:
        yield block
