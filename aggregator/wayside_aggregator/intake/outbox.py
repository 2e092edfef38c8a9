"""One site's records on their way to one neighbour: a delivery.Backlog inside the region's database.

They keep the series and numbers that their agent gave them. So the neighbour knows a record again even if this region
is restored from a backup and shares it a second time. A filler stands for each record that is not shared.
"""

import logging
import secrets
from collections.abc import Mapping

import msgspec

from wayside.config.keys import Retention
from wayside.durations import DAY_S
from wayside.formats.ranges import Ranges
from wayside.formats.records import DeviceReport, Passage, Record
from wayside.formats.wire import FILLER, is_whole, lost_record, pack_record, without_pseudonym
from wayside.mqtt.series import Series, checksum, forgettable
from wayside_aggregator.intake.losses import DAMAGED, Losses
from wayside_aggregator.storage.rows import by_name
from wayside_aggregator.storage.store import Store

log = logging.getLogger(__name__)


class Shared(Series, kw_only=True):
    # What its rows have in `outbox.outbox`; its place among the site's series; and when it last grew.
    rows: str
    place: int
    updated: float


class Outbox:
    # Days of a busy site. Past it the confirmed and then the oldest go, and the neighbour records the loss.
    MAX_RECORDS = 500_000
    # The most that one round deletes because its time is over.
    SLICE_RECORDS = 2000

    def __init__(self, store: Store, neighbour: str, site: str, retention: Retention) -> None:
        self._store, self._key, self._retention = store, (neighbour, site), retention
        query = "SELECT * FROM outboxes WHERE neighbour = ? AND site = ? ORDER BY place"
        self.series = []
        for values in by_name(store.db.execute(query, self._key)):
            lists = {name: msgspec.json.decode(values[name]) for name in ("holes", "confirmations")}
            self.series.append(msgspec.convert(values | lists, Shared))
        self._saved = {each.id: msgspec.structs.replace(each) for each in self.series}
        self._now = 0.0

    @property
    def waiting(self) -> int:
        return sum(each.waiting for each in self.series)

    def add(self, series_id: str, first_new: int, records: Mapping[int, Record], now: float) -> None:
        """A series that is new here is shared from `first_new` on."""
        series = next((each for each in reversed(self.series) if each.id == series_id), None)
        if series is None:
            numbers = {"began": first_new, "oldest": first_new, "next": first_new, "confirmed": first_new - 1}
            place = self.series[-1].place + 1 if self.series else 0
            series = Shared(id=series_id, rows=secrets.token_hex(6), place=place, updated=now, **numbers)  # type: ignore[arg-type]
            self.series.append(series)
        rows = []
        for number, record in records.items():
            # Device reports go too: they tell the neighbour how far a quiet site has come.
            if isinstance(record, Passage | DeviceReport) and number >= series.oldest:
                packed, plated = pack_record(record), isinstance(record, Passage) and record.pseudonym is not None
                since = min(record.time, now) if plated else None
                rows.append((series.rows, number, packed, checksum(series.rows, number, packed), since))
        self._store.put("outbox", rows)

    def account(self, series_id: str, accounted: Ranges, now: float) -> None:
        """These numbers of a series are stored here, or named in a loss."""
        for series in self.series:
            if series.id == series_id and accounted.runs:
                if (end := accounted.runs[-1][1]) > series.next:
                    series.next, series.updated = end, now
                series.holes = list(accounted.missing(series.oldest, series.next))

    def read(self, series: Shared, start: int, stop: int) -> list[bytes]:
        query = (
            "SELECT number, CAST(packed AS BLOB), checksum, pseudonym_time FROM outbox"
            " WHERE outbox = ? AND number >= ? AND number < ?"
        )
        found, cut = {}, self._now - self._retention.pseudonyms_kept_days * DAY_S
        for number, packed, stored, since in self._store.db.execute(query, (series.rows, start, stop)):
            if not (is_whole(packed) if stored is None else stored == checksum(series.rows, number, packed)):
                packed = lost_record(DAMAGED)
            found[number] = without_pseudonym(packed) or packed if since is not None and since < cut else packed
        losses = Losses(self._store, self._key[1], series.id)
        for first, end in losses.named.within(start, stop):
            found |= dict.fromkeys(range(first, end), lost_record(losses.cause_of(first)))
        return [found.get(number, FILLER) for number in range(start, stop)]

    def save(self, now: float) -> None:
        """Delete what there is no time or room for, and write what has changed."""
        self._now, allowed = now, self.SLICE_RECORDS
        held = [each for each in self.series if each.oldest < each.next]
        for series in held:
            series.note_confirmed(now)
            kept_from = series.kept_from(now, self._retention.keep_confirmed_days * DAY_S)
            allowed -= self._delete(series, min(kept_from - series.oldest, allowed))
        # With none kept, delivery is the deletion.
        if (deleted := self.SLICE_RECORDS - allowed) and self._retention.keep_confirmed_days:
            log.info("deleted %d confirmed records for %s, by keep_confirmed_days", deleted, "/".join(self._key))
        excess = sum(each.next - each.oldest for each in held) - self.MAX_RECORDS
        for series in held if excess > 0 else ():
            excess -= self._delete(series, min(excess, series.confirmed + 1 - series.oldest))
        for series in held if excess > 0 else ():
            excess -= self._delete(series, min(excess, series.next - series.oldest))
        for series in forgettable(self.series):
            self._forget(series)
        for each in self.series:
            if each != self._saved.get(each.id):
                lists = [msgspec.json.encode(value).decode() for value in (each.holes, each.confirmations)]
                numbers = (each.id, each.next, each.confirmed, each.began, each.oldest)
                self._store.put("outboxes", [(*self._key, *numbers, *lists, each.rows, each.place, each.updated)])
                self._saved[each.id] = msgspec.structs.replace(each)

    def wind_up(self, now: float) -> None:
        """For a site that is no longer shared: its records go once their pseudonyms would."""
        for series in self.series[:1]:
            if abs(now - series.updated) > self._retention.pseudonyms_kept_days * DAY_S:
                if deleted := self._delete(series, min(series.next - series.oldest, self.SLICE_RECORDS)):
                    log.info("deleted %d unshared records for %s, by pseudonym_days", deleted, "/".join(self._key))
                if series.oldest >= series.next:
                    self._forget(series)
        self.save(now)

    def _delete(self, series: Shared, count: int) -> int:
        if count <= 0:
            return 0
        series.oldest += count
        self._store.db.execute("DELETE FROM outbox WHERE outbox = ? AND number < ?", (series.rows, series.oldest))
        return count

    def _forget(self, series: Shared) -> None:
        self._store.db.execute(
            "DELETE FROM outboxes WHERE neighbour = ? AND site = ? AND id = ?", (*self._key, series.id)
        )
        self.series.remove(series)
        self._saved.pop(series.id, None)
