"""Fuzz each driver, the wire decoder and the capture reader. FUZZ_S sets the processor seconds for each."""

import os
import tempfile
import time
from pathlib import Path

from benchmarks import Figure
from support.fuzz import TARGETS, trials


def run():
    for target in TARGETS:
        with tempfile.TemporaryDirectory() as folder:
            inputs, deadline, running = (
                0,
                time.process_time() + float(os.environ.get("FUZZ_S", 20)),
                trials(target, Path(folder), 1000),
            )
            while time.process_time() < deadline:
                inputs += next(running)
        yield Figure(f"{target}, coped with", inputs, "inputs")
