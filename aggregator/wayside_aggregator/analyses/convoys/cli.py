"""`wayside convoys`: the live detector, on CSV files of plate reads."""

from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, out_option, plot_option, table_options
from wayside.tables.read_options import ReadKeywords
from wayside_aggregator.analyses.convoys.api import find_convoys
from wayside_aggregator.analyses.convoys.strangers import FALSE_ALERTS_PER_DAY


@click.command()
@click.argument("reads", type=InputFile)
@click.option("--sensors", required=True, type=InputFile, help="CSV of sensor, with x_m and y_m or lat and lon.")
@click.option("--history", type=InputFile, help="Earlier reads, to learn normal traffic from.  [default: READS]")
@click.option(
    "--false-alarm",
    metavar="P",
    type=click.FloatRange(0, 0.5, min_open=True),
    help="Most that may be declared, as a share of unrelated pairs that pass one sensor within 100 s.",
)
@click.option(
    "--false-alerts-per-day",
    metavar="N",
    type=click.FloatRange(0, 1e9, min_open=True),
    help=f"Most false pairs in a day of reads.  [default: {FALSE_ALERTS_PER_DAY:g}, unless --false-alarm is given]",
)
@out_option
@plot_option
@table_options
def convoys(out: Path | None, reading: ReadKeywords, **given: Any) -> None:
    """Find vehicles that travel together.

    READS has the columns time, sensor and plate. The result has a row for each pair declared, the strongest convoy
    first: convoy, vehicle_a, vehicle_b, detected_at, log_ratio, kind, evidence and expected_false, which is how many
    false pairs to expect at that convoy's strength. It holds the plates as they were given.

    Example: wayside convoys today.csv --sensors cameras.csv --history yesterday.csv --out pairs.csv
    """
    find_convoys(returns="rows", **given, **reading).write_csv(out)
