"""The msgpack messages between agent and aggregator: batches of records one way, confirmations the other.

Decoders accept any bytes, and either return a checked value or raise WaysideError. docs/formats.md has the layouts.
"""

from collections.abc import Sequence
from enum import IntFlag
from typing import Any, NamedTuple

import msgpack
from msgspec import Struct

from wayside.errors import WaysideError, refuse_newer
from wayside.formats.columns import pack_columns, read_columns
from wayside.formats.field_encodings import integer
from wayside.formats.packed_records import (
    FILLER,
    MAX_TIME,
    Unreadable,
    is_whole,
    loss_cause,
    lost_record,
    pack_record,
    packed_time,
    read_records,
    without_pseudonym,
)
from wayside.formats.ranges import Ranges
from wayside.formats.records import Record

__all__ = [
    "FILLER",
    "MAX_TIME",
    "Unreadable",
    "is_whole",
    "loss_cause",
    "lost_record",
    "pack_record",
    "packed_time",
    "without_pseudonym",
]

# Version 1 sends records one by one, and version 2 in columns. Both travel in the envelope of version 1, so an
# aggregator that cannot read columns takes them for a question, and its answer tells the sender so.
ENVELOPE_VERSION = ROWS = 1
WIRE_VERSION = COLUMNS = 2
# Four times the largest batch an agent builds, and well under Mosquitto 2.1's default limit of 2 MB.
MAX_MESSAGE_BYTES = 256 * 1024
SPOOL_ID_BYTES = 6


class Others(IntFlag):
    """Which of a sender's other series still hold records that are not confirmed."""

    EARLIER = 1
    LATER = 2


NO_OTHERS = Others(0)


class Batch(Struct):
    """Consecutive records of the series whose id is `spool`, numbered from `first`.

    The sender holds nothing below `oldest`; the `dropped` records just below that were discarded unconfirmed. The
    series has no number below `began`, which the first release does not send.
    """

    spool: str
    first: int
    oldest: int
    dropped: int
    records: list[Record | Unreadable]
    began: int | None = None
    others: Others = NO_OTHERS
    version: int = ROWS


class Confirmation(NamedTuple):
    """`receiver` changes at each start of the aggregator, which `reads` wire versions up to that one.

    The first release sends neither.
    """

    spool: str
    committed: Ranges
    receiver: int | None = None
    reads: int = ROWS


def encode_batch(
    spool: str,
    first: int,
    oldest: int,
    dropped: int,
    packed_records: Sequence[bytes],
    began: int | None = None,
    others: Others = NO_OTHERS,
    version: int = ROWS,
) -> bytes:
    """A message for a site's `data` topic. Records that do not fit in columns go as version 1."""
    packer, tail = msgpack.Packer(), [began, int(others)] if others else [] if began is None else [began]
    head = [ENVELOPE_VERSION, bytes.fromhex(spool), first, first - oldest, dropped]
    if version >= COLUMNS and packed_records and (columns := pack_columns(packed_records)) is not None:
        return bytes(packer.pack([*head, [], began, int(others), COLUMNS, columns]))
    return b"".join(
        [
            packer.pack_array_header(6 + len(tail)),
            *map(packer.pack, head),
            packer.pack_array_header(len(packed_records)),
            *packed_records,
            *map(packer.pack, tail),
        ]
    )


def _open(payload: bytes, length: int) -> list[Any]:
    """The items of a message whose version and spool id are sound."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise WaysideError(f"message is over the limit of {MAX_MESSAGE_BYTES} bytes")
    try:
        items = msgpack.unpackb(payload)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise WaysideError("message is not msgpack") from None
    if type(items) is not list or not items or type(items[0]) is not int or items[0] < 1:
        raise WaysideError("message has no version")
    refuse_newer("wire format", items[0], ENVELOPE_VERSION)
    if len(items) < length or type(items[1]) is not bytes or len(items[1]) != SPOOL_ID_BYTES:
        raise WaysideError("message has no spool id or is too short")
    return items


def decode_batch(payload: bytes) -> Batch:
    """Read a message from a site's `data` topic."""
    items = _open(payload, 6)
    try:
        first, behind, dropped = map(integer, items[2:5])
        if not (0 <= behind < first and 0 <= dropped < first - behind and type(items[5]) is list):
            raise ValueError
        batch = Batch(items[1].hex(), first, first - behind, dropped, read_records(items[5]))
        began, others = [*items[6:8], None, None][:2]
        batch.began = began if type(began) is int and 1 <= began <= batch.oldest else None
        batch.others = Others(others & 3) if type(others) is int else NO_OTHERS
    except ValueError:
        raise WaysideError("batch has impossible sequence numbers or no records") from None
    if not batch.records and len(items) > 9 and type(items[8]) is int and items[8] >= COLUMNS:
        refuse_newer("wire format", items[8], WIRE_VERSION)
        batch.records, batch.version = read_columns(items[9]), COLUMNS
    return batch


def encode_confirmation(spool: str, committed: Ranges, receiver: int | None = None) -> bytes:
    """With a `receiver`, it also says which wire versions this release reads."""
    tail = [] if receiver is None else [receiver, WIRE_VERSION]
    return bytes(msgpack.packb([ENVELOPE_VERSION, bytes.fromhex(spool), committed.runs, *tail]))


def decode_confirmation(payload: bytes) -> Confirmation:
    items = _open(payload, 3)
    try:
        committed = Ranges((integer(start), integer(stop)) for start, stop in items[2])
        if any(start < 0 for start, _ in committed.runs):
            raise ValueError
        receiver, reads = (each if type(each) is int else None for each in [*items[3:5], None, None][:2])
        return Confirmation(items[1].hex(), committed, receiver, reads or ROWS)
    except (ValueError, TypeError):
        raise WaysideError("confirmation has impossible sequence numbers") from None
