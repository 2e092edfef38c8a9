"""`wayside health`: the judge of detectors' health, on a file."""

from pathlib import Path
from typing import Any

import click

from wayside.detectors.options import DetectorKeywords, detector_options
from wayside.tables.options import InputFile, out_option, plot_option
from wayside_agent.field.file_faults import check_health


@click.command()
@click.argument("detectors", type=InputFile)
@click.option("--config", type=InputFile, metavar="SITE.toml", help="Take limits from its [health] table.")
@out_option
@plot_option
@detector_options
def health(out: Path | None, reading: DetectorKeywords, **given: Any) -> None:
    """List the faults in a detector file: station, lane, fault, start, end (empty if it never clears) and advice.

    The file is any that `wayside import` reads: a table has time, station, count and occupancy_pct, and lane if its
    rows are lanes.

    Example: wayside health detectors.csv --plot faults.png
    """
    check_health(returns="rows", **given, **reading).write_csv(out)
