"""`wayside capture`: record, describe, cut and redact captures."""

import errno
import math
import os
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click
from msgspec.structs import replace

from wayside.cli import LazyGroup
from wayside.config.toml_files import Origin
from wayside.errors import WaysideError
from wayside.formats.captures import MAGIC, CaptureReader, Event, Happened, Header, frame
from wayside.formats.records import DeviceReport, Passage
from wayside.tables import dates
from wayside.tables.options import InputFile, OutputFile, span_options
from wayside.tables.telling import warn
from wayside.whole_files import (
    drafted,
)
from wayside_agent.drivers import DRIVERS
from wayside_agent.field.record import record_port, record_site
from wayside_agent.field.redact import Redactor
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig

COMMANDS = {
    "cut": ("wayside_agent.field.capture:cut", "Keep only a span of time."),
    "describe": ("wayside_agent.field.capture:describe", "Say what captures hold."),
    "record": ("wayside_agent.field.capture:record", "Record a site's ports, or one port, with no agent running."),
    "redact": ("wayside_agent.field.capture:redact", "Replace plates with stand-ins."),
}
files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=InputFile)


@click.group(cls=LazyGroup, lazy=COMMANDS)
def capture() -> None:
    """Record, describe, cut and redact captures. None of these overwrites a file.

    Example: wayside capture describe state/captures/*
    """


@contextmanager
def create(path: Path, as_it_comes: bool) -> Iterator[IO[bytes]]:
    """A new file for its owner alone. A recording cannot be made again, so it is kept `as_it_comes`."""
    if as_it_comes:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            yield file
    elif os.path.lexists(path):
        raise WaysideError(os.strerror(errno.EEXIST), path)
    else:
        with drafted(path, private=True) as draft, draft.open("wb") as file:
            yield file


def write(path: Path, header: Header, events: Iterable[Event], flush: bool = False) -> None:
    with create(path, as_it_comes=flush) as file:
        file.write(MAGIC + frame(header))
        for event in events:
            file.write(frame(event))
            file.flush() if flush else None


@click.command()
@click.argument("source", metavar="SITE.toml|PORT")
@click.option("--out", required=True, type=OutputFile, help="The new file.")
@click.option("--protocol", type=click.Choice(sorted(DRIVERS)), help="For a PORT. Without it, a raw dump is written.")
@click.option("--baud", type=click.IntRange(1, 16_000_000), help="For a PORT.  [default: the protocol's own, or 9600]")
@click.option("--seconds", default=math.inf, type=click.FloatRange(0), help="How long.  [default: until Ctrl-C]")
def record(source: str, out: Path, protocol: str | None, baud: int | None, seconds: float) -> None:
    """Record a site's ports, or one port. A running agent holds its ports; give it a [capture] table instead.

    Example: wayside capture record /dev/ttyUSB0 --protocol wim-pairs --seconds 600 --out scale.wcap
    """
    if source.endswith(".toml"):
        write(out, *record_site(SiteConfig.load(Path(source)), seconds), flush=True)
    elif protocol is not None:
        device = {"port": source, "protocol": protocol} | ({} if baud is None else {"baud": baud})
        site = {"site": "site", "region": "replay", "broker": "mqtt://unused", "state_dir": ".", "device": [device]}
        try:
            config = SiteConfig(site, Origin())
        except WaysideError as error:
            raise WaysideError(f"{error}; put the device in a SITE.toml, and record that") from None
        write(out, *record_site(config, seconds), flush=True)
    else:
        chunks = record_port(source, baud or 9600, seconds)
        with create(out, as_it_comes=True) as file:
            file.writelines(chunks)
    click.echo(f"Wrote {out}, {out.stat().st_size:,} bytes.")


@click.command()
@files_argument
def describe(files: Sequence[Path]) -> None:
    """Say what each capture holds: its site, its span, each device's bytes and errors, and whether it has plates.

    Example: wayside capture describe north.wcap
    """
    for path in files:
        reader = CaptureReader(path)
        header, config = reader.header, SiteConfig(reader.header.config, Origin(path))
        pipeline = Pipeline(config, secrets.token_hex(32).encode(), header.time, header.quality, header.models)
        totals: Counter[object] = Counter()
        for end, records in pipeline.replay(header, reader.events()):  # noqa: B007
            for each in records:
                totals["vehicles"] += isinstance(each, Passage)
                if isinstance(each, DeviceReport):
                    totals.update({(each.device, 0): each.received_bytes, (each.device, 1): each.garbled_bytes})
        plates = "no camera" if not config.cameras else "plates redacted" if header.redacted else "HOLDS PLATES"
        click.echo(f"{path}: site {config.settings.site}, run {header.run} part {header.part}, {plates}")
        span = f"{dates.iso(header.time)} to {dates.iso(end)}"
        click.echo(f"  {span}, clock {header.quality.name.lower()}, {totals['vehicles']:,} vehicles")
        for device in config.devices:
            received, garbled = totals[device.name, 0], totals[device.name, 1]
            click.echo(f"  {device.name} ({device.protocol}): {received:,} bytes, {garbled:,} undecodable")
        if reader.skipped_bytes:
            click.echo(f"  {reader.skipped_bytes:,} bytes of the file are cut off or damaged")


@click.command()
@files_argument
@span_options
@click.option("--out", required=True, type=OutputFile, help="The new capture.")
def cut(files: Sequence[Path], start: float, end: float, out: Path, **_: str) -> None:
    """Write the part of one run that lies between two times, from one or several of its files.

    Example: wayside capture cut state/captures/* --from 2026-03-02T07:10 --to 2026-03-02T07:20 --out crash.wcap
    """
    readers = sorted(map(CaptureReader, files), key=lambda each: (each.header.run, each.header.part))
    readers = [each for each in readers if any(start <= event.time < end for event in each.events())]
    if len(runs := {each.header.run for each in readers}) != 1:
        raise WaysideError(
            f"that time spans the runs {', '.join(sorted(runs))}; cut each alone"
            if runs
            else "nothing was recorded in that time"
        )
    header = replace(
        readers[0].header, run=secrets.token_hex(4), part=0, redacted=all(r.header.redacted for r in readers)
    )
    for event in readers[0].events():
        if start <= event.time < end:
            break
        header.time = min(max(event.time, start), end)
        if event.happened in (Happened.OPENED, Happened.CLOSED):
            others = set(header.open_devices) - {event.device}
            header.open_devices = sorted(others | ({event.device} if event.happened == Happened.OPENED else set()))
        elif event.happened == Happened.CLOCK:
            header.quality = event.quality
    write(out, header, (event for reader in readers for event in reader.events() if start <= event.time < end))
    click.echo(f"Wrote {out}, {out.stat().st_size:,} bytes.")


@click.command()
@files_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A folder, or for one file its new name.")
def redact(files: Sequence[Path], out: Path) -> None:
    """Copy captures with every plate replaced. A vehicle keeps one stand-in through all the files of one command.

    Example: wayside capture redact north.wcap south.wcap --out shareable
    """
    readers, redactor = [CaptureReader(path) for path in files], Redactor()
    into_folder = len(files) > 1 or out.is_dir() or not out.suffix
    if into_folder:
        out.mkdir(parents=True, exist_ok=True)
    for reader in readers:
        path = out / reader.path.name.removesuffix(".gz") if into_folder else out
        write(path, replace(reader.header, redacted=True), redactor.events(reader))
        if reader.skipped_bytes:
            warn(f"{reader.path}: left out {reader.skipped_bytes:,} bytes that are cut off or damaged")
        click.echo(f"Wrote {path}.")
