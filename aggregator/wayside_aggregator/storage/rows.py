"""Records as database rows that a person can read: flags and clocks by name, lists as numbers between spaces."""

import functools
import sqlite3
from collections.abc import Callable, Sequence
from enum import IntEnum, IntFlag
from operator import itemgetter
from types import NoneType, UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from msgspec.structs import astuple, fields

from wayside.formats.records import Record


class _Column(NamedTuple):
    name: str
    sql_type: type
    default: Any
    to_sql: Callable[[Any], Any] | None = None
    from_sql: Callable[[Any], Any] | None = None


def _column(name: str, hint: Any, default: Any) -> _Column:
    if get_origin(hint) in (Union, UnionType):
        hint = next(each for each in get_args(hint) if each is not NoneType)
    if get_origin(hint) is tuple:
        item = get_args(hint)[0]
        return _Column(name, str, default, lambda v: " ".join(map(str, v)), lambda text: tuple(map(item, text.split())))
    if not issubclass(hint, IntFlag | IntEnum):
        return _Column(name, hint, default)
    values = {str(member.name).lower(): member.value for member in hint}

    def to_names(value: Any) -> str:
        return " ".join(str(each.name).lower() for each in (value if isinstance(value, IntFlag) else [value]))

    def from_names(text: str) -> Any:
        return hint(sum(values.get(word, 0) for word in text.split()))

    return _Column(name, str, default, functools.cache(to_names), functools.cache(from_names))


@functools.cache
def _columns(kind: type[Record]) -> list[_Column]:
    hints = get_type_hints(kind)
    return [_column(field.name, hints[field.name], field.default) for field in fields(kind)]


def column_types(kind: type[Record]) -> dict[str, type]:
    return {column.name: column.sql_type for column in _columns(kind)}


def column_list(kind: type[Record]) -> str:
    """For a SELECT whose rows `from_row` reads."""
    return ", ".join(f'"{name}"' for name in column_types(kind))


@functools.cache
def _converted(kind: type[Record]) -> list[tuple[int, Callable[[Any], Any]]]:
    """The places of the few columns that are not stored as they are."""
    return [(place, column.to_sql) for place, column in enumerate(_columns(kind)) if column.to_sql is not None]


def to_row(record: Record) -> list[Any]:
    row = list(astuple(record))
    for place, to_sql in _converted(type(record)):
        if row[place] is not None:
            row[place] = to_sql(row[place])
    return row


def to_columns(kind: type[Record], records: Sequence[Record]) -> dict[str, Sequence[Any]]:
    """What `to_row` gives, by column, less the columns that no record fills: SQLite is slow to be handed a NULL."""
    columns: dict[str, Sequence[Any]] = {}
    for column, values in zip(_columns(kind), zip(*map(astuple, records), strict=True), strict=True):
        if values.count(None) < len(values):
            to_sql = column.to_sql
            columns[column.name] = [None if each is None else to_sql(each) for each in values] if to_sql else values
    return columns


def reader_of(kind: type[Record], names: Sequence[str]) -> Callable[[Sequence[Any]], Record]:
    """A `from_row` for rows that hold only these columns, in this order."""
    # Every other column is read from a NULL that is put after the row's last.
    spread = itemgetter(*(names.index(name) if name in names else len(names) for name in column_types(kind)))
    return lambda row: from_row(kind, spread((*row, None)))


@functools.cache
def _restored(kind: type[Record]) -> list[tuple[int, Callable[[Any], Any] | None, Any]]:
    """The place, conversion and default of each column that is not read as it is."""
    return [
        (place, column.from_sql, column.default)
        for place, column in enumerate(_columns(kind))
        if column.from_sql is not None or column.default is not None
    ]


def from_row(kind: type[Record], row: Sequence[Any]) -> Record:
    """A column added since the row was stored is NULL, and reads as its field's default."""
    values = list(row)
    for place, from_sql, default in _restored(kind):
        if values[place] is None:
            values[place] = default
        elif from_sql is not None:
            values[place] = from_sql(values[place])
    return kind(*values)


def by_name(cursor: sqlite3.Cursor) -> list[dict[str, Any]]:
    """A query's rows, each by its columns' names."""
    names = [column[0] for column in cursor.description or ()]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def first_value(cursor: sqlite3.Cursor) -> Any:
    """What a query for one value gave, or None if it found no row."""
    return (cursor.fetchone() or [None])[0]
