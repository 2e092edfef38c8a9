"""What a spool needs now and then: old pseudonyms erased, a damaged file replaced, an old name's records adopted."""

import logging
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from wayside.clock import EARLIEST_PLAUSIBLE
from wayside.daemon import notify_systemd
from wayside.durations import DAY_S
from wayside.formats.wire import packed_time, without_pseudonym
from wayside_agent.outbound.spool import Spool
from wayside_agent.outbound.spool_file import Row, Spooled, SpoolFile

log = logging.getLogger(__name__)

SLICE_RECORDS = 500
_PARTS = ("", "-wal", "-shm")


def erase_pseudonyms(spool: Spool, now: float, days: float) -> bool:
    """Erase one slice of those that were spooled over `days` ago, and return whether there may be more.

    One that seems to come from the future was dated by a wrong clock, and goes at once.
    """
    file, cut = spool.file, now - days * DAY_S
    if file is None or not file.writable or now < EARLIEST_PLAUSIBLE:
        return False
    for series in spool.series:
        start = max(series.erased_to, series.oldest)
        stop = min(start + SLICE_RECORDS, series.next)
        rows = file.read(series, start, stop) if start < stop else []
        end = next((row.number for row in rows if row.packed and cut <= _spooled(row) <= now + DAY_S), stop)
        if end > start and (rows or stop < series.next):
            old = [row for row in rows if row.number < end]
            erased = [
                row._replace(packed=bare) for row in old if row.packed and (bare := without_pseudonym(row.packed))
            ]
            with file.db:
                # A damaged record may hold one too. Emptied, it still reads as damaged.
                file.write(series, erased + [row._replace(packed=b"") for row in old if row.packed is None])
            series.erased_to = end
            if erased:
                log.info("erased the pseudonyms of %d spooled records, by pseudonym_days", len(erased))
            return True
    for aside in spool.path.parent.glob(f"{spool.path.name}.corrupt-*"):
        with suppress(OSError):
            if not cut <= aside.stat().st_mtime <= now + DAY_S:
                aside.unlink()
                log.info("deleted %s, by pseudonym_days", aside.name)
    file.empty_log()
    return False


def set_aside(spool: Spool, now: float) -> Path:
    """Move a damaged file aside, and copy what can be read of its records into a new one.

    The old file is dated by its oldest record, so that it is deleted when that one's pseudonym is due to go.
    """
    if spool.file is None:
        with suppress(sqlite3.Error):
            spool.open_to_read()
    spool.close()
    aside, oldest = spool.path.with_name(f"{spool.path.name}.corrupt-{now:.0f}"), now
    for part in _PARTS:
        if (file := Path(f"{spool.path}{part}")).exists():
            file.rename(f"{aside}{part}")
    spool.start_file_again()
    assert spool.file is not None
    with suppress(sqlite3.DatabaseError), closing(SpoolFile(aside, spool.owner, writable=False)) as damaged:
        for series in [each for each in spool.series if each.base is not None]:
            with spool.file.db:
                spool.file.save(series)
            for start in range(series.oldest, series.next, SLICE_RECORDS):
                rows = _readable(damaged, series, start, min(start + SLICE_RECORDS, series.next))
                oldest = min([oldest, *(_spooled(row) for row in rows if row.packed)])
                with spool.file.db:
                    spool.file.write(series, rows)
                notify_systemd("WATCHDOG=1")
    for part in _PARTS:
        with suppress(OSError):
            os.utime(f"{aside}{part}", (now, max(oldest, 0)))
    return aside


def adopt(spool: Spool, now: float) -> int:
    """Make the unconfirmed records of the spool's other owners its present owner's. Returns how many there were."""
    adopted = 0
    for series in [each for each in spool.series if each.owner != spool.owner]:
        for start in range(series.next - series.waiting, series.next, SLICE_RECORDS):
            stop = min(start + SLICE_RECORDS, series.next)
            spool.append(spool.read(series, start, stop))
            series.confirmed, adopted = stop - 1, adopted + stop - start
            spool.commit(now)
        series.confirmed = series.next - 1
    spool.commit(now)
    return adopted


def _spooled(row: Row) -> float:
    return packed_time(row.packed or b"") if row.spooled is None else row.spooled


def _readable(file: SpoolFile, series: Spooled, start: int, stop: int) -> list[Row]:
    """Halving finds the rows on either side of a damaged page."""
    try:
        return file.read(series, start, stop)
    except sqlite3.DatabaseError:
        if stop - start == 1:
            return []
        middle = (start + stop) // 2
        return _readable(file, series, start, middle) + _readable(file, series, middle, stop)
