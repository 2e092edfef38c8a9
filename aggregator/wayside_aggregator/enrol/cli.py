"""`wayside enrol`. Its folder holds the deployment's keys, so keep it off the roadside and backed up."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import click

from wayside.cli import LazyGroup
from wayside.config.plate_keys import add_key
from wayside.config.sample import site_text
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.tables.telling import warn
from wayside.whole_files import write_whole
from wayside_aggregator.enrol.authority import Authority
from wayside_aggregator.enrol.office import Office
from wayside_aggregator.enrol.registry import Address, reader_identity, region_identity

COMMANDS = {
    "region": ("wayside_aggregator.enrol.cli:region", "Enrol a region and its broker."),
    "rotate-key": ("wayside_aggregator.enrol.cli:rotate_key", "Add a plate key, and give it to every site's folder."),
    "site": ("wayside_aggregator.enrol.cli:site", "Enrol a site: certificate, access entry and configuration."),
}
_REGION_TOML = """region = "{region}"
broker = "{url}"
database = "{region}.db"

# Past days move from the database to Parquet files in this folder.
[archive]
folder = "archive"

[tls]
ca_file = "ca.crt"
cert_file = "region.crt"
key_file = "region.key"
"""


def _check_name(_: click.Context, __: click.Parameter, name: str) -> str:
    if not topics.is_name(name) or len(name) > 57:
        raise click.BadParameter("use 1 to 57 letters, digits, '.', '-' or '_'")
    return name


name_argument = click.argument("name", callback=_check_name)
folder_option = click.option(
    "--dir", "folder", default="deployment", show_default=True, type=click.Path(file_okay=False, path_type=Path)
)
days_option = click.option("--days", default=1825, show_default=True, type=click.IntRange(1, 10_000), help="Validity.")


@click.group(cls=LazyGroup, lazy=COMMANDS)
def enrol() -> None:
    """Issue certificates, access entries and configuration. Enrolling again renews, and keeps your edits.

    Example: wayside enrol site north --region east
    """


@click.command()
@name_argument
@click.option("--host", help="The broker's name or address, as sites will reach it. Needed the first time.")
@click.option("--port", type=click.IntRange(1, 65535), help="[default: 8883]")
@click.option("--neighbour", "neighbours", multiple=True, help="An enrolled region that borders this one.")
@click.option("--move", is_flag=True, help="Give an enrolled region another --host or --port.")
@click.option("--replace", is_flag=True, help="Revoke the region's and its reader's earlier certificates.")
@days_option
@folder_option
def region(
    name: str,
    host: str | None,
    port: int | None,
    neighbours: Sequence[str],
    move: bool,
    replace: bool,
    days: int,
    folder: Path,
) -> None:
    """Enrol a region and its broker. Regions with one host and port share a broker; others are bridged.

    Example: wayside enrol region east --host east.example.org
    """
    registry = (office := Office(folder)).registry
    known = registry.brokers.get(name)
    if host is None and known is None:
        raise click.UsageError("a new region needs --host")
    broker = Address(host or known.host, port or (known.port if known else 8883))  # type: ignore[union-attr]
    if known not in (None, broker) and not move:
        raise WaysideError(
            f"{name} is enrolled at {known and known.url}, which its sites rely on; to move it, give --move"
        )
    if not all(character.isascii() and (character.isalnum() or character in ".-:") for character in broker.host):
        raise click.BadParameter("give a bare host name or address", param_hint="--host")
    if strangers := [each for each in neighbours if each not in registry.brokers or each == name]:
        raise WaysideError(f"enrol the neighbour {strangers[0]} first, as another region")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    home = folder / "regions" / name
    Authority(folder).issue(office.broker_folder(broker) / "broker", broker.identity, days, broker.host)
    for holder, identity in (("region", region_identity(name)), ("reader", reader_identity(name))):
        if replace:
            office.revoke(f"regions/{name}/{holder}")
        office.issue(f"regions/{name}/{holder}", identity, days)
    if known is not None and known != broker:
        for path in office.repoint(name, known, broker):
            warn(f"{path} does not name {known.url}; set its broker yourself")
        click.echo(
            f'Set broker = "{broker.url}" on each controller of {name}; until then it spools. Restart bridged brokers.'
        )
    if not (home / "region.toml").exists():
        write_whole(home / "region.toml", _REGION_TOML.format(region=name, url=broker.url))
    registry.brokers[name] = broker
    for other in [each for each in dict.fromkeys(neighbours) if (name, each) not in registry.pairs()]:
        registry.neighbours.append((name, other))
        for one, two in ((name, other), (other, name)):
            path = folder / "regions" / one / "region.toml"
            write_whole(path, path.read_bytes() + f'\n[[neighbour]]\nregion = "{two}"\nshare_sites = []\n'.encode())
    office.save()
    click.echo(f"Run Mosquitto in {office.broker_folder(broker)}, and the aggregator on {home / 'region.toml'}.")


@click.command()
@name_argument
@click.option("--region", "region_name", help="Needed the first time.")
@click.option("--remove", is_flag=True, help="Revoke the site's certificates and take away its access instead.")
@click.option("--replace", is_flag=True, help="Revoke its earlier certificates, as for a controller that was lost.")
@days_option
@folder_option
def site(name: str, region_name: str | None, remove: bool, replace: bool, days: int, folder: Path) -> None:
    """Enrol a site: its certificate, its entry in the broker's access list, the plate key and its configuration.

    Example: wayside enrol site north --region east
    """
    office, home = Office(folder), folder / "sites" / name
    registry, known = office.registry, office.registry.regions.get(name)
    if (region_name := region_name or known) not in registry.brokers or region_name is None:
        choices = ", ".join(registry.brokers) or "none yet; run wayside enrol region"
        raise WaysideError(f"--region must name an enrolled region ({choices})", folder)
    if known not in (None, region_name) or (remove and known is None):
        raise WaysideError(f"{name} is a site of region {known}" if known else f"{name} is not enrolled", folder)
    broker = registry.brokers[region_name]
    if remove or replace or office.was_removed_unrevoked(name):
        office.revoke_site(name)
    if remove:
        del registry.regions[name]
    else:
        office.issue(f"sites/{name}/site", registry.identity(name), days)
        registry.regions[name] = region_name
        _share_plate_key(office)
        if not (home / "site.toml").exists():
            values = {"site": name, "region": region_name, "broker": broker.url, "plate_key_file": "plate.key"}
            write_whole(home / "site.toml", site_text(values, tls=True))
        click.echo(f"Copy {home} to the controller.")
    office.save()
    click.echo(f"Give the broker {office.broker_folder(broker) / 'acl'} and revoked.crl, and reload it (SIGHUP).")


@click.command("rotate-key")
@click.option("--from", "start", type=click.DateTime(), help="When the new key takes over (UTC).")
@click.option("--destroy-past", is_flag=True, help="Delete the keys whose time is over.")
@folder_option
def rotate_key(start: datetime | None, destroy_past: bool, folder: Path) -> None:
    """Add a plate key that takes over at a set time, and give it to the folder of every enrolled site.

    Example: wayside enrol rotate-key --from 2027-01-01
    """
    if start is None and not destroy_past:
        raise click.UsageError("give --from, --destroy-past or both")
    if not (office := Office(folder)).plate_key.exists():
        raise WaysideError("has no plate key yet; it is made when the first site is enrolled", folder)
    if start is not None:
        add_key(office.plate_key, start.replace(tzinfo=UTC))
    if destroy_past:
        office.destroy_past_keys()
    given = len(office.registry.regions) - _share_plate_key(office)
    before = f" before {start:%Y-%m-%d %H:%M} UTC" if start else ""
    click.echo(f"Gave the keys to the folders of {given} site(s).")
    click.echo(f"Copy each to its controller and run wayside-install (or install.sh) on it{before}.")


def _share_plate_key(office: Office) -> int:
    """Returns how many sites' folders differ from the office's."""
    for path in (kept := office.share_plate_key()):
        warn(f"{path} is newer than {office.plate_key}, and is kept; sites match plates only under one key")
    return len(kept)
