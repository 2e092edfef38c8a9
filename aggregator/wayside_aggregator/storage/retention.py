"""Remove what has outlived its retention period, in slices of bounded size.

Age is judged by earned time (timekeeping.py), so old files survive being loaded.
A record whose own time is wrong, in 1970 or in the future, lives as long as those that were stored beside it.
"""

import math
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import suppress

import msgspec

from wayside.clock import EARLIEST_PLAUSIBLE
from wayside.config.keys import ArchiveSettings, Retention
from wayside.durations import DAY_S, HOUR_S
from wayside.formats.wire import without_pseudonym
from wayside.mqtt.series import checksum
from wayside_aggregator.storage.archive.tables import READ_SIGNS
from wayside_aggregator.storage.deletions import Deletion
from wayside_aggregator.storage.schema import RECORD_TABLES
from wayside_aggregator.storage.store import Store
from wayside_aggregator.storage.turns import BUSY_TIMEOUT_S

# Each takes some tens of milliseconds, and about a megabyte of the write-ahead log.
SLICE_ROWS, SLICE_PAGES = 2000, 250
# Free pages up to this share of the file are left for new rows.
SPARE_SHARE = 0.02
_PSEUDONYM_RULE = "pseudonym_days"
_DELETE_ARCHIVED_READS = "DELETE FROM archived_reads WHERE id BETWEEN ? AND ?"


def note_stored(store: Store, time: float, next_ids: dict[str, int]) -> None:
    """Every record below these ids was in the database at this time. A clock that goes back ages nothing."""
    (latest,) = store.db.execute("SELECT stored FROM stored_by ORDER BY hour DESC LIMIT 1").fetchone() or (time,)
    time = max(time, latest)
    store.put("stored_by", [(int(time // HOUR_S), time, msgspec.json.encode(next_ids).decode())])


def expire(
    store: Store,
    retention: Retention,
    time: float,
    kept_from: Mapping[str, int] | None = None,
    archive: ArchiveSettings | None = None,
    pseudonyms_time: float | None = None,
) -> Iterator[None]:
    """Do one slice, in a transaction of its own, each time that the iterator is advanced.

    `kept_from` gives, by table, the id from which rows are still needed however old they are. Pseudonyms go by
    `pseudonyms_time`, where that is not `time`.
    """
    cut_offs = {
        "records": time - retention.records_days * DAY_S,
        "radar": time - min(retention.radar_days, retention.records_days) * DAY_S,
        "pseudonyms": (time if pseudonyms_time is None else pseudonyms_time) - retention.pseudonyms_kept_days * DAY_S,
    }
    yield from erase_pseudonyms(store, cut_offs["pseudonyms"])
    with store.transaction():
        store.put("id_floors", store.next_ids().items())
    for table, spec in store.tables.items():
        if spec.expires not in (None, "pseudonyms") and (kept_from or {}).get(table) != 0:
            conditions = _expired_records(store, table, cut_offs[spec.expires]) if table in RECORD_TABLES else None
            for condition in conditions or ["time < :cut"]:
                if kept_from and table in kept_from:
                    condition += f" AND +id < {kept_from[table]}"
                yield from _remove(store, table, condition, f"{spec.expires}_days", cut_offs[spec.expires])
    yield from _remove(store, "stored_by", "stored < :cut", "records_days", cut_offs["records"] - DAY_S)
    # The archive frees a day's pages at once, which the next day fills again.
    yield from give_back_space(store, SPARE_SHARE + (1.5 / archive.after_days if archive else 0))
    empty_log(store)


def erase_pseudonyms(store: Store, cut: float) -> Iterator[None]:
    """Those of passages that are dated, or were stored, before `cut`, and every row that is about one."""
    due_below, erased_to = stored_before(store, cut), store.load("pseudonyms_erased_to") or {}
    for table, sign in READ_SIGNS.items():
        yield from _remove(store, table, "time < :cut AND pseudonym IS NOT NULL", _PSEUDONYM_RULE, cut, "pseudonym")
        erase = f"UPDATE {table} SET pseudonym = NULL WHERE id >= ? AND id < ? AND pseudonym NOT NULL"
        with (
            Deletion(store, f"{table}.pseudonym", _PSEUDONYM_RULE, cut) as stored,
            Deletion(store, "archived_reads", _PSEUDONYM_RULE, cut) as archived,
        ):
            for start in range(erased_to.get(table, 1), stop := due_below.get(table, 1), SLICE_ROWS):
                erased_to[table] = min(start + SLICE_ROWS, stop)
                with store.transaction():
                    stored.count(store.db.execute(erase, (start, erased_to[table])).rowcount)
                    ends = sorted((sign * start, sign * (erased_to[table] - 1)))
                    archived.count(store.db.execute(_DELETE_ARCHIVED_READS, ends).rowcount)
                    store.save("pseudonyms_erased_to", erased_to)
                yield
    for table, spec in store.tables.items():
        if spec.expires == "pseudonyms":
            yield from _remove(store, table, "time < :cut", _PSEUDONYM_RULE, cut)
        elif table not in READ_SIGNS:
            for column in spec.sensitive:
                yield from _remove(store, table, f'time < :cut AND "{column}" NOT NULL', _PSEUDONYM_RULE, cut, column)
    yield from _erase_in_outbox(store, cut)


def _erase_in_outbox(store: Store, cut: float) -> Iterator[None]:
    """The passage still waits for the neighbour. One that is damaged is emptied, and stays damaged."""
    query = (
        f"SELECT outbox, number, CAST(packed AS BLOB), checksum FROM outbox WHERE pseudonym_time < ? LIMIT {SLICE_ROWS}"
    )
    update = "UPDATE outbox SET packed = ?, checksum = ?, pseudonym_time = NULL WHERE outbox = ? AND number = ?"
    with Deletion(store, "outbox.pseudonym", _PSEUDONYM_RULE, cut) as deletion:
        while rows := store.db.execute(query, (cut,)).fetchall():
            changes = []
            for outbox, number, packed, stored in rows:
                bare = without_pseudonym(packed) if stored in (None, checksum(outbox, number, packed)) else None
                changes.append((bare or b"", bare and checksum(outbox, number, bare), outbox, number))
            with store.transaction():
                store.db.executemany(update, changes)
                deletion.count(len(changes))
            yield


def give_back_space(store: Store, spare_share: float = SPARE_SHARE) -> Iterator[None]:
    """Shorten the file. One that the first release made cannot, until `wayside aggregator compact` has rewritten it."""
    query = "SELECT * FROM pragma_auto_vacuum, pragma_freelist_count, pragma_page_count"
    can_shrink, free, pages = store.db.execute(query).fetchone()
    for left in range(free - int(spare_share * (pages - free)), 0, -SLICE_PAGES) if can_shrink else ():
        with store.transaction():
            # Python steps this statement only once, and each step frees one page.
            for _ in range(min(left, SLICE_PAGES)):
                store.db.execute("PRAGMA incremental_vacuum(1)").close()
        yield


def empty_log(store: Store) -> None:
    """The write-ahead log holds pages as they were before an erasure. A reader that is using it is not waited for."""
    if not store.db.in_transaction:
        store.db.execute("PRAGMA busy_timeout = 100")
        with suppress(sqlite3.OperationalError):
            store.db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        store.db.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000:.0f}")


def stored_before(store: Store, time: float) -> dict[str, int]:
    """By table, the id below which every record was stored before this time."""
    query = "SELECT next_ids FROM stored_by WHERE hour <= ? AND stored < ? ORDER BY hour DESC LIMIT 1"
    row = store.db.execute(query, (time // HOUR_S if math.isfinite(time) else time, time)).fetchone()
    return msgspec.json.decode(row[0], type=dict[str, int]) if row else {}


def _expired_records(store: Store, table: str, cut: float) -> list[str]:
    archived = "SELECT least_row FROM archive_files WHERE name = ? AND last >= ? ORDER BY last LIMIT 1"
    stored = f"SELECT id FROM {table} WHERE time >= ? ORDER BY time LIMIT 1"
    newer = store.db.execute(archived, (table, cut)).fetchone() or store.db.execute(stored, (cut,)).fetchone()
    dated_before = f"time < :cut AND +id < {newer[0]}" if newer else f"time < :cut AND time >= {EARLIEST_PLAUSIBLE}"
    return [dated_before, f"id < {stored_before(store, cut).get(table, 1)}"]


def _remove(store: Store, table: str, condition: str, rule: str, cut: float, column: str = "") -> Iterator[None]:
    """Delete the rows that meet the condition, or only empty their `column`, which must leave it unmet."""
    chosen = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {SLICE_ROWS}"
    change = f'UPDATE {table} SET "{column}" = NULL' if column else f"DELETE FROM {table}"
    with Deletion(store, f"{table}.{column}" if column else table, rule, cut) as deletion:
        while rows := store.db.execute(chosen, {"cut": cut}).fetchall():
            with store.transaction():
                store.db.execute(f"{change} WHERE rowid IN ({','.join(str(row_id) for (row_id,) in rows)})")
                deletion.count(len(rows))
            yield
