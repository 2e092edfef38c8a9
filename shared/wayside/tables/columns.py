"""The kinds of column that a command can ask a table for, and how the cells of each become values."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from wayside.tables import units
from wayside.tables.dates import Ambiguous, DateOrder
from wayside.tables.numbers import LARGEST, SMALLEST, decimal_mark, number_parser
from wayside.tables.read_options import ReadOptions
from wayside.tables.text import is_undecoded

EMPTY = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"})
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")

# A value for each distinct cell, and by its place what is wrong with each cell that has none.
Parsed = tuple[NDArray[Any], dict[int, ValueError]]


@dataclass
class Spelling:
    """How one column of one file writes its values, as far as the user has said or the file has shown."""

    options: ReadOptions
    unit: str | None
    # What the file's other cells show, for a column whose own do not settle it.
    decimal_elsewhere: Callable[[Iterable[str]], str | None]
    order_elsewhere: Callable[[], DateOrder | None]
    decimal: str | None = None
    date_order: DateOrder | None = None
    units_in_cells: set[str] = field(default_factory=set)

    def decimal_of(self, words: Sequence[str]) -> str | None:
        self.decimal = self.options.decimal or self.decimal or decimal_mark(words)
        return self.decimal or self.decimal_elsewhere(words)


@dataclass(frozen=True)
class Column:
    """A column that a command reads, by our `name`. One that is `optional` may be absent, and then reads as empty."""

    # Between the cells of several columns that are read as one.
    JOIN: ClassVar[str] = " "

    name: str
    _: KW_ONLY
    optional: bool = False
    allow_empty: bool = False
    aliases: tuple[str, ...] = ()
    # The column whose units it takes, if not its own: each lane's speed is a `speed_kmh`.
    quantity: str = ""

    @property
    def may_be_empty(self) -> bool:
        return self.allow_empty or self.optional

    def parse(self, cells: list[str], spelling: Spelling) -> Parsed:
        raise NotImplementedError


def plain_digits(cells: list[str]) -> list[str]:
    """With the wide digits and marks of East Asian keyboards made plain ones."""
    return cells if "".join(cells).isascii() else [unicodedata.normalize("NFKC", cell) for cell in cells]


def parse_each(cells: list[str], parse: Callable[[str], Any], results: NDArray[Any]) -> Parsed:
    failures = {}
    for place, cell in enumerate(cells):
        try:
            results[place] = parse(cell.strip())
        except ValueError as error:
            failures[place] = error
    return results, failures


@dataclass(frozen=True, kw_only=True)
class Text(Column):
    JOIN = "-"

    unique: bool = False

    def parse(self, cells: list[str], spelling: Spelling) -> Parsed:
        def check(cell: str) -> str:
            if is_undecoded(cell):
                raise Ambiguous("is not UTF-8; give --encoding, such as cp1252")
            if not cell and not self.may_be_empty:
                raise ValueError("is empty")
            if self.unique and cell.lower() in ("total", "totals", "grand total"):
                raise ValueError("is the label of a totals row")
            # A lane or an id typed in wide digits is the same number.
            return unicodedata.normalize("NFKC", cell) if cell.isdecimal() else cell

        return parse_each(cells, check, np.full(len(cells), "", object))


@dataclass(frozen=True, kw_only=True)
class Number(Column):
    """In the unit that our name ends in. An empty cell, where allowed, is NaN; so is any wrong one if `lenient`."""

    least: float = -LARGEST
    most: float = LARGEST
    lenient: bool = False

    def parse(self, cells: list[str], spelling: Spelling) -> Parsed:
        cells = plain_digits(cells)
        if (plain := self._parse_plain(cells, spelling)) is not None:
            return plain, {}
        number_of = self._parser(cells, spelling)

        def convert(cell: str) -> float:
            if cell.lower() not in EMPTY:
                return number_of(cell)
            if self.may_be_empty:
                return math.nan
            raise ValueError("is empty")

        numbers, failures = parse_each(cells, convert, np.full(len(cells), math.nan))
        return numbers, {} if self.lenient else failures

    def _parse_plain(self, cells: list[str], spelling: Spelling) -> NDArray[np.float64] | None:
        """All at once, if every cell is a sound number as Python writes them."""
        joined = "".join(cells)
        if _NOT_PLAIN.search(joined) or ("." in joined and spelling.decimal_of(cells) != "."):
            return None
        try:
            numbers = np.array([cell or "nan" for cell in cells] if self.may_be_empty else cells, float)
        except ValueError:
            return None
        with np.errstate(over="ignore"):
            numbers *= units.factors_for(self.quantity or self.name).get(spelling.unit or "", 1)
        numbers[np.abs(numbers) < SMALLEST] = 0.0
        return None if ((numbers < self.least) | (numbers > self.most)).any() else numbers

    def _parser(self, words: list[str], spelling: Spelling) -> Callable[[str], float]:
        factors = units.factors_for(self.quantity or self.name)
        parse = number_parser(spelling.decimal_of([units.split_cell(word.strip())[0] for word in words]))

        def number_of(word: str) -> float:
            digits, unit = (word, None) if word[-1].isdigit() else units.split_cell(word)
            if unit is not None:
                if unit not in factors:
                    raise ValueError("is not a number, or has the unit of something else")
                spelling.units_in_cells.add(unit)
            number = parse(digits) * factors.get(unit or spelling.unit or "", 1)
            number = number if abs(number) >= SMALLEST else 0.0
            if not self.least <= number <= self.most:
                raise ValueError(f"is below {self.least:g}" if number < self.least else f"is above {self.most:g}")
            return number

        return number_of


@dataclass(frozen=True, kw_only=True)
class NumberList(Number):
    """Numbers with spaces between them, or in numbered columns, of which the unused ones are empty or 0."""

    JOIN = "\x1f"

    def parse(self, cells: list[str], spelling: Spelling) -> Parsed:
        cells = plain_digits(cells)
        number_of = self._parser([word for cell in cells for word in cell.split()], spelling)

        def convert(cell: str) -> NDArray[np.float64]:
            words = cell.split()
            while words and words[-1].lower() in EMPTY:
                words.pop()
            numbers = np.array([*map(number_of, words)], float)
            return np.trim_zeros(numbers, "b") if side_by_side else numbers

        side_by_side = any(self.JOIN in cell for cell in cells[:1])
        return parse_each(cells, convert, np.empty(len(cells), object))
