"""Read the one series in a spool of the first release, whose id and counters have no checksum.

That release kept exactly the unconfirmed records, with consecutive numbers, so they can correct a damaged counter.
"""

import hashlib
import logging
import re
import sqlite3
from typing import NamedTuple

from wayside.formats.wire import SPOOL_ID_BYTES

log = logging.getLogger(__name__)

_STATE = """SELECT coalesce(CAST(id AS BLOB), x''), coalesce(CAST(next AS INTEGER), 0),
    coalesce(CAST(confirmed AS INTEGER), 0), coalesce(CAST(dropped AS INTEGER), 0) FROM spool"""
_NUMBERS = "SELECT (SELECT min(number) FROM records), (SELECT max(number) FROM records)"


class State(NamedTuple):
    """The fields of spool_file.Spooled that the first release stored."""

    id: str
    oldest: int
    next: int
    confirmed: int
    dropped: int


def read_state(db: sqlite3.Connection) -> State:
    """The series as it was stored, or the nearest one that is possible."""
    stored_id, stored_next, confirmed, dropped = db.execute(_STATE).fetchone() or (b"", 0, 0, 0)
    lowest, highest = db.execute(_NUMBERS).fetchone()
    if lowest is None:  # every record was confirmed or dropped
        oldest = end = max(min(stored_next, confirmed + dropped + 1), 1)
    elif 0 <= confirmed < lowest <= highest == stored_next - 1:
        oldest, end = lowest, stored_next
    else:
        # Counting reads the whole file, so it is left for when the counters disagree.
        (held,) = db.execute("SELECT count(*) FROM records").fetchone()
        _, median_end, _ = sorted([stored_next, highest + 1, lowest + held])
        end = max(median_end, held + 1)
        oldest = end - held
    return State(_usable_id(stored_id), oldest, end, min(max(confirmed, 0), oldest - 1), min(max(dropped, 0), end))


def _usable_id(stored: bytes) -> str:
    """In place of a damaged one, another that is the same at every reading."""
    if re.fullmatch(rb"[0-9a-f]{%d}" % (2 * SPOOL_ID_BYTES), stored):
        return stored.decode()
    log.error("the spool's id is damaged, so its records go under a new one; any that were on their way may repeat")
    return hashlib.blake2s(stored, digest_size=SPOOL_ID_BYTES).hexdigest()
