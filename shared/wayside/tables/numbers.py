"""Read numbers with either decimal mark and any grouping of thousands."""

import math
import re
from collections.abc import Callable, Iterable

from wayside.tables.dates import Ambiguous

# The range of a 32-bit number, whose top some loggers write for "none". Beyond it products and quotients overflow, so a
# larger number is refused and a smaller one is zero.
SMALLEST, LARGEST = 1e-38, 3.402824e38
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(\D|$))")


def looks_numeric(value: str) -> bool:
    return _NUMBER.fullmatch(_SPACED.sub("", value)) is not None


def decimal_mark(values: Iterable[str]) -> str | None:
    """The decimal mark, if some number can be read in only one way."""
    for value in values:
        if ("," in value or "." in value) and _NUMBER.fullmatch(value := _SPACED.sub("", value)):
            last = max(",.", key=value.rfind)
            if not _GROUPED[last].fullmatch(value):
                if value.count(last) == 1:
                    return last
            elif value.count(last) > 1:
                return "." if last == "," else ","
    return None


def number_parser(decimal: str | None) -> Callable[[str], float]:
    """With no decimal mark known, only whole numbers are read. It raises ValueError with the rest of a sentence."""
    group = "," if decimal == "." else "."

    def parse(value: str) -> float:
        if decimal == "." and "_" not in value:
            try:
                if math.isfinite(number := float(value)):
                    return number
            except ValueError:
                pass
        value = _SPACED.sub("", value).replace("\u2212", "-")
        if not _NUMBER.fullmatch(value):
            raise ValueError("is not a number")
        if decimal is None and not value.lstrip("+-").isdigit():
            raise Ambiguous("could hold a decimal mark or a thousands separator; give --decimal . or --decimal ,")
        whole, _, fraction = value.partition(decimal or ",")
        if (group in whole and not _GROUPED[group].fullmatch(whole)) or "." in fraction or "," in fraction:
            raise ValueError(f"does not use {decimal!r} as its decimal mark, as the other values do")
        if not math.isfinite(number := float(whole.replace(group, "") + ("." + fraction if fraction else ""))):
            raise ValueError("is too large")
        return number

    return parse
