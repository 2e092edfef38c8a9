"""`wayside import`."""

from typing import Any

import click

from wayside.detectors.options import DetectorKeywords, detector_options
from wayside.tables.options import InputFile, OutputDatabase, OutputFile


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, type=InputFile)
@click.option("--db", "database", type=OutputDatabase, required=True, help="Made if need be, and otherwise added to.")
@click.option("--stations", type=InputFile, help="PeMS metadata, a DATEX II site table, or a table of stations.")
@click.option("--all-stations", is_flag=True, help="Also map the roads, and the parts of them, that have no readings.")
@click.option("--region-config", type=InputFile, metavar="REGION.toml", help="Take sites and settings from this file.")
@click.option("--write-region", type=OutputFile, metavar="REGION.toml", help="Write the roads out, to run them live.")
@click.option("--replace", is_flag=True, help="Where an interval is stored with other values, take the file's.")
@click.option("--no-analyses", is_flag=True, help="Only store: run no health rules and no analyses.")
@detector_options
def import_files(no_analyses: bool, reading: DetectorKeywords, **given: Any) -> None:
    """Store an agency's detector files, and run the health rules and analyses that a live region runs.

    PeMS raw, five-minute and web reports and DATEX II measured data are recognised. Any other table has time, station,
    and any of count, occupancy_pct and speed_kmh, under these or other usual names. Nothing is stored until every file
    has been read and checked, and nothing is counted twice.

    \b
    Example:
      wayside import d12_text_station_5min_*.txt.gz --stations d12_text_meta.txt --db d12.db
      wayside serve d12.db
    """
    from wayside_aggregator.importing import run

    run.import_files(analyses=not no_analyses, verbose=True, **given, **reading)
