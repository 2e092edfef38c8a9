"""Wire version 2: a batch's records, turned into columns and deflated. docs/formats.md has the layout.

Packed records of version 1 go in, and the records that version 1 would give come out. Like values then stand side by
side, where deflate finds them, and a reader checks and converts a whole column in one step.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import accumulate, repeat, zip_longest
from types import NoneType
from typing import Any

import msgpack

from wayside.errors import WaysideError
from wayside.formats.field_encodings import integers
from wayside.formats.packed_records import LAYOUTS, MAX_TIME, Field, Unreadable, read_record
from wayside.formats.records import Record

# As much as a message of version 1 may hold, however well it deflates.
MAX_INFLATED_BYTES = 256 * 1024
# Four times what a sender puts in a batch, and over twice the fields of the widest record. One number can stand for a
# whole column, so these two bound the work that a small message can ask for.
MAX_RECORDS, MAX_COLUMNS = 2000, 64
_RAW_DEFLATE = -15


def pack_columns(packed_records: Sequence[bytes]) -> bytes | None:
    """None if these records do not fit the format, and must go as version 1."""
    rows = [msgpack.unpackb(packed) for packed in packed_records]
    if len(rows) > MAX_RECORDS or not all(type(row[0]) is int and 0 <= row[0] < 256 for row in rows):
        return None
    kinds = bytes(row[0] for row in rows)
    try:
        tables = [_to_columns(kind, [row[1:] for row in rows if row[0] == kind]) for kind in sorted(set(kinds))]
        body = msgpack.packb([kinds, *tables])
    except (ValueError, OverflowError):
        return None
    return zlib.compress(body, 9, _RAW_DEFLATE) if len(body) <= MAX_INFLATED_BYTES else None


def read_columns(deflated: bytes) -> list[Record | Unreadable]:
    """The records, in the order in which they were packed. Takes any bytes, and raises only WaysideError."""
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        body = inflater.decompress(deflated, MAX_INFLATED_BYTES + 1)
        if len(body) > MAX_INFLATED_BYTES:
            raise WaysideError(f"batch inflates to over the limit of {MAX_INFLATED_BYTES} bytes")
        kinds, *tables = msgpack.unpackb(body)
        if not inflater.eof or type(kinds) is not bytes or len(kinds) > MAX_RECORDS:
            raise ValueError
        by_kind = {
            kind: _read_table(kind, table, kinds.count(kind))
            for kind, table in zip(sorted(set(kinds)), tables, strict=True)
        }
    except (zlib.error, ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise WaysideError("batch has damaged columns") from None
    return [next(by_kind[kind]) for kind in kinds]


def _offset_columns(kind: int, width: int) -> list[int]:
    """The places of the fields that version 1 sends as an offset from the record's time."""
    return [place for place in LAYOUTS[kind].offsets if place < width] if kind in LAYOUTS else []


def _to_columns(kind: int, rows: list[list[Any]]) -> list[Any]:
    columns = [list(column) for column in zip_longest(*rows)]
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise ValueError("too many fields")
    times = integers(columns[0])
    for place in _offset_columns(kind, len(columns)):
        integers([offset for offset in columns[place] if offset is not None])
        columns[place] = _steps(
            [None if at is None else at + time for at, time in zip(columns[place], times, strict=True)]
        )
    columns[0] = _steps(times)
    return [column[0] if _is_constant(column) else column for column in columns]


def _is_constant(column: list[Any]) -> bool:
    return set(map(type, column)) in ({int}, {NoneType}) and len(set(column)) == 1


def _steps(times: Sequence[int | None]) -> list[int | None]:
    """Each time less the last one before it."""
    steps, last = list[int | None](), 0
    for time in times:
        steps.append(None if time is None else time - last)
        last = last if time is None else time
    return steps


def _times(steps: Any, count: int) -> list[Any]:
    """Undoes `_steps`."""
    steps = steps if type(steps) is list else [steps] * count
    if None not in steps:
        return list(accumulate(integers(steps)))
    times = accumulate(integers([step for step in steps if step is not None]))
    return [None if step is None else next(times) for step in steps]


def _read_table(kind: int, columns: Any, count: int) -> Iterator[Record | Unreadable]:
    """The `count` records of one kind. A column is a list, or the one integer or null that all of them have."""
    if type(columns) is not list or not 0 < len(columns) <= MAX_COLUMNS:
        raise ValueError
    if not all(len(each) == count if type(each) is list else type(each) in (int, NoneType) for each in columns):
        raise ValueError
    for place in (0, *_offset_columns(kind, len(columns))):
        columns[place] = _times(columns[place], count)
    try:
        layout = LAYOUTS[kind]
        if max(max(columns[0]), -min(columns[0])) > 1000 * MAX_TIME:
            raise ValueError
        values = [_read_column(field, column, count) for field, column in zip(layout.fields, columns, strict=False)]
        return iter(list(map(layout.kind, *values)))
    except (KeyError, ValueError, TypeError):
        return iter(_read_one_by_one(kind, columns, count))


def _read_column(field: Field, column: Any, count: int) -> Any:
    if column is None:
        return repeat(field.value_of_null(), count)
    if type(column) is int:
        return repeat(field.encoding.unpack(column), count)
    return field.unpack_with_nulls(column) if None in column else field.encoding.unpack_all(column)


def _read_one_by_one(kind: int, columns: list[Any], count: int) -> list[Record | Unreadable]:
    """As version 1 does, so that a record that cannot be read spoils no other, and keeps its bytes."""
    records = []
    for row in zip(*(each if type(each) is list else repeat(each, count) for each in columns), strict=True):
        fields = list(row)
        for place in _offset_columns(kind, len(fields)):
            if fields[place] is not None:
                fields[place] -= fields[0]
        while fields and fields[-1] is None:
            fields.pop()
        records.append(read_record([kind, *fields]))
    return records
