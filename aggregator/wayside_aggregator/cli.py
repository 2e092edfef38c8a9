"""`wayside aggregator`: the commands that run a region."""

import sqlite3
from contextlib import closing
from pathlib import Path

import click
from tabulate import tabulate

from wayside.cli import LazyGroup
from wayside.clock import EARLIEST_PLAUSIBLE, Clock
from wayside.daemon import reload_on_hangup, start_logging, stop_on_signals
from wayside.durations import in_words
from wayside.errors import WaysideError, database_error
from wayside.tables.dates import iso
from wayside.tables.options import InputFile, OutputDatabase
from wayside_aggregator.notifications.channels import NotSent, channel_of
from wayside_aggregator.notifications.events import Message
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.service import Aggregator
from wayside_aggregator.storage import backup as backups
from wayside_aggregator.storage import timekeeping
from wayside_aggregator.storage.archive.archiver import take_in
from wayside_aggregator.storage.archive.catalogue import PROBLEM
from wayside_aggregator.storage.archive.checking import forget, survey
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store

COMMANDS = {
    "accept-clock": ("wayside_aggregator.cli:accept_clock", "Vouch for the clock, after months switched off."),
    "archive": ("wayside_aggregator.cli:archive", "Check the files of a region's archive, and list what they hold."),
    "compact": ("wayside_aggregator.cli:compact", "Rewrite a stopped region's database without its free space."),
    "notify": ("wayside_aggregator.cli:notify", "Send a test message to each of the region's [[notify]] targets."),
    "restore": ("wayside_aggregator.cli:restore", "Put a backup in the place of a stopped region's database."),
    "run": ("wayside_aggregator.cli:run", "Store and analyse what the region's agents publish."),
}


@click.group(cls=LazyGroup, lazy=COMMANDS)
def aggregator() -> None:
    """Run a regional aggregator.

    Example: wayside aggregator run east.toml
    """


region_argument = click.argument("region_file", metavar="REGION.toml", type=InputFile)


@click.command()
@region_argument
@click.option("--take-over", is_flag=True, help="Become the region's aggregator although another database was.")
def run(region_file: Path, take_over: bool) -> None:
    """Store and analyse what the region's agents publish, until Ctrl-C or SIGTERM. SIGHUP reloads REGION.toml.

    Exits 3 if the region belongs to another aggregator.

    Example: wayside aggregator run east.toml
    """
    reload, config = reload_on_hangup(), RegionConfig.load(region_file)
    start_logging()
    try:
        Aggregator(config, Clock(), take_over).run(stop_on_signals(), reload)
    except sqlite3.DatabaseError as error:
        raise database_error("cannot be used", error, config.settings.database) from None


@click.command()
@click.argument("source", metavar="REGION.toml|FILE.db", type=InputFile)
@click.argument("copy", metavar="COPY.db", type=OutputDatabase)
@click.option("--without-pseudonyms", is_flag=True, help="For a copy that is kept longer than pseudonyms may be.")
def backup(source: Path, copy: Path, without_pseudonyms: bool) -> None:
    """Copy a region's database to one checked file, also while its aggregator runs.

    Example: wayside backup east.toml east-monday.db
    """
    database = _database(source)
    passages = backups.back_up(database, copy, not without_pseudonyms)
    click.echo(f"Wrote {copy}: {passages:,} passages, {copy.stat().st_size / 1e6:,.1f} MB.")
    with closing(Reader(copy)) as reader:
        if files := reader.value("SELECT count(*) FROM archive_files"):
            click.echo(f"The archive's {files:,} file(s) are not in it. Copy the archive's folder after each backup.")


@click.command()
@region_argument
@click.argument("copy", metavar="COPY.db", type=InputFile)
@click.option("--replace", is_flag=True, help="Delete the database that is there.")
def restore(region_file: Path, copy: Path, replace: bool) -> None:
    """Put a backup in the place of a stopped region's database. Agents then send what it lacks.

    Example: wayside aggregator restore east.toml east-monday.db --replace
    """
    settings = RegionConfig.load(region_file).settings
    database = settings.database

    def meet_archive(restored: Path) -> None:
        # Opening it brings it up to this release, which a region with no archive may not be running.
        if settings.archive is not None:
            with closing(Store(restored)) as store, store.transaction():
                take_in(store, settings)

    passages = backups.restore(copy, database, replace, meet_archive, settings.region)
    click.echo(f"Restored {database}: {passages:,} passages. Start the aggregator, and its sites send what came since.")


@click.command()
@click.argument("source", metavar="REGION.toml|FILE.db", type=InputFile)
@click.option("--give-up", is_flag=True, help="Do without the files that are missing or damaged, and their rows.")
def archive(source: Path, give_up: bool) -> None:
    """Check every file of a region's archive, and list what they hold. Exits 1 if one is missing or damaged.

    Example: wayside aggregator archive east.toml
    """
    database = _database(source)
    with closing(Reader(database)) as reader:
        holdings, bad = survey(reader.both.catalogue)
        problem = reader.state(PROBLEM)
    rows = [(table, *each.days, each.files, each.rows, each.bytes / 1e6) for table, each in holdings.items()]
    headers = ["table", "from", "to", "files", "rows", "MB"]
    click.echo(tabulate(rows, headers, intfmt=",", floatfmt=",.1f") if rows else "The archive holds no sound file.")
    for line in [*bad.values(), *([f"The aggregator's last pass failed: {problem}"] if problem else [])]:
        click.echo(line, err=True)
    if bad and give_up:
        forget(database, list(bad))
        click.echo(f"Gave up {len(bad):,} file(s) with {sum(file.rows for file in bad):,} rows.")
    elif bad:
        raise SystemExit(1)


@click.command("accept-clock")
@region_argument
def accept_clock(region_file: Path) -> None:
    """Vouch for this machine's clock, after it has been off for long. What is due by that clock is then deleted.

    The aggregator may be running.

    Example: wayside aggregator accept-clock east.toml
    """
    database, now = RegionConfig.load(region_file).settings.database, Clock().now()
    if now < EARLIEST_PLAUSIBLE:
        raise WaysideError(f"this machine's clock reads {iso(now)}, so it has not been set")
    Reader(database).close()
    with closing(Store(database)) as store:
        ahead_s = timekeeping.accept_clock(store, now)
    click.echo(f"Accepted {iso(now)}, which is {in_words(ahead_s)} from the time that {database} last knew.")


def _database(source: Path) -> Path:
    return RegionConfig.load(source).settings.database if source.suffix.lower() == ".toml" else source


@click.command()
@region_argument
def compact(region_file: Path) -> None:
    """Rewrite a stopped region's database without its free space. It needs as much room again while it works.

    Example: wayside aggregator compact east.toml
    """
    database = RegionConfig.load(region_file).settings.database
    before = database.stat().st_size
    backups.compact(database)
    click.echo(f"{database}: {before / 1e6:,.1f} MB is now {database.stat().st_size / 1e6:,.1f} MB.")


@click.command()
@region_argument
def notify(region_file: Path) -> None:
    """Send a test message to each of the region's [[notify]] targets. Exits 1 if one does not take it.

    Example: wayside aggregator notify east.toml
    """
    settings, failures = RegionConfig.load(region_file).settings, 0
    if not settings.notify:
        raise WaysideError("has no [[notify]] table", region_file)
    for target, channel in [(target, channel_of(target)) for target in settings.notify]:
        text = f"This is {target.name}, which is told of: {', '.join(target.kinds)}."
        try:
            channel(Message(settings.region, f"Wayside {settings.region}: a test", text, "Monitor", [], 0))
            click.echo(f"{target.name}: sent")
        except NotSent as error:
            click.echo(f"{target.name}: not sent: {error}")
            failures += 1
    if failures:
        raise SystemExit(1)
