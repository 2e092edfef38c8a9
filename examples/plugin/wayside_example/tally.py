"""A file format: a counter's log of five-minute counts.

TALLY ring-road
2026-03-02T07:05:00Z 1 131

The first line names the station. Each other has the end of its five minutes, the lane and the count.
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import wayside


class Tally(wayside.FileFormat):
    name = "tally log"

    @classmethod
    def recognises(cls, path: Path, start: bytes, options: object) -> bool:
        return start.startswith(b"TALLY ")

    def readings(self) -> Iterator[tuple[str, wayside.Period]]:
        with self.path.open(encoding="utf-8") as lines:
            station = next(lines).removeprefix("TALLY ").strip()
            for number, line in enumerate(lines, 2):
                if line.strip():
                    yield station, self._reading(line, number)

    def _reading(self, line: str, number: int) -> wayside.Period:
        try:
            end, lane, count = line.split()
            if (moment := datetime.fromisoformat(end)).tzinfo is None:
                raise ValueError
            return wayside.Period(moment.timestamp(), int(lane), count=int(count), period_s=300)
        except ValueError:
            raise wayside.WaysideError("is not a time with its zone, a lane and a count", self.path, number) from None
