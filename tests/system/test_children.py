"""A live aggregator whose children are stopped, crash at a damaged page, or stand beside a user's own scripts."""

import configparser
import json
import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from support.offline import START, batch
from support.rig import count, fetch, query, wait_for, wayside
from wayside import Passage, __version__
from wayside_sim.demo.deployment import write_toml

CHILDREN = ["analyses", "dashboard", "feeds", "notifications"]


def with_every_child(rig, broker):
    """An aggregator that is started in its own folder, and the address of its dashboard."""
    (rig.folder / "incoming").mkdir()
    settings = {"region": "east", "broker": broker.url, "database": "east.db", "listen": "127.0.0.1:0"}
    settings |= {"feed": [{"name": "agency", "folder": "incoming"}]}
    settings |= {"notify": [{"name": "office", "url": f"http://127.0.0.1:{broker.port}/never-called"}]}
    config = write_toml(rig.folder / "east.toml", settings)
    aggregator = rig.run("east", Path(sys.executable).with_name("wayside"), "aggregator", "run", config, cwd=rig.folder)
    url = wait_for(lambda: re.findall(r"http://\S+", aggregator.log), "the dashboard")[-1]
    wait_for(lambda: sorted(fetch(f"{url}/health")[1].get("children", [])) == CHILDREN, "every child")
    return aggregator, url


def send(rig, broker, times, first=1):
    rig.listener(broker).link.publish(*batch("north", [Passage(START + time, 1) for time in times], first=first))


def test_no_child_imports_a_script_from_the_working_folder(rig):
    for name in ("queue", "random"):
        (rig.folder / f"{name}.py").write_text("open('imported', 'w')\nraise SystemExit(9)\n")
    broker = rig.broker()
    statuses = rig.listener(broker, "wayside/east/status")
    _, url = with_every_child(rig, broker)
    wait_for(lambda: fetch(f"{url}/health")[0] == 200 and count(rig.database, "feeds"), "it to work")
    assert {each["restarts"] for each in fetch(f"{url}/health")[1]["children"].values()} == {0}
    assert not (rig.folder / "imported").exists()
    assert json.loads(wait_for(statuses.heard)[-1])["version"] == __version__


@pytest.mark.slow
def test_every_stopped_child_is_replaced(rig):
    broker = rig.broker()
    aggregator, url = with_every_child(rig, broker)
    stopped = psutil.Process(aggregator.popen.pid).children()
    for child in stopped:
        child.suspend()
        rig.callback(lambda child=child: child.is_running() and child.kill())
    wait_for(lambda: not any(child.is_running() for child in stopped), "them to be killed")
    restarted = [f'wayside_child_restarts_total{{child="{name}"}} 1' for name in CHILDREN]
    wait_for(lambda: all(line in fetch(f"{url}/metrics")[1] for line in restarted), "the metrics")
    send(rig, broker, range(10))
    wait_for(lambda: query(rig.database, "SELECT sum(vehicles) FROM summary_hours") == [(10,)], "the summaries")
    status, health = fetch(f"{url}/health")
    assert (status, health["children"]["feeds"]["last_failure"]) == (200, "it gave no sign of life for 30 s")


@pytest.mark.slow
def test_a_damaged_page_gives_back_off_a_failing_health_check_and_no_wrong_report(rig):
    broker = rig.broker()
    aggregator = rig.aggregator(broker, listen="127.0.0.1:0")
    wait_for(lambda: count(rig.database, "state", "name = 'heartbeat' AND value LIKE '%\"connected\":true%'"))
    send(rig, broker, range(10))
    wait_for(lambda: count(rig.database, "summary_hours"), "the summaries")
    aggregator.stop()
    with closing(sqlite3.connect(rig.database)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        ((page, size),) = db.execute(
            "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'summary_hours'"
        )
    with rig.database.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))

    aggregator.start()
    url = wait_for(lambda: re.findall(r"http://\S+", aggregator.log)[1:], "the dashboard")[-1]
    wait_for(lambda: fetch(f"{url}/health")[0] == 200, "the broker")
    send(rig, broker, range(10, 120), first=11)
    wait_for(lambda: "starting it again in 8 s" in aggregator.log, "the fourth failure")
    status, health = fetch(f"{url}/health")
    assert (status, count(rig.database)) == (503, 120)
    assert "The analyses process is failing: database disk image is malformed" in health["problem"]
    assert 'wayside_child_up{child="analyses"} 0' in fetch(f"{url}/metrics")[1]
    report = wayside("report", "volume", rig.database, "--by", "all")
    assert (
        "is not being summarised (database disk image is malformed); its latest records are not in the" in report.stderr
    )


def test_systemd_leaves_a_child_that_was_killed_for_memory_to_the_aggregator():
    unit = configparser.ConfigParser(strict=False)
    unit.read(Path(__file__).parents[2] / "deploy/wayside-aggregator.service")
    assert unit["Service"]["OOMPolicy"] == "continue"
