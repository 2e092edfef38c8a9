"""Write the CSV of the file commands."""

import csv
import io
import math
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from wayside.whole_files import whole_text


def write_table(out: Path | None, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV to a file or standard output. None and NaN are empty, and floats have at most four decimals."""
    if out is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with nullcontext(sys.stdout) if out is None else whole_text(out) as file:
        write_rows(file, columns, rows)


def write_rows(file: TextIO, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, float | np.floating):
            return "" if math.isnan(value) else f"{round(float(value), 4) + 0.0:.4f}".rstrip("0").rstrip(".")
        return value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(value) for value in row] for row in rows)
