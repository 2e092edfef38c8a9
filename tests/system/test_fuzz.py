from itertools import islice

import pytest

from support import fuzz_files, fuzz_requests
from support.fuzz import TARGETS, trials


@pytest.mark.parametrize("target", [each for each in TARGETS if each not in fuzz_files.TARGETS | fuzz_requests.TARGETS])
def test_mutated_input_is_coped_with(target, tmp_path):
    assert sum(islice(trials(target, tmp_path), 12)) > 100


@pytest.mark.slow
@pytest.mark.parametrize("target", fuzz_files.TARGETS)
def test_a_mutated_file_gives_a_result_or_a_clear_error(target, tmp_path):
    assert sum(islice(trials(target, tmp_path), 25)) == 25


@pytest.mark.slow
def test_a_mutated_request_is_answered_or_refused(tmp_path):
    assert sum(islice(trials("requests", tmp_path), 30)) == 300
