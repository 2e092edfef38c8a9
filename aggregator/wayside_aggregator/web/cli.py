"""`wayside serve`."""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from wayside.config.keys import DashboardSettings
from wayside.tables.options import InputFile
from wayside_aggregator.analyses.upgrading import upgrade
from wayside_aggregator.reports.agency import rush_hour
from wayside_aggregator.reports.traffic.api import summarising
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.summaries import keeping
from wayside_aggregator.web import app, process, showing
from wayside_aggregator.web.access import Access

# Up to some seconds' work is done before serving. More goes on behind the dashboard, which says so.
SUMMARISED_FIRST_RECORDS = 300_000


@click.command()
@click.argument("databases", metavar="FILE.db...", nargs=-1, required=True, type=InputFile)
@click.option("--listen", default="127.0.0.1:8080", show_default=True, help="Any address but loopback needs --tokens.")
@click.option("--tokens", type=InputFile, help="A file with a line 'NAME TOKEN' for each user.")
@click.option("--road-lines", type=InputFile, metavar="FILE.geojson", help="Lines for the roads to follow on the map.")
@click.option("--tiles", metavar="URL", help="Map tiles, as https://tiles.example/{z}/{x}/{y}.png.  [default: none]")
@click.option("--tiles-credit", default="", metavar="TEXT", help="Whom the tiles are by, to show on the map.")
@click.option("--drive-on", type=click.Choice(["left", "right"]), default="right", help="The side to draw traffic on.")
def serve(databases: Sequence[Path], listen: str, tokens: Path | None, **for_map: Any) -> None:
    """Show replayed or live databases together in the dashboard, with the API and metrics, until Ctrl-C.

    Example: wayside serve east.db west.db
    """
    access, (database, *others) = Access.check(listen, tokens), databases
    shown = showing.check(DashboardSettings(other_regions=others, **for_map))
    for path in databases:
        upgrade(path)
        with closing(Reader(path)) as reader:
            if (waiting := keeping.records_waiting(reader)) is not None and waiting <= SUMMARISED_FIRST_RECORDS:
                with summarising(path, waiting) as progress:
                    keeping.catch_up(path, progress)
    with closing(Reader(database)) as reader:
        worst = rush_hour(reader)
    listener, url = process.listen(access)
    click.echo(f"Serving {', '.join(map(str, databases))} at {url}")
    if worst is not None:
        click.echo(f"Its longest queues: {url}/#road?at={worst:.0f}")
    with listener, suppress(KeyboardInterrupt):
        app.serve(database, access, False, shown, listener)
