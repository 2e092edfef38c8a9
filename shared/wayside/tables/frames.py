"""Tables as Python holds them: pandas, Polars and Arrow go in, and results come out as the kind that was given.

A table in memory is read by way of a temporary Parquet file, so by the very rules that a file is. pandas and Polars are
never imported unless the caller has asked for them.
"""

import importlib
import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path, PosixPath
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeAlias, get_args

from wayside.errors import WaysideError, check_choice
from wayside.tables.csv_files import write_table
from wayside.tables.telling import printing


class InMemory(Protocol):
    """A pandas, Polars or Arrow table, or any other with Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
TableLike: TypeAlias = FilePath | InMemory
# The kind of a result. `rows` is what the commands ask for: a PlainTable, with warnings and summaries printed.
Returns: TypeAlias = Literal["arrow", "pandas", "polars", "rows"]
# A table of the kind that `returns` names.
Result: TypeAlias = Any


class PlainTable(NamedTuple):
    """`columns` gives each one's type, or None to go by its values. `rows` may be read only once."""

    columns: Mapping[str, type | None]
    rows: Iterable[Sequence[Any]]

    def write_csv(self, out: Path | None) -> None:
        write_table(out, list(self.columns), self.rows)


class _Staged(PosixPath):
    """A temporary file that messages call by its argument's name."""

    def __fspath__(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return self.name


class Call(ExitStack):
    """One call of a public function: it turns the tables that were given into paths, and rows into its result."""

    def __init__(self, returns: Returns | None) -> None:
        super().__init__()
        if returns is not None:
            check_choice("returns", returns, get_args(Returns))
        self._returns, self._schemas = returns, dict[str, Any]()

    def __enter__(self) -> Self:
        self.enter_context(printing(self._returns == "rows"))
        return self

    def path(self, table: TableLike, name: str) -> Path:
        """A file that holds the table, until the call ends. The first table in memory sets the kind of the result."""
        if isinstance(table, str | os.PathLike):
            if not (path := Path(table)).exists():
                raise WaysideError("does not exist", path)
            return path
        import pyarrow
        import pyarrow.parquet

        library = type(table).__module__.partition(".")[0]
        self._returns = self._returns or (
            "pandas" if library == "pandas" else "polars" if library == "polars" else "arrow"
        )
        path = _Staged(self.enter_context(tempfile.TemporaryDirectory()), name)
        try:
            arrow = table.to_arrow() if hasattr(table, "to_arrow") else pyarrow.table(table)
            pyarrow.parquet.write_table(arrow, os.fspath(path))
        except (pyarrow.ArrowException, TypeError, ValueError) as error:
            raise WaysideError(
                f"is not a path, or a pandas, Polars or Arrow table that can be read: {error}", name
            ) from None
        self._schemas[name] = arrow.schema
        return path

    def optional_path(self, table: TableLike | None, name: str) -> Path | None:
        return None if table is None else self.path(table, name)

    def result(self, columns: Mapping[str, type | None], rows: Iterable[Sequence[Any]], **ids: str) -> Result:
        """The rows as the caller wants them. NaN becomes null.

        `ids` says where a column's values were given, as `up_id="up.id"`. If they were integers there, they are again.
        """
        if self._returns == "rows":
            return PlainTable(columns, rows)
        import pyarrow

        types: dict[type | None, Any] = {
            int: pyarrow.int64(),
            float: pyarrow.float64(),
            str: pyarrow.string(),
            None: None,
        }
        by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
        arrays = {}
        for (name, kind), values in zip(columns.items(), by_column, strict=True):
            kind = int if name in ids and self._held_integers(*ids[name].split(".")) else kind
            arrays[name] = pyarrow.array([_plain(value, kind) for value in values], types[kind])
        return self._as_asked(pyarrow.table(arrays))

    def _held_integers(self, table: str, column: str) -> bool:
        schema = self._schemas.get(table)
        return schema is not None and column in schema.names and "int" in str(schema.field(column).type)[:4]

    def _as_asked(self, table: Any) -> Result:
        if self._returns in (None, "arrow"):
            return table
        try:
            library = importlib.import_module(str(self._returns))
        except ModuleNotFoundError:
            raise WaysideError(f"{self._returns} is not installed") from None
        return table.to_pandas() if self._returns == "pandas" else library.from_arrow(table)


def _plain(value: Any, kind: type | None) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    return value if kind is None else kind(value)


def optional(path: FilePath | None) -> Path | None:
    return None if path is None else Path(path)
