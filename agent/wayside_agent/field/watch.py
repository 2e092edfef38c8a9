"""`wayside agent status`, `watch`, `reset` and `adopt`: look at an agent, clear its faults, and rename its records."""

import secrets
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import click
import msgspec

from wayside.daemon import lock, stop_on_signals
from wayside.errors import WaysideError
from wayside.formats.faults import FAULTS, place_of
from wayside.formats.status import Status
from wayside.tables.dates import iso
from wayside_agent.field import site_argument
from wayside_agent.outbound import console, spool_care
from wayside_agent.outbound.uplink import site_spool
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.health.stage import Reset

REFRESH_S = 0.5
_BARS = "▁▂▃▄▅▆▇█"
_HEADING = f"{'UTC':10} lane   km/h      m axles      kg  {'class':11} plate {'signature':25} flags"


def _confirmed(details: dict[str, Any]) -> str:
    age_s = details.get("confirmed_s_ago")
    return f"connected; {'nothing confirmed yet' if age_s is None else f'last confirmed {age_s} s ago'}"


def _month_lines(details: dict[str, Any]) -> list[str]:
    if (month_mb := details.get("month_mb")) is None:
        return []
    minutes = details["measured_s"] / 60
    span = (
        f"{minutes / 60:.0f} h" if minutes >= 120 else f"{minutes:.0f} min" if minutes >= 2 else f"{60 * minutes:.0f} s"
    )
    return [f"Link: {month_mb:,} MB a month at the rate of the last {span}{'; metered' * ('metered' in details)}"]


def other_owner_lines(details: dict[str, Any]) -> list[str]:
    return [
        f"{waiting:,} records were made as {owner} and are sent under that name; if the broker no longer allows it and"
        " they are this site's, stop the agent and run: wayside agent adopt"
        for owner, waiting in details.get("other_owners", {}).items()
    ]


def _joining_line(name: str, device: dict[str, Any]) -> str:
    parts = ["lag not known" if device["lag_s"] is None else f"lag {device['lag_s']:z.1f} s"]
    if device["clock_ahead_s"] is not None:
        parts.append(f"clock {device['clock_ahead_s']:+z,.1f} s")
    if device["joined"] is not None:
        parts.append(f"{device['joined']:.0%} joined")
    return f"{name}: {', '.join(parts)}"


def status_lines(config: SiteConfig, status: Status) -> list[str]:
    details, settings = status.details, config.settings
    lines = [
        f"Site {settings.site} of region {settings.region}, {iso(status.time or 0)}, clock {details['clock']}",
        f"Uplink: {details['broker_problem'] or details['delivery_problem'] or _confirmed(details)}",
        f"Backlog: {details['backlog']:,} records; {details['dropped']:,} ever dropped",
        *_month_lines(details),
        *([f"Disk: {details['disk_problem']}"] if details["disk_problem"] else []),
        *other_owner_lines(details),
        "",
        f"{'device':14}{'protocol':15}link {'readings':>10}{'bad bytes':>11}{'lost':>7}",
    ]
    for name, device in details["devices"].items():
        counters = f"{device['readings']:10,}{device['garbled_bytes']:11,}{device['lost_frames']:7,}"
        link = "up" if device["up"] else "DOWN"
        lines.append(f"{name:14}{device['protocol']:15}{link:5}{counters}  {device['problem'] or ''}")
    if joining := [_joining_line(name, device) for name, device in details["devices"].items() if "joined" in device]:
        lines += ["", *joining]
    lines += ["", "Faults:" if details["health"] else "No faults."]
    for fault in details["health"]:
        kind = FAULTS[fault["name"]]
        lines.append(
            f"  {fault['name']} at {place_of(fault)} since {iso(fault['time'])}. {kind.meaning}. {kind.advice}."
        )
    return [line.rstrip() for line in lines]


def vehicle_line(vehicle: dict[str, Any]) -> str:
    def number(name: str, width: int, decimals: int = 0) -> str:
        return f"{'':{width}}" if vehicle.get(name) is None else f"{vehicle[name]:{width},.{decimals}f}"

    shape = "".join(_BARS[min(int(8 * point), 7)] for point in vehicle.get("signature", [])[::2])
    kind = vehicle.get("body_type") or vehicle.get("size_class") or ""
    measures = number("speed_kmh", 7) + number("length_m", 7, 1) + number("axles", 6) + number("gross_kg", 8)
    plate = "read" if "pseudonym" in vehicle else ""
    lane = f"{vehicle['direction']}/{vehicle['lane']}" if vehicle["direction"] != 1 else str(vehicle["lane"])
    time, flags = iso(vehicle["time"])[11:19], " ".join(vehicle["flags"])
    return f"{time:10} {lane:>4}{measures}  {kind[:11]:11} {plate:5} {shape:25} {flags}".rstrip()


def stopped_line(config: SiteConfig) -> str:
    with closing(site_spool(config.settings)) as spool:
        try:
            spool.open_to_read()
        except sqlite3.Error as error:
            return f"the agent is not running, and its spool cannot be read: {error}"
        return f"the agent is not running; {sum(each.waiting for each in spool.series):,} records wait in its spool"


def _running(config: SiteConfig, reset: bytes = b"") -> console.Snapshot:
    if (snapshot := console.ask(config.settings.state_dir, reset)) is None:
        raise WaysideError(stopped_line(config), config.origin.path)
    return snapshot


@click.command()
@site_argument
@click.option("--json", "as_json", is_flag=True, help="Print the status as it is published.")
def status(site_file: Path, as_json: bool) -> None:
    """Show the backlog, each device's link, and the faults in force. Exits 1 if the agent is not running.

    Example: wayside agent status site.toml
    """
    now = _running(config := SiteConfig.load(site_file)).status
    click.echo(now.encode() if as_json else "\n".join(status_lines(config, now)))


@click.command()
@site_argument
def watch(site_file: Path) -> None:
    """Show vehicles, signatures and error counts as they come, beside the running agent, until Ctrl-C.

    Into a pipe it prints the status once, then a line for each vehicle.

    Example: wayside agent watch site.toml
    """
    config, stop = SiteConfig.load(site_file), stop_on_signals()
    snapshot: console.Snapshot | None = _running(config)
    shown: list[dict[str, Any]] | None = None
    while not stop.is_set():
        if sys.stdout.isatty():
            _draw(config, snapshot)
        elif snapshot is not None:
            if shown is None:
                click.echo("\n".join([*status_lines(config, snapshot.status), "", _HEADING]))
            for vehicle in [each for each in snapshot.vehicles if each not in (shown or [])]:
                click.echo(vehicle_line(vehicle))
            shown = snapshot.vehicles
        stop.wait(REFRESH_S)
        snapshot = console.ask(config.settings.state_dir)


def _draw(config: SiteConfig, snapshot: console.Snapshot | None) -> None:
    width, height = shutil.get_terminal_size()
    lines = ["The agent has stopped. Waiting for it."]
    if snapshot is not None:
        lines = [*status_lines(config, snapshot.status), "", _HEADING, *map(vehicle_line, reversed(snapshot.vehicles))]
    # Writing over the last screen, instead of clearing it, does not flicker on a slow line.
    click.echo("\x1b[H" + "".join(f"{line[: width - 1]}\x1b[K\n" for line in lines[: height - 1]) + "\x1b[J", nl=False)


@click.command()
@site_argument
@click.argument("fault", required=False, type=click.Choice(sorted(FAULTS)), metavar="[FAULT]")
@click.option("--lane", type=int, help="Only in this lane.")
def reset(site_file: Path, fault: str | None, lane: int | None) -> None:
    """Clear one fault, or all, after a repair. A scale or camera learns its baseline again.

    Example: wayside agent reset site.toml locked_on --lane 2
    """
    config = SiteConfig.load(site_file)
    before = _running(config).status.details["health"]
    after = _running(config, msgspec.json.encode(Reset(secrets.token_hex(8), fault, lane))).status.details["health"]
    cleared = [f"Cleared {each['name']} at {place_of(each)}." for each in before if each not in after]
    click.echo("\n".join(cleared) or "No such fault is in force.")


@click.command()
@site_argument
def adopt(site_file: Path) -> None:
    """Give this site's name to the unconfirmed records that its spool holds under an earlier one.

    Example: wayside agent adopt site.toml
    """
    settings = SiteConfig.load(site_file).settings
    with lock(settings.state_dir / "spool.db.lock", "agent"), closing(site_spool(settings)) as spool:
        try:
            spool.open()
            adopted = spool_care.adopt(spool, time.time())
        except sqlite3.Error as error:
            raise WaysideError(f"cannot be written: {error}", spool.path) from None
    click.echo(f"{adopted:,} records now belong to site {settings.site} of region {settings.region}.")
