"""Running a region: a second aggregator, a move, a backup, a reload, and a broker that is not what it should be."""

import json
import re
import signal
import socket
import sqlite3
from contextlib import closing

import psutil
import pytest

from support.network import RefusingBroker, Wire
from support.offline import START, batch, uplink_in, weighing_line
from support.rig import WAYSIDE, count, fetch, query, unconfirmed, wait_for, wayside
from wayside import DeviceReport, Passage, decode_batch
from wayside.formats.status import Status
from wayside_sim.demo.deployment import write_toml

SCALE = [{"name": "scale", "port": "scale", "protocol": "wim-pairs"}]


def scale_site(rig, broker):
    port, agent = rig.port("scale"), rig.agent(broker, device=SCALE)
    wait_for(lambda: "scale: reading" in agent.log, "the port to open")
    return port


def deliver(port, numbers, database):
    """Send these vehicles, and wait until the database has all up to the last, each once."""
    assert port.write(b"".join(map(weighing_line, numbers)))
    wait_for(lambda: count(database) >= numbers.stop, f"vehicles up to {numbers.stop}")
    assert query(database, "SELECT gross_kg - 2000 FROM passages ORDER BY 1") == [(n,) for n in range(numbers.stop)]


def other_aggregator(rig, broker, *options):
    config = write_toml(rig.folder / "other.toml", {"region": "east", "broker": broker.url, "database": "other.db"})
    return rig.run("other", *WAYSIDE, "aggregator", "run", config, *options)


def dashboard(aggregator):
    return wait_for(lambda: re.findall(r"http://\S+", aggregator.log), "the dashboard")[-1]


@pytest.mark.slow
def test_a_second_aggregator_stores_nothing_and_stops_until_the_region_is_moved_on_purpose(rig):
    broker = rig.broker()
    first, port = rig.aggregator(broker), scale_site(rig, broker)
    deliver(port, range(10), rig.database)
    second = other_aggregator(rig, broker)
    deliver(port, range(10, 20), rig.database)
    assert second.popen.wait(60) == 3
    assert f"belongs to another database, {socket.gethostname()}:{rig.database}" in second.log
    assert (count(rig.folder / "other.db", "spools"), first.log.count("connected")) == (0, 1)

    other_aggregator(rig, broker, "--take-over")
    assert first.popen.wait(60) == 3
    deliver(port, range(20, 30), rig.folder / "other.db")
    assert count(rig.folder / "other.db", "losses") == 0


@pytest.mark.slow
def test_two_aggregators_that_start_on_a_broker_with_no_memory_end_as_the_first_with_everything(rig):
    broker = rig.broker()
    first, port = rig.aggregator(broker), scale_site(rig, broker)
    deliver(port, range(10), rig.database)
    first.popen.send_signal(signal.SIGSTOP)
    broker.kill()
    broker.start()
    second = other_aggregator(rig, broker)
    deliver(port, range(10, 20), rig.folder / "other.db")
    first.popen.send_signal(signal.SIGCONT)
    assert second.popen.wait(60) == 3
    deliver(port, range(20, 30), rig.database)


@pytest.mark.slow
@pytest.mark.parametrize("one_client_id", [False, True])
def test_a_copy_of_the_database_is_refused_while_the_first_runs_and_takes_over_once_it_has_stopped(rig, one_client_id):
    """An enrolled broker gives both the same client id, so that each pushes the other off."""
    broker = rig.broker(extra="use_username_as_clientid true\n" * one_client_id)
    url, broker.url = broker.url, broker.url.replace("//", "//north@")
    port, broker.url = scale_site(rig, broker), url.replace("//", "//east@")
    first = rig.aggregator(broker)
    deliver(port, range(10), rig.database)
    wayside("backup", rig.database, rig.folder / "other.db")
    deliver(port, range(10, 20), rig.database)
    second = other_aggregator(rig, broker)
    assert (second.popen.wait(60), "has another aggregator running" in second.log) == (3, True)
    assert (count(rig.folder / "other.db"), first.stop()) == (10, 0)
    second.start()
    deliver(port, range(20, 30), rig.folder / "other.db")
    assert second.stop() == 0
    first.start()
    assert (first.popen.wait(60), "has moved to" in first.log) == (3, True)


@pytest.mark.slow
def test_a_live_backup_is_restored_and_the_agent_sends_what_came_since(rig):
    broker = rig.broker()
    aggregator, port = rig.aggregator(broker), scale_site(rig, broker)
    deliver(port, range(10), rig.database)
    assert "10 passages" in wayside("backup", rig.folder / "east.toml", rig.folder / "night.db").stdout
    deliver(port, range(10, 20), rig.database)
    restore = ["aggregator", "restore", rig.folder / "east.toml", rig.folder / "night.db", "--replace"]
    assert "stop it first" in wayside(*restore, check=False).stderr
    aggregator.kill()
    wayside(*restore)
    assert count(rig.database) == 10
    aggregator.start()
    deliver(port, range(20, 30), rig.database)
    assert count(rig.database, "losses") == 0


@pytest.mark.slow
def test_sighup_reloads_sites_and_the_broker_and_a_bad_file_changes_nothing(rig):
    broker, moved = rig.broker(), rig.broker()
    values = {"region": "east", "broker": broker.url, "database": "east.db", "listen": "127.0.0.1:0"}
    aggregator = rig.aggregator(broker, listen=values["listen"], site=[{"name": "old"}])
    url = dashboard(aggregator)

    def reload(said, **changes):
        times = aggregator.log.count(said)
        write_toml(rig.folder / "east.toml", values | changes)
        aggregator.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: aggregator.log.count(said) > times, said)
        return [site["site"] for site in fetch(f"{url}/api/v1/sites")[1]]

    assert reload("not reloaded", site=[{"name": "new"}], matching={"drift": 1}) == ["old"]
    assert "east.toml, line" in aggregator.log and "did you mean drift_pct?" in aggregator.log
    wait_for(lambda: "wayside_reload_failed 1" in fetch(f"{url}/metrics")[1], "the metric")
    assert reload("INFO reloaded", site=[{"name": "new"}], broker=moved.url) == ["new"]
    wait_for(lambda: f"connected to broker 127.0.0.1:{moved.port}" in aggregator.log, "the new broker")
    rig.listener(moved).link.publish(*batch("new", [Passage(START, 1), DeviceReport(START + 60, "d")]))
    wait_for(lambda: query(rig.database, "SELECT 1 FROM state WHERE name = 'analysed_until'"), "the analyses")
    assert (count(rig.database), aggregator.stop()) == (1, 0)


def test_a_refused_subscription_fails_the_health_check_with_its_cause(rig):
    url = dashboard(rig.aggregator(rig.enter_context(closing(RefusingBroker())), listen="127.0.0.1:0"))
    cause = "the subscription to wayside/east/sites/+/data was refused"
    wait_for(lambda: (answer := fetch(f"{url}/health"))[0] == 503 and cause in answer[1]["problem"], "the cause")
    assert "wayside_up 0" in fetch(f"{url}/metrics")[1]


@pytest.mark.slow
def test_storing_goes_on_while_the_analyses_hang_or_die_and_they_say_so_and_catch_up(rig):
    broker = rig.broker()
    statuses, aggregator = rig.listener(broker, "wayside/east/status"), rig.aggregator(broker)
    port = scale_site(rig, broker)
    deliver(port, range(10), rig.database)
    wait_for(lambda: count(rig.database, "arrivals") == 0, "the analyses")
    (worker,) = psutil.Process(aggregator.popen.pid).children()
    worker.suspend()
    rig.callback(lambda: worker.is_running() and worker.kill())
    deliver(port, range(10, 20), rig.database)

    def said(name):
        return json.loads(statuses.heard()[-1])["details"][name]

    wait_for(lambda: said("analyses_behind_s") > 0 and not unconfirmed(rig.folder / "state/north/spool.db"), "the lag")
    worker.kill()
    wait_for(lambda: said("analyses_restarts") == 1 and count(rig.database, "arrivals") == 0, "them to catch up")


def test_nothing_that_is_published_can_exceed_the_brokers_limit(rig):
    broker = rig.broker(extra="max_packet_size 300000\n")
    listener, topic = rig.listener(broker, "#"), "wayside/east/out/anything"
    largest = 300_000 - len(topic) - 9
    assert [listener.link.publish(topic, bytes(size)) for size in (427_000, largest + 1, largest)] == [
        False,
        False,
        True,
    ]
    wait_for(listener.heard, "the largest message")
    assert (listener.link.too_large, "oversize" in broker.log) == ({topic: 2}, False)
    status = json.loads(Status("online", details={"small": 1, "sites": "x" * 70_000}).encode())
    assert status["details"] == {"small": 1, "left_out": ["sites"]}


@pytest.mark.slow
@pytest.mark.parametrize(("bits_per_s", "records"), [(64_000, 1500), (16_000, 500)])
def test_a_backlog_crosses_a_slow_link_once_and_nobody_is_blamed(rig, bits_per_s, records):
    broker = rig.broker()
    wire, listener = rig.enter_context(closing(Wire(broker.port, bits_per_s))), rig.listener(broker, "+/+/sites/+/data")
    aggregator = rig.aggregator(broker)
    (state := rig.folder / "state/north").mkdir(parents=True)
    with closing(uplink_in(state, lambda *_: False)) as uplink:
        uplink.add([Passage(START + n, 1, signature=bytes(50), axle_kg=(7000,) * 5) for n in range(records)])
    wait_for(lambda: "connected" in aggregator.log, "the aggregator")
    agent = rig.agent(wire, device=SCALE)
    wait_for(lambda: count(rig.database) == records, "the backlog")

    def sent():
        return [each for batch in listener.heard() for each in decode_batch(batch).records if type(each) is Passage]

    # The listener may hear the last batch after the aggregator has stored it.
    wait_for(lambda: len({passage.time for passage in sent()}) == records, "the listener to hear it all")
    assert len(sent()) == records
    assert "no aggregator" not in agent.log


@pytest.mark.slow
def test_a_reload_to_a_busy_port_changes_nothing(rig):
    broker = rig.broker()
    aggregator = rig.aggregator(broker, listen="127.0.0.1:0", site=[{"name": "old"}])
    url = dashboard(aggregator)
    values = {"region": "east", "broker": broker.url, "database": "east.db", "site": [{"name": "new"}]}
    write_toml(rig.folder / "east.toml", values | {"listen": f"127.0.0.1:{broker.port}"})
    aggregator.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "not reloaded: cannot listen" in aggregator.log, "the refusal")
    assert [site["site"] for site in fetch(f"{url}/api/v1/sites")[1]] == ["old"]


@pytest.mark.slow
def test_a_reader_that_makes_the_write_ahead_log_grow_is_warned_of(rig):
    aggregator = rig.aggregator(rig.broker())
    wait_for(lambda: "storing in" in aggregator.log, "the start")
    with closing(sqlite3.connect(rig.database)) as reader, closing(sqlite3.connect(rig.database, timeout=60)) as writer:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM state").fetchall()
        writer.executescript("CREATE TABLE ballast AS SELECT zeroblob(140000000)")
        wait_for(lambda: "keeps a transaction open" in aggregator.log, "the warning")
