"""How each kind of record field is written in msgpack.

A record field is annotated with one `Encoding`. Fractions travel as scaled integers, which msgpack writes in one to
three bytes where a float takes nine. `unpack` raises ValueError for a value of the wrong type or size, and
`unpack_all` does the same for a whole column of values.
"""

import functools
from collections.abc import Callable
from enum import IntEnum, IntFlag
from itertools import chain, islice
from typing import Any, NamedTuple

# SQLite holds signed 64-bit integers; floats hold 53 bits exactly.
MAX_INTEGER = 2**53


class Encoding(NamedTuple):
    pack: Callable[[Any], Any]
    unpack: Callable[[Any], Any]
    relative_to_time: bool = False
    # Gives what `unpack` would for each value, in less time.
    unpack_column: Callable[[list[Any]], list[Any]] | None = None

    def unpack_all(self, values: list[Any]) -> list[Any]:
        return self.unpack_column(values) if self.unpack_column else list(map(self.unpack, values))


def integer(value: Any) -> int:
    if type(value) is not int or not -MAX_INTEGER < value < MAX_INTEGER:
        raise ValueError("not an integer in range")
    return value


def integers(values: list[Any]) -> list[int]:
    if values and (set(map(type, values)) != {int} or min(values) <= -MAX_INTEGER or max(values) >= MAX_INTEGER):
        raise ValueError("not integers in range")
    return values


def _of_few_values(pack: Callable[[Any], Any], unpack: Callable[[Any], Any]) -> Encoding:
    """An encoding whose columns repeat themselves, so that each different value is unpacked once."""

    def unpack_column(values: list[Any]) -> list[Any]:
        if not set(map(type, values)) <= {int, str}:
            raise ValueError("not integers or text")
        unpacked = {value: unpack(value) for value in set(values)}
        return list(map(unpacked.__getitem__, values))

    return Encoding(pack, unpack, unpack_column=unpack_column)


def _of_type(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(f"not {kind.__name__}")
        return value

    return check


_bytes, _list = _of_type(bytes), _of_type(list)

INTEGER = Encoding(int, integer, unpack_column=integers)
TEXT = Encoding(str, _of_type(str))
BYTES = Encoding(bytes, _bytes)
HEX = Encoding(bytes.fromhex, lambda value: _bytes(value).hex())


def scaled(per_unit: int, relative_to_time: bool = False) -> Encoding:
    """A number kept to 1/per_unit."""
    return Encoding(
        lambda value: round(value * per_unit),
        lambda value: integer(value) / per_unit,
        relative_to_time,
        lambda values: [value / per_unit for value in integers(values)],
    )


def sequence(item: Encoding) -> Encoding:
    def unpack_column(lists: list[Any]) -> list[Any]:
        if not set(map(type, lists)) <= {list}:
            raise ValueError("not lists")
        items = iter(item.unpack_all(list(chain.from_iterable(lists))))
        return [tuple(islice(items, length)) for length in map(len, lists)]

    return Encoding(
        lambda values: list(map(item.pack, values)),
        lambda values: tuple(map(item.unpack, _list(values))),
        unpack_column=unpack_column,
    )


def fixed_bytes(length: int) -> Encoding:
    def check(value: Any) -> Any:
        if len(_bytes(value)) != length:
            raise ValueError(f"not {length} bytes")
        return value

    return Encoding(bytes, check)


def word(common: tuple[str, ...]) -> Encoding:
    """Text, of which the `common` words take one byte."""
    numbers, words = {text: number for number, text in enumerate(common)}, dict(enumerate(common))
    return _of_few_values(lambda text: numbers.get(text, str(text)), lambda value: TEXT.unpack(words.get(value, value)))


def member(kind: type[IntEnum]) -> Encoding:
    """An enumeration. A member added by a later release reads as member 0."""
    members = {each.value: each for each in kind}
    return _of_few_values(int, lambda value: members.get(integer(value), members[0]))


def bits(kind: type[IntFlag]) -> Encoding:
    """A set of flags. Bits added by a later release are ignored."""
    known, flags = sum(kind), functools.cache(kind)
    return _of_few_values(int, lambda value: flags(integer(value) & known))
