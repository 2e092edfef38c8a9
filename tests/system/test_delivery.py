"""From pseudo-terminal to database, through real processes and brokers."""

import json
import shutil
import signal
import socket
import threading
import time

import pytest

from support.field import DATA, needs_field_data
from support.offline import steady_site, weighing_line
from support.rig import WAYSIDE, Process, count, query, spooled_records, unconfirmed, wait_for, wayside
from wayside import Passage, decode_batch
from wayside.clock import FastClock
from wayside.formats import topics
from wayside_sim.demo.deployment import prepare
from wayside_sim.firmware import player
from wayside_sim.road.planned_faults import Fault

SCALE = [{"name": "scale", "port": "scale", "protocol": "wim-pairs"}]


def scale_site(rig, broker, **settings):
    port, agent = rig.port("scale"), rig.agent(broker, device=SCALE, **settings)
    wait_for(lambda: "scale: reading" in agent.log, "the port to open")
    return port, agent


def send(port, numbers):
    assert port.write(b"".join(map(weighing_line, numbers)))


def stored(rig):
    return [gross - 2000 for (gross,) in query(rig.database, "SELECT gross_kg FROM passages ORDER BY 1")]


def spooled(rig, site="north"):
    return unconfirmed(rig.folder / "state" / site / "spool.db")


def test_a_vehicle_is_stored_and_the_site_says_how_it_is(rig, any_broker):
    listener = rig.listener(any_broker, "wayside/east/sites/+/status")
    rig.aggregator(any_broker)
    port, agent = scale_site(rig, any_broker)
    send(port, [7])
    wait_for(lambda: stored(rig) == [7] and spooled(rig) == 0, "the vehicle to be stored and confirmed")
    assert query(rig.database, "SELECT site, lane, speed_kmh, axles, device_time FROM passages") == [
        ("north", 1, 86, 2, 1104364802)
    ]
    assert agent.stop() == 0
    wait_for(lambda: json.loads(listener.heard()[-1])["state"] == "stopped", "the farewell")
    agent.start()
    wait_for(lambda: query(rig.database, "SELECT state FROM sites") == [("online",)], "the heartbeat")
    agent.kill()
    wait_for(lambda: query(rig.database, "SELECT state FROM sites") == [("lost",)], "the last will")


@needs_field_data
@pytest.mark.slow
def test_the_hong_kong_day_reaches_the_aggregator_through_a_port_and_mosquitto(rig):
    broker = rig.broker()
    rig.aggregator(broker)
    command = [
        *WAYSIDE,
        "sim",
        "play",
        *sorted((DATA / "wim-pairs").iterdir()),
        "--link",
        rig.folder / "scale",
        "--baud",
        0,
    ]
    rig.callback(Process(command, rig.folder / "play.log").kill)
    rig.agent(broker, device=SCALE)
    wait_for(lambda: count(rig.database) >= 67_488, "the whole day", 240)
    assert query(rig.database, "SELECT count(*), sum(gross_kg) FROM passages") == [(67_488, 536_464_480)]
    assert count(rig.database, "notices", "name = 'device-clock-jump'") == 1


def test_killing_broker_and_aggregator_during_traffic_loses_and_repeats_nothing(rig):
    broker = rig.broker()
    aggregator = rig.aggregator(broker)
    port, _ = scale_site(rig, broker)
    sent, done = [], threading.Event()

    def traffic():
        while not done.wait(0.02):
            send(port, numbers := range(len(sent), len(sent) + 10))
            sent.extend(numbers)

    (thread := threading.Thread(target=traffic)).start()
    rig.callback(done.set)
    for victims in ([broker], [aggregator], [aggregator, broker], [aggregator]):
        before = count(rig.database)
        wait_for(lambda before=before: count(rig.database) > before + 200, "traffic to flow")
        for victim in victims:
            victim.kill()
        wait_for(lambda: spooled(rig) > 600, "a backlog")
        for victim in victims:
            victim.start()
    done.set()
    thread.join()
    wait_for(lambda: count(rig.database) >= len(sent) and spooled(rig) == 0, "the backlog to drain")
    assert stored(rig) == sent


@pytest.mark.slow
def test_messages_that_the_broker_acknowledges_and_drops_are_sent_again(rig):
    broker = rig.broker(extra="max_inflight_messages 1\nmax_queued_messages 1\n")
    aggregator = rig.aggregator(broker)
    port, _ = scale_site(rig, broker)
    wait_for(lambda: count(rig.database, "notices"), "the aggregator to subscribe")
    aggregator.popen.send_signal(signal.SIGSTOP)
    send(port, range(3000))
    wait_for(lambda: "being dropped" in broker.log, "the broker to drop messages")
    aggregator.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: count(rig.database) >= 3000, "every vehicle")
    assert stored(rig) == list(range(3000))


def test_a_killed_agent_keeps_all_that_it_had_spooled_and_repeats_nothing(rig):
    broker = rig.broker()
    aggregator = rig.aggregator(broker)
    port, agent = scale_site(rig, broker)
    send(port, range(100))
    wait_for(lambda: count(rig.database) == 100, "the first vehicles")
    aggregator.popen.send_signal(signal.SIGSTOP)
    spool = rig.folder / "state/north/spool.db"
    listener = rig.listener(broker, topics.site_data("east", "north"))
    send(port, range(100, 300))
    # A passage is an array of over 15 items, which msgpack begins with DC.
    wait_for(lambda: sum(each[0] == 0xDC for each in set(spooled_records(spool))) == 300, "the spool")
    wait_for(
        lambda: any(type(each) is Passage for sent in listener.heard() for each in decode_batch(sent).records),
        "some of them to reach the broker",
    )
    send(port, range(300, 310))
    agent.kill()
    aggregator.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: count(rig.database) > 100, "records whose confirmation the agent missed")
    agent.start()
    wait_for(lambda: agent.log.count("scale: reading") == 2, "the port to open")
    send(port, range(310, 400))
    wait_for(lambda: stored(rig)[-1] == 399 and spooled(rig) == 0, "the backlog to drain")
    assert len(stored(rig)) == len(set(stored(rig)))
    assert set(range(400)) - set(stored(rig)) <= set(range(300, 310))


def test_a_full_spool_reports_exactly_what_it_dropped(rig):
    broker = rig.broker()
    port, agent = scale_site(rig, broker, spool_mb=0.1)
    send(port, range(5000))
    wait_for(lambda: "spool is full" in agent.log, "the spool to fill")
    rig.aggregator(broker)
    wait_for(lambda: stored(rig)[-1:] == [4999], "the newest vehicle")
    assert agent.stop() == 0
    ((made,),) = query(rig.folder / "state/north/spool.db", "SELECT max(number) FROM records")
    ((lost,),) = query(rig.database, "SELECT sum(records) FROM losses")
    assert lost > 1000
    assert (
        lost + sum(count(rig.database, table) for table in ("passages", "intervals", "device_reports", "notices"))
        == made
    )


def test_a_port_that_is_missing_then_unplugged_is_opened_when_it_returns(rig):
    broker = rig.broker("embedded")
    rig.aggregator(broker)
    agent = rig.agent(broker, device=SCALE)
    for number in (1, 2):
        wait_for(lambda n=number: count(rig.database, "notices", "name = 'port-lost'") == n, "the loss to be reported")
        port = rig.port("scale")
        wait_for(lambda n=number: agent.log.count("scale: reading") == n, "the port to open")
        send(port, [number])
        wait_for(lambda n=number: n in stored(rig), "the vehicle")
        port.close()
    assert stored(rig) == [1, 2]


def test_a_pyserial_url_is_a_port(rig):
    broker, server = rig.broker("embedded"), rig.enter_context(socket.create_server(("127.0.0.1", 0)))
    rig.aggregator(broker)
    agent = rig.agent(broker, device=[SCALE[0] | {"port": f"socket://127.0.0.1:{server.getsockname()[1]}"}])
    with server.accept()[0] as connection:
        wait_for(lambda: "scale: reading" in agent.log, "the port to open")
        connection.sendall(weighing_line(1) + weighing_line(2))
    wait_for(lambda: count(rig.database) == 2, "both vehicles")
    assert stored(rig) == [1, 2]


def test_replaying_a_live_runs_captures_gives_the_same_records(rig):
    broker = rig.broker()
    prepare(rig.folder)
    rig.aggregator(broker)
    faults = [
        Fault("noise"),
        Fault("lost-bytes"),
        Fault("unplug", None, 60, 70, device="scale"),
        Fault("clock-jump", None, 90, device="loops"),
    ]
    site = steady_site(["loops", "scale", "camera"], 150, faults=faults, start=float(int(time.time()) - 1000))
    ports, clock = [rig.port(path) for path in site.ports(rig.folder)], FastClock(site.start, 20, time.monotonic() + 1)
    agent = rig.agent(
        broker, clock=clock, capture={"file_mb": 0.05}, **{k: v for k, v in site.config().items() if k != "broker"}
    )
    wait_for(lambda: agent.log.count(": reading") == 3 and "connected" in agent.log, "the agent to start")
    for _ in player.play([(ports, site.events())], clock, threading.Event()):
        pass
    wait_for(lambda: count(rig.database) > 50, "traffic")
    assert (agent.stop(), spooled(rig)) == (0, 0)
    wayside("replay", rig.folder / "state/north/captures", "--db", rig.folder / "replayed.db")
    for table in ("passages", "intervals", "device_reports"):
        live, replayed = (
            [row[1:] for row in query(each, f"SELECT * FROM {table} ORDER BY id")]
            for each in (rig.database, rig.folder / "replayed.db")
        )
        assert live == replayed != []


def test_two_agents_cloned_from_one_card_are_reported_and_neither_loses_a_vehicle(rig):
    broker = rig.broker()
    rig.aggregator(broker)
    port, agent = scale_site(rig, broker)
    send(port, [0])
    wait_for(lambda: stored(rig) == [0], "the first vehicle")
    assert (agent.stop(), count(rig.database, "notices", "name = 'cloned-site'")) == (0, 0)
    shutil.copytree(rig.folder / "state", rig.folder / "twin/state")
    twin_port = rig.port("twin/scale")
    twin = rig.run("twin", *WAYSIDE, "agent", "run", shutil.copy(rig.folder / "north.toml", rig.folder / "twin"))
    agent.start()
    wait_for(lambda: "scale: reading" in twin.log and agent.log.count("scale: reading") == 2, "both agents")
    send(port, range(1, 20))
    send(twin_port, range(20, 40))
    wait_for(lambda: count(rig.database, "notices", "name = 'cloned-site'") and count(rig.database) >= 40, "the report")
    assert stored(rig) == list(range(40))
