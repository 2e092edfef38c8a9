"""Every command writes a file the one way: whole or not at all, and never over an input or a database."""

import ast
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from support import agency_files
from support.offline import START, batch, region_config
from support.rig import count, wayside
from wayside import Passage, WaysideError
from wayside.cli import main
from wayside.tables.csv_files import write_table
from wayside.tables.options import NamedFile
from wayside.whole_files import write_whole
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.deployment import write_toml

ROOT = Path(__file__).resolve().parents[2]
# The modules that write other than into a draft, and what they write.
WRITE_OTHERWISE = {
    "wayside/daemon.py": "a lock",
    "wayside/tables/frames.py": "a temporary copy of a Python table",
    "wayside_agent/field/capture.py": "a recording, which is new, and is kept as far as it came",
    "wayside_agent/outbound/capture_files.py": "the same",
    "wayside_agent/outbound/journal.py": "the spool's journal",
    "wayside_aggregator/placement/highs.py": "the null device",
    "wayside_aggregator/processes/forked.py": "a pipe",
    "wayside_aggregator/storage/archive/archiver.py": "a lock",
    "wayside_aggregator/storage/turns.py": "a lock",
    "wayside_sim/demo/processes.py": "a child's log",
    "wayside_sim/replay/relay.py": "a pipe",
}
WRITERS = {"write_text", "write_bytes", "savefig", "ParquetWriter", "copyfile"}
OPENERS = {"open", "fdopen", "open_file", "ZipFile"}


def writes_in_place(call):
    name, text = ast.unparse(call.func), ast.unparse(call)
    modes = {each.value for each in [*call.args, *(k.value for k in call.keywords)] if isinstance(each, ast.Constant)}
    opens = name.rpartition(".")[2] in OPENERS and (modes & {"w", "wb", "a", "ab", "x", "xb"} or "O_CREAT" in text or "O_WRONLY" in text)  # fmt: skip
    writes = opens or name.rpartition(".")[2] in WRITERS or name == "pyarrow.parquet.write_table"
    return bool(writes) and "draft" not in text and "'-'" not in text


def test_no_other_module_writes_a_file_in_place():
    found = {
        str(path.relative_to(ROOT / folder))
        for folder in ("shared", "agent", "aggregator", "firmware-sim")
        for path in (ROOT / folder).rglob("*.py")
        if any(isinstance(node, ast.Call) and writes_in_place(node) for node in ast.walk(ast.parse(path.read_text())))
    }
    assert found == WRITE_OTHERWISE.keys()


def test_every_option_that_names_a_file_to_write_is_guarded():
    def parameters(command, name):
        yield from ((f"{name} {each.opts[0]}", each) for each in command.params)
        for word in (
            command.list_commands(context := click.Context(command)) if isinstance(command, click.Group) else ()
        ):
            yield from parameters(command.get_command(context, word), f"{name} {word}")

    paths = {name: each.type for name, each in parameters(main, "wayside") if isinstance(each.type, click.Path | click.File)}  # fmt: skip
    unguarded = {name for name, kind in paths.items() if kind.file_okay and not kind.exists and not isinstance(kind, NamedFile)}  # fmt: skip
    # A folder or a new file, and two ports.
    assert unguarded == {
        "wayside capture redact --out",
        "wayside agent probe --command-port",
        "wayside sim play --link",
    }


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for region in ("east", "west"):
        config = region_config(tmp_path, region=region)
        with closing(Store(config.settings.database)) as store:
            records = batch("north", [Passage(START + n, 1) for n in range(300)], region=region)
            Region(config, store, START + 300, analyses={}).work([records], START + 300)
        write_toml(
            tmp_path / f"{region}.toml", {"region": region, "broker": "mqtt://unused", "database": f"{region}.db"}
        )
    agency_files.write(tmp_path / "a.csv", agency_files.traffic())
    (tmp_path / "s.csv").write_text(agency_files.STATIONS)
    (tmp_path / "link.csv").symlink_to("a.csv")
    wayside("backup", "west.db", "west-monday.db")
    return tmp_path


def test_no_output_replaces_an_input_or_another_database(folder):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    for line in [
        "report volume east.db --out east.db",
        "report volume east.db --out west.db",
        "report volume east.db --out west.db-wal",
        "export east.db passages --out west.db",
        "export east.db geojson --out east.db",
        "health a.csv --out west.db",
        "health a.csv --out link.csv",
        "health --out a.csv a.csv",
        "health a.csv --save-options west.db",
        "density a.csv --stations s.csv --cells s.csv",
        "density a.csv --stations s.csv --out x.csv --cells x.csv",
        "import a.csv --db new.db --write-region new.db",
        "backup east.db west.db",
        "backup east.toml west-monday.db",
        "backup east.db a.csv",
        "aggregator restore east.toml west-monday.db --replace",
    ]:
        done = CliRunner().invoke(main, line.split())
        assert done.exit_code == 1 and done.output.startswith("Error: "), line
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == before, line
    with pytest.raises(WaysideError, match="is a database"):
        write_table(folder / "west.db", ["a"], [])


def test_an_earlier_backup_and_a_file_of_options_may_be_replaced(folder):
    wayside("backup", "west.toml", "west-monday.db")
    agency_files.run("health", "a.csv", "--save-options", "o.toml")
    agency_files.run("health", "a.csv", "--options", "o.toml", "--save-options", "o.toml")


def test_a_damaged_page_gives_one_message_with_the_way_to_restore(folder):
    with closing(sqlite3.connect("east.db")) as db:
        ((page, size),) = db.execute("SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'passages'")  # fmt: skip
    assert count(folder / "east.db") == 300
    with (folder / "east.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    for line in (
        "export east.db passages",
        "report volume east.db",
        "backup east.db copy.db",
        "aggregator run east.toml",
    ):
        said = wayside(*line.split(), check=False, timeout=60).stderr
        assert "east.db: is damaged" in said and "wayside aggregator restore" in said, line


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_file_and_nothing_else(tmp_path, number):
    (out := tmp_path / "a.csv").write_text("good")
    script = f"""
import pathlib, signal
from wayside.tables.csv_files import write_table
signal.signal(signal.SIGINT, signal.default_int_handler), signal.signal(signal.SIGHUP, signal.SIG_DFL)
write_table(pathlib.Path({str(out)!r}), ["n"], ([n < 9000 or signal.raise_signal({number:d})] for n in range(10_000)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -number
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "good")


def test_permissions_links_and_pipes_stay_what_they_are(tmp_path):
    (real := tmp_path / "real").touch(0o640)
    (link := tmp_path / "link").symlink_to(real)
    write_whole(link, "new")
    assert link.is_symlink() and (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole(pipe, "through")
        assert reader.read() == b"through"
