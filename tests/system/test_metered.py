"""A metered site that spares its card, as real processes on Mosquitto."""

import json
import re
import time

import pytest

from support.costs import Card, NoCard, traffic
from support.offline import weighing_line
from support.rig import count, query, unconfirmed, wait_for, wayside
from wayside import decode_batch
from wayside_agent.outbound import console

pytestmark = pytest.mark.slow

SCALE = [{"name": "scale", "port": "scale", "protocol": "wim-pairs"}]


def started(rig, broker, **settings):
    agent = rig.agent(broker, device=SCALE, **settings)
    starts = agent.log.count("scale: reading")
    wait_for(lambda: agent.log.count("scale: reading") > starts, "the port to open")
    return agent


def stored(rig):
    return [gross - 2000 for (gross,) in query(rig.database, "SELECT gross_kg FROM passages ORDER BY 1")]


def details(rig):
    return console.ask(rig.folder / "state/north").status.details


def test_it_sends_columns_says_what_they_cost_and_shows_its_faults_and_its_death(rig):
    broker, port = rig.broker(), rig.port("scale")
    heard = rig.listener(broker, "wayside/east/sites/north/+", "wayside/east/status")
    rig.aggregator(broker)
    wait_for(lambda: heard.heard("east/status"), "the aggregator")
    agent = started(rig, broker, metered=True, sync_s=10)
    port.write(b"".join(map(weighing_line, range(20))))
    wait_for(lambda: stored(rig) == list(range(20)), "the first vehicles")

    before, statuses, beats = (
        traffic(agent.popen.pid, broker),
        len(heard.heard("north/status")),
        len(heard.heard("east/status")),
    )
    batches = len(heard.heard("data"))
    port.write(b"".join(map(weighing_line, range(20, 40))))
    wait_for(lambda: stored(rig) == list(range(40)) and len(heard.heard("east/status")) >= beats + 3, "half a minute")
    sent = heard.heard("data")[batches:]
    assert ({decode_batch(each).version for each in sent}, len(heard.heard("north/status"))) == ({2}, statuses)
    # Three of the region's statuses would be over 1,000 bytes more.
    assert (
        traffic(agent.popen.pid, broker).payload_bytes - before.payload_bytes
        < sum(map(len, sent)) + 100 * len(sent) + 600
    )
    said = wayside("agent", "status", rig.folder / "north.toml").stdout
    assert 20 < int(re.search(r"Link: (\d+) MB a month at the rate of the last \d+ s; metered", said)[1]) < 400

    port.close()
    wait_for(lambda: count(rig.database, "notices", "name = 'port-lost'"), "the notice")
    wait_for(lambda: not json.loads(heard.heard("north/status")[-1])["details"]["devices"]["scale"]["up"], "the status")
    agent.kill()
    wait_for(lambda: query(rig.database, "SELECT state FROM sites") == [("lost",)], "the last will")


def test_a_restored_aggregator_gets_everything_again(rig):
    broker, port = rig.broker(), rig.port("scale")
    aggregator, agent = rig.aggregator(broker), started(rig, broker, metered=True)
    wait_for(lambda: count(rig.database, "notices"), "the site")
    wayside("backup", rig.database, rig.folder / "night.db")
    port.write(b"".join(map(weighing_line, range(20))))
    wait_for(lambda: stored(rig) == list(range(20)), "the vehicles")
    aggregator.stop()
    wayside("aggregator", "restore", rig.folder / "east.toml", rig.folder / "night.db", "--replace")
    aggregator.start()
    wait_for(lambda: stored(rig) == list(range(20)), "the vehicles again")
    port.write(weighing_line(20))
    wait_for(lambda: details(rig)["devices"]["scale"]["readings"] == 21, "the last vehicle")
    assert (agent.stop(), stored(rig), count(rig.database, "losses")) == (0, list(range(21)), 0)


def test_a_killed_agent_keeps_what_it_had_not_synced(rig):
    broker, port = rig.broker(), rig.port("scale")
    agent = started(rig, broker, metered=True, sync_s=600)
    wait_for(lambda: count(rig.folder / "state/north/spool.db", "records"), "the first commit")
    port.write(b"".join(map(weighing_line, range(50))))
    wait_for(lambda: unconfirmed(rig.folder / "state/north/spool.db") > 50, "the journal")
    agent.kill()
    assert count(rig.folder / "state/north/spool.db", "records") < 50
    assert re.search(r"5\d records wait", wayside("agent", "status", rig.folder / "north.toml", check=False).stderr)
    rig.aggregator(broker)
    agent.start()
    wait_for(lambda: stored(rig) == list(range(50)), "every vehicle")


def test_only_the_last_sync_s_is_missing_from_the_block_device_after_a_power_cut(rig):
    try:
        card = rig.enter_context(Card(rig.folder / "card"))
    except NoCard as reason:
        pytest.skip(str(reason))
    broker, port, written = rig.broker(), rig.port("scale"), []
    agent = started(rig, broker, sync_s=10, state_dir="card/state")
    while not written or time.monotonic() < written[0] + 16:  # within the 30 s after which Linux writes by itself
        port.write(weighing_line(len(written)))
        written.append(time.monotonic())
        time.sleep(0.25)
    cut_at = time.monotonic()
    agent.kill()
    card.after_a_power_cut(rig.folder / "after")
    rig.aggregator(broker)
    agent = started(rig, broker, state_dir="after/state")
    port.write(weighing_line(1000))
    wait_for(lambda: 1000 in stored(rig) and not unconfirmed(rig.folder / "after/state/spool.db"), "the backlog")
    kept = stored(rig)[:-1]
    assert (kept, len(kept) < len(written)) == (list(range(len(kept))), True)
    assert cut_at - written[len(kept)] <= 10
