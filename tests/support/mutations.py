"""Seeded changes to bytes, text and nested values, for fuzzing. `luck` is a random.Random."""

import json
import re

WORDS = [
    b"",
    b"0",
    b"-1",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-320",
    b"9" * 30,
    b"0.0001",
    b"255",
    b"9999",
    b"00",
    b'"',
    b"\xff",
]
TEXT_WORDS = [
    *b"1e18 -1e308 1e9 99999 -0 1,5 NULL true [] {} 24:00 00:00:60 5% 253402300800 2026-02-30 0001-01-01".split(),
    *b"9999-12-31T23:59:59-12:00 2026-03-29T02:30:00 1970-01-01T00:00:00Z 03/04/05".split(),
    *(text.encode() for text in ("\u00b2", "\u0663", "\0", " ", "a b", "x" * 5000)),
]
VALUES = [
    None,
    0,
    1,
    -1,
    255,
    2**31,
    -(2**40),
    2**53 - 1,
    2**64 - 1,
    0.5,
    float("nan"),
    "",
    "x" * 300,
    b"",
    b"\0" * 50,
    [],
    [0],
    [[1]],
    {},
    True,
]


def mutated(luck, data):
    data = bytearray(data)
    for _ in range(luck.choice([1, 1, 2, 5])):
        at, numbers = luck.randrange(len(data) + 1), list(re.finditer(rb"[\d.]+", bytes(data)))
        match luck.randrange(5):
            case 0 if numbers:
                found = luck.choice(numbers)
                data[found.start() : found.end()] = luck.choice(WORDS)
            case 1:
                del data[at : at + luck.randrange(1, 9)]
            case 2:
                data[at:at] = luck.randbytes(luck.randrange(1, 5))
            case _:
                at, size = at % 34 if luck.random() < 0.5 else at, luck.choice([1, 1, 2, 4])
                data[at : at + size] = luck.choice(
                    [luck.randbytes(size), bytes(size), b"\xff" * size, b"\x80".ljust(size, b"\0")]
                )
    return bytes(data)


def overwritten(luck, data):
    """As long as before, with a few bytes changed near those that are not zero. For files made of pages."""
    used, data = [found.start() for found in re.finditer(rb"[^\0]", data)], bytearray(data)
    for at in luck.choices(used, k=luck.choice([1, 1, 2, 5])):
        at = max(at - luck.randrange(3), 0)
        data[at] = luck.choice([data[at] ^ 1 << luck.randrange(8), luck.randrange(256), 0, 255])
    return bytes(data)


def mutated_value(luck, value):
    """The same structure with one thing in it changed."""
    if isinstance(value, list | dict) and value and luck.random() < 0.93:
        value, key = value.copy(), luck.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = mutated_value(luck, value[key])
        return value
    return mutated(luck, value) if isinstance(value, bytes) and luck.random() < 0.7 else luck.choice(VALUES)


def mutated_text(luck, data):
    """With some whole words, cells or lines changed, and sometimes the bytes too."""
    for _ in range(luck.choice([1, 1, 2, 4])):
        words, lines = list(re.finditer(rb"[\w.:/+-]+", data)), data.splitlines(keepends=True)
        if not words:
            break
        word, line = luck.choice(words), luck.randrange(len(lines))
        match luck.randrange(8):
            case 0:
                data = b"".join([*lines[:line], *lines[line + luck.choice([1, 1, len(lines)]) :]])
            case 1:
                data = b"".join([*lines[:line], luck.choice(lines), *lines[line:]])
            case 2:
                data = data.replace(word[0], luck.choice(WORDS + TEXT_WORDS))
            case 3:
                data = mutated(luck, data)
            case _:
                other = luck.choice(words)[0] if luck.random() < 0.2 else luck.choice(WORDS + TEXT_WORDS)
                data = data[: word.start()] + other + data[word.end() :]
    return data


def mutated_json(luck, data):
    if luck.random() < 0.3:
        return mutated_text(luck, data)
    return json.dumps(mutated_value(luck, json.loads(data)), default=str).encode()
