"""spool.journal: the newest records, until they are moved into spool.db. Methods raise OSError when the disk fails.

A commit to SQLite writes several pages, and later writes them again. An entry here changes one page of a file whose
size never changes, and no page reaches the card before `sync`. The kernel holds it from the moment of `append`, so it
outlives a killed process.
"""

import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import msgspec

from wayside.errors import refuse_newer

JOURNAL_VERSION = 1
# Ten minutes of a busy scale take about half of it.
JOURNAL_BYTES = 256 * 1024
_MARK = b"\xc1J"
# The mark, the body's length, and its CRC-32.
_HEAD = struct.Struct(">2sII")
# What any pipe takes without blocking.
_PIPE_BYTES = 512


class Entry(msgspec.Struct, array_like=True):
    """Packed records of one series, numbered from `first`, and how far the series was `confirmed` at the time."""

    version: int
    series: str
    first: int
    confirmed: int
    records: list[bytes]


def journal_path(spool: Path) -> Path:
    return spool.with_suffix(".journal")


def read_journal(path: Path) -> Iterator[Entry]:
    """The sound entries. One that is torn or damaged spoils no other, and a missing file has none."""
    try:
        with path.open("rb") as file:
            data = file.read(JOURNAL_BYTES)
    except FileNotFoundError:
        return
    start = 0
    while 0 <= (start := data.find(_MARK, start)) <= len(data) - _HEAD.size:
        _, length, checksum = _HEAD.unpack_from(data, start)
        body = memoryview(data)[start + _HEAD.size : start + _HEAD.size + length]
        if len(body) == length > 0 and zlib.crc32(body) == checksum and (entry := _entry(body, path)):
            yield entry
            start += _HEAD.size + length
        else:
            start += 1


def _entry(body: memoryview, path: Path) -> Entry | None:
    try:
        items = msgspec.msgpack.decode(body, type=list)
        if items and type(items[0]) is int:
            refuse_newer("spool journal", items[0], JOURNAL_VERSION, path)
        return msgspec.convert(items, Entry)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None


class Journal:
    """Writes through a memory map. Each write(2) would also touch the file's date, which the file system commits every
    five seconds at a cost of three pages; a map touches it once for each sync.
    """

    def __init__(self, path: Path) -> None:
        """It starts empty, so open it only once all that the file held is in the spool."""
        # Where the next entry goes, and where the first one since the last sync went.
        self._end = self._unsynced_from = 0
        with ExitStack() as resources:
            self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            resources.callback(os.close, self._file)
            if os.pread(self._file, JOURNAL_BYTES, 0) != bytes(JOURNAL_BYTES):
                self._fill_with_zeros(path)
            if hasattr(os, "posix_fadvise"):  # or the kernel may cache the file in large pieces, and write each whole
                os.posix_fadvise(self._file, 0, 0, os.POSIX_FADV_DONTNEED)
            self._map = resources.enter_context(mmap.mmap(self._file, JOURNAL_BYTES))
            self._map.madvise(mmap.MADV_RANDOM)
            self._from_pipe, self._to_pipe = os.pipe()
            resources.callback(os.close, self._from_pipe)
            resources.callback(os.close, self._to_pipe)
            self._resources = resources.pop_all()

    def append(self, entry: Entry) -> bool:
        """False if there is no room for it."""
        body = msgspec.msgpack.encode(entry)
        framed = _HEAD.pack(_MARK, len(body), zlib.crc32(body)) + body
        if self._end + len(framed) > JOURNAL_BYTES:
            return False
        self._write(self._end, framed)
        self._end += len(framed)
        return True

    def sync(self) -> None:
        """Make all that was appended safe from a power cut.

        If as much again would run over into the next page it begins there, so that the next sync writes one, not two.
        """
        self._map.flush()
        room = -self._end % mmap.PAGESIZE
        if room < self._end - self._unsynced_from <= mmap.PAGESIZE:
            self._end += room
        self._unsynced_from = self._end

    def start_again(self, erase: bool) -> None:
        """Its entries are in the spool. Those that are not erased or overwritten are known for repeats by number."""
        if erase:
            self._write(0, bytes(self._end))
        self._end = self._unsynced_from = 0

    def close(self) -> None:
        self._resources.close()

    def _fill_with_zeros(self, path: Path) -> None:
        """Real blocks, and no hole, so that a later sync has nothing to allocate."""
        if os.pwrite(self._file, bytes(JOURNAL_BYTES), 0) < JOURNAL_BYTES:
            raise OSError("no room for the journal")
        os.fsync(self._file)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _write(self, start: int, data: bytes) -> None:
        """The kernel copies, by way of a pipe. On a failing card it returns an error, where our own copy would be
        ended by SIGBUS.
        """
        for offset in range(0, len(data), _PIPE_BYTES):
            size = os.write(self._to_pipe, data[offset : offset + _PIPE_BYTES])
            with memoryview(self._map) as whole, whole[start + offset : start + offset + size] as place:
                if os.readv(self._from_pipe, [place]) < size:
                    raise OSError("the journal cannot be written")
