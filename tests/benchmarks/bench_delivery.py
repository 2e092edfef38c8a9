"""Confirmed delivery against a bare paho script, and a long backlog against live data, all through Mosquitto."""

import json
import queue
import sys
import tempfile
import time
from contextlib import closing, suppress

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks import Figure
from support.offline import of_kind, run_site, steady_site, uplink_in
from support.rig import Rig, count, wait_for
from wayside import Passage
from wayside.config.brokers import Broker
from wayside.formats import topics
from wayside.formats.wire import decode_confirmation, pack_record
from wayside.mqtt.delivery import Sender
from wayside.mqtt.link import Link, Message
from wayside_agent.outbound.passage_json import plain
from wayside_sim.replay.broker_sink import MemoryBacklog

VEHICLES = 60_000
SITES, BACKLOG_S, FLOW_VPH = 50, 6 * 3600, 1200
TOPIC = topics.site_data("east", "north")
MQTT_BYTES = 7 + len(TOPIC)
# The bare script's other end reads each message and stores nothing.
BARE_READER = """
import json, sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda _, __, message: json.loads(message.payload)
client.on_subscribe = lambda *_: print("ready", flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("#", 1)
client.loop_forever()
"""


def traffic(made, vehicles, start, headway_s, site=0):
    """The `made` passages over and over, each time with a new plate, as no vehicle passes a site every few minutes."""
    passages = []
    for n in range(vehicles):
        passage, at = made[n % len(made)], start + n * headway_s
        plate = passage.pseudonym and f"{site * vehicles + n:0{len(passage.pseudonym)}x}"
        passages.append(msgspec.structs.replace(passage, time=at, device_time=at, pseudonym=plate))
    return passages


def bare(rig, broker, passages):
    """Timed to the broker's last acknowledgement, whether or not the reader got everything."""
    reader, values = rig.run("reader", sys.executable, "-c", BARE_READER, broker.port), list(map(plain, passages))
    wait_for(lambda: "ready" in reader.log, "the reader")
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    began, sent_bytes, sent = time.monotonic(), 0, []
    for each in values:
        payload = json.dumps(each, separators=(",", ":"))
        sent_bytes += len(payload) + MQTT_BYTES
        sent.append(client.publish(TOPIC, payload, 1))
        if len(sent) > 100:  # paho slows as its own queue grows
            sent.pop(0).wait_for_publish()
    sent[-1].wait_for_publish()
    spent_s = time.monotonic() - began
    client.disconnect()
    client.loop_stop()
    reader.kill()
    return len(values) / spent_s, sent_bytes / len(values)


def connect(rig, broker, **settings):
    aggregator, inbox = rig.aggregator(broker, **settings), queue.SimpleQueue()
    link = rig.enter_context(
        closing(Link(Broker("127.0.0.1", broker.port), "bench", [topics.site_confirmed("east", "+")], inbox.put))
    )
    link.start()
    wait_for(lambda: link.connected and "connected" in aggregator.log, "the aggregator")
    return link, inbox


def confirmed(rig, broker, passages, **settings):
    """Timed from records in memory, through the spool, to the aggregator's commit."""
    (link, inbox), sizes = connect(rig, broker, **settings), []
    uplink = uplink_in(
        rig.folder,
        lambda topic, data: sizes.append(len(data) + MQTT_BYTES) or link.publish(topic, data),
        time.time,
        spool_mb=1000,
    )
    began, waiting = time.monotonic(), [passages[at : at + 2000] for at in range(0, len(passages), 2000)]
    while waiting or uplink.backlog:
        uplink.send(time.monotonic())
        if waiting and uplink.backlog < 4000:
            uplink.add(waiting.pop(0))
            uplink.commit()
        uplink.send(time.monotonic())
        if isinstance(item := inbox.get(timeout=60), Message):
            sizes.append(len(item.payload) + MQTT_BYTES)
            uplink.confirm(item.payload, time.monotonic())
    spent_s = time.monotonic() - began
    assert count(rig.database) == len(passages)
    return len(passages) / spent_s, sum(sizes) / len(passages)


def drain(rig, broker, made):
    """Each site also makes a new record every second. Returns the time to drain, and how long those took."""
    vehicles, start = BACKLOG_S * FLOW_VPH // 3600, time.time() - BACKLOG_S
    backlogs = {f"s{n}": MemoryBacklog(f"{n:012x}") for n in range(SITES)}
    for n, backlog in enumerate(backlogs.values()):
        backlog.append(list(map(pack_record, traffic(made, vehicles, start, 3600 / FLOW_VPH, n))))
    link, inbox = connect(rig, broker)
    senders, fresh, delays = (
        {site: Sender(backlog) for site, backlog in backlogs.items()},
        {site: {} for site in backlogs},
        [],
    )
    began = made_at = time.monotonic()
    while any(backlog.numbers.confirmed < vehicles for backlog in backlogs.values()):
        if (now := time.monotonic()) >= made_at:
            made_at += 1
            for site, backlog in backlogs.items():
                fresh[site][backlog.numbers.next] = now
                backlog.append([pack_record(Passage(time.time(), 1))])
        for site, sender in senders.items():
            for payload in sender.messages(now):
                link.publish(topics.site_data("east", site), payload)
        with suppress(queue.Empty):
            while isinstance(item := inbox.get(timeout=0.02), Message):
                site, confirmation = item.topic.split("/")[3], decode_confirmation(item.payload)
                committed = confirmation.committed
                senders[site].confirm(confirmation, time.monotonic())
                delays += [
                    time.monotonic() - fresh[site].pop(n) for n in list(fresh[site]) if committed.covers(n, n + 1)
                ]
    return time.monotonic() - began, sorted(
        delays + [time.monotonic() - at for each in fresh.values() for at in each.values()]
    )


def run():
    made = of_kind(run_site(steady_site(["loops", "scale", "camera"], 600)))
    passages = traffic(made, VEHICLES, time.time() - VEHICLES, 1.0)
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        broker = rig.broker()
        bare_rate, bare_bytes = bare(rig, broker, passages)
        # The search for convoys is no part of delivery, and costs as much as all of it.
        rate, size = confirmed(rig, broker, passages, convoys={"false_alerts_per_day": 0})
    yield Figure(f"records a second, {rate:,.0f} against {bare_rate:,.0f}", rate / bare_rate, "times", at_least=2)
    yield Figure(f"bytes a vehicle, {size:.0f} against {bare_bytes:.0f}", size / bare_bytes, "times", at_most=1 / 3)
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        rate, _ = confirmed(rig, rig.broker(), passages)
    yield Figure(f"records a second with the convoy search on, {rate:,.0f}", rate / bare_rate, "times")
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        spent_s, delays = drain(rig, rig.broker(), made)
    yield Figure(f"six hours from {SITES} sites at {FLOW_VPH} vehicles an hour drain in", spent_s, "s")
    yield Figure("meanwhile a new record is committed in, at the median", delays[len(delays) // 2], "s")
    yield Figure("and at worst", delays[-1], "s", at_most=30)
