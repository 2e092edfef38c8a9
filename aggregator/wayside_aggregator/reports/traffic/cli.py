"""`wayside report`: a subcommand for each report of the catalogue."""

import math
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from wayside.errors import WaysideError
from wayside.tables.csv_files import write_table
from wayside.tables.dates import parse_timezone
from wayside.tables.options import InputFile, out_option, plot_option, warn
from wayside_aggregator.analyses.upgrading import upgrade
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.choice import By, Choice
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.summaries import keeping

_OPTIONS = {
    "limit_kmh": "Also give the share of vehicles over this speed.",
    "gross_limit_kg": "A vehicle over this weight is overweight.",
    "axle_limit_kg": "So is one with any axle over this load.",
    "tandem_limit_kg": "So is one with a group of two axles over this load.",
    "tridem_limit_kg": "So is one with a group of three axles over this load.",
    "free_flow_kmh": "Slower than this is delay.  [default: each site's 85th percentile]",
    "from_km": "Only the sites from here on.",
    "to_km": "Only the sites up to here.",
}
_EXAMPLES = {
    "volume": "--by hour --split direction --plot volume.png",
    "speed": "--limit-kmh 80 --split lane",
    "weights": "--gross-limit-kg 38000 --axle-limit-kg 10000",
    "spectra": "--split class",
    "reliability": "--road a1-east --from 2026-03-01 --to 2026-04-01",
}


@click.group()
def report() -> None:
    """Answer everyday questions from one or more regions' databases, as CSV.

    Example: wayside report volume east.db --by day
    """


def _check_number(_: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and (value > 0 or str(parameter.name).endswith("_km"))):
        raise click.BadParameter("must be a number above zero")
    return value


def _check_zone(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        return name and parse_timezone(name).key
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _command(name: str, kind: catalogue.Kind) -> click.Command:
    def run(
        databases: Sequence[Path], out: Path | None, plot: Path | None, by: By | None = None, **chosen: Any
    ) -> None:
        for path in databases:
            upgrade(path)
        with Regions.open(databases) as regions:
            for reader in regions.readers:
                _bring_up_to_date(reader)
            made = catalogue.make(name, regions, Choice(**chosen), by)
        if plot is not None:
            from wayside_aggregator.reports.traffic.plots import draw

            draw(name, made, plot)
        write_table(out, made.columns, made.cells())
        for note in made.notes:
            warn(note)

    options = [click.argument("databases", metavar="FILE.db...", nargs=-1, required=True, type=InputFile)]
    if kind.periods:
        periods = click.Choice(kind.periods)
        options.append(
            click.option("--by", type=periods, default=kind.periods[0], show_default=True, help="The period of a row.")
        )
    if kind.splits:
        options.append(
            click.option(
                "--split",
                type=click.Choice(kind.splits),
                multiple=True,
                help="A row for each of these. Repeat it for more.",
            )
        )
    if not kind.of_roads:
        options.append(click.option("--site", "sites", multiple=True, help="Only this site. Repeat it for more."))
    options += [
        click.option("--road", help="Only this road."),
        click.option("--from", "start", metavar="TIME", help="ISO 8601 or epoch seconds."),
        click.option("--to", "end", metavar="TIME", help="Up to, not including."),
        click.option(
            "--timezone", metavar="ZONE", callback=_check_zone, help="Of days and times.  [default: the region's]"
        ),
        *(
            click.option(f"--{each.replace('_', '-')}", type=float, callback=_check_number, help=_OPTIONS[each])
            for each in kind.options
        ),
        out_option,
        plot_option,
    ]
    for option in reversed(options):
        option(run)
    example = f"wayside report {name} east.db {_EXAMPLES.get(name, '')}"
    return click.command(name, help=f"{kind.about}\n\nExample: {example}", short_help=kind.about)(run)


@contextmanager
def summarising(database: Path, records: int) -> Iterator[Callable[[int], object]]:
    """A progress bar for bringing a database's summaries up to date."""
    with tqdm(desc="Summarising", total=records, unit_scale=True, delay=1, disable=None, leave=False) as bar:
        try:
            yield bar.update
        except sqlite3.Error as error:
            raise WaysideError(f"cannot be summarised: {error}", database) from None


def _bring_up_to_date(reader: Reader) -> None:
    if (waiting := keeping.records_waiting(reader)) is not None:
        with summarising(reader.path, waiting) as progress:
            complete = keeping.complete(reader, progress)
        if not complete:
            warn(f"{reader.path} {keeping.shortfall(reader) or 'is live, and this report may lack its last minute'}")


for _name, _kind in catalogue.REPORTS.items():
    report.add_command(_command(_name, _kind))
