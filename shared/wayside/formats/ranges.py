"""Sets of sequence numbers, held as runs so that a year of records is one pair of integers."""

from collections.abc import Iterable, Iterator


class Ranges:
    """Sorted, disjoint, half-open runs [start, stop)."""

    def __init__(self, runs: Iterable[Iterable[int]] = ()) -> None:
        self.runs: list[tuple[int, int]] = []
        for start, stop in runs:
            self.add(start, stop)

    def add(self, start: int, stop: int) -> None:
        if start >= stop:
            return
        apart = []
        for run_start, run_stop in self.runs:
            if run_stop < start or run_start > stop:
                apart.append((run_start, run_stop))
            else:
                start, stop = min(start, run_start), max(stop, run_stop)
        self.runs = sorted([*apart, (start, stop)])

    def missing(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The runs of [start, stop) that are not in the set."""
        for run_start, run_stop in self.runs:
            if start < min(run_start, stop):
                yield start, min(run_start, stop)
            start = max(start, run_stop)
        if start < stop:
            yield start, stop

    def covers(self, start: int, stop: int) -> bool:
        return next(self.missing(start, stop), None) is None

    def within(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The runs of [start, stop) that are in the set."""
        return [(max(a, start), min(b, stop)) for a, b in self.runs if a < stop and b > start and start < stop]

    def overlaps(self, start: int, stop: int) -> bool:
        return bool(self.within(start, stop))

    @property
    def complete_to(self) -> int:
        """The highest n such that 1 to n are all in the set."""
        start, stop = self.runs[0] if self.runs else (1, 1)
        return stop - 1 if start <= 1 else 0
