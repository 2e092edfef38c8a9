"""The file of keys under which plates become pseudonyms. The office makes it, and each site has a copy."""

import math
import os
import re
import secrets
from bisect import bisect_right
from datetime import UTC, datetime
from pathlib import Path

from wayside.errors import WaysideError
from wayside.tables.text import read_bytes
from wayside.whole_files import write_whole

# There are few enough plates to try them all, so the key is all that protects them.
MIN_KEY_BYTES = 16
_TOO_SHORT = f"a plate key needs {MIN_KEY_BYTES} characters or more; make one with wayside agent new-key"
_LATER_KEY = re.compile(rb"\s*from\s+\d", re.IGNORECASE)


class Keys:
    """A key file: the first key, then a line `from DATE KEY` for each key that takes over at that time (UTC).

    The key follows the read's own time, so every site changes at once and a replay gives the same pseudonyms.
    """

    def __init__(self, content: bytes, path: Path | None = None) -> None:
        lines = content.splitlines(keepends=True)
        first = next((n for n, line in enumerate(lines) if _LATER_KEY.match(line)), len(lines))
        self.starts, self._keys = [-math.inf], [b"".join(lines[:first]).strip()]
        if first == 0 < len(lines):  # the oldest keys have been destroyed
            self.starts, self._keys = [], []
        elif len(self._keys[0]) < MIN_KEY_BYTES:
            raise WaysideError(_TOO_SHORT, path)
        for number, line in enumerate(lines[first:], first + 1):
            if line.strip():
                start, key = _later_key(line, path, number)
                if self.starts and start <= self.starts[-1]:
                    raise WaysideError("each key must start later than the one above it", path, number)
                self.starts.append(start)
                self._keys.append(key)

    def at(self, time: float) -> bytes:
        """Before every start, the oldest key."""
        return self._keys[max(bisect_right(self.starts, time) - 1, 0)]

    def lines(self, since: float = -math.inf) -> bytes:
        """As a file, without the keys whose time was over by `since`."""
        first = max(bisect_right(self.starts, since) - 1, 0)
        return b"".join(
            (b"" if start == -math.inf else f"from {datetime.fromtimestamp(start, UTC):%Y-%m-%dT%H:%M:%S}Z ".encode())
            + key
            + b"\n"
            for start, key in zip(self.starts[first:], self._keys[first:], strict=True)
        )

    def follows(self, other: "Keys") -> bool:
        """True if this is a later state of the other file: it has a later key, or the same less some old ones."""
        same_last = (self.starts[-1], self._keys[-1]) == (other.starts[-1], other._keys[-1])
        return self.starts[-1] > other.starts[-1] or (same_last and self.starts[0] > other.starts[0])


def _later_key(line: bytes, path: Path | None, number: int) -> tuple[float, bytes]:
    """No message quotes the line, as it holds a key."""
    try:
        word, date, key = line.split()
        start = datetime.fromisoformat(date.decode())
    except ValueError:
        word = b""
    if word.lower() != b"from":
        raise WaysideError("a later key is written as: from 2027-01-01 KEY", path, number)
    if len(key) < MIN_KEY_BYTES:
        raise WaysideError(_TOO_SHORT, path, number)
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp(), key


def read_key(path: Path) -> bytes:
    """The file's content, checked, for `Keys`."""
    content = read_bytes(path, limit=2**20).removeprefix(b"\xef\xbb\xbf")
    Keys(content, path)
    return content.strip()


def add_key(path: Path, start: datetime) -> None:
    """Append a new key that takes over at `start`, which is in UTC."""
    line = f"from {start:%Y-%m-%dT%H:%M:%S}Z {secrets.token_hex(32)}\n".encode()
    if start.timestamp() <= Keys(read_key(path)).starts[-1]:
        raise WaysideError("has a key that starts then or later; choose a later date", path)
    write_whole(path, path.read_bytes().removesuffix(b"\n") + b"\n" + line)


def write_new_key(path: Path) -> None:
    if os.path.lexists(path):
        raise WaysideError(
            "exists already; to rotate the key, give --from and the date on which the new one takes over", path
        )
    write_whole(path, secrets.token_hex(32) + "\n", private=True)


def update_key(path: Path, source: Path, overrule: bool = False) -> bool:
    """Bring a key file up to the state of `source`, and return whether the two then agree. No rotation is undone.

    If neither follows from the other, `path` is kept unless `overrule`.
    """
    content = read_key(source)
    if path.exists():
        own, other = Keys(read_key(path)), Keys(content)
        if own.lines() == other.lines():
            return True
        if own.follows(other) or not (other.follows(own) or overrule):
            return False
    write_whole(path, content + b"\n", private=True)
    return True
