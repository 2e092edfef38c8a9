import subprocess
import sys
import zipfile
from pathlib import Path

import click
import pytest

from wayside.cli import main

ROOT = Path(__file__).resolve().parents[2]


def commands(command=main, name="wayside"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from commands(command.get_command(context, child), f"{name} {child}")


@pytest.mark.parametrize(
    ("name", "command"), list(commands()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_every_command_has_an_example_and_is_in_the_docs(name, command):
    assert "Example" in command.help
    assert name in command.help
    assert f"`{name}" in (ROOT / "docs" / "commands.md").read_text()


def test_the_agent_loads_nothing_heavy():
    code = "import sys, wayside.cli, wayside_agent.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy", "matplotlib", "amqtt", "fastapi", "sqlite_utils", "wayside_aggregator", "wayside_sim"}


def test_a_replay_starts_its_pipelines_before_it_loads_the_aggregator():
    code = "import sys, wayside_sim.replay.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "wayside_agent" in loaded
    assert not loaded & {"wayside_aggregator.storage", "wayside_aggregator.analyses", "paho", "tqdm"}


def test_the_wheel_holds_every_source_file(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    packaged = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = [
        (top, path) for top in ("shared", "agent", "aggregator", "firmware-sim") for path in (ROOT / top).rglob("*")
    ]
    assert {
        str(path.relative_to(ROOT / top)) for top, path in files if path.is_file() and path.suffix != ".pyc"
    } <= packaged
