from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from wayside.detectors.block import ROW
from wayside.formats.records import ALL_LANES
from wayside_aggregator.intake.agency.overlap import compare
from wayside_aggregator.intake.agency.staging import Staging


def random_rows(random, count):
    rows = np.zeros(count, ROW)
    rows["time"], rows["period_s"] = 1.7e9 + 10 * random.integers(0, 300, count), random.choice([20, 30, 300], count)
    rows["station"], rows["lane"] = random.integers(0, 3, count), random.choice([ALL_LANES, 1, 2], count)
    return rows


def test_windows_give_every_row_once_in_bounded_parts_of_rising_time(tmp_path):
    rows = random_rows(np.random.default_rng(0), 50_000)
    rows["line"] = np.arange(len(rows))
    with closing(Staging(tmp_path)) as staging:
        for part in np.array_split(rows, 7):
            staging.add(part)
        windows = list(staging.windows(4000))
    assert np.array_equal(np.sort(np.concatenate(windows), order="line"), rows)
    assert max(map(len, windows)) < 8000
    assert all(a["time"].max() < b["time"].min() for a, b in pairwise(windows))


@pytest.mark.parametrize("seed", range(3))
def test_overlap_agrees_with_comparing_every_pair(seed):
    random = np.random.default_rng(seed)
    new, stored = random_rows(random, 200), np.unique(random_rows(random, 60))
    same, covered = compare(new, stored)
    others = np.delete(stored, same[same >= 0])

    def holds_middle(outer, inner):
        return outer["time"] - outer["period_s"] < inner["time"] - inner["period_s"] / 2 <= outer["time"]

    def meets(a, b):
        lanes_meet = a["lane"] == b["lane"] or ALL_LANES in (a["lane"], b["lane"])
        return a["station"] == b["station"] and lanes_meet and (holds_middle(a, b) or holds_middle(b, a))

    assert covered.tolist() == [any(meets(row, other) for other in others) for row in new]
    assert same.tolist() == [next((n for n, other in enumerate(stored) if other == row), -1) for row in new]
    assert 20 < covered.sum() < 180
