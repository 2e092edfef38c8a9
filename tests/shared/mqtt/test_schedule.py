from collections import Counter

import pytest

from support.offline import START
from wayside.mqtt.schedule import next_turn


def test_a_sites_turn_comes_every_15_s():
    turns = [START]
    for _ in range(1000):
        turns.append(next_turn("north", turns[-1]))
    assert START < turns[1] <= START + 15
    assert turns[1:] == pytest.approx([turns[1] + 15 * n for n in range(1000)], abs=1e-3, rel=0)


def test_a_regions_sites_are_spread_over_the_15_s():
    by_second = Counter(int(next_turn(f"site-{number}", START) - START) for number in range(2000))
    assert (len(by_second), max(by_second.values()) < 1.3 * 2000 / 15) == (15, True)
