"""Bytes that a five-axle truck with signature, weights and plate takes on the wire; and a scale's batches, by version."""

import time

from benchmarks import Figure
from benchmarks.bench_roadside import real_lines
from support import field
from support.offline import SPOOL, START, of_kind, run_pipeline, run_site, site_config, steady_site
from wayside.formats import topics
from wayside.formats.captures import Event, Happened
from wayside.formats.wire import COLUMNS, ROWS, decode_batch, encode_batch, pack_record

# A year of a busy site.
SEQUENCE_NUMBER = 50_000_000
# MQTT 3.1.1 PUBLISH at QoS 1: type, length, topic length, packet id.
MQTT_BYTES = 1 + 2 + 2 + 2 + len(topics.site_data("east", "north"))


def metered_batches():
    """The Hong Kong scale at motorway flow, in the batches of 15 s that a metered agent sends."""
    events = [Event(at, Happened.DATA, 0, line) for at, line in real_lines(START)]
    records = run_pipeline(site_config({"protocol": "wim-pairs"}), events)
    by_turn, vehicles = {}, len(of_kind(records))
    for record in records:
        by_turn.setdefault(record.time // 15, []).append(pack_record(record))
    for version in (ROWS, COLUMNS):
        batches = [encode_batch(SPOOL, 1, 1, 0, packed, 1, version=version) for packed in by_turn.values()]
        yield Figure(f"version {version}, a real vehicle", sum(map(len, batches)) / vehicles, "bytes")
        took_s = []
        for _ in range(20):
            began = time.process_time()
            for payload in batches:
                decode_batch(payload)
            took_s.append(time.process_time() - began)
        yield Figure(f"version {version}, decoding it, at best of 20", min(took_s) / vehicles * 1e6, "microseconds")


def run():
    if field.DATA.is_dir():
        yield from metered_batches()
    passages = of_kind(run_site(steady_site(["loops", "scale", "camera"], 1200, flow_vph=800, truck_share=1)))
    packed = [pack_record(each) for each in passages if each.axles == 5 and each.pseudonym and each.signature]
    largest = max(packed, key=len)
    yield Figure(f"largest of {len(packed)} records", len(largest), "bytes", at_most=160)
    alone = len(encode_batch(SPOOL, SEQUENCE_NUMBER, SEQUENCE_NUMBER, 0, [largest]))
    yield Figure("alone in a message", alone, "bytes", at_most=160)
    yield Figure("alone, with MQTT header and topic", alone + MQTT_BYTES, "bytes")
    batch = encode_batch(SPOOL, SEQUENCE_NUMBER, SEQUENCE_NUMBER, 0, [largest] * 5)
    yield Figure(
        "each of five in a message, with MQTT header and topic", (len(batch) + MQTT_BYTES) / 5, "bytes", at_most=160
    )
