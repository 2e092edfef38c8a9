"""The one way to write a file: whole or not at all, never over a database, and with nothing left behind at a signal.

It is written under a hidden name beside its place, put on disk, and then renamed. Commands also refuse to write over
one of their inputs (tables/options.py).
"""

import os
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from wayside.errors import WaysideError

_SQLITE_MAGIC = b"SQLite format 3\0"
# The endings of the files that SQLite keeps beside a database.
DATABASE_PARTS = ("-wal", "-shm", "-journal")
# The key in click's `Context.meta` of the files that a command was given.
NAMED_FILES = "wayside.files"
# Names for descriptors that the caller's shell has opened.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def is_stream(path: Path) -> bool:
    """A pipe, a device or a descriptor. It is written as it stands, since it cannot be replaced."""
    return str(path).startswith(_DESCRIPTORS) or (path.exists() and not path.is_file())


def is_database(path: Path) -> bool:
    """Not for one that this process is using: SQLite's locks on a file end when any descriptor of it closes."""
    with suppress(OSError):
        if not is_stream(path):
            with path.open("rb") as file:
                return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
    return False


def refuse_database(path: Path) -> None:
    owners = [path.with_name(path.name.removesuffix(part)) for part in DATABASE_PARTS if path.name.endswith(part)]
    if any(map(is_database, [path, *owners])):
        raise WaysideError("is a database, or part of one, and is not written over; choose another name", path)


@contextmanager
def drafted(path: Path, private: bool = False, over_database: bool = False) -> Iterator[Path]:
    """An empty file to fill, which takes the place of `path` if the block ends well.

    A `private` one is for its owner alone. Any other keeps the permissions of the file that it replaces.
    """
    if is_stream(path):
        if over_database:
            raise WaysideError("is not a file", path)
        yield path
        return
    target = Path(os.path.realpath(path))
    if not over_database:
        refuse_database(target)
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        with _removed_afterwards(draft):
            draft.touch(0o600 if private or target.exists() else 0o666, exist_ok=False)
            yield draft
            _sync(draft)
            with suppress(FileNotFoundError):
                _inherit(draft, target.stat(), private)
            draft.replace(target)
    except OSError as error:
        if error.filename is None or error.filename == str(draft):
            error.filename = str(path)  # nobody has heard of the draft
        raise
    with suppress(OSError):  # not every file system syncs a folder
        _sync(target.parent)


@contextmanager
def whole_text(path: Path) -> Iterator[TextIO]:
    """To write UTF-8 a piece at a time."""
    with drafted(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        yield file


def write_whole(path: Path, content: str | bytes, private: bool = False) -> None:
    with drafted(path, private) as draft:
        draft.write_bytes(content.encode(errors="surrogateescape") if isinstance(content, str) else content)


def _inherit(draft: Path, replaced: os.stat_result, private: bool) -> None:
    with suppress(OSError):  # only root may give a file away
        os.chown(draft, replaced.st_uid, replaced.st_gid)
    if not private:
        with suppress(OSError):  # a memory stick has no permissions
            draft.chmod(stat.S_IMODE(replaced.st_mode))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


# The drafts that this process is filling.
_drafts: set[Path] = set()


@contextmanager
def _removed_afterwards(draft: Path) -> Iterator[None]:
    """Also at a signal that would end the process at once. Ctrl-C is an exception, and a service handles its own."""
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [each for each in (signal.SIGTERM, signal.SIGHUP) if is_main and signal.getsignal(each) == signal.SIG_DFL]
    _drafts.add(draft)
    for number in fatal:
        signal.signal(number, _remove_drafts_and_end)
    try:
        yield
    finally:
        _remove(draft)
        _drafts.discard(draft)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _remove_drafts_and_end(number: int, _: object) -> None:
    for draft in list(_drafts):
        _remove(draft)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _remove(draft: Path) -> None:
    for part in ("", *DATABASE_PARTS):
        with suppress(OSError):
            Path(f"{draft}{part}").unlink()
