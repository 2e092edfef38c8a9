"""A live aggregator, with its broker, dashboard and a webhook, whose clock leaps."""

import json
import os
import re
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from support.endpoints import Endpoint
from support.offline import batch
from support.rig import count, fetch, query, wait_for, wayside
from wayside import Interval, Passage
from wayside.durations import DAY_S
from wayside.earned_time import EarnedTime
from wayside.whole_files import write_whole
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.deployment import write_toml

pytestmark = pytest.mark.slow


def start(rig, wrong_s=0, **settings):
    """The aggregator, the address of its health, and a function that delivers a batch."""
    broker = rig.broker()
    values = {"region": "east", "broker": broker.url, "database": "east.db", "listen": "127.0.0.1:0"}
    config = write_toml(rig.folder / "east.toml", values | settings)
    set_clock(rig, wrong_s)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = sys.executable, "-m", "support.wrong_clock", config, rig.folder / "wrong_s"
    aggregator = rig.run("east", *command, env=environment)
    health = wait_for(lambda: re.findall(r"http://\S+", aggregator.log), "the dashboard")[-1] + "/health"
    wait_for(lambda: not re.search("stopped|broker|no records", fetch(health)[1]["problem"] or ""), "it to serve")
    link = rig.listener(broker).link

    def send(message, is_stored):
        """Again and again, since the aggregator may not have subscribed yet."""
        wait_for(lambda: link.publish(*message) and is_stored(), "it to be stored")

    return aggregator, health, send


def set_clock(rig, wrong_s):
    write_whole(rig.folder / "wrong_s", str(wrong_s))


def analysed_until(rig):
    saved = query(rig.database, "SELECT value FROM state WHERE name = 'analysed_until'")
    return (saved and json.loads(saved[0][0])) or 0


def test_a_leap_is_told_deletes_nothing_and_ends_by_itself(rig):
    hook, now = rig.enter_context(Endpoint()), time.time()
    notify = [{"name": "desk", "url": hook.url, "kinds": ["region"], "group_s": 1}]
    aggregator, health, send = start(rig, notify=notify, patience_s=1, reorder_s=1)
    send(batch("north", [Passage(now, 1, pseudonym="ab")]), lambda: count(rig.database) == 1)
    set_clock(rig, 730 * DAY_S)
    send(batch("north", [Passage(now + 730 * DAY_S, 1)], 2), lambda: count(rig.database) == 2)
    wait_for(lambda: analysed_until(rig) > now + DAY_S and hook.taken, "the analyses to follow, and a message")
    status, answer = fetch(health)
    assert status == 503 and "730 days ahead" in answer["problem"] and "730 days ahead" in hook.taken[0]["text"]
    set_clock(rig, 0)
    wait_for(lambda: fetch(health)[0] == 200 and analysed_until(rig) < now + DAY_S and len(hook.taken) == 2)
    assert query(rig.database, "SELECT pseudonym FROM passages ORDER BY id") == [("ab",), (None,)]
    assert "Traceback" not in aggregator.log


def test_a_machine_that_was_off_for_years_needs_one_command(rig):
    then = time.time() - 3 * 365 * DAY_S
    with closing(Store(rig.database)) as store, store.transaction():
        store.add_records("north", [Passage(then, 1), Passage(time.time(), 1)])
        store.save("earned_time", EarnedTime(then))
    aggregator, health, _ = start(rig)
    assert "wayside aggregator accept-clock" in fetch(health)[1]["problem"] and count(rig.database) == 2
    wayside("aggregator", "accept-clock", rig.folder / "east.toml")
    wait_for(lambda: fetch(health)[0] == 200 and "deleted 1 of passages" in aggregator.log, "the deletion")
    assert count(rig.database) == 1


def test_what_a_slow_office_clock_kept_from_the_analyses_is_made_up(rig):
    sites = [{"name": name, "road": "a1", "position_km": 0.6 * n, "lanes": 1} for n, name in enumerate("AB")]
    _, _, send = start(rig, wrong_s=-600, site=sites, patience_s=1, reorder_s=1)
    times = [time.time() // 30 * 30 - 30 * n for n in range(4, 0, -1)]
    for number, site in enumerate("AB", 1):
        readings = [Interval(each, 1, count=10, occupancy_pct=8.0, speed_kmh=90.0) for each in times]
        send(batch(site, readings), lambda total=4 * number: count(rig.database, "intervals") == total)
    wait_for(lambda: not count(rig.database, "arrivals"), "the analyses to pass them over")
    assert not count(rig.database, "density")
    set_clock(rig, 0)
    wait_for(lambda: count(rig.database, "density", f"time = {times[0]}"), "the first interval's estimate")
