"""Decide what to send so that every numbered record reaches a receiver that confirms what it has committed.

A broker's acknowledgement is no confirmation, since a broker acknowledges messages that it then drops. Nor is a
confirmation for ever: a receiver that is restored from a backup confirms less, and gets the rest again. This module
does no I/O of its own and reads no clock.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from wayside.formats.ranges import Ranges
from wayside.formats.wire import COLUMNS, MAX_MESSAGE_BYTES, ROWS, Confirmation, Others, encode_batch
from wayside.mqtt.pacing import WINDOW, Pace
from wayside.mqtt.series import Series


class Backlog(Protocol):
    """The packed records that go to one topic. The sender sets each series' `confirmed`, and its holder saves that."""

    @property
    def series(self) -> Sequence[Series]:
        """Oldest first."""

    def read(self, series: Any, start: int, stop: int) -> list[bytes]:
        """One item for every number: wire.lost_record stands for one that cannot be had."""


class _Flight(NamedTuple):
    """A batch on its way. One with no records only asks what the receiver has."""

    series: str
    start: int
    stop: int
    size: int
    bytes_in_flight: int
    sent_at: float
    number: int
    version: int


class Sender:
    """Send a backlog oldest first, with the newest records let past so that live data stays fresh.

    A `metered` sender holds new records back until `release`, and packs them in columns while the receiver's last
    confirmation says that it reads them. After a silence it only asks, until it is answered.
    """

    BATCH_RECORDS = 500

    def __init__(self, backlog: Backlog, max_message_bytes: int = MAX_MESSAGE_BYTES, metered: bool = False) -> None:
        self._backlog, self._pace, self._metered = backlog, Pace(max_message_bytes // 2), metered
        self._version, self._only_asking = ROWS, False
        self._committed: dict[str, Ranges] = {}
        self._in_flight: list[_Flight] = []
        # The series that the receiver must be asked about, as it may have gone back in time.
        self._unasked: set[str] = set()
        self._receiver: int | None = None
        self._live = next(((each.id, each.next) for each in reversed(backlog.series)), ("", 0))
        # The newest series, and its first number that is held back.
        self._released = self._live
        self._waiting_since = self._now = 0.0
        # How many batches have been sent, and how many of them are known to have crossed the link.
        self._sent = self._crossed = 0
        self.ask_again()

    @property
    def held_back(self) -> int:
        """How many records wait for `release`."""
        return sum(each.next - self._end(each) for each in self._backlog.series[-1:])

    def release(self) -> None:
        """Let all the records that there are now be sent."""
        for newest in self._backlog.series[-1:]:
            self._released = (newest.id, newest.next)

    def restart(self) -> None:
        """Assume that nothing in flight arrived: the link or the receiver has just come back."""
        self._give_up()
        self._pace.patience_s, self._only_asking = Pace.FIRST_PATIENCE_S, False

    def ask_again(self) -> None:
        """Believe nothing that the receiver has confirmed until it says so again."""
        self._committed.clear()
        self._unasked = {each.id for each in self._backlog.series if each.next > (each.began or 1)}

    def confirm(self, confirmation: Confirmation, now: float) -> None:
        series_id, committed, receiver, reads = confirmation
        series = next((each for each in reversed(self._backlog.series) if each.id == series_id), None)
        if series is None:
            return
        if committed.complete_to < series.confirmed or self._receiver not in (None, receiver):
            self.ask_again()
        self._receiver, self._committed[series_id] = receiver, committed
        self._unasked.discard(series_id)
        self._version, self._only_asking = min(reads, COLUMNS) if self._metered else ROWS, False
        # An older receiver has taken over, and saw no records in the batches that it could not read.
        self._in_flight = [each for each in self._in_flight if each.version <= max(reads, ROWS)]
        series.confirmed = min(committed.complete_to, series.next - 1)
        landed = [each for each in self._in_flight if each.series == series_id and committed.covers(*each[1:3])]
        if self._in_flight and self._in_flight[0] in landed:
            self._waiting_since = now
        for flight in landed:
            self._in_flight.remove(flight)
            self._crossed = max(self._crossed, flight.number)
            self._pace.passed(flight.size, flight.bytes_in_flight, now - flight.sent_at, now)

    def messages(self, now: float, link_busy: bool = False) -> list[bytes]:
        """The batches to publish now. While the link is busy, a resend could only queue behind its original."""
        self._now = now
        if not link_busy:
            self._crossed = self._sent
        if not self._in_flight or self._in_flight[0].number > self._crossed:
            self._waiting_since = now
        elif now - self._waiting_since > self._pace.patience_s:
            if self._metered:
                self._only_asking = True
                self._unasked |= {each.series for each in self._in_flight}
            self._give_up()
            self._pace.wait_longer()
            self._waiting_since = now
        all_series = self._backlog.series
        for series in all_series:
            if not series.settled and series.id in self._committed:  # a replay may make what the receiver has already
                series.confirmed = min(self._committed[series.id].complete_to, series.next - 1)
        messages = []
        window = 0 if self._only_asking else WINDOW
        while sum(each.stop > each.start for each in self._in_flight) < window and (unsent := self._unsent()):
            messages.append(self._batch(*self._choose(unsent)))
        for series in reversed(all_series):
            to_ask = series.id in self._unasked or series.confirmed < series.oldest - 1
            if to_ask and len(self._in_flight) < 2 * WINDOW and all(series.id != f.series for f in self._in_flight):
                messages.append(self._batch(series, series.oldest, series.oldest))
        return messages

    def _give_up(self) -> None:
        self._pace.failed(max((each.size for each in self._in_flight), default=0), self._now)
        self._in_flight.clear()

    def _end(self, series: Series) -> int:
        """The first number of a series that may not be sent yet."""
        is_held = self._metered and series.id == self._released[0] and series is self._backlog.series[-1]
        return max(self._released[1], series.next - series.waiting) if is_held else series.next

    def _unsent(self) -> list[tuple[Series, int, int]]:
        unsent = []
        for series in self._backlog.series:
            if not series.settled:
                flying = [(each.start, each.stop) for each in self._in_flight if each.series == series.id]
                had = Ranges(self._committed.get(series.id, Ranges()).runs + flying)
                had.add(self._end(series), series.next)
                unsent += [(series, start, stop) for start, stop in series.lacking(had)]
        return unsent

    def _choose(self, unsent: list[tuple[Series, int, int]]) -> tuple[Series, int, int]:
        """The newest records if there are some and they would wait behind a long backlog, else the oldest."""
        newest, (series, start, stop) = self._backlog.series[-1], unsent[-1]
        live_from = self._live[1] if self._live[0] == newest.id else newest.oldest
        fresh_from, self._live = max(live_from, start, stop - self.BATCH_RECORDS), (newest.id, self._end(newest))
        long_backlog = sum(stop - start for _, start, stop in unsent) > WINDOW * self.BATCH_RECORDS
        is_fresh = series is newest and fresh_from < stop == self._end(newest)
        return (series, fresh_from, stop) if long_backlog and is_fresh else unsent[0]

    def _batch(self, series: Series, start: int, stop: int) -> bytes:
        records, size = list[bytes](), 0
        for packed in self._backlog.read(series, start, min(stop, start + self.BATCH_RECORDS)) if start < stop else ():
            if records and size + len(packed) > self._pace.batch_bytes:
                break
            records.append(packed)
            size += len(packed)
        ahead = sum(each.size for each in self._in_flight)
        self._sent += 1
        self._in_flight.append(
            _Flight(series.id, start, start + len(records), size, ahead + size, self._now, self._sent, self._version)
        )
        others, side = Others(0), Others.EARLIER
        for each in self._backlog.series:
            if each is series:
                side = Others.LATER
            elif not each.settled:
                others |= side
        dropped = max(series.oldest - 1 - series.confirmed, 0)
        return encode_batch(series.id, start, series.oldest, dropped, records, series.began, others, self._version)
