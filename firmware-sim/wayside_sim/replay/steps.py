"""What a replay's inputs produce and its outputs take."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from wayside.formats.records import Record
from wayside.formats.wire import SPOOL_ID_BYTES


class Stream(NamedTuple):
    """One run of one site. Its spool id comes from the files' content, so a repeated replay stores nothing twice."""

    region: str
    site: str
    spool: str


class Step(NamedTuple):
    """What a run had given out by `time`, and how much of its size is `done`."""

    time: float
    records: list[Record]
    done: int
    warning: str | None = None


class Run(NamedTuple):
    """A stream's steps, which are worked out as they are taken. `size` is in any unit that all the runs share."""

    stream: Stream
    size: int
    steps: Iterator[Step]


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def spool_id(digests: Iterable[str]) -> str:
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()[: 2 * SPOOL_ID_BYTES]
