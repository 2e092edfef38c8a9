from itertools import islice

import pytest

from support.fuzz import TARGETS, trials


@pytest.mark.parametrize("target", TARGETS)
def test_mutated_input_is_coped_with(target, tmp_path):
    assert sum(islice(trials(target, tmp_path), 12)) > 100
