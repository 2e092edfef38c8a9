"""What a user can say about detector and station files, on the command line or in a file kept for next time."""

import functools
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import click
import msgspec

from wayside.errors import WaysideError
from wayside.tables.dates import parse_timezone
from wayside.tables.options import Command, InputFile, NamedFile, split_pairs, table_options
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.text import read_text
from wayside.whole_files import (
    write_whole,
)


class DetectorOptions(ReadOptions, frozen=True, kw_only=True):
    stamps: Literal["start", "end"] | None = None
    interval_s: Annotated[float, msgspec.Meta(ge=1, le=86_400)] | None = None
    site: str | None = None
    detector_map: str | None = None
    positions_fall: bool = False
    # By a column's name in the file, the values that mark a row as faulty.
    faulty: dict[str, list[str]] = {}
    unchecked: bool = False

    def updated(self, changes: dict[str, Any]) -> "DetectorOptions":
        """These options with others on top. Tables such as `columns` are merged."""
        merged = {k: getattr(self, k) | v if isinstance(v, dict) else v for k, v in changes.items()}
        return msgspec.structs.replace(self, **merged)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in msgspec.structs.asdict(self).items() if value}

    def for_lists(self) -> ReadOptions:
        """For the station list and the detector map, which have headers and sheets of their own."""
        return ReadOptions(columns=self.columns, units=self.units, encoding=self.encoding, decimal=self.decimal)


def load_options(path: Path) -> DetectorOptions:
    """A path in the file is relative to it."""
    try:
        values = tomllib.loads(read_text(path))
        if "date" in values:
            values["date"] = str(values["date"])
        options = msgspec.convert(values, DetectorOptions)
        parse_timezone(options.timezone or "UTC")
    except (ValueError, msgspec.ValidationError) as error:
        raise WaysideError(f"is not a file of options: {error}", path) from None
    return options.updated({"detector_map": str(path.parent / options.detector_map)} if options.detector_map else {})


def save_options(options: DetectorOptions, path: Path) -> None:
    values = options.given()
    if options.detector_map:
        values["detector_map"] = str(Path(options.detector_map).absolute())
    toml = functools.partial(json.dumps, ensure_ascii=False)  # JSON's strings, numbers and lists are also TOML's
    lines = [f"{name} = {toml(value)}" for name, value in values.items() if not isinstance(value, dict)]
    for name, table in values.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(f"{toml(key)} = {toml(value)}" for key, value in table.items())]
    write_whole(path, "\n".join(lines).lstrip() + "\n")


class DetectorKeywords(ReadKeywords, total=False):
    """DetectorOptions, as the keywords of a public function. `options` is a file of them, which the others overrule."""

    stamps: Literal["start", "end"] | None
    interval_s: float | None
    site: str | None
    detector_map: str | Path | None
    positions_fall: bool
    faulty: Mapping[str, list[str]]
    unchecked: bool
    speed_unit: Literal["kmh", "mph"] | None
    occupancy_unit: Literal["pct", "fraction"] | None
    position_unit: Literal["km", "mi"] | None
    options: str | Path | None


def detector_options_of(keywords: Mapping[str, Any]) -> DetectorOptions:
    given = dict(keywords)
    short = {column: unit for column, name in _UNIT_OPTIONS.items() if (unit := given.pop(name, None))}
    given |= {"units": {**given.get("units", {}), **short}, "detector_map": str(given.get("detector_map") or "")}
    saved = load_options(Path(file)) if (file := given.pop("options", None)) else DetectorOptions()
    return saved.updated(checked(given, DetectorOptions).given())


# Short ways to write --unit, by our name for the column.
_UNIT_OPTIONS = {"speed_kmh": "speed_unit", "occupancy_pct": "occupancy_unit", "position_km": "position_unit"}
_OPTIONS = [
    click.option("--stamps", type=click.Choice(["start", "end"]), help="Which end of an interval its time marks."),
    click.option(
        "--interval",
        "interval_s",
        type=click.FloatRange(1, 86_400),
        metavar="SECONDS",
        help="The length of an interval.  [default: the usual time between rows]",
    ),
    click.option("--site", metavar="NAME", help="The station of a file that has no station column."),
    click.option(
        "--detector-map", type=InputFile, help="Table of detector, station and [lane], if rows are detectors."
    ),
    click.option("--speed-unit", type=click.Choice(["kmh", "mph"])),
    click.option("--occupancy-unit", type=click.Choice(["pct", "fraction"])),
    click.option("--position-unit", type=click.Choice(["km", "mi"])),
    click.option("--positions-fall", is_flag=True, help="Traffic runs towards lower positions; results negate them."),
    click.option(
        "--faulty",
        multiple=True,
        metavar="COLUMN=VALUE,...",
        callback=lambda *given: {name: ",".join(each).split(",") for name, each in split_pairs(*given).items()},
        help="Rows with one of these values hold no measurement, such as status=4,5.",
    ),
    click.option("--unchecked", is_flag=True, help="Read values that contradict each other, as they stand."),
    click.option("--options", type=InputFile, metavar="FILE.toml", help="Take options from this file."),
    click.option(
        "--save-options",
        "save_to",
        type=NamedFile(is_output=True, updates="options"),
        metavar="FILE.toml",
        help="Keep them for next time.",
    ),
]


def detector_options(command: Command) -> Command:
    """Add the options for tables and for detector files. The command receives them as `reading: DetectorKeywords`."""

    @functools.wraps(command)
    def with_reading(*, reading: ReadKeywords, save_to: Path | None, **values: Any) -> None:
        given = {name: values.pop(name) for name in DetectorKeywords.__annotations__ if name not in reading} | reading
        command(reading=given, **values)
        if save_to is not None:
            save_options(detector_options_of(given), save_to)

    for option in reversed(_OPTIONS):
        option(with_reading)
    return table_options(with_reading)
