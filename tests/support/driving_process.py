"""Run as a script by today's code or a release's: a region works through radar batches, and prints what that cost.

Its arguments are a pickled list of (time, topic, payload), and a database to make.
"""

import json
import pickle
import re
import sys
import time
from pathlib import Path

# Every release has these names here, wherever it defines them.
from wayside_aggregator.region import Message, Origin, Region, RegionConfig, Store


def main(batches_file, database):
    batches = pickle.loads(Path(batches_file).read_bytes())
    config = RegionConfig({"region": "east", "broker": "mqtt://unused", "database": database}, Origin())
    region = Region(config, Store(config.settings.database), batches[0][0])
    began = time.process_time()
    for now, topic, payload in batches:
        region.work([Message(topic, payload)], now)
    busy_s = time.process_time() - began
    assert region.status()["analysis_failures"] == {}
    # Unlike ru_maxrss, this owes nothing to the process that started this one.
    peak_kb = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    print(json.dumps({"busy_s": busy_s, "peak_mb": peak_kb / 1024}))


if __name__ == "__main__":
    main(*sys.argv[1:])
