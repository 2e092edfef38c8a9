"""Copy a database whole while its aggregator runs, put a copy back, and rewrite one without its free space."""

import math
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from wayside.daemon import lock
from wayside.errors import WaysideError, damaged_database, is_damage
from wayside.whole_files import (
    drafted,
)
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.retention import erase_pseudonyms
from wayside_aggregator.storage.store import Store

_LOG_FILES = ("-wal", "-shm")


def back_up(database: Path, copy: Path, pseudonyms: bool = True) -> int:
    """Write the database as of one moment to one file, and return how many passages that holds."""
    if copy.resolve() in [Path(f"{database.resolve()}{suffix}") for suffix in ("", *_LOG_FILES)]:
        raise WaysideError("is the database itself", copy)
    if any(Path(f"{copy}{suffix}").exists() for suffix in _LOG_FILES):
        raise WaysideError("is a database that is in use, or was not closed; choose another name", copy)
    with closing(Reader(database)) as reader, _draft(copy, database) as draft:
        if copy.exists() and copy.stat().st_size:
            _check_earlier_backup(copy, reader.description().region)
        if not reader.value("PRAGMA auto_vacuum"):
            reader.db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # it takes effect only in the copy
        reader.db.execute("VACUUM INTO ?", (str(draft),))
        if not pseudonyms:
            _erase_all_pseudonyms(draft)
        return _checked_passages(draft, database)


def restore(
    copy: Path,
    database: Path,
    replace: bool,
    prepare: Callable[[Path], None] = lambda _: None,
    region: str | None = None,
) -> int:
    """Returns how many passages the copy holds. The log of the database that it replaces would corrupt it, and goes.

    `prepare` is given the checked copy before it takes the database's place. With a `region`, another's is refused.
    """
    its_region = _region_of(copy)
    if region is not None and its_region not in ("", region) and not _is_of_region(database, its_region):
        raise WaysideError(f"is a backup of region {its_region}, and not of {region}", copy)
    database.parent.mkdir(parents=True, exist_ok=True)
    with lock(Path(f"{database}.lock"), "aggregator or replay"):
        if database.exists() and (not replace or database.samefile(copy)):
            raise WaysideError("exists; move it away to keep it, or give --replace to delete it", database)
        with _draft(database, copy) as draft:
            shutil.copyfile(copy, draft)
            passages = _checked_passages(draft, copy)
            prepare(draft)
            for suffix in _LOG_FILES:
                Path(f"{database}{suffix}").unlink(missing_ok=True)
    return passages


def compact(database: Path) -> None:
    """Rewrite it without free pages, and so that it gives space back by itself from then on."""
    Reader(database).close()
    with lock(Path(f"{database}.lock"), "aggregator or replay"), closing(Reader(database)) as reader:
        try:
            reader.db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
        except sqlite3.Error as error:
            raise WaysideError(f"cannot be compacted, and is unchanged: {error}", database) from None


@contextmanager
def _draft(path: Path, source: Path) -> Iterator[Path]:
    """An empty file for its owner alone, which takes the place of `path` only once it is whole and on disk."""
    try:
        with drafted(path, private=True, over_database=True) as draft:
            yield draft
    except sqlite3.Error as error:
        if is_damage(error):
            raise damaged_database(error, source) from None
        raise WaysideError(f"was not written: {error}", path) from None
    except OSError as error:
        raise WaysideError(f"was not written: {error.strerror}", path) from None


def _region_of(path: Path) -> str:
    with closing(Reader(path)) as reader:
        return reader.description().region


def _is_of_region(database: Path, region: str) -> bool:
    """One that a replay or an import made bears their name for the region, until an aggregator has run on it."""
    try:
        return _region_of(database) == region
    except (WaysideError, sqlite3.Error):
        return False


def _check_earlier_backup(copy: Path, region: str) -> None:
    """Refuse to replace anything else. Whatever stores in a database leaves its lock file, and a write-ahead log."""
    with closing(Reader(copy)) as earlier:
        has_been_used = earlier.value("PRAGMA journal_mode") == "wal" or Path(f"{copy}.lock").exists()
        if has_been_used or earlier.description().region != region:
            raise WaysideError("is another database, and no earlier backup of this one; choose another name", copy)


def _checked_passages(path: Path, source: Path) -> int:
    with closing(sqlite3.connect(path)) as db:
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise damaged_database(verdict.splitlines()[-1], source)
        return int(db.execute("SELECT count(*) FROM passages").fetchone()[0])


def _erase_all_pseudonyms(path: Path) -> None:
    with closing(Reader(path)) as reader:
        about_vehicles = [table for table in reader.tables if table.startswith("convoy")]
    with closing(Store(path)) as store:
        for _ in erase_pseudonyms(store, math.inf):
            pass
        for table in about_vehicles:
            store.db.execute(f"DELETE FROM {table}")
        # Their messages from neighbours hold pseudonyms. The records that they stand for stay, and are not analysed.
        store.db.execute("DELETE FROM arrivals")
        store.db.execute("PRAGMA journal_mode = DELETE")
