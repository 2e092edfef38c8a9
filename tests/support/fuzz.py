"""Seeded mutation fuzzing of everything that reads outside bytes. A trial raises if the product does anything but cope.

Most mutations have their checksums mended, so that they reach the code behind the check.
"""

import binascii
import functools
import operator
import random
import re
import zlib
from contextlib import suppress

import msgpack

from support import fuzz_files, fuzz_peers, fuzz_requests, fuzz_settings, fuzz_stored
from support.mutations import mutated, mutated_value
from support.offline import START, batch, region_config, run_pipeline, run_site, site_config, steady_site
from support.protocols import SAMPLES
from wayside import WaysideError
from wayside.formats.captures import MAGIC, SYNC, CaptureReader, Event, Happened
from wayside.formats.columns import pack_columns, read_columns
from wayside.formats.wire import MAX_MESSAGE_BYTES, Unreadable, decode_batch, decode_confirmation, pack_record
from wayside.mqtt.link import Message
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.wavetronix import crc8
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store
from wayside_sim.replay.captures import Captures


def _own_frame(frame):
    head = frame[:6] + max(len(frame) - 24, 0).to_bytes(4) + frame[10:18]
    checked = head + binascii.crc_hqx(head, 0xFFFF).to_bytes(2) + frame[20:-4]
    return checked + zlib.crc32(checked).to_bytes(4)


def _xor(data):
    return functools.reduce(operator.xor, data, 0)


MEND = {
    "loop-frames": _own_frame,
    "radar-plots": _own_frame,
    "canoga": lambda data: data[:-1] + bytes([_xor(data[8:-1])]),
    "rtms-g4": lambda data: data[:-2] + (sum(data[4:-2]) % 65536).to_bytes(2),
    "wavetronix-hd": lambda data: data[:-1] + bytes([crc8(data[26:-1])]),
    "nmea": functools.partial(re.sub, rb"\$([^*]*)\*..", lambda found: b"$%s*%02X" % (found[1], _xor(found[1]))),
    "wim-delimited": functools.partial(
        re.sub, rb"\$WIM,([^*]*)\*..", lambda found: b"$WIM,%s*%02X" % (found[1], _xor(found[1]))
    ),
}


def _polled(driver, reply):
    """The request and its reply, as a port that polls delivers them."""
    request = next(driver.requests())
    driver.is_answered(request, reply.data)
    return Event(reply.time, Happened.SENT, 0, request), reply


def driver_trial(protocol, folder):
    """From bytes through the whole pipeline to records that the aggregator can read."""
    settings, samples = SAMPLES[protocol]
    config = site_config({"protocol": protocol} | settings, classify={"use_model": False})
    poller = DRIVERS[protocol](config.devices[0])

    def trial(luck):
        chunks = [
            MEND.get(protocol, bytes)(mutated(luck, each)) if luck.random() < 0.7 else each for each in samples * 8
        ]
        events = [Event(START + n / 3, Happened.DATA, 0, each) for n, each in enumerate(chunks)]
        if poller.polled and luck.random() < 0.5:
            events = [each for reply in events for each in _polled(poller, reply)]
        for record in run_pipeline(config, events):
            assert len(pack_record(record)) < MAX_MESSAGE_BYTES / 4
            assert not isinstance(read := decode_batch(batch("north", [record]).payload).records[0], Unreadable), (
                record,
                read,
            )
        return len(chunks)

    return trial


def wire_trial(folder):
    """From messages through the store to every analysis."""
    sites = [
        {"name": name, "road": "a1", "position_km": n, "lat": 52, "lon": 5 + n / 70}
        for n, name in enumerate(["north", "south"])
    ]
    config = region_config(folder, site=sites, neighbour=[{"region": "west"}])
    region, store = Region(config, store := Store(config.settings.database), START), store
    store.db.execute("PRAGMA synchronous = OFF")
    records = run_site(steady_site(["loops", "scale", "camera", "radar"], 30, truck_share=0.6))
    items, rounds = msgpack.unpackb(batch("north", records).payload), iter(range(10**9))

    def trial(luck):
        number, messages = next(rounds), []
        for site in ("north", "south"):
            moved = [
                [kind, time + 30_000 * number, *rest]
                for kind, time, *rest in items[5]
                if kind != 6 or luck.random() < 0.1
            ]
            payload = msgpack.packb(
                [
                    *items[:2],
                    1 + 1000 * number,
                    0,
                    0,
                    [mutated_value(luck, each) if luck.random() < 0.3 else each for each in moved],
                ]
            )
            messages += [
                Message(f"wayside/east/sites/{site}/data", payload),
                Message("wayside/east/sites/other/data", mutated(luck, payload)),
            ]
        junk = msgpack.packb(mutated_value(luck, [1, bytes(6), [[1, 5], [7, 9]], 0]))
        messages += [Message(f"wayside/east/peers/west/{name}", junk) for name in region.analyses.running]
        with suppress(WaysideError):
            decode_confirmation(junk)
        region.work(messages, START + 30 * (number + 1))
        assert region.status()["analysis_failures"] == {}
        return 2 * len(moved)

    return trial


def capture_trial(folder):
    """From a file through replay's pipeline."""
    steady_site(["loops", "scale", "camera"], 14, flow_vph=800).write_capture(folder)
    original, path = next(folder.glob("north_*.wcap")), folder / "mutated.wcap"
    bodies = [msgpack.unpackb(body) for body in CaptureReader(original)._bodies()]
    bodies[0]["config"]["classify"] = {"use_model": False}

    def trial(luck):
        changed = [
            msgpack.packb(mutated_value(luck, each) if luck.random() < (0.1 if n else 0.5) else each)
            for n, each in enumerate(bodies)
        ]
        data = MAGIC + b"".join(SYNC + len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4) + body for body in changed)
        path.write_bytes(mutated(luck, data) if luck.random() < 0.3 else data)
        with suppress(WaysideError):
            for run in Captures({path: "0"}, None, lambda _: None).runs():
                [pack_record(record) for step in run.steps for record in step.records]
        return len(changed)

    return trial


def columns_trial(folder):
    """Batches of wire version 2 whose columns, or deflated bytes, are changed."""
    records = run_site(steady_site(["loops", "scale", "camera"], 30, truck_share=0.6))
    deflated = pack_columns(list(map(pack_record, records)))
    body = zlib.decompress(deflated, -15)
    kinds, *tables = msgpack.unpackb(body)

    def trial(luck):
        for _ in range(10):
            changed = [
                [mutated_value(luck, each) if luck.random() < 0.05 else each for each in table] for table in tables
            ]
            for inflated in (msgpack.packb([kinds, *changed]), mutated(luck, body)):
                with suppress(WaysideError):
                    for record in read_columns(zlib.compress(inflated, 1, -15)):
                        assert isinstance(record, Unreadable) or pack_record(record)
            with suppress(WaysideError):
                read_columns(mutated(luck, deflated))
        return 3 * 10

    return trial


TARGETS = {
    **{name: functools.partial(driver_trial, name) for name in DRIVERS},
    "wire": wire_trial,
    "columns": columns_trial,
    "capture": capture_trial,
    **fuzz_peers.TARGETS,
    **fuzz_stored.TARGETS,
    **fuzz_requests.TARGETS,
    **fuzz_settings.TARGETS,
    **fuzz_files.TARGETS,
}


def trials(target, folder, first_seed=0):
    """Yields the number of inputs in each trial, for ever."""
    trial = TARGETS[target](folder)
    for seed in range(first_seed, 10**9):
        try:
            yield trial(random.Random(seed))
        except Exception as error:
            error.add_note(f"{target}, seed {seed}")
            raise
