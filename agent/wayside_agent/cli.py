"""`wayside agent`: the commands that run and look after a site."""

from pathlib import Path

import click

from wayside.cli import LazyGroup
from wayside.clock import Clock
from wayside.daemon import start_logging, stop_on_signals
from wayside_agent.service import Agent
from wayside_agent.site_config import SiteConfig

COMMANDS = {
    "adopt": ("wayside_agent.field.watch:adopt", "Give this site's name to records spooled under an earlier one."),
    "bundle": ("wayside_agent.field.bundle:bundle", "Pack diagnostics to send for help, with no secrets or plates."),
    "check": ("wayside_agent.field.check:check", "Test everything that the agent needs, and say how to fix it."),
    "init": ("wayside_agent.field.init:init", "Write a commented configuration, or add a device to one."),
    "probe": ("wayside_agent.field.probe:probe", "Find a port's baud rate and protocol."),
    "reset": ("wayside_agent.field.watch:reset", "Clear faults after a repair."),
    "status": ("wayside_agent.field.watch:status", "Show backlog and health."),
    "watch": ("wayside_agent.field.watch:watch", "Show vehicles, signatures and error counts as they come."),
    "new-key": ("wayside_agent.field.new_key:new_key", "Make the key that turns plates into pseudonyms."),
    "run": ("wayside_agent.cli:run", "Read the site's devices and publish their records."),
}


@click.group(cls=LazyGroup, lazy=COMMANDS)
def agent() -> None:
    """Run and look after a roadside agent.

    Example: wayside agent run north.toml
    """


# Not `InputFile`, which would leave the options of every file command in a running agent's memory.
@click.command()
@click.argument("site_file", metavar="SITE.toml", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def run(site_file: Path) -> None:
    """Read the site's devices and publish their records, until Ctrl-C or SIGTERM.

    Example: wayside agent run north.toml
    """
    config = SiteConfig.load(site_file)
    start_logging()
    Agent(config, Clock()).run(stop_on_signals())
