"""The root command. A subcommand's module loads only when it runs, so the agent never loads SciPy or the web stack."""

import gc
import importlib
import os
from typing import Any

import click

from wayside import __version__
from wayside.errors import WaysideError, damaged_database, is_damage
from wayside.whole_files import NAMED_FILES, is_database

# Our matrices are small: more threads only spin, and each costs memory. NumPy reads this as it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Name: where it lives, and its line in --help.
COMMANDS = {
    "agent": ("wayside_agent.cli:agent", "Run and look after a roadside agent."),
    "aggregator": ("wayside_aggregator.cli:aggregator", "Run a regional aggregator."),
    "backup": ("wayside_aggregator.cli:backup", "Copy a region's database, also while its aggregator runs."),
    "capture": ("wayside_agent.field.capture:capture", "Record, describe, cut and redact captures."),
    "enrol": ("wayside_aggregator.enrol.cli:enrol", "Issue certificates, access entries and configuration."),
    "health": ("wayside_agent.field.health:health", "Find faulty detectors in a detector file."),
    "decode": ("wayside_agent.field.decode:decode", "Print a device's raw output as JSON lines."),
    "demo": ("wayside_sim.demo.cli:demo", "Run the whole system on this machine, with emulated traffic."),
    "replay": ("wayside_sim.replay.cli:replay", "Run captures or record files through agent and aggregator."),
    "import": ("wayside_aggregator.importing.cli:import_files", "Load an agency's detector files into a database."),
    "export": ("wayside_aggregator.export.cli:export", "Export a database as CSV, GeoJSON, DATEX II, PeMS or FHWA."),
    "report": ("wayside_aggregator.reports.traffic.cli:report", "Report volumes, speeds, weights, delay and quality."),
    "serve": ("wayside_aggregator.web.cli:serve", "Show a database in the dashboard."),
    "sim": ("wayside_sim.cli:sim", "Emulate traffic and roadside devices."),
    "behaviour": ("wayside_aggregator.analyses.behaviour.cli:behaviour", "Recognise dangerous driving in track CSV."),
    "density": (
        "wayside_aggregator.analyses.density.cli:density",
        "Estimate density, flow and speed from detector CSV.",
    ),
    "platoons": ("wayside_aggregator.analyses.platoons.cli:platoons", "Recognise platoons in per-vehicle CSV."),
    "convoys": (
        "wayside_aggregator.analyses.convoys.cli:convoys",
        "Find vehicles that travel together in plate-read CSV.",
    ),
    "match": ("wayside_aggregator.analyses.matching.cli:match", "Find the same trucks in the CSV of two sites."),
    "train": ("wayside_sim.training.cli:train", "Train a body-type model for agents."),
    "place": ("wayside_aggregator.placement.cli:place", "Choose where to put the next sensors."),
}


class LazyGroup(click.Group):
    """A group whose `lazy` commands are imported on use, and whose errors print as one message."""

    def __init__(self, *arguments: Any, lazy: dict[str, tuple[str, str]], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.lazy = lazy

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self.lazy)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.lazy:
            return None
        module, _, attribute = self.lazy[cmd_name][0].partition(":")
        # Loading makes objects by the hundred thousand and no garbage, so looking for it would only slow the start.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            command: click.Command = getattr(importlib.import_module(module), attribute)
        finally:
            if was_collecting:
                gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, self.lazy[name][1]) for name in self.list_commands(ctx)])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except WaysideError as error:
            failure = click.ClickException(str(error))
            failure.exit_code = error.exit_code  # type: ignore[misc]
            raise failure from None
        except ModuleNotFoundError as error:
            raise click.ClickException(f"this needs {error.name}, which an agent-only installation lacks") from None
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone
        except OSError as error:
            raise click.ClickException(str(WaysideError(error.strerror or str(error), error.filename))) from None
        except Exception as error:
            if not is_damage(error):
                raise
            named = [str(path) for *_, path in ctx.meta.get(NAMED_FILES, []) if is_database(path)]
            raise click.ClickException(str(damaged_database(error, " or ".join(named)))) from None


@click.group(cls=LazyGroup, lazy=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wayside")
def main() -> None:
    """Traffic sensing from the roadside to the region.

    Example: wayside demo
    """
