"""`wayside agent new-key`."""

from datetime import UTC, datetime
from pathlib import Path

import click

from wayside.config.plate_keys import add_key, update_key, write_new_key
from wayside.tables.options import InputFile, NamedFile


@click.command("new-key")
@click.argument("file", type=NamedFile(is_output=True, updates="source"))
@click.option("--from", "start", type=click.DateTime(), help="Add a key to FILE that takes over at this time (UTC).")
@click.option("--update-from", "source", type=InputFile, help="Take this copy's keys, unless FILE has later ones.")
def new_key(file: Path, start: datetime | None, source: Path | None) -> None:
    """Make the key that turns plates into pseudonyms. Every site of a deployment needs the same one.

    Example: wayside agent new-key plate.key
    """
    if source is not None and start is not None:
        raise click.UsageError("give one of --from and --update-from")
    if source is not None:
        kept = f"Kept {file}: its keys are later than, or unlike, those of {source}. To replace it, copy that over it."
        click.echo(f"{file} has the keys of {source}." if update_key(file, source) else kept)
        return
    if start is not None:
        add_key(file, start.replace(tzinfo=UTC))
        click.echo(f"Added a key to {file}. Copy it to each site with a camera, and restart its agent, before then.")
        return
    write_new_key(file)
    click.echo(f"Wrote {file}. Copy it to each site with a camera and name it in plate_key_file.")
