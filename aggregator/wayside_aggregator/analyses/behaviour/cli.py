"""`wayside behaviour`."""

from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option, table_options
from wayside.tables.read_options import ReadKeywords
from wayside_aggregator.analyses.behaviour.api import judge_driving


@click.command()
@click.argument("tracks", type=InputFile)
@click.option("--config", type=InputFile, help="A TOML file, such as REGION.toml, with a [behaviour] table.")
@click.option("--congestion", default=0.0, type=click.FloatRange(0, 1), help="Probability that the road is congested.")
@click.option(
    "--moving-observer",
    is_flag=True,
    help="The sensor saw no place for long: learn no road, and judge each track alone.",
)
@out_option
@plot_option
@table_options
def behaviour(out: Path | None, reading: ReadKeywords, **given: Any) -> None:
    """Give each row of track, time, x_m and y_m (at 2 Hz or more) its driving mode, pattern, alert and level.

    Example: wayside behaviour tracks.csv --out judged.csv --plot judged.png
    """
    judge_driving(returns="rows", **given, **reading).write_csv(out)
