"""A series: the records that one run of an agent numbered under one random id.

No id is ever taken up again for new records, so (site, id, number) names one record for ever, whatever card or backup
is put back. A region passes a shared site's records on to its neighbours under the same name.
"""

import zlib
from collections.abc import Sequence
from typing import TypeVar

from msgspec import Struct

from wayside.durations import DAY_S, HOUR_S
from wayside.formats.ranges import Ranges

# A series that holds nothing is remembered, so that a receiver restored from an older backup learns what it lacks.
MAX_EMPTY_SERIES = 100


class Series(Struct, kw_only=True):
    """Its holder can send the numbers from `oldest` up to, not including, `next`, apart from the `holes`."""

    id: str
    # Its first number. The first release did not keep this, and numbered on from one id to the next.
    began: int | None = 1
    oldest: int = 1
    next: int = 1
    # The receiver last said that it has every number up to this. It falls when the receiver goes back in time.
    confirmed: int = 0
    # Runs of numbers that a region itself still waits for.
    holes: list[tuple[int, int]] = []
    # For each recent hour, when `confirmed` last rose in it, and to what.
    confirmations: list[tuple[int, int]] = []

    @property
    def waiting(self) -> int:
        """How many records it holds that are not confirmed."""
        return max(self.next - max(self.oldest, self.confirmed + 1), 0)

    @property
    def settled(self) -> bool:
        """True if the receiver has accounted for every number."""
        return self.confirmed >= self.next - 1

    def lacking(self, had: Ranges) -> list[tuple[int, int]]:
        """The unconfirmed runs that it holds and that are not in `had`."""
        return list(Ranges(had.runs + self.holes).missing(max(self.oldest, self.confirmed + 1), self.next))

    def note_confirmed(self, now: float) -> None:
        """Start the time for which the latest confirmed records are kept."""
        noted = [(time, through) for time, through in self.confirmations if through <= self.confirmed]
        if self.confirmed >= self.oldest and (not noted or noted[-1][1] < self.confirmed):
            same_hour = bool(noted) and noted[-1][0] // HOUR_S == now // HOUR_S
            noted = [*(noted[:-1] if same_hour else noted), (int(now), self.confirmed)]
        self.confirmations = [(time, through) for time, through in noted if through >= self.oldest]

    def kept_from(self, now: float, keep_s: float) -> int:
        """The lowest number that is unconfirmed, or was confirmed within the last `keep_s`."""
        over = [through for time, through in self.confirmations if not now - keep_s < time < now + keep_s + DAY_S]
        return max(self.oldest, min(max(over, default=0), self.confirmed) + 1)


S = TypeVar("S", bound=Series)


def forgettable(series: Sequence[S]) -> list[S]:
    """The empty and settled ones beyond the number that is remembered, of a list that has the newest last."""
    return [each for each in series[:-1] if each.settled and each.oldest >= each.next][:-MAX_EMPTY_SERIES]


def checksum(series_id: str, number: int, packed: bytes) -> int:
    """CRC-32 of a record and its name, signed so that SQLite keeps it in four bytes."""
    return zlib.crc32(packed, zlib.crc32(f"{series_id}{number}".encode())) - 2**31
