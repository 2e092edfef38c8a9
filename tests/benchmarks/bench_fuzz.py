"""Fuzz every reader, on all cores. FUZZ_S sets the processor seconds for each."""

import logging
import multiprocessing
import os
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks import Figure
from support.fuzz import TARGETS, trials

FUZZ_S = float(os.environ.get("FUZZ_S", "60"))
# The tests take the seeds from 0.
FIRST_SEED = 1000


def inputs_coped_with(target):
    logging.disable()  # nearly every input earns a warning
    with tempfile.TemporaryDirectory() as folder:
        running, inputs = trials(target, Path(folder), FIRST_SEED), 0
        next(running)
        deadline = time.process_time() + FUZZ_S
        while time.process_time() < deadline:
            inputs += next(running)
    return inputs


def run():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = {target: pool.submit(inputs_coped_with, target) for target in TARGETS}
        for target, each in runs.items():
            if (error := each.exception()) is None:
                yield Figure(f"{target}, coped with", each.result(), "inputs")
            else:
                yield f"{target} failed: {''.join(traceback.format_exception(error))}"
    yield Figure("readers that failed", sum(each.exception() is not None for each in runs.values()), at_most=0)
