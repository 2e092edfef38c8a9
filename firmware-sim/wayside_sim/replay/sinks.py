"""What takes a replay's records: a region's database (database_sink.py), or a running aggregator (broker_sink.py)."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from wayside_sim.replay.steps import Stream


class Sink(Protocol):
    def take(self, stream: Stream, time: float, packed: list[bytes], /) -> None:
        """The records that a stream had given out by this time."""

    def idle(self) -> None:
        """A paced replay is waiting."""

    def finish(self, files: Iterable[tuple[str, str, str]]) -> None:
        """There are no more records. Each of the `files` is its digest, site and name."""


class Rounds(NamedTuple):
    """How a replay cuts its records into the region's rounds. It can be run again, so it seldom commits."""

    event_s: float
    in_a_commit: int
    batch_records: int


SHORT_ROUNDS = Rounds(event_s=10.0, in_a_commit=200, batch_records=30)
# A round costs as much as ten vehicles. These give the same results if one site's records come in order of time, no
# road is estimated, and nothing expires.
LONG_ROUNDS = Rounds(event_s=6 * 3600.0, in_a_commit=4, batch_records=1000)
# A round ends early at this many records, which bounds the memory that it takes.
MAX_ROUND_RECORDS = 5000
