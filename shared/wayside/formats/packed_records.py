"""One record as a msgpack array: its kind, then its fields. Spools keep this form, and wire version 1 sends it."""

from typing import Any, NamedTuple, get_type_hints

import msgpack
from msgspec import NODEFAULT
from msgspec.structs import astuple, fields

from wayside.formats.field_encodings import Encoding, integer
from wayside.formats.records import KINDS, Notice, Passage, Record

# The end of the year 9999: a later time cannot be shown as a date.
MAX_TIME = 253_402_300_799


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


class Layout(NamedTuple):
    """A kind of record. `offsets` are the places of the fields that are packed as an offset from its time."""

    kind: type[Record]
    fields: list[Field]
    offsets: list[int]


def _layout(kind: type[Record]) -> Layout:
    hints = get_type_hints(kind, include_extras=True)
    found = [Field(each.name, hints[each.name].__metadata__[0], each.default) for each in fields(kind)]
    return Layout(kind, found, [place for place, each in enumerate(found) if each.encoding.relative_to_time])


# By the number that stands for the kind.
LAYOUTS = {number: _layout(kind) for kind, (number, _) in KINDS.items()}
_BY_CLASS = {layout.kind: (number, layout.fields) for number, layout in LAYOUTS.items()}
_READERS = {
    number: (layout.kind, [(name, encoding.unpack, encoding.relative_to_time) for name, encoding, _ in layout.fields])
    for number, layout in LAYOUTS.items()
}


def pack_record(record: Record) -> bytes:
    number, layout = _BY_CLASS[type(record)]
    items: list[Any] = [number]
    for value, (_, encoding, _) in zip(astuple(record), layout, strict=True):
        if value is not None:
            value = encoding.pack(value) - items[1] if encoding.relative_to_time else encoding.pack(value)
        items.append(value)
    while items[-1] is None:
        items.pop()
    return bytes(msgpack.packb(items))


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
