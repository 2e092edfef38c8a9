"""Read every file of the archive through, and do without those that are beyond saving."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

from wayside.daemon import lock
from wayside_aggregator.storage.archive.catalogue import ArchiveError, Catalogue, File
from wayside_aggregator.storage.store import Store

# Each file is read through once in this many days, to find damage that leaves its size alone.
READ_EVERY_DAYS = 30
_MOVED_FILES = "SELECT rowid, path, bytes FROM archive_files WHERE rowid > ? AND +state = 'moved' ORDER BY 1 LIMIT 500"


@dataclass
class Holding:
    """The sound files of one table. `days` are the first and the last, in UTC."""

    days: tuple[date, date]
    files: int = 0
    rows: int = 0
    bytes: int = 0


def survey(catalogue: Catalogue) -> tuple[dict[str, Holding], dict[File, str]]:
    """What the archive holds of each table, and what is wrong with each file that cannot be used."""
    from wayside_aggregator.storage.archive.files import check

    holdings: dict[str, Holding] = {}
    bad: dict[File, str] = {}
    if not (entered := catalogue.files("state = 'found' OR cleared_time >= first ORDER BY name, first")):
        return holdings, bad
    folder = catalogue.folder()
    for file in entered:
        try:
            check(folder / file.path)
        except ArchiveError as error:
            bad[file] = str(error)
            continue
        day = datetime.fromtimestamp(int(file.first), UTC).date()
        held = holdings.setdefault(file.name, Holding((day, day)))
        held.days = held.days[0], day
        held.files, held.rows, held.bytes = held.files + 1, held.rows + file.rows, held.bytes + file.bytes
    return holdings, bad


def look_over(catalogue: Catalogue, day: int) -> Iterator[str | None]:
    """What is wrong with each file, or None. Every size is compared, and this day's share of the files is read."""
    after = 0
    while page := catalogue.select(_MOVED_FILES, after):
        folder = catalogue.folder()
        for after, name, size in page:
            path = folder / name
            try:
                if after % READ_EVERY_DAYS == day % READ_EVERY_DAYS or not path.exists() or path.stat().st_size != size:
                    from wayside_aggregator.storage.archive.files import check

                    check(path, day)
            except ArchiveError as error:
                yield str(error)
            else:
                yield None


def forget(database: Path, files: Sequence[File]) -> None:
    """A damaged file is kept, under a hidden name that no engine reads. One that is put back is taken in again."""
    with lock(Path(f"{database}.lock"), "aggregator or replay"), closing(Store(database)) as store:
        catalogue = Catalogue(store.db)
        folder = catalogue.folder()
        for file in files:
            if (path := folder / file.path).exists():
                path.rename(path.with_name(f".{path.name}.damaged"))
            with store.transaction():
                catalogue.forget(file)
