"""Put records in time order in bounded memory: sort them a piece at a time, keep the pieces on disk, and merge them."""

import heapq
import math
import os
import pickle
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from wayside.errors import WaysideError
from wayside.formats.records import Passage, RadarScan

Stamped: TypeAlias = Passage | RadarScan

# About 10 MB, sorted at once.
PIECE_RECORDS = 20_000
# What a merge holds in memory of each piece that it is in the middle of.
BLOCK_RECORDS = 250


class Piece(NamedTuple):
    """Records in time order from `start`, packed in blocks."""

    start: float
    records: int
    blocks: list[bytes]


class Scratch:
    """A file of blocks. It has no name, so not even a kill leaves it behind."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._size = folder, 0
        self.file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def keep(self, blocks: Sequence[bytes]) -> list[int]:
        """Returns where the first begins, and where each ends."""
        bounds, data = [self._size], b"".join(blocks)
        try:
            while data:
                data = data[self.file.write(data) :]
        except OSError as error:
            raise WaysideError(f"cannot hold the replay's scratch file: {error.strerror}", self._folder) from None
        for block in blocks:
            bounds.append(bounds[-1] + len(block))
        self._size = bounds[-1]
        return bounds

    def records(self, bounds: Sequence[int]) -> Iterator[Any]:
        for start, end in pairwise(bounds):
            yield from pickle.loads(zlib.decompress(os.pread(self.file.fileno(), end - start, start)))

    def close(self) -> None:
        self.file.close()


def packed(records: Sequence[Stamped]) -> list[bytes]:
    return [
        zlib.compress(pickle.dumps(records[at : at + BLOCK_RECORDS], pickle.HIGHEST_PROTOCOL), 1)
        for at in range(0, len(records), BLOCK_RECORDS)
    ]


def sorted_pieces(records: Iterator[Stamped]) -> Iterator[Piece]:
    while piece := sorted(islice(records, PIECE_RECORDS), key=attrgetter("time")):
        yield Piece(piece[0].time, len(piece), packed(piece))


def in_time_order(parts: Sequence[tuple[float, Iterator[Stamped]]]) -> Iterator[Stamped]:
    """Merge parts that are each in order, given with their first times. A tie goes to the part that is listed first.

    A part is not begun until its time comes.
    """
    # Of each part under way: its next record's time, its place in the list, and that record.
    heads: list[tuple[float, int, Stamped]] = []
    starts = sorted((start, place) for place, (start, _) in enumerate(parts))
    for start, new in [*starts, (math.inf, None)]:
        while heads and heads[0][0] < start:
            _, place, record = heads[0]
            if (following := next(parts[place][1], None)) is None:
                heapq.heappop(heads)
            else:
                heapq.heapreplace(heads, (following.time, place, following))
            yield record
        if new is not None:
            heapq.heappush(heads, (start, new, next(parts[new][1])))
