"""One Parquet file of the archive: its name, how it is written, and how it is known to be whole.

Its footer describes it, so that a database that has never heard of it can take it in, and holds a checksum of all its
bytes, since Parquet readers do not notice every kind of damage.
"""

import functools
import os
import secrets
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from wayside.errors import refuse_newer
from wayside_aggregator.storage.archive.catalogue import ARCHIVE_VERSION, ArchiveError, File
from wayside_aggregator.storage.archive.tables import ARCHIVED

# A query for one site reads about one group of a file, and writing one is a step of some tens of milliseconds.
GROUP_ROWS = 32_768
TYPES = {"INTEGER": pyarrow.int64(), "TEXT": pyarrow.string(), "BLOB": pyarrow.binary()}
# The checksum follows this, as eight hex digits, and is that of the file with zeros in their place.
_CHECKSUM = b"wayside-crc32:"
_UNIQUE_COLUMNS = ("time", "device_time", "up_time", "started", "signature")


class Footer(msgspec.Struct):
    version: int
    first: float = 0.0
    last: float = 0.0
    least_row: int = 0
    greatest_row: int = 0


def describe(rows: Any, table: str, region: str) -> File:
    """A new file for these rows of one day. Its name is never used again, even by a restored database."""
    times, numbers = (pyarrow.compute.min_max(rows[name]).as_py() for name in ("time", ARCHIVED[table].row))
    began = datetime.fromtimestamp(int(times["min"]), UTC)
    path = f"{table}/region={region}/day={began:%Y-%m-%d}/{began:%H%M%S}-{secrets.token_hex(6)}.parquet"
    return File(path, table, times["min"], times["max"], numbers["min"], numbers["max"], len(rows), 0, "written")


def found(folder: Path, path: Path, table: str) -> File:
    """A file that the catalogue lacks, by its footer."""
    footer, metadata = _footer(path)
    span = footer.first, footer.last, footer.least_row, footer.greatest_row
    return File(str(path.relative_to(folder)), table, *span, metadata.num_rows, path.stat().st_size, "found")


def write(draft: Path, file: File, rows: Any) -> Iterator[None]:
    """Write the rows a group at a time, put them on disk, and see that they read back the same."""
    spec = ARCHIVED[file.name]
    order = pyarrow.compute.sort_indices(rows, [(name, "ascending") for name in (spec.place, "time", spec.row)])
    yield
    with pyarrow.parquet.ParquetWriter(
        draft,
        rows.schema,
        compression="zstd",
        compression_level=3,
        use_dictionary=[name for name in rows.column_names if name not in (*_UNIQUE_COLUMNS, spec.row)],
        column_encoding={spec.row: "DELTA_BINARY_PACKED"},
    ) as writer:
        for start in range(0, len(rows), GROUP_ROWS):
            writer.write_table(rows.take(order[start : start + GROUP_ROWS]))
            yield
        footer = Footer(ARCHIVE_VERSION, file.first, file.last, file.least_row, file.greatest_row)
        writer.add_key_value_metadata({"wayside": msgspec.json.encode(footer), "checksum": _CHECKSUM + b"0" * 8})
    with draft.open("r+b") as opened:
        place, checksum = _checksum(opened.read())
        opened.seek(place)
        opened.write(checksum)
        opened.flush()
        os.fsync(opened.fileno())
    yield
    with pyarrow.parquet.ParquetFile(draft) as written:
        for group, start in enumerate(range(0, len(rows), GROUP_ROWS)):
            if not written.read_row_group(group, use_threads=False).equals(rows.take(order[start:][:GROUP_ROWS])):
                raise ArchiveError("does not read back as it was written", draft)
            yield


def publish(draft: Path, folder: Path, file: File) -> None:
    """Give a draft its name, so that a power cut cannot take that back."""
    path = folder / file.path
    path.parent.mkdir(parents=True, exist_ok=True)
    draft.replace(path)
    for directory in (folder.parent, *(folder / part for part in Path(file.path).parents)):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read(path: Path, columns: list[str] | None = None) -> Any:
    check(path)
    with pyarrow.parquet.ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def check(path: Path, day: int = 0) -> list[str]:
    """The columns of a file that is whole. A process reads it through once, and again if it or `day` changes."""
    try:
        status = path.stat()
        return _checked(path, status.st_size, status.st_ctime_ns, day)
    except FileNotFoundError:
        raise ArchiveError("is missing from the archive. Put it back from a copy", path) from None
    except OSError as error:
        raise ArchiveError(f"cannot be read from the archive ({error.strerror})", path) from None


@functools.lru_cache(maxsize=20_000)
def _checked(path: Path, *_: int) -> list[str]:
    columns: list[str] = _footer(path)[1].schema.names
    data = path.read_bytes()
    place, checksum = _checksum(data)
    if data[place : place + len(checksum)] != checksum:
        raise _damaged(path)
    return columns


def _checksum(data: bytes) -> tuple[int, bytes]:
    """Where it stands, and what it should be."""
    place, view = data.rfind(_CHECKSUM) + len(_CHECKSUM), memoryview(data)
    return place, b"%08x" % zlib.crc32(view[place + 8 :], zlib.crc32(b"0" * 8, zlib.crc32(view[:place])))


def _footer(path: Path) -> tuple[Footer, Any]:
    with path.open("rb") as opened:
        try:
            metadata = pyarrow.parquet.read_metadata(opened)
            footer = msgspec.json.decode((metadata.metadata or {})[b"wayside"], type=Footer)
        except (pyarrow.ArrowException, OSError, ValueError, KeyError, msgspec.DecodeError):
            raise _damaged(path) from None
    refuse_newer("archive", footer.version, ARCHIVE_VERSION, path)
    return footer, metadata


def _damaged(path: Path) -> ArchiveError:
    return ArchiveError("is a damaged file of the archive. Put it back from a copy", path)
