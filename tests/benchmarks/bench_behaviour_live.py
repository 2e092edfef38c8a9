"""The processor time and memory that a busy radar costs a region, beside what it cost the first release."""

import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import Figure
from support.offline import batch
from support.radar import scans, traffic
from support.releases import RELEASES, ROOT, Release
from wayside_sim.firmware.tracking_radar import Radar
from wayside_sim.road.paths import Centreline

# Long enough for the learned road to reach its full size.
DURATION_S, SCANS_A_BATCH, RUNS = 180, 5, 3


def write_batches(path):
    """About 200 vehicles in view, scanned at 10 Hz and sent twice a second."""
    drives = traffic(np.random.default_rng(1), DURATION_S, lanes=9, flow_vph=2400, from_s=-60, change_share=0.05)
    records, batches = scans(Radar(reach_m=700, azimuth_sd_deg=0.2), Centreline(1200), drives, DURATION_S), []
    for first in range(0, len(records), SCANS_A_BATCH):
        message = batch("north", part := records[first : first + SCANS_A_BATCH], first + 1)
        batches.append((part[-1].time, message.topic, message.payload))
    path.write_bytes(pickle.dumps(batches))


def cost(batches, environment):
    with tempfile.TemporaryDirectory() as folder:
        script = [sys.executable, "-P", ROOT / "tests/support/driving_process.py", batches, Path(folder, "east.db")]
        return json.loads(subprocess.check_output(script, env=environment))


def run():
    with tempfile.TemporaryDirectory() as folder:
        write_batches(batches := Path(folder, "batches"))
        environments = Release(RELEASES[0], Path(folder)).environment, None
        runs = [[cost(batches, each) for each in environments] for _ in range(RUNS)]
    before, today = zip(*runs, strict=True)
    speed_before, speed = (DURATION_S / min(each["busy_s"] for each in costs) for costs in (before, today))
    peak_before, peak = (max(each["peak_mb"] for each in costs) for costs in (before, today))
    yield Figure("the first release, speed", speed_before, "times real time")
    yield Figure("speed", speed, "times real time", at_least=speed_before)
    yield Figure("the first release, peak memory", peak_before, "MiB")
    yield Figure("peak memory", peak, "MiB", at_most=peak_before)
