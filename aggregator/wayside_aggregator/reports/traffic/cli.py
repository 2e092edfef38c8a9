"""`wayside report`: a subcommand for each report of the catalogue."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option
from wayside.tables.telling import warn
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.api import open_database
from wayside_aggregator.reports.traffic.kinds import ReportKind


class _Reports(click.Group):
    """A report is loaded when it is asked for, so one that is broken stops no other."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(catalogue.listed(lambda _, error: warn(str(error))))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name, catalogue.REPORTS[cmd_name]) if cmd_name in catalogue.REPORTS else None


@click.group(cls=_Reports)
def report() -> None:
    """Answer everyday questions from one or more regions' databases, as CSV.

    Example: wayside report volume east.db --by day
    """


def _command(name: str, kind: ReportKind) -> click.Command:
    def run(databases: Sequence[Path], out: Path | None, **chosen: Any) -> None:
        open_database(*databases).report(name, returns="rows", **chosen).write_csv(out)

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
        options.append(click.option("--site", multiple=True, help="Only this site. Repeat it for more."))
    options += [
        click.option("--road", help="Only this road."),
        click.option("--from", "start", metavar="TIME", help="ISO 8601 or epoch seconds."),
        click.option("--to", "end", metavar="TIME", help="Up to, not including."),
        click.option("--timezone", metavar="ZONE", help="Of days and times.  [default: the region's]"),
        *(click.option(f"--{each.name.replace('_', '-')}", type=float, help=each.help) for each in kind.options),
        out_option,
        plot_option,
    ]
    for option in reversed(options):
        option(run)
    example = f"wayside report {name} east.db {kind.example}"
    return click.command(name, help=f"{kind.about}\n\nExample: {example}", short_help=kind.about)(run)
