"""An aggregator whose clock is wrong by the seconds that a file names: python -m support.wrong_clock REGION.toml FILE."""

import sys
from pathlib import Path

from wayside.clock import Clock
from wayside.daemon import start_logging, stop_on_signals
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.service import Aggregator


class WrongClock(Clock):
    def __init__(self, file):
        self._file = Path(file)

    def now(self):
        return super().now() + float(self._file.read_text())


if __name__ == "__main__":
    from support import wrong_clock  # by its own name, so that the children can unpickle the clock

    start_logging()
    Aggregator(RegionConfig.load(Path(sys.argv[1])), wrong_clock.WrongClock(sys.argv[2])).run(stop_on_signals())
