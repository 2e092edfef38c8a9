"""Read a table for any file command: say which columns are wanted, and get their values.

    table = read_table(path, [Text("id"), Time("time"), Number("speed_kmh", allow_empty=True)], options)

A value with two meanings stops the command with its file, line, column and the option that settles it. A row with a
wrong value is skipped and named, unless there are many.
"""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from wayside.errors import WaysideError
from wayside.tables import dates, sources, units
from wayside.tables.cells import Block, Cells, split
from wayside.tables.columns import Column, NumberList, Spelling, Text
from wayside.tables.header import MAX_TITLE_LINES, Header, Heading, NoHeader, find_header, key_of, split_line
from wayside.tables.numbers import decimal_mark
from wayside.tables.read_options import ReadOptions
from wayside.tables.skipped import MAX_BAD_SHARE, Skipped
from wayside.tables.table import Table, Values
from wayside.tables.telling import warn
from wayside.tables.text import Progress
from wayside.tables.times import Time

# A table that is read whole takes about 100 bytes a row, and the commands that need it whole take much more.
MAX_ROWS = 20_000_000
TOTALS = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean)\b[^\d]{0,20}", re.IGNORECASE)


def read_table(path: Path, columns: Sequence[Column], options: ReadOptions | None = None, skip: bool = True) -> Table:
    """The whole file. Without `skip` one bad row stops it, as suits a list on which every row matters."""
    parts, rows = [], 0
    for part in read_parts(path, columns, options, skip):
        parts.append(part)
        if (rows := rows + len(part)) > MAX_ROWS:
            raise WaysideError(f"has over {MAX_ROWS:,} rows; split it", path)
    table = Table.joined(parts)
    for column in columns:
        if isinstance(column, Text) and column.unique:
            first_rows: dict[str, int] = {}
            for row, value in enumerate(table.text(column.name)):
                if first_rows.setdefault(value, row) != row:
                    raise table.error(row, f"{column.name} {value[:40]!r} stands twice")
    return table


def read_parts(
    path: Path, columns: Sequence[Column], options: ReadOptions | None = None, skip: bool = True
) -> Iterator[Table]:
    """The file in one or more parts of bounded size."""

    def missing_from(header: Header) -> list[str]:
        return [each.name for each in columns if not each.optional and not header.find(each.name, each.aliases)]

    file = TableFile(path, options or ReadOptions(), missing_from, MAX_BAD_SHARE if skip else 0.0)
    yield from file.parts({column: file.header.find(column.name, column.aliases) for column in columns})
    for message in file.skipped.messages():
        warn(message)


class TableFile:
    """An open table, for a reader that looks at the `header` before it chooses columns."""

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        missing_from: Callable[[Header], list[str]],
        allowed_share: float = MAX_BAD_SHARE,
        progress: Progress | None = None,
    ) -> None:
        self.path, self._options, self.skipped = path, options, Skipped(path, allowed_share)
        self.rows = 0
        self.spellings: dict[str, Spelling] = {}
        self._sheets = sources.sheets(path, options, progress)
        self.header, self._blocks = self._find_header(missing_from)
        self._block = Block({}, np.zeros(0, np.int64), [])
        if self.header.has_units_row:
            self.skipped.harmless["units row"] += 1

    def _find_header(self, missing_from: Callable[[Header], list[str]]) -> tuple[Header, Iterator[str]]:
        failures = []
        for blocks in self._sheets:
            top = ""
            while top.count("\n") <= MAX_TITLE_LINES and (block := next(blocks, "")):
                top += block
            if top.strip():
                if not isinstance(header := find_header(top, self._options, missing_from), NoHeader):
                    return header, chain([top.split("\n", header.line)[-1]], blocks)
                failures.append(header)
        if not failures:
            raise WaysideError("is empty", self.path)
        missing, line = min(failures, key=lambda failure: len(failure.missing))
        names = ", ".join(next(iter(self._options.names_for(name)), name) for name in missing)
        advice = f"give --column {missing[0].split()[0]}=NAME, or --header if the file has none"
        raise WaysideError(f"no column named {names}; add it or {advice}", self.path, line)

    def parts(self, columns: Mapping[Column, list[Heading]]) -> Iterator[Table]:
        """Read each column from its headings. There is at least one part."""
        columns = {column: self._prepare(column, headings) for column, headings in columns.items()}
        places = [heading.place for headings in columns.values() for heading in headings]
        first_line = self.header.line + 1
        for text in self._blocks:
            self._block = split(text, self.header.delimiter, len(self.header.headings), places)
            table = self._convert(columns, text, first_line)
            self.skipped.check(self.rows, finished=False)
            yield table
            first_line += text.count("\n")
        self.skipped.check(self.rows)

    def _prepare(self, column: Column, headings: list[Heading]) -> list[Heading]:
        """Settle the column's unit, and return its headings with that of the date before a time's."""
        quantity = column.quantity or column.name
        for heading in headings:
            if self.header.stands_twice(heading):
                raise WaysideError(f"two columns are named {heading.key}", self.path, self.header.line)
        if not headings and isinstance(column, NumberList | Time) and (names := self._options.names_for(quantity)):
            warn(f"{self.path}: no column named {names[0]}")
        factors, unit = units.factors_for(quantity), headings[-1].unit if headings else None
        if (given := self._options.units.get(quantity)) is not None and (unit := units.known(given)) not in factors:
            raise WaysideError(f"{quantity} cannot be in {given}; it takes {', '.join(factors) or 'no unit'}")
        self.spellings[column.name] = Spelling(
            self._options, unit if unit in factors else None, self._decimal_elsewhere, lambda: self._order_elsewhere
        )
        if isinstance(column, Time) and len(headings) == 1:
            return [each for each in self.header.find("date", Time.DATE_NAMES) if each != headings[0]] + headings
        return headings

    def _convert(self, columns: Mapping[Column, list[Heading]], text: str, first_line: int) -> Table:
        block = self._block
        causes: dict[int, tuple[str, bool]] = {line: (cause, False) for line, cause in block.broken}
        sound, values = ~self._blank_rows(), {}
        self.rows += int(sound.sum()) + len(block.broken)
        for column, headings in columns.items():
            pieces = [block.columns[heading.place] for heading in headings]
            pieces = pieces or [Cells([""], np.zeros(len(block.lines), np.int32))]
            cells = functools.reduce(lambda left, right: left.joined(right, column.JOIN), pieces)
            distinct, failures = column.parse(cells.values, self.spellings[column.name])
            values[column.name] = Values(distinct, cells.codes)
            for row in np.flatnonzero(sound & np.isin(cells.codes, list(failures))) if failures else ():
                error, cell = failures[cells.codes[row]], " ".join(cells.values[cells.codes[row]].split())
                shown = f" {cell[:40].encode(errors='replace').decode()!r}" if cell else ""
                causes[block.lines[row]] = f"{column.name}{shown} {error}", isinstance(error, dates.Ambiguous)
                sound[row] = False
        if causes:
            self._skip(causes, text.split("\n"), first_line)
        if not sound.all():
            values = {name: Values(distinct, codes[sound]) for name, (distinct, codes) in values.items()}
        present = {column.name for column, headings in columns.items() if headings}
        return Table(self.path, values, present, block.lines[sound] + first_line)

    def _blank_rows(self) -> np.ndarray:
        blank = np.ones(len(self._block.lines), bool)
        for cells in self._block.columns.values():
            if blank.any():
                blank &= np.array([not value.strip() for value in cells.values], bool)[cells.codes]
        return blank

    def _skip(self, causes: dict[int, tuple[str, bool]], lines: list[str], first_line: int) -> None:
        """`causes` holds, by line of the block, what is wrong and whether an option would settle it."""
        keys = [heading.key for heading in self.header.headings]
        for line, (cause, ambiguous) in sorted(causes.items()):
            cells = [cell.strip() for cell in split_line(lines[line], self.header.delimiter)]
            if [*map(key_of, cells)] == keys:
                self.rows -= 1
            elif any(map(TOTALS.fullmatch, cells[:3])):
                self.skipped.harmless["totals row"] += 1
            elif ambiguous:
                raise WaysideError(cause, self.path, first_line + int(line))
            else:
                self.skipped.add(first_line + int(line), cause)

    def _decimal_elsewhere(self, words: Iterable[str]) -> str | None:
        """For a column whose own values, such as 1,234, do not settle it."""
        if not any("," in word or "." in word for word in words):
            return "."
        nearby = (word for cells in self._block.columns.values() for v in cells.values[:500] for word in v.split())
        if (elsewhere := decimal_mark(nearby)) is not None:
            return elsewhere
        return None if self.header.delimiter == ";" or any("," in word for word in words) else "."

    @functools.cached_property
    def _order_elsewhere(self) -> dates.DateOrder | None:
        """Whether day or month comes first, from a date further down the file."""
        return dates.infer_order(block for sheet in sources.sheets(self.path, self._options) for block in sheet)
