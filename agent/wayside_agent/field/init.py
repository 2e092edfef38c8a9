"""`wayside agent init`: write a commented configuration, or add devices to one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from wayside.config.sample import device_text, site_text
from wayside.config.toml_files import parse_toml, read_toml
from wayside.errors import WaysideError
from wayside.tables.options import InputFile, OutputFile
from wayside.tables.text import read_text
from wayside.whole_files import write_whole
from wayside_agent.drivers import DRIVERS, device_settings
from wayside_agent.site_config import SiteConfig


@click.command()
@click.argument("site_file", metavar="SITE.toml", type=OutputFile)
@click.option("--site", help="For a new file: the site's name.  [default: the file's]")
@click.option("--region", help="For a new file: its region.")
@click.option("--broker", metavar="URL", help="For a new file: its broker.")
@click.option("--device", "probed", type=InputFile, multiple=True, help="Add what wayside agent probe printed.")
@click.option("--port", help="Add a device on this port, with --protocol.")
@click.option("--protocol", type=click.Choice(sorted(DRIVERS)))
def init(site_file: Path, probed: Sequence[Path], port: str | None, protocol: str | None, **names: str | None) -> None:
    """Write a commented configuration. If the file exists, as after wayside enrol, only add devices to it.

    Example: wayside agent init site.toml --device scale.toml
    """
    given = {key: value for key, value in names.items() if value is not None}
    if (port is None) != (protocol is None):
        raise click.UsageError("--port goes with --protocol")
    if site_file.exists() and (given or not (probed or port)):
        raise WaysideError("exists already; edit it, or add a device with --device or --port", site_file)
    text = read_text(site_file) if site_file.exists() else site_text({"site": site_file.stem} | given)
    for path in probed:
        values, origin = read_toml(path)
        if list(values) != ["device"] or not isinstance(values["device"], list):
            raise WaysideError("holds no [[device]] from wayside agent probe, or more than that", path)
        for index, device in enumerate(values["device"]):
            device_settings(origin.convert(device, dict[str, Any]), origin, ("device", index))
        text += "\n" + read_text(path).strip() + "\n"
    if port is not None:
        text += "\n" + device_text({"port": port, "protocol": protocol})
    values, origin = parse_toml(text, site_file)
    # Checked with a stand-in if it has no device yet, so that a bad name or broker is never written.
    SiteConfig({"device": [{"port": "none", "protocol": "nmea"}]} | values, origin)
    write_whole(site_file, text, private="@" in (names["broker"] or ""))
    following = f"wayside agent check {site_file}" if "device" in values else "wayside agent probe PORT"
    click.echo(f"Wrote {site_file}. Next: {following}")
