"""`wayside decode`: show what a driver makes of a file."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import msgspec

from wayside.dates import RepeatedHour
from wayside.options import InputFile, warn
from wayside.records import Passage, flag_names
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import PlateRead, Reading, Timed
from wayside_agent.files import file_options, read_file, site_for_files
from wayside_agent.source import Source

_ALWAYS = ("time", "lane", "speed_kmh")


@click.command()
@click.argument("file", type=InputFile)
@click.option("--protocol", required=True, type=click.Choice(sorted(DRIVERS)), help="How the file is laid out.")
@file_options
def decode(
    file: Path, protocol: str, config_file: Path | None, repeated_hour: RepeatedHour | None, **device: Any
) -> None:
    """Print one JSON line per record of a raw dump or record file. `time` is the device's own, in epoch seconds.

    Plates are printed as the file has them.

    Example: wayside decode scale.csv --protocol wim-pairs
    """
    config = site_for_files(protocol, config_file, **device)
    source = Source(0, config.devices[0], config.settings.hold_s, None)
    for record in _records(source, read_file(file, source.settings, repeated_hour, warn)):
        sys.stdout.write(msgspec.json.encode(record).decode() + "\n")


def _records(source: Source, readings: Iterator[Reading]) -> Iterator[dict[str, Any]]:
    for reading in readings:
        if isinstance(reading, PlateRead):
            yield {"time": reading.stamp, "lane": reading.lane, "plate": reading.text, "confidence": reading.confidence}
        elif isinstance(reading, Timed):
            yield from (_plain(sighting.passage) for sighting in source.take_stamped(reading))
    yield from (_plain(sighting.passage) for sighting in source.flush())


def _plain(passage: Passage) -> dict[str, Any]:
    values = msgspec.structs.asdict(passage)
    values["time"], values["flags"] = values.pop("device_time"), flag_names(passage.flags).split()
    values["signature"] = passage.signature and [round(point / 255, 3) for point in passage.signature]
    values["spacing_m"] = passage.spacing_m and [round(metres, 3) for metres in passage.spacing_m]
    del values["clock"]
    return {
        name: round(value, 3) if isinstance(value, float) else value
        for name, value in values.items()
        if value is not None or name in _ALWAYS
    }
