"""Open a CSV file, a workbook or a Parquet file as blocks of delimited text, so that all are read by the same rules.

A row of a sheet is a line, and a Parquet file's column names are its first line.
"""

import csv
import functools
import io
import operator
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from wayside.errors import WaysideError
from wayside.tables.read_options import ReadOptions
from wayside.tables.text import BLOCK_BYTES, Progress, byte_blocks, decode

# Far beyond any row of numbers; without a limit, a file with no line ends would be held whole.
MAX_LINE_BYTES = 4 * BLOCK_BYTES
# A workbook's shared text is held in memory. A full sheet of a million rows unpacks to about half of this.
MAX_WORKBOOK_BYTES = 1024**3
ROWS_A_BLOCK = 20_000
# As many as an old workbook could have.
USUAL_COLUMNS = 256


def sheets(path: Path, options: ReadOptions, progress: Progress | None = None) -> Iterator[Iterator[str]]:
    """Each table in the file, as blocks of whole lines. Only a workbook has more than one."""
    blocks = byte_blocks(path, progress)
    first = next(blocks, b"")
    if first.startswith(b"PK\x03\x04"):
        yield from _workbook(path, options.sheet)
    elif first.startswith(b"PAR1"):
        yield _parquet(path)
    elif first.startswith(b"\xd0\xcf\x11\xe0"):
        raise WaysideError("is an Excel workbook of the old kind; save it as .xlsx or CSV", path)
    else:
        yield _whole_lines(decode(chain([first], blocks), path, options.encoding), path)


def _whole_lines(pieces: Iterator[str], path: Path) -> Iterator[str]:
    """Cut at line ends, and outside quotes where that is possible."""
    rest = ""
    for piece in pieces:
        text = rest + piece
        end = cut = text.rfind("\n") + 1
        if text.count('"', 0, end) % 2:
            cut = text.rfind("\n", 0, text.rfind('"', 0, end)) + 1
            if text.count('"', 0, cut) % 2 or end - cut > csv.field_size_limit():
                cut = end  # a stray quote
        if len(rest := text[cut:]) > MAX_LINE_BYTES:
            raise WaysideError(f"has a line of over {MAX_LINE_BYTES // 2**20} MiB, so it is not a table", path)
        if cut:
            yield text[:cut]
    if rest:
        yield rest if rest.endswith("\n") else rest + "\n"


def _workbook(path: Path, wanted: str | None) -> Iterator[Iterator[str]]:
    import openpyxl  # with defusedxml installed, it refuses XML entities

    with path.open("rb") as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK_BYTES:
                raise WaysideError(f"unpacks to over {MAX_WORKBOOK_BYTES // 2**30} GiB; save it as CSV", path)
            with warnings.catch_warnings(action="ignore"):  # about styles
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except WaysideError:
            raise
        except Exception:  # openpyxl lets through whatever a damaged part raises
            raise WaysideError("is a zip archive or a damaged Excel workbook; unzip it or save as CSV", path) from None
        if wanted is not None and wanted not in workbook.sheetnames:
            raise WaysideError(f"has no sheet {wanted!r}, only {', '.join(workbook.sheetnames)}", path)
        for sheet in workbook.worksheets:
            if wanted in (None, sheet.title):
                yield _sheet(sheet, path)


def _sheet(sheet: Any, path: Path) -> Iterator[str]:
    sheet.reset_dimensions()  # some writers state them wrongly
    try:
        rows = sheet.iter_rows()
        while block := [[_cell_text(cell) for cell in _as_far_as_filled(row)] for row in islice(rows, ROWS_A_BLOCK)]:
            yield _as_csv(block)
    except Exception as error:
        raise WaysideError(f"is a damaged Excel workbook: {error}", path) from None


def _as_far_as_filled(row: Sequence[Any]) -> Sequence[Any]:
    """A format in a far column makes a row of thousands of empty cells. A table of any usual width is left as it is."""
    from openpyxl.cell.read_only import EMPTY_CELL

    if len(row) <= USUAL_COLUMNS:
        return row
    present = filter(functools.partial(operator.is_not, EMPTY_CELL), row)
    return row[: max((cell.column for cell in present if cell.value is not None), default=0)]


def _cell_text(cell: Any) -> str:
    """The cell as it is shown: a share formatted as per cent is written so."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{cell.value * 100:.12g}%"
    return _text(cell.value)


def _parquet(path: Path) -> Iterator[str]:
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as opened:
            file = pyarrow.parquet.ParquetFile(opened)
            yield _as_csv([file.schema_arrow.names])
            for batch in file.iter_batches(ROWS_A_BLOCK):
                yield _as_csv([[*map(_text, row)] for row in zip(*(c.to_pylist() for c in batch), strict=True)])
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise WaysideError(f"is a damaged Parquet file: {error}", path) from None


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, list):
        return " ".join(map(_text, value))
    return "" if value is None else " ".join(str(value).splitlines())


def _as_csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
