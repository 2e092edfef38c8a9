"""A large region's passages as columns, made fast enough to fill an archive, and no two of them alike.

Each takes its class, axles and the shape of its signature from a random one of `Motorways`' passages. Its site, times,
speed, length and platoon are drawn anew, to the precision of the wire, and each point of its signature has new noise.
"""

import numpy as np
import pyarrow

from support.motorways import LANES, PER_HOUR, Motorways
from support.offline import SPOOL
from wayside import Passage
from wayside.formats.records import SIGNATURE_POINTS
from wayside.formats.wire import decode_batch, encode_batch, pack_record


def simulated(sites, duration_s):
    """By site, `Motorways`' passages as they are after the wire."""
    roads, by_site = Motorways(sites, duration_s), {}
    for first in range(0, sites, 20):
        for number, records in enumerate(roads.road_records(first, np.random.default_rng(first)), first):
            by_site[f"site{number:03}"] = over_the_wire([each for each in records if isinstance(each, Passage)])
    return by_site


def over_the_wire(records):
    batches = (records[start : start + 500] for start in range(0, len(records), 500))
    payloads = (encode_batch(SPOOL, 1, 1, 0, [pack_record(each) for each in batch]) for batch in batches)
    return [record for payload in payloads for record in decode_batch(payload).records]


def seconds_for(passages, sites):
    return passages * 3600 / PER_HOUR / sites


def like(models, sites, first_id, start, count):
    """`count` passages from the time `start`, with the columns of `models`, a table that was read from an archive."""
    random = np.random.default_rng(first_id)
    rows = models.take(random.integers(len(models), size=count))
    site, lane = random.integers(sites, size=count), random.integers(1, LANES + 1, count)
    time = np.sort(random.uniform(start, start + seconds_for(count, sites) - 0.001, count)).round(3)
    speed_kmh = rows["speed_kmh"].to_numpy() * random.uniform(0.95, 1.05, count)
    length_m = rows["length_m"].to_numpy() * random.uniform(0.97, 1.03, count)
    shapes = rows["signature"].combine_chunks()
    points = np.frombuffer(shapes.buffers()[2], np.uint8, count * SIGNATURE_POINTS)
    points = points ^ (np.frombuffer(random.bytes(len(points)), np.uint8) & 3)
    fresh = {
        "id": np.arange(first_id, first_id + count),
        "site": pyarrow.array([f"site{n:03}" for n in range(sites)]).take(site),
        "time": time,
        "lane": lane,
        "device_time": (time - random.uniform(0.01, 0.05, count)).round(3),
        "speed_kmh": speed_kmh.round(1),
        "length_m": length_m.round(2),
        "duration_s": (3.6 * (length_m + 2) / speed_kmh).round(3),
        "signature": pyarrow.Array.from_buffers(shapes.type, count, [*shapes.buffers()[:2], pyarrow.py_buffer(points)]),
        "platoon": (time / 7 + 7919 * (LANES * site + lane)).astype(np.int64) % 65536,
    }
    columns = {name: fresh.get(name, rows[name]) for name in rows.column_names}
    return pyarrow.table(columns, schema=rows.schema).combine_chunks()
