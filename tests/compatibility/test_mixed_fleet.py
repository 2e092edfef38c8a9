"""A fleet is never upgraded all at once: a release and today's code, as real processes on one Mosquitto."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from support import density_roads as roads
from support.offline import SPOOL, batch, uplink_in, weighing_line
from support.rig import count, query, wait_for, wayside
from wayside import Passage, decode_batch
from wayside.formats.wire import COLUMNS, encode_batch, pack_record

pytestmark = pytest.mark.slow

# Its agents forget what is confirmed, and its aggregators know neither damaged records, owners nor columns.
FIRST = "f3199af"
SCALE = [{"name": "scale", "port": "scale", "protocol": "wim-pairs"}]


def weighed(database, table="passages"):
    """The numbers of the stored weighing lines."""
    return [gross - 2000 for (gross,) in query(database, f"SELECT gross_kg FROM {table} ORDER BY 1")]


def backlog(listener):
    """How many records the agent last said were unconfirmed."""
    return json.loads(listener.heard()[-1])["details"].get("backlog")


def assert_all_was_understood(rig, *databases):
    for database in databases:
        for table in ("rejected_messages", "unreadable_records", "losses"):
            assert query(database, f"SELECT * FROM {table}") == []
    assert "Traceback" not in "".join(path.read_text(errors="replace") for path in rig.folder.glob("*.log"))


@pytest.mark.parametrize("old", ["agent", "aggregator"])
def test_each_vehicle_is_stored_once_through_an_outage_and_the_old_sides_upgrade(rig, release, old):
    broker, port = rig.broker(), rig.port("scale")
    statuses = rig.listener(broker, "wayside/east/sites/north/status")

    def start_agent(release=None):
        agent = rig.agent(broker, device=SCALE, release=release)
        started = agent.log.count("scale: reading")
        wait_for(lambda: agent.log.count("scale: reading") > started, "the port to open")
        return agent

    def send(numbers):
        assert port.write(b"".join(map(weighing_line, numbers)))

    aggregator = rig.aggregator(broker, release=release if old == "aggregator" else None)
    agent = start_agent(release if old == "agent" else None)
    send(range(20))
    wait_for(lambda: weighed(rig.database) == list(range(20)), "the first vehicles")
    wait_for(lambda: query(rig.database, "SELECT state FROM sites") == [("online",)], "the heartbeat")

    aggregator.kill()
    send(range(20, 40))
    wait_for(lambda: backlog(statuses) >= 20, "the agent to hold a backlog")
    aggregator.start()
    wait_for(lambda: weighed(rig.database) == list(range(40)), "the backlog")
    wait_for(lambda: count(rig.database, "intervals") and count(rig.database, "device_reports"), "other records")
    wait_for(lambda: backlog(statuses) == 0, "the agent to take the confirmation")

    aggregator.stop()
    send(range(40, 60))
    wait_for(lambda: backlog(statuses) >= 20, "a backlog to carry through the upgrade")
    if old == "agent":
        agent.stop()
        start_agent()
    rig.aggregator(broker)
    send(range(60, 80))
    wait_for(lambda: count(rig.database) >= 80, "the vehicles after the upgrade")
    assert weighed(rig.database) == list(range(80))
    assert_all_was_understood(rig, rig.database)


@pytest.mark.parametrize("old", ["west", "east"])
def test_neighbours_share_vehicles_and_density_beliefs(rig, release, old):
    owners, steps = ["west"] * 4 + ["east"] * 4, 40
    boundary_site, other = {"west": "s3", "east": "s4"}, {"west": "east", "east": "west"}
    start = 30 * (time.time() // 30 - steps)
    readings = roads.detector_readings(roads.Scenario(4, 0, closures=((0, steps),), steps=steps))[0]
    broker = rig.broker()
    listener = rig.listener(broker, "wayside/+/out/density", "wayside/+/status")
    for name in other:
        neighbour = {"region": other[name], "share_sites": [boundary_site[name]]}
        settings = {"site": roads.sites(owners), "neighbour": [neighbour], "reorder_s": 0}
        rig.aggregator(broker, name, release=release if name == old else None, **settings)
        wait_for(lambda name=name: listener.heard(f"{name}/status"), "the aggregator")
    # They pass last: a region waits for a neighbour's shared site that lags its own, and would fall out of step.
    vehicles = [Passage(start + 30 * steps - 24 + number, 1, gross_kg=2000 + number) for number in range(25)]
    for station, owner in enumerate(owners):
        records = [*vehicles, *roads.intervals(readings, station, start)]
        listener.link.publish(*batch(f"s{station}", records, region=owner)[:2])

    def last(topic):
        return json.loads(wait_for(lambda: listener.heard(topic), topic)[-1])

    for name in other:
        database = rig.folder / f"{name}.db"
        wait_for(lambda at=database: weighed(at, "boundary_passages") == list(range(25)), "the shared vehicles")
        assert query(database, "SELECT DISTINCT region, site FROM boundary_passages") == [
            (other[name], boundary_site[other[name]])
        ]
        wait_for(lambda at=name: not any(last(f"{at}/status")["details"]["sharing_backlog"].values()), "confirmation")
        wait_for(lambda at=database: count(at, "travel_times") >= steps - 1, "every step's estimate")
        assert last(f"{name}/out/density")["without"] == []
        assert last(f"{name}/status")["details"]["analysis_failures"] == {}
        assert_all_was_understood(rig, database)


@pytest.mark.parametrize("old", ["agent", "aggregator"])
def test_after_a_restore_the_vehicles_come_again_or_an_old_agents_are_named(rig, commit, release, old):
    broker, port = rig.broker(), rig.port("scale")
    statuses = rig.listener(broker, "wayside/east/sites/north/status")
    aggregator = rig.aggregator(broker, release=release if old == "aggregator" else None)
    agent = rig.agent(broker, device=SCALE, release=release if old == "agent" else None)
    wait_for(lambda: "scale: reading" in agent.log, "the port to open")

    def deliver(numbers):
        assert port.write(b"".join(map(weighing_line, numbers)))
        wait_for(lambda: numbers[-1] in weighed(rig.database), "the vehicles")

    deliver(range(10))
    wayside("backup", rig.database, rig.folder / "night.db")
    deliver(range(10, 20))
    heard = len(statuses.heard())
    wait_for(lambda: len(statuses.heard()) > heard and backlog(statuses) == 0, "the confirmation")
    aggregator.stop()
    wayside("aggregator", "restore", rig.folder / "east.toml", rig.folder / "night.db", "--replace")
    aggregator.start()
    deliver(range(20, 30))
    if (commit, old) == (FIRST, "agent"):
        ((lost, cause),) = query(rig.database, "SELECT records, cause FROM losses")
        assert (weighed(rig.database), lost >= 10, cause) == (
            [*range(10), *range(20, 30)],
            True,
            "not in this database",
        )
    else:
        wait_for(lambda: weighed(rig.database) == list(range(30)), "the vehicles that came after the backup")
        assert_all_was_understood(rig, rig.database)


def test_an_old_aggregator_takes_what_stands_in_for_a_damaged_record(rig, commit, release):
    broker = rig.broker()
    (state := rig.folder / "state/north").mkdir(parents=True)
    with closing(uplink_in(state, lambda *_: False)) as uplink:
        uplink.add([Passage(time.time(), 1, gross_kg=2000 + number) for number in range(5)])
    with closing(sqlite3.connect(state / "spool.db")) as db, db:
        db.execute("UPDATE records SET packed = x'c1' WHERE number = 3")
    rig.aggregator(broker, release=release)
    rig.agent(broker, device=SCALE)
    wait_for(lambda: count(rig.database, "notices", "name = 'record-damaged'"), "the report")
    assert weighed(rig.database) == [0, 1, 3, 4]
    if commit == FIRST:
        assert_all_was_understood(rig, rig.database)
    else:
        assert query(rig.database, "SELECT first, records, cause FROM losses") == [(3, 1, "damaged")]


def test_a_second_aggregator_gives_way_to_an_old_one_that_is_running(rig, commit, release):
    broker = rig.broker()
    statuses = rig.listener(broker, "wayside/east/status")
    old = rig.aggregator(broker, release=release)
    wait_for(statuses.heard, "the old aggregator")
    second = rig.aggregator(broker, database="other.db")
    cause = "has another aggregator running" if commit == FIRST else "belongs to another database"
    assert (second.popen.wait(60), cause in second.log, old.popen.poll()) == (3, True, None)


def test_a_metered_agent_follows_an_aggregator_that_goes_back_to_the_release_and_on_again(rig, commit, release):
    broker, port = rig.broker(), rig.port("scale")
    heard = rig.listener(broker, "wayside/east/sites/north/data")
    agent = rig.agent(broker, device=SCALE, metered=True, sync_s=10)
    wait_for(lambda: "scale: reading" in agent.log, "the port to open")
    for turn, (code, version) in enumerate([(None, 2), (release, 1 if commit == FIRST else 2), (None, 2)]):
        # The first release cannot open today's database, so it starts one, which the agent fills from its spool.
        database = rig.folder / ("old.db" if code and commit == FIRST else "east.db")
        aggregator = rig.aggregator(broker, release=code, database=database.name)
        for end in (20 * turn + 10, 20 * turn + 20):
            before = len(heard.heard())
            assert port.write(b"".join(map(weighing_line, range(end - 10, end))))
            wait_for(lambda at=database, end=end: weighed(at) == list(range(end)), f"{end} vehicles")
        wait_for(lambda since=before: heard.heard()[since:], "the batch")
        assert {batch.version for batch in map(decode_batch, heard.heard()[before:]) if batch.records} == {version}
        aggregator.stop()
        assert_all_was_understood(rig, database)


def test_an_old_neighbour_gets_the_vehicles_that_came_in_columns(rig, release):
    broker = rig.broker()
    listener = rig.listener(broker, "wayside/+/status")
    rig.aggregator(broker, neighbour=[{"region": "west", "share_sites": ["north"]}])
    rig.aggregator(broker, "west", release=release, neighbour=[{"region": "east"}])
    wait_for(lambda: listener.heard("east/status") and listener.heard("west/status"), "the aggregators")
    packed = [pack_record(Passage(time.time(), 1, gross_kg=2000 + number)) for number in range(25)]
    listener.link.publish("wayside/east/sites/north/data", encode_batch(SPOOL, 1, 1, 0, packed, 1, version=COLUMNS))
    wait_for(lambda: weighed(rig.folder / "west.db", "boundary_passages") == list(range(25)), "the shared vehicles")
    assert_all_was_understood(rig, rig.database, rig.folder / "west.db")
