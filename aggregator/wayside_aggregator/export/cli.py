"""`wayside export`."""

import getpass
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import click

from wayside.config.toml_files import suggestion
from wayside.errors import WaysideError
from wayside.tables.csv_files import write_table
from wayside.tables.dates import parse_timezone
from wayside.tables.options import InputFile, OutputFile, span_options
from wayside.tables.telling import warn
from wayside.whole_files import whole_text
from wayside_aggregator.export import agencies, inputs
from wayside_aggregator.export.selection import Selection
from wayside_aggregator.reports.datex import COUNTRIES
from wayside_aggregator.storage.reader import Reader

INPUTS: dict[str, Callable[[Selection], inputs.Rows]] = {
    "detectors": inputs.detectors,
    "stations": inputs.stations,
    "vehicles": inputs.vehicles,
    "trucks": inputs.trucks,
    "reads": inputs.reads,
    "sensors": inputs.sensors,
    "tracks": inputs.tracks,
    "routes": inputs.routes,
}
FORMATS = ("geojson", "datex", "datex-sites", "pems", "fhwa")


@click.command()
@click.argument("database", metavar="FILE.db", type=InputFile)
@click.argument("what")
@click.option("--site", help="Only this site.")
@click.option("--direction", type=int, help="Only this direction.")
@click.option("--road", help="Only this road.")
@span_options
@click.option("--pseudonyms", is_flag=True, help="Include a table's pseudonyms. The look is logged.")
@click.option("--station", help="For pems and fhwa: the agency's id for the site.")
@click.option("--state", default=0, type=click.IntRange(0, 99), help="For fhwa: the state's FIPS code.")
@click.option(
    "--heading",
    type=click.Choice(agencies.COMPASS, case_sensitive=False),
    help="For fhwa: where direction 1 heads.  [default: along the site's road]",
)
@click.option(
    "--country", type=click.Choice(COUNTRIES), default="other", metavar="CODE", help="For DATEX II, such as nl."
)
@click.option("--out", type=OutputFile, help="[default: standard output]")
def export(
    database: Path,
    what: str,
    timezone: str,
    pseudonyms: bool,
    station: str | None,
    state: int,
    heading: str | None,
    country: str,
    out: Path | None,
    **chosen: Any,
) -> None:
    """Export WHAT from a database. --timezone is also the zone of PeMS and FHWA times.

    \b
    detectors, stations   CSV for wayside density and wayside health
    vehicles, trucks      CSV for wayside platoons and wayside match
    reads, sensors        CSV for wayside convoys; the look at reads is logged
    tracks, routes        CSV for wayside behaviour and wayside place
    any table's name      its rows as CSV, flagged ones included
    geojson               sites, estimates and queues at the end of the time
    datex, datex-sites    DATEX II 2.3 measured data, and its site table
    pems                  PeMS CSV traffic datagrams
    fhwa                  FHWA weight records, from a second-hand layout

    Example: wayside export east.db trucks --site north --from 2026-03-02 --out north.csv
    """
    with closing(Reader(database)) as reader:
        selection, tables = Selection(reader, **chosen), reader.public_tables()
        roads = [site.road for site in reader.description().sites if site.road]
        for word, valid in (
            (what, [*INPUTS, *FORMATS, *tables]),
            (selection.site, reader.site_names()),
            (selection.road, roads),
        ):
            if word is not None and word not in valid:
                raise WaysideError(f"has no {word}{suggestion(word, valid) if valid else ''}", database)
        if pseudonyms := pseudonyms or what == "reads" or (what in tables and tables[what].logged):
            try:
                reader.log_look(getpass.getuser(), f"export {what} {chosen}")
            except sqlite3.Error as error:
                raise WaysideError(f"pseudonyms are shown only if the look can be logged: {error}", database) from None
        if what in FORMATS:
            if station is not None and not (station.isascii() and station.isalnum()):
                raise click.BadParameter("use letters and digits", param_hint="--station")
            if what == "fhwa":
                warn("the FHWA layout is second-hand and has not been checked against the guide or TMAS")
            writers: dict[str, Callable[[], Iterator[str]]] = {
                "geojson": lambda: agencies.geojson(selection),
                "datex": lambda: agencies.datex_measurements(selection, country),
                "datex-sites": lambda: agencies.datex_sites(selection, country),
                "pems": lambda: agencies.pems(selection, parse_timezone(timezone), station),
                "fhwa": lambda: agencies.fhwa(selection, parse_timezone(timezone), station, state, heading),
            }
            _write_lines(out, writers[what]())
        else:
            rows = (
                INPUTS[what](selection)
                if what in INPUTS
                else _table(selection, what, () if pseudonyms else tables[what].sensitive)
            )
            header, first = next(rows), next(rows, None)
            write_table(out, header, ([*map(_as_text, row)] for row in chain([first] if first else [], rows)))


def _write_lines(out: Path | None, lines: Iterator[str]) -> None:
    first = next(lines, None)  # an error comes before the file is touched
    with click.open_file("-", "w", encoding="utf-8") if out is None or str(out) == "-" else whole_text(out) as file:
        file.writelines(f"{line}\n" for line in chain([first] if first else [], lines))


def _table(selection: Selection, name: str, hidden: tuple[str, ...]) -> inputs.Rows:
    columns = [column for column in selection.reader.columns(name) if column not in hidden]
    yield columns
    yield from ([row[column] for column in columns] for row in selection.rows(name))


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value.hex() if isinstance(value, bytes) else value
