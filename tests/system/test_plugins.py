"""examples/plugin, installed with pip outside the repository, and packages whose plug-ins are broken."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support.browser import card, show
from support.offline import START, batch
from support.rig import count, fetch, query, wait_for, wayside
from wayside import DeviceReport, Passage
from wayside_sim.demo.deployment import write_toml

ROOT = Path(__file__).resolve().parents[2]
SCALE = "1,02-MAR-2026 07:00:0{0},{0},1,86,2,2,{1},0,{1},490\n"
BEAM = re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/extend.md").read_text())[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(ROOT / "examples/plugin", folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
    subprocess.run([*pip, "--target", folder / "site", source], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture
def plugin(installed, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(installed))


@pytest.fixture
def register(tmp_path, monkeypatch):
    """Put a package named `other` on the path, with one module and these entry points."""

    def register(code, **groups):
        (info := tmp_path / "site/other-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text("Name: other\nVersion: 1\n")
        (info / "entry_points.txt").write_text(
            "".join(f"[wayside.{group}]\n{point}\n" for group, point in groups.items())
        )
        (tmp_path / "site/other.py").write_text(code)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)

    return register


def replayed(folder, *options, **how):
    (folder / "scale.csv").write_text("".join(SCALE.format(*each) for each in enumerate((2000, 18_500, 21_000))))
    return wayside(
        "replay",
        folder / "scale.csv",
        "--protocol",
        "wim-pairs",
        "--site",
        "north",
        "--db",
        folder / "a.db",
        *options,
        **how,
    )


@pytest.mark.slow
@pytest.mark.parametrize("metered", [False, True])
def test_its_counter_goes_from_a_port_to_a_report_and_replays_the_same(plugin, rig, metered):
    broker, port, hour = rig.broker(), rig.port("counter"), (time.time() // 3600 - 2) * 3600
    rig.aggregator(broker)
    device = {"port": str(port.link), "protocol": "minute-counter"}
    agent = rig.agent(broker, device=[device], capture={}, metered=metered)
    wait_for(lambda: "reading" in agent.log)
    ends = [time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(hour + 60 * n)) for n in (*range(1, 31), 30)]
    port.write("".join(f"{end},{lane},35,14.{n},90\n" for n, end in enumerate(ends) for lane in (1, 2)).encode())
    wait_for(lambda: count(rig.database, "periods") == 60)
    agent.stop()
    wayside("replay", *(rig.folder / "state/north/captures").glob("*.wcap"), "--db", replay := rig.folder / "replay.db")

    def volume(database):
        rows = csv.DictReader(wayside("report", "volume", database, "--by", "hour").stdout.splitlines())
        return [(row["vehicles"], float(row["coverage"])) for row in rows if row["vehicles"]]

    assert volume(replay) == [("2100", 0.5)]
    wait_for(lambda: volume(rig.database) == volume(replay))


def test_its_format_is_recognised_and_a_bad_line_is_named(plugin, tmp_path):
    (log := tmp_path / "log.txt").write_text("TALLY ring\n2026-03-02T07:05:00Z 1 131\n2026-03-02T07:10:00Z 1 100\n")
    assert "log.txt: tally log" in wayside("import", log, "--db", tmp_path / "a.db").stdout
    assert query(tmp_path / "a.db", "SELECT site, sum(vehicles), min(coverage) FROM summary_5min") == [("ring", 231, 1)]
    log.write_text("TALLY ring\n\nnoon 1 131\n")
    assert "log.txt, line 3: is not a time" in wayside("import", log, "--db", tmp_path / "a.db", check=False).stderr


def test_its_analysis_runs_in_a_replay_and_its_report_has_a_command_an_option_and_a_plot(plugin, tmp_path):
    replayed(tmp_path)
    assert wayside("report", "heaviest", tmp_path / "a.db").stdout == "site,trucks,heaviest_kg\nnorth,2,42000\n"
    chosen = wayside("report", "heaviest", tmp_path / "a.db", "--over-kg", 40_000, "--plot", tmp_path / "a.png")
    assert (chosen.stdout.split()[1], (tmp_path / "a.png").read_bytes()[1:4]) == ("north,1,42000", b"PNG")


@pytest.mark.slow
def test_live_its_report_has_a_route_and_a_form_and_its_pseudonyms_are_guarded(plugin, rig, page, monkeypatch):
    broker = rig.broker()
    aggregator = rig.aggregator(
        broker, listen="127.0.0.1:0", retention={"pseudonym_days": 36_500, "records_days": 36_500}
    )
    url = wait_for(lambda: re.search(r"http://\S+", aggregator.log), "the dashboard")[0]
    wait_for(lambda: fetch(f"{url}/health")[0] == 200, "the broker")
    trucks = [Passage(START + n, 1, gross_kg=kg, pseudonym="ab" * 8) for n, kg in enumerate((36_000, 44_000))]
    rig.listener(broker).link.publish(*batch("north", [*trucks, DeviceReport(START + 60, "scale")]))
    wait_for(lambda: count(rig.database, "heavy_trucks") == 2, "the analysis")
    assert fetch(f"{url}/api/v1/reports/heaviest?over_kg=40000")[1]["rows"] == [
        {"site": "north", "trucks": 1, "heaviest_kg": 44_000}
    ]
    show(page, url, "reports", "?report=heaviest&first=2026-03-02&last=2026-03-02")
    page.get_by_label("Over, kg").fill("40000")
    page.keyboard.press("Enter")
    page.get_by_role("row", name="north 1 44,000").wait_for()
    assert "heaviest truck" in card(page, "How many heavy trucks").inner_text()

    table = f"{url}/api/v1/tables/heavy_trucks"
    assert ("truck" in fetch(table)[1]["rows"][0], count(rig.database, "access_log")) == (False, 0)
    assert (fetch(f"{table}?pseudonyms=true")[1]["rows"][0]["truck"], count(rig.database, "access_log")) == (
        "ab" * 8,
        1,
    )
    monkeypatch.delenv("PYTHONPATH")  # the database remembers, though this reader lacks the plug-in
    assert wayside("export", rig.database, "heavy_trucks").stdout.split()[0] == "id,time,site,gross_kg"


def test_the_manuals_driver_works_from_another_package(register, tmp_path):
    register(BEAM, drivers="beam = other:Beam")
    (tmp_path / "beam.txt").write_text("2;87.5\n")
    assert (
        '"lane":2,"direction":1,"flags":[],"speed_kmh":87.5'
        in wayside("decode", tmp_path / "beam.txt", "--protocol", "beam").stdout
    )


@pytest.mark.parametrize("code", ["raise ImportError('no such library')", "Thing = 3", "raise SystemExit"])
def test_a_plugin_that_cannot_be_loaded_is_named_and_stops_only_what_needs_it(register, tmp_path, code):
    register(code, **dict.fromkeys(("drivers", "formats", "analyses", "reports"), "odd = other:Thing"))
    named = "{} odd of the package other is broken".format
    assert named("analysis") in replayed(tmp_path).stderr
    assert "north" in wayside("report", "volume", tmp_path / "a.db").stdout
    (tmp_path / "d.csv").write_text("time,station,count\n1772434830,a,3\n1772434860,a,4\n")
    assert named("file format") in wayside("import", tmp_path / "d.csv", "--db", tmp_path / "b.db").stderr
    assert count(tmp_path / "b.db", "periods") == 2
    config = write_toml(
        tmp_path / "region.toml", {"region": "r", "broker": "mqtt://unused", "database": "b.db", "odd": {}}
    )
    for kind, command in {
        "report": ["report", "odd", tmp_path / "a.db"],
        "driver": ["decode", tmp_path / "scale.csv", "--protocol", "odd"],
        "analysis": ["import", tmp_path / "d.csv", "--db", tmp_path / "c.db", "--region-config", config],
    }.items():
        refused = wayside(*command, check=False)
        assert (refused.returncode, f"Error: the {named(kind)}" in refused.stderr) == (1, True)


def test_a_plugin_that_fails_at_work_is_named_and_none_takes_the_place_of_ours(register, tmp_path):
    code = """
import wayside
class Format(wayside.FileFormat):
    recognises = classmethod(lambda *_: True)
    def readings(self): yield 1 / 0
REPORT = wayside.ReportKind(make=lambda *_: 1 / 0, about="None.")
"""
    register(code, formats="odd = other:Format", reports="odd = other:REPORT\nvolume = other:REPORT")
    replayed(tmp_path)
    assert "north" in wayside("report", "volume", tmp_path / "a.db").stdout
    for command in (
        ["report", "odd", tmp_path / "a.db"],
        ["import", tmp_path / "scale.csv", "--db", tmp_path / "b.db"],
    ):
        assert "odd of the package other is broken (ZeroDivisionError" in wayside(*command, check=False).stderr
