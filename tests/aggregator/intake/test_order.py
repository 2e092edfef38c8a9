import random

import pytest

from wayside.formats.records import Passage
from wayside_aggregator.intake.order import Sequencer
from wayside_aggregator.storage.store import Item


def in_order(items):
    return sorted(items, key=lambda item: (item.record.time, item.site, item.id))


@pytest.mark.parametrize("most_held", [10_000, 40])
def test_each_record_is_late_or_is_released_once_as_a_plain_sort_would_have_it(monkeypatch, most_held):
    monkeypatch.setattr(Sequencer, "MAX_HELD", most_held)
    monkeypatch.setattr(Sequencer, "MAX_HELD_A_SITE", 0)
    chance, order, waiting, most_waiting = random.Random(1), Sequencer(reorder_s=5, patience_s=60), [], 0
    for now in range(-20, 200):
        # Quarter seconds, so that many have the same time.
        times = [now - chance.randrange(28) / 4 for _ in range(chance.randrange(60))]
        items = [Item(chance.choice("abc"), Passage(time, 1), 100 * now + n) for n, time in enumerate(times)]
        assert order.add(items) == [item for item in items if item.record.time < order.until]
        waiting += [item for item in items if item.record.time >= order.until]
        order.progress("a", now + chance.random(), now)
        assert order.release(now) == in_order(item for item in waiting if item.record.time < order.until)
        waiting = [item for item in waiting if item.record.time >= order.until]
        most_waiting = max(most_waiting, len(waiting))
    assert min(most_held, 60) <= most_waiting <= most_held
    assert order.release(200, everything=True) == in_order(waiting) != []
