"""Command-line options that several commands share, so that each is spelled one way."""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import click

from wayside.errors import WaysideError
from wayside.tables import dates
from wayside.tables.dates import parse_timezone
from wayside.tables.read_options import ReadOptions
from wayside.whole_files import (
    NAMED_FILES,
    is_stream,
    refuse_database,
)

Command = Callable[..., None]


class NamedFile(click.Path):
    """A file that a command reads or writes. An output that the command is also given as something else is refused.

    Only an output that `is_database` may be one. `updates` is the parameter whose file an output may replace.
    """

    def __init__(self, is_output: bool, is_database: bool = False, updates: str | None = None) -> None:
        super().__init__(exists=not is_output, dir_okay=False, writable=is_output, path_type=Path)
        self._is_database, self._updates = is_database, updates

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = cast(Path, super().convert(value, param, ctx))
        if param is None or ctx is None or is_stream(path):
            return path
        named: list[tuple[NamedFile, click.Parameter, Path]] = ctx.meta.setdefault(NAMED_FILES, [])
        for kind, other, other_path in named:
            may_share = other is param or self._updates == other.name or kind._updates == param.name
            if (self.writable or kind.writable) and not may_share and _is_same_file(path, other_path):
                both = f"{other.get_error_hint(ctx)} and {param.get_error_hint(ctx)}"
                raise WaysideError(f"is given as both {both}, and is not written over; choose another name", path)
        if self.writable and not self._is_database:
            refuse_database(path)
        named.append((self, param, path))
        return path


def _is_same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else os.path.realpath(one) == os.path.realpath(other)


InputFile, OutputFile = NamedFile(is_output=False), NamedFile(is_output=True)
OutputDatabase = NamedFile(is_output=True, is_database=True)


def _check_timezone(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        return None if name is None else parse_timezone(name).key
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def split_pairs(_: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    """Repeated NAME=VALUE options, as the values of each name."""
    values: dict[str, list[str]] = {}
    for name, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise click.BadParameter(f"write {parameter.metavar}")
        values.setdefault(name.strip(), []).append(value)
    return values


timezone_option = click.option(
    "--timezone", metavar="ZONE", callback=_check_timezone, help="Zone of times that give none.  [default: UTC]"
)
date_order_option = click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Order in dates such as 01/02/2024."
)
repeated_hour_option = click.option(
    "--repeated-hour", type=click.Choice(["first", "second"]), help="Which of the autumn hour's two passes is meant."
)
out_option = click.option("--out", type=OutputFile, help="Write the CSV here.  [default: standard output]")
plot_option = click.option("--plot", type=OutputFile, metavar="FILE.png", help="Also draw the result.")


def span_options(command: Command) -> Command:
    """Add --from, --to and --timezone. The command receives `start` and `end` in epoch seconds, and `timezone`."""

    @click.option("--from", "start", metavar="TIME", help="Epoch seconds or ISO 8601.")
    @click.option("--to", "end", metavar="TIME", help="Up to, not including.")
    @timezone_option
    @functools.wraps(command)
    def with_span(*, start: str | None, end: str | None, timezone: str | None, **values: Any) -> None:
        zone = timezone or "UTC"
        command(start=_time(start, zone, -math.inf), end=_time(end, zone, math.inf), timezone=zone, **values)

    return with_span


def _time(text: str | None, timezone: str, default: float) -> float:
    try:
        if text is None or text.replace(".", "", 1).isdigit():
            return default if text is None else float(text)
        return dates.to_epoch(dates.parse_date(text), parse_timezone(timezone))
    except dates.Ambiguous:
        raise WaysideError(f"the time {text!r} has two meanings; write it as 2026-03-02T07:10+01:00") from None
    except ValueError as error:
        raise WaysideError(f"the time {text!r} {error}") from None


_TABLE_OPTIONS = [
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="OURS=THEIRS",
        callback=split_pairs,
        help="Use a column with another name. * stands for a number, and A+B joins two columns.",
    ),
    click.option(
        "--unit",
        "units",
        multiple=True,
        metavar="OURS=UNIT",
        callback=lambda *given: {name: values[-1] for name, values in split_pairs(*given).items()},
        help="A column's unit, such as count=veh/h, axle_kg=kN, time=hours or time=days.",
    ),
    click.option("--header", metavar="NAME,NAME,...", help="The columns of a file that has no header."),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet.  [default: the first with the columns]"),
    click.option("--date", metavar="YYYY-MM-DD", help="The day of times that give none."),
    click.option("--encoding", help="Code page of files that are not Unicode, such as cp1252."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark, where a file does not show it."),
    date_order_option,
    timezone_option,
    repeated_hour_option,
]


def table_options(command: Command) -> Command:
    """Add the options that settle how tables are read. The command receives them as `reading: ReadKeywords`."""

    @functools.wraps(command)
    def with_reading(**values: Any) -> None:
        chosen = {name: values.pop(name) for name in ReadOptions.__struct_fields__}
        command(reading=chosen, **values)

    for option in reversed(_TABLE_OPTIONS):
        option(with_reading)
    return with_reading
