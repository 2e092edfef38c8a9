"""Which files in a feed's folder are ready to be read, and how much of one that is still being written."""

import fnmatch
import os
from pathlib import Path
from typing import NamedTuple

from wayside.detectors.formats.datex.xml_events import is_xml

# What uploads and downloads call a file until it is whole.
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
# A file that never stops growing is read this often.
GROWING_S = 30.0
# After this long unchanged, a file is all that its writer will give.
FINISHED_S = 120.0
_PACKED = (b"\x1f\x8b", b"PK", b"PAR1")


class Version(NamedTuple):
    size: int
    modified_ns: int


class _Seen(NamedTuple):
    """When the file was first seen as this `version`, and since when it has waited to be read."""

    version: Version
    unchanged_since: float
    waiting_since: float


class Folder:
    """Times are steady seconds, since the clock of whoever writes the files may differ from ours."""

    def __init__(self, path: Path, pattern: str, settle_s: float) -> None:
        self._path, self._pattern, self._settle_s = path, pattern, settle_s
        self._seen: dict[str, _Seen] = {}

    def look(self, steady: float) -> dict[str, Version]:
        """Every file that matches, as it is now."""
        found = {}
        with os.scandir(self._path) as entries:
            for entry in entries:
                hidden = entry.name.startswith((".", "~$")) or entry.name.endswith(_UNFINISHED)
                try:
                    if not hidden and fnmatch.fnmatch(entry.name, self._pattern) and entry.is_file():
                        found[entry.name] = Version(entry.stat().st_size, entry.stat().st_mtime_ns)
                except FileNotFoundError:
                    continue
        before, self._seen = self._seen, {}
        for name, version in found.items():
            seen = before.get(name, _Seen(version, steady, steady))
            self._seen[name] = seen if seen.version == version else _Seen(version, steady, seen.waiting_since)
        return found

    def is_ready(self, name: str, steady: float) -> bool:
        seen = self._seen[name]
        return steady - seen.unchanged_since >= self._settle_s or steady - seen.waiting_since >= GROWING_S

    def is_finished(self, name: str, steady: float) -> bool:
        return steady - self._seen[name].unchanged_since >= FINISHED_S

    def was_read(self, name: str, steady: float) -> None:
        self._seen[name] = self._seen[name]._replace(waiting_since=steady)


def copy_whole_lines(source: Path, target: Path, size: int, finished: bool) -> bool:
    """Copy the first `size` bytes, less a last line that may be half-written. True if nothing was held back.

    A packed or XML file is copied whole, since reading it shows whether it is complete.
    """
    with source.open("rb") as original, target.open("w+b") as copy:
        while (left := size - copy.tell()) and (block := original.read(min(left, 2**20))):
            copy.write(block)
        size = copy.tell()
        copy.seek(0)
        if finished or copy.read(4).startswith(_PACKED) or is_xml(target):
            return True
        start = copy.seek(max(size - 2**16, 0))
        tail = copy.read()
        end = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1
        end += tail[end : end + 1] == b"\0" and (start + end) % 2  # the rest of a line end in UTF-16
        copy.truncate(start + end)
        return start + end == size
