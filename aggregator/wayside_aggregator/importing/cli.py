"""`wayside import`."""

from pathlib import Path

import click

from wayside.detectors.options import DetectorOptions, detector_options
from wayside.tables.options import InputFile, OutputFile


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, type=InputFile)
@click.option("--db", "database", type=OutputFile, required=True, help="Made if need be, and otherwise added to.")
@click.option("--stations", type=InputFile, help="PeMS metadata, a DATEX II site table, or a table of stations.")
@click.option("--all-stations", is_flag=True, help="Also map the roads, and the parts of them, that have no readings.")
@click.option("--region-config", type=InputFile, metavar="REGION.toml", help="Take sites and settings from this file.")
@click.option("--write-region", type=OutputFile, metavar="REGION.toml", help="Write the roads out, to run them live.")
@click.option("--replace", is_flag=True, help="Where an interval is stored with other values, take the file's.")
@click.option("--no-analyses", is_flag=True, help="Only store: run no health rules and no analyses.")
@detector_options
def import_files(
    files: tuple[Path, ...],
    database: Path,
    stations: Path | None,
    all_stations: bool,
    region_config: Path | None,
    write_region: Path | None,
    replace: bool,
    no_analyses: bool,
    reading: DetectorOptions,
) -> None:
    """Store an agency's detector files, and run the health rules and analyses that a live region runs.

    PeMS raw, five-minute and web reports and DATEX II measured data are recognised. Any other table has time, station,
    and any of count, occupancy_pct and speed_kmh, under these or other usual names. Nothing is stored until every file
    has been read and checked, and nothing is counted twice.

    \b
    Example:
      wayside import d12_text_station_5min_*.txt.gz --stations d12_text_meta.txt --db d12.db
      wayside serve d12.db
    """
    from wayside_aggregator.importing.run import Job, run

    if not files and stations is None:
        raise click.UsageError("give detector files, or --stations, or both")
    if write_region is not None and write_region.exists():
        raise click.UsageError(f"{write_region} exists, and may have been edited; give --write-region another name")
    job = Job(
        files=files,
        database=database,
        options=reading,
        stations=stations,
        all_stations=all_stations,
        region_config=region_config,
        write_region=write_region,
        replace=replace,
        analyse=not no_analyses,
    )
    run(job)
