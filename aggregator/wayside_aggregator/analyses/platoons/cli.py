"""`wayside platoons`: the agent's filter and the aggregator's fit, on a CSV of vehicles."""

from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option, table_options
from wayside.tables.read_options import ReadKeywords
from wayside_aggregator.analyses.platoons.api import find_platoons


@click.command()
@click.argument("vehicles", type=InputFile)
@click.option(
    "--learn-first",
    metavar="N",
    default=1000,
    show_default=True,
    type=click.IntRange(0),
    help="Fit each lane on its first N vehicles. 0 keeps the defaults.",
)
@out_option
@plot_option
@table_options
def platoons(out: Path | None, reading: ReadKeywords, **given: Any) -> None:
    """Recognise platoons, and filter and predict speeds, lane by lane.

    VEHICLES has the columns id, time, lane and speed_kmh, which may be empty, and may have direction. The result has a
    row for each: id, platoon, speed_mode, following, filtered_speed_kmh and predicted_speed_kmh.

    Example: wayside platoons counter.csv --out platoons.csv --plot platoons.png
    """
    find_platoons(returns="rows", **given, **reading).write_csv(out)
