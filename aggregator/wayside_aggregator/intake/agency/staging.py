"""Put any number of rows in time order, in bounded memory, by way of a temporary file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import ROW, Rows

# Of a run's rows, the time of one in this many stays in memory.
MARK_EVERY = 256


class _Run(NamedTuple):
    """Rows that were written together, in time order."""

    first_row: int
    rows: int
    marks: NDArray[np.float64]


class Staging:
    """It takes 52 bytes of disk a row, in `folder`, until it is closed."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._runs: list[_Run] = []
        self.rows = 0

    def add(self, rows: Rows) -> None:
        if len(rows):
            if (np.diff(rows["time"]) < 0).any():
                rows = rows.take(np.argsort(rows["time"], kind="stable"))
            self._file.write(rows.view(np.uint8).data)
            self._runs.append(_Run(self.rows, len(rows), rows["time"][::MARK_EVERY].copy()))
            self.rows += len(rows)

    def windows(self, size: int) -> Iterator[Rows]:
        """About `size` rows at a time, each window later than the last. Rows of one time are never split."""
        if not self._runs:
            return
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        marks_a_window = max(size // MARK_EVERY, 1)
        taken = [0] * len(self._runs)
        for end in [*np.unique(marks[marks_a_window::marks_a_window]), np.inf]:
            pieces = []
            for number, run in enumerate(self._runs):
                if run.marks[0] < end and taken[number] < run.rows:
                    stop = min(int(np.searchsorted(run.marks, end)) * MARK_EVERY, run.rows)
                    rows = self._read(run.first_row + taken[number], stop - taken[number])
                    before_end = int(np.searchsorted(rows["time"], end))
                    pieces.append(rows[:before_end].view(np.uint8))
                    taken[number] += before_end
            if sum(map(len, pieces)):
                yield np.concatenate(pieces).view(ROW)

    def close(self) -> None:
        self._file.close()

    def _read(self, first_row: int, rows: int) -> Rows:
        self._file.seek(first_row * ROW.itemsize)
        return np.frombuffer(self._file.read(rows * ROW.itemsize), ROW)
