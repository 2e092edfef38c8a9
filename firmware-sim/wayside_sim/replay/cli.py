"""`wayside replay`."""

import atexit
import gc
from pathlib import Path
from typing import Any

import click

from wayside.tables.options import InputFile, OutputDatabase
from wayside_agent.drivers import DRIVERS
from wayside_agent.field.record_files import file_options
from wayside_sim.replay import api


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--db", type=OutputDatabase, help="Store in this database, adding to it if it exists.")
@click.option("--broker", metavar="URL", help="Publish to a running aggregator, such as mqtt://127.0.0.1:1883.")
@click.option("--region", help="The region to publish to.  [default: each capture's own]")
@click.option(
    "--region-config", type=InputFile, metavar="REGION.toml", help="Take roads and analysis settings from here."
)
@click.option("--pace", type=click.FloatRange(min=0, min_open=True), help="Times real time.  [default: flat out]")
@click.option("--plate-key", type=InputFile, help="The plate key, if it is not where the site's configuration says.")
@click.option("--protocol", type=click.Choice(sorted(DRIVERS)), help="The files are raw dumps or record files.")
@click.option("--site", help="With --protocol: the site's name.  [default: site]")
@file_options
def replay(config_file: Path | None, **given: Any) -> None:
    """Run captures, or record files timed by their own stamps, through the agent and the aggregator.

    A FILE may be a folder. A file that the database already holds is skipped.

    \b
    Examples:
      wayside replay state/captures --db north.db
      wayside replay scale/*.csv --protocol wim-pairs --site tsing-ma --db day.db
    """
    click.echo(api.replay(config=config_file, verbose=True, **given))
    atexit.register(gc.freeze)  # all is closed, so Python need not search the loaded code for garbage as it exits
