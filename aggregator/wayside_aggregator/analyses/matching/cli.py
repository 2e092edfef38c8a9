"""`wayside match`: find the same trucks in the records of two sites."""

from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option, table_options
from wayside.tables.read_options import ReadKeywords
from wayside_aggregator.analyses.matching.api import match_trucks


@click.command()
@click.argument("up", type=InputFile)
@click.argument("down", type=InputFile)
@click.option("--distance-km", required=True, type=click.FloatRange(0.01, 5000), help="By road, from UP to DOWN.")
@click.option(
    "--method",
    type=click.Choice(["wayside", "swbm"]),
    default="wayside",
    show_default=True,
    help="swbm is the published model, for comparison.",
)
@out_option
@plot_option
@table_options
def match(out: Path | None, reading: ReadKeywords, **given: Any) -> None:
    """Find the trucks that passed both an upstream and a downstream site. It needs no labelled pairs.

    Each file has id and time, and signature, or axle_kg with spacing_m, or both, as numbers between spaces.
    It uses lane, speed_kmh, length_m and body_type where they are given.

    Example: wayside match north.csv south.csv --distance-km 42 --out matches.csv
    """
    match_trucks(returns="rows", **given, **reading).write_csv(out)
