"""One record as a msgpack array: its kind, then its fields. Spools keep this form, and wire version 1 sends it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple, get_type_hints

import msgpack
import msgspec
from msgspec import NODEFAULT
from msgspec.structs import astuple, fields

from wayside.formats.field_encodings import Encoding, integer, integers
from wayside.formats.records import KINDS, Notice, Passage, Record

# The end of the year 9999: a later time cannot be shown as a date.
MAX_TIME = 253_402_300_799
# Fewer records than this are quicker read one by one.
_WORTH_COLUMNS = 16

# It writes the same bytes as the msgpack package, and faster.
_encode = msgspec.msgpack.Encoder().encode


class Unreadable(NamedTuple):
    """A record of a sound batch that this release cannot read. It keeps its sequence number and its bytes."""

    reason: str
    packed: bytes


class Field(NamedTuple):
    name: str
    encoding: Encoding
    default: Any

    def value_of_null(self) -> Any:
        if self.default is NODEFAULT:
            raise ValueError(f"no {self.name}")
        return self.default

    def unpack_with_nulls(self, column: Sequence[Any]) -> list[Any]:
        values = self.encoding.unpack_all([value for value in column if value is not None])
        if len(values) == len(column):
            return values
        rest, default = iter(values), self.value_of_null()
        return [default if value is None else next(rest) for value in column]


class RecordLayout(NamedTuple):
    """A kind of record. `offsets` are the places of the fields that are packed as an offset from its time."""

    kind: type[Record]
    fields: list[Field]
    offsets: list[int]


def _layout(kind: type[Record]) -> RecordLayout:
    hints = get_type_hints(kind, include_extras=True)
    found = [Field(each.name, hints[each.name].__metadata__[0], each.default) for each in fields(kind)]
    return RecordLayout(kind, found, [place for place, each in enumerate(found) if each.encoding.relative_to_time])


# By the number that stands for the kind.
LAYOUTS = {number: _layout(kind) for kind, (number, _) in KINDS.items()}
_PACKERS = {
    layout.kind: (number, [each.encoding.pack for each in layout.fields], layout.offsets)
    for number, layout in LAYOUTS.items()
}
_READERS = {
    number: (layout.kind, [(name, encoding.unpack, encoding.relative_to_time) for name, encoding, _ in layout.fields])
    for number, layout in LAYOUTS.items()
}


def pack_record(record: Record) -> bytes:
    number, packers, offsets = _PACKERS[type(record)]
    values = zip(packers, astuple(record), strict=True)
    items: list[Any] = [None if value is None else pack(value) for pack, value in values]
    for place in offsets:
        if items[place] is not None:
            items[place] -= items[0]
    while items[-1] is None:
        items.pop()
    return _encode([number, *items])


def read_records(packed: list[Any]) -> list[Record | Unreadable]:
    """What `read_record` gives for each. Many sound records are read a field at a time, in a third of the time."""
    if len(packed) >= _WORTH_COLUMNS:
        with suppress(ValueError, TypeError, LookupError):
            return _read_by_column(packed)
    return [read_record(items) for items in packed]


def _read_by_column(packed: list[Any]) -> list[Record | Unreadable]:
    """Raises an error unless every record is sound."""
    if set(map(type, packed)) != {list}:
        raise ValueError("not records")
    numbers = integers([items[0] for items in packed])
    records: dict[int, Iterator[Any]] = {}
    for number in set(numbers):
        kind, layout, _ = LAYOUTS[number]
        _, *columns = zip_longest(*[items for items in packed if items[0] == number])
        values = [_read_column(field, column, columns[0]) for field, column in zip(layout, columns, strict=False)]
        if max(map(abs, values[0])) > MAX_TIME:
            raise ValueError("time out of range")
        records[number] = iter(list(map(kind, *values)))
    return [next(records[number]) for number in numbers]


def _read_column(field: Field, column: Sequence[Any], times: Sequence[Any]) -> list[Any]:
    if field.encoding.relative_to_time:
        integers([value for value in column if value is not None])
        column = [None if value is None else value + time for value, time in zip(column, times, strict=True)]
    return field.unpack_with_nulls(column)


def read_record(items: Any) -> Record | Unreadable:
    try:
        if type(items) is not list or not items or integer(items[0]) not in _READERS:
            raise ValueError("unknown kind of record")
        kind, layout = _READERS[items[0]]
        values = {
            name: unpack(integer(value) + items[1] if relative_to_time else value)
            for (name, unpack, relative_to_time), value in zip(layout, items[1:], strict=False)
            if value is not None
        }
        record = kind(**values)
        if abs(record.time) > MAX_TIME:
            raise ValueError("time out of range")
    except (ValueError, TypeError) as error:
        return Unreadable(str(error), msgpack.packb(items))
    return record


# A batch has an item for every number, so these notices, dated 0, stand in for records that it does not carry.
FILLER = pack_record(Notice(0, ""))
_LOST = "lost"
_PSEUDONYM_AT = 1 + Passage.__struct_fields__.index("pseudonym")


def lost_record(cause: str) -> bytes:
    return pack_record(Notice(0, _LOST, detail=cause))


def loss_cause(record: Record | Unreadable) -> str | None:
    """None unless the record stands in for a lost one."""
    return record.detail[:40] if type(record) is Notice and record.name == _LOST and not record.time else None


def _items(packed: bytes) -> list[Any]:
    try:
        items = msgpack.unpackb(packed)
    except (ValueError, TypeError, msgpack.UnpackException):
        return []
    return items if type(items) is list and len(items) > 1 and type(items[1]) is int else []


def is_whole(packed: bytes) -> bool:
    """Whether these bytes have a record's shape, and so cannot spoil the batch that they go into."""
    return bool(_items(packed))


def packed_time(packed: bytes) -> float:
    return float(items[1] / 1000) if (items := _items(packed)) else 0.0


def without_pseudonym(packed: bytes) -> bytes | None:
    """None if the record has none."""
    items = _items(packed)
    if len(items) <= _PSEUDONYM_AT or items[0] != KINDS[Passage][0] or items[_PSEUDONYM_AT] is None:
        return None
    items[_PSEUDONYM_AT] = None
    return bytes(msgpack.packb(items))
