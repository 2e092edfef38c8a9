"""A standstill that eb41e50 took for locked loops, in its database, its archive and its agents' records."""

import json
import pickle
import subprocess
import sys
from contextlib import closing

import pytest

from support import ways_in
from support.offline import START, region_config
from support.releases import NoHistory, Release
from support.rig import count, query, wayside
from wayside import FaultChange, Flag, Interval
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store

pytestmark = pytest.mark.slow
TRAFFIC = ways_in.standstill()
CRAWL = f"site = 'b' AND time BETWEEN {START + 30 * 50} AND {START + 30 * 120}"
OLD_AGENTS = """
import collections, json, pickle, sys
import msgspec
from wayside.config.toml_files import Origin
from wayside import Interval
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.health.stage import Health
values = dict(site="s", region="r", broker="mqtt://unused", state_dir=".", device=[dict(port="p", protocol="loop-frames")])
stages, sent = collections.defaultdict(lambda: Health(SiteConfig(values, Origin()), None)), collections.defaultdict(list)
for time, site, lane, count, occupancy_pct, speed_kmh in json.load(sys.stdin):
    sent[site, time] += stages[site].process([Interval(time, lane, count=count, occupancy_pct=occupancy_pct, speed_kmh=speed_kmh)])
pickle.dump(dict(sent), sys.stdout.buffer)
"""


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    try:
        return Release("eb41e50", tmp_path_factory.mktemp("eb41e50"))
    except NoHistory as error:
        pytest.skip(str(error))


@pytest.fixture
def old_database(second_release, tmp_path):
    database = ways_in.by_import(TRAFFIC, tmp_path, env=second_release.environment)
    assert query(database, f"SELECT avg(speed_kmh) > 25 FROM density WHERE {CRAWL}") == [(1,)]
    assert count(database, "intervals", f"{CRAWL} AND flags != 'sensor_fault'") == 0
    return database


def assert_put_right(database):
    assert query(database, f"SELECT avg(speed_kmh) FROM density WHERE {CRAWL}")[0][0] == pytest.approx(14.5, abs=4)
    assert query(database, f"SELECT min(coverage), min(speed_kmh) < 17 FROM summary_5min WHERE {CRAWL}") == [(1, 1)]
    locked = f"site = 'd' AND lane = 2 AND time BETWEEN {START + 30 * 150} AND {START + 30 * 169}"
    assert count(database, "intervals", f"{locked} AND flags LIKE '%sensor_fault%'") == 20
    assert count(database, "intervals") == len(TRAFFIC.readings)


def test_a_report_puts_an_old_import_right_and_does_so_once(old_database):
    assert len(wayside("report", "bottlenecks", old_database).stdout.splitlines()) == 2
    assert_put_right(old_database)
    ids = query(old_database, "SELECT sum(id) FROM intervals")
    wayside("report", "volume", old_database)
    assert query(old_database, "SELECT sum(id) FROM intervals") == ids


def test_so_does_the_next_import(old_database, tmp_path):
    ways_in.by_import(TRAFFIC, tmp_path)
    assert_put_right(old_database)


def test_a_region_judges_its_archive_again(old_database, second_release, tmp_path):
    settings = {
        "database": str(old_database),
        "site": TRAFFIC.sites(),
        "archive": {"folder": str(tmp_path / "archive")},
    }
    archiving = f"""
from wayside.config.toml_files import Origin
from wayside_aggregator.region import Region, RegionConfig
from wayside_aggregator.storage.store import Store
config = RegionConfig({settings | {"region": "east", "broker": "mqtt://unused"}}, Origin())
region = Region(config, Store(config.settings.database), {START + 60 * 86_400})
region.order.until = {START + 60 * 86_400}
region.work([], {START + 60 * 86_400})
"""
    subprocess.run([sys.executable, "-c", archiving], env=second_release.environment, check=True)
    assert count(old_database, "intervals") == 0
    with closing(Store(old_database)) as store:
        Region(region_config(tmp_path, **settings), store, START + 60 * 86_400).work(
            [], START + 60 * 86_400, finish=True
        )
    assert query(old_database, f"SELECT min(coverage), min(speed_kmh) < 17 FROM summary_5min WHERE {CRAWL}") == [(1, 1)]
    exported = wayside("export", old_database, "intervals", "--site", "b").stdout.splitlines()[1:]
    assert (len(exported), sum("sensor_fault" in line for line in exported)) == (480, 0)


def test_old_agents_records_give_the_queue_as_they_arrive(second_release, tmp_path):
    script, readings = [sys.executable, "-c", OLD_AGENTS], json.dumps(TRAFFIC.readings).encode()
    sent = pickle.loads(subprocess.check_output(script, input=readings, env=second_release.environment))
    assert [(type(each), each.flags) for each in sent["b", START + 30 * 100]] == [(Interval, Flag.SENSOR_FAULT)] * 2
    assert any(isinstance(each, FaultChange) for each in sent["b", START + 30 * 43])
    assert_put_right(ways_in.by_agents(TRAFFIC, tmp_path, lambda site, intervals: sent[site, intervals[0].time]))
