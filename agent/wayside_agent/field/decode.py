"""`wayside decode`: show what a driver makes of a file."""

import sys
from pathlib import Path
from typing import Any

import click
import msgspec

from wayside.tables.options import InputFile
from wayside_agent.drivers import DRIVERS
from wayside_agent.field import decoding
from wayside_agent.field.record_files import file_options


@click.command()
@click.argument("file", type=InputFile)
@click.option("--protocol", required=True, type=click.Choice(sorted(DRIVERS)), help="How the file is laid out.")
@file_options
def decode(config_file: Path | None, **given: Any) -> None:
    """Print one JSON line per record of a raw dump or record file. `time` is the device's own, in epoch seconds.

    Plates are printed as the file has them.

    Example: wayside decode scale.csv --protocol wim-pairs
    """
    for record in decoding.decode(config=config_file, returns="rows", **given):
        sys.stdout.write(msgspec.json.encode(record).decode() + "\n")
