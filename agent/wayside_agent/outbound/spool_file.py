"""spool.db: the statements about it. Methods raise sqlite3.Error when the disk fails.

A row of `records` is a packed record with its checksum. A row of `series` says whose records those are.
"""

import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from wayside.errors import refuse_newer
from wayside.formats.wire import is_whole
from wayside.mqtt.series import Series, checksum
from wayside_agent.outbound import first_release

SPOOL_VERSION = 2
# The write-ahead log is folded back at this size and comes on top of the cap.
LOG_BYTES = 4 * 1024 * 1024
# A spool of the first release that holds less than this is rewritten, to clear what it had deleted.
_REWRITE_BYTES = 32 * 1024 * 1024

_VERSION_1 = """
CREATE TABLE records (number INTEGER PRIMARY KEY, packed BLOB NOT NULL);
CREATE TABLE spool (id TEXT NOT NULL, next INTEGER NOT NULL, confirmed INTEGER NOT NULL, dropped INTEGER NOT NULL);
"""
_TO_VERSION_2 = """
ALTER TABLE records ADD COLUMN checksum INTEGER;
ALTER TABLE records ADD COLUMN spooled INTEGER;
CREATE TABLE series (id TEXT PRIMARY KEY, state BLOB, spare BLOB) WITHOUT ROWID;
DROP TABLE spool;
PRAGMA user_version = 2;
"""


class Owner(NamedTuple):
    region: str
    site: str


class Spooled(Series, kw_only=True):
    owner: Owner
    # Its record n is row `base` + n of the file, once it has been written there.
    base: int | None = None
    # How many unconfirmed records it and the forgotten series before it have dropped for lack of room.
    dropped: int = 0
    # No record below this holds a pseudonym.
    erased_to: int = 1
    # How long the region last said that it keeps pseudonyms.
    region_pseudonym_days: float | None = None
    # True once the aggregator has been seen to hold more of it than this file does.
    overtaken: bool = False
    # For how long its records may have been sent before they were synced, until its run ended cleanly.
    unsynced_s: float = 0.0


class Row(NamedTuple):
    """`packed` is None if the record is damaged, and `spooled` if the first release wrote it."""

    number: int
    packed: bytes | None
    spooled: int | None


def is_corruption(error: sqlite3.Error) -> bool:
    """Our statements never vary, so one that SQLite cannot make sense of has met a damaged schema."""
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in damage


def _corruption(cause: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(cause)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


class SpoolFile:
    def __init__(self, path: Path, owner: Owner, writable: bool = True) -> None:
        """`owner` is taken for that of a spool of the first release, which names none."""
        self.writable, self._owner = writable, owner
        # A full or read-only disk has no room for SQLite's shared index of the log, so we keep that in memory.
        access = "mode=ro&vfs=unix-none" if Path(f"{path}-wal").exists() else "immutable=1"
        self.db = sqlite3.connect(f"{path.absolute().as_uri()}?{'mode=rwc' if writable else access}", uri=True)
        try:
            if not writable:
                self.db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._version: int = self.db.execute("PRAGMA user_version").fetchone()[0]
            self.db.execute("SELECT count(*) FROM sqlite_master").fetchone()
            refuse_newer("spool format", self._version, SPOOL_VERSION, path)
            if writable:
                self.db.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;"
                    f"PRAGMA secure_delete = ON; PRAGMA journal_size_limit = {LOG_BYTES};"
                )
                self._migrate()
        except UnicodeDecodeError:  # SQLite's message quotes the damaged schema
            self.db.close()
            raise _corruption("malformed database schema") from None
        except BaseException:
            self.db.close()
            raise

    def load(self) -> tuple[list[Spooled], int]:
        """The series, oldest first, and how many more are damaged beyond reading."""
        if self._version < 2:
            return [self._first_release_series()] if self._version else [], 0
        rows = self.db.execute("SELECT CAST(state AS BLOB), CAST(spare AS BLOB) FROM series").fetchall()
        found = [series for state, spare in rows if (series := _unseal(state) or _unseal(spare))]
        return sorted(found, key=lambda each: (each.base or 0) + each.next), len(rows) - len(found)

    def save(self, series: Spooled) -> None:
        """Twice, so that one damaged bit does not orphan all its records."""
        state = msgspec.json.encode(series)
        sealed = zlib.crc32(state).to_bytes(4) + state
        self.db.execute("INSERT OR REPLACE INTO series VALUES (?, ?, ?)", (series.id, sealed, sealed))

    def forget(self, series: Spooled) -> None:
        self.db.execute("DELETE FROM series WHERE id = ?", (series.id,))

    def keep_only(self, known: list[Spooled]) -> None:
        """Delete the series and records that belong to none of these."""
        self.db.execute("DELETE FROM series")
        end = 0
        for series in [each for each in known if each.base is not None]:
            base = series.base or 0
            self.db.execute("DELETE FROM records WHERE number >= ? AND number < ?", (end, base + series.oldest))
            self.save(series)
            end = base + series.next
        self.db.execute("DELETE FROM records WHERE number >= ?", (end,))

    def read(self, series: Spooled, start: int, stop: int) -> list[Row]:
        """Those of these numbers that the file has."""
        if (base := series.base) is None or not self._version:
            return []
        # Every column is cast, since damage can turn a value into text that cannot be decoded.
        added = "CAST(checksum AS INTEGER), CAST(spooled AS INTEGER)" if self._version > 1 else "NULL, NULL"
        query = f"SELECT number - ?1, CAST(packed AS BLOB), {added} FROM records WHERE number >= ?2 AND number < ?3"
        rows = []
        for number, packed, stored, spooled in self.db.execute(query, (base, base + start, base + stop)).fetchall():
            unchecked = stored is None and series.began is None
            sound = packed and (is_whole(packed) if unchecked else stored == checksum(series.id, number, packed))
            rows.append(Row(number, packed if sound else None, spooled))
        return rows

    def write(self, series: Spooled, rows: Iterable[Row]) -> None:
        values = (
            ((series.base or 0) + number, packed, checksum(series.id, number, packed), spooled)
            for number, packed, spooled in rows
            if packed is not None
        )
        self.db.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", values)

    def write_checked(self, series: Spooled, rows: list[Row]) -> None:
        """Write, and raise unless they read back. SQLite adds to some damaged pages without a word, and loses that."""
        self.write(series, rows)
        numbers = [row.number for row in rows]
        if rows and not set(rows) <= set(self.read(series, min(numbers), max(numbers) + 1)):
            raise _corruption("new records do not read back")

    def delete(self, series: Spooled, start: int, stop: int) -> None:
        if (base := series.base) is not None:
            self.db.execute("DELETE FROM records WHERE number >= ? AND number < ?", (base + start, base + stop))

    def used_bytes(self) -> int:
        query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
        return int(self.db.execute(f"{query}, pragma_page_size").fetchone()[0])

    def empty_log(self) -> None:
        """The log holds pages as they were before an erasure."""
        self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def close(self) -> None:
        self.db.close()

    def _first_release_series(self) -> Spooled:
        state = first_release.read_state(self.db)
        return Spooled(**state._asdict(), began=None, owner=self._owner, base=0)

    def _migrate(self) -> None:
        if (version := self._version) < SPOOL_VERSION:
            found, _ = self.load()
            with self.db:
                self.db.executescript(f"BEGIN; {'' if version else _VERSION_1} {_TO_VERSION_2}")
                for series in found:
                    self.save(series)
            self._version = SPOOL_VERSION
            if version and self.used_bytes() < _REWRITE_BYTES:
                with suppress(sqlite3.OperationalError):
                    self.db.execute("VACUUM")


def _unseal(sealed: bytes | None) -> Spooled | None:
    if sealed is None or zlib.crc32(sealed[4:]).to_bytes(4) != sealed[:4]:
        return None
    return msgspec.json.decode(sealed[4:], type=Spooled) if sealed[4:] else None
