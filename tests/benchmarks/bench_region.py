"""One aggregator with every analysis on, from wire batches to a committed database. It takes about five minutes.

Each run starts cold in a process of its own, so learning and refits are in the time and only the aggregator is in the
memory. Rounds are as large as the service makes them when it is behind. The broker and its client are not included.
"""

import multiprocessing
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import msgpack

from benchmarks import Figure, peak_mib
from support.motorways import Motorways
from support.offline import START, region_config
from wayside.mqtt.link import Message
from wayside_aggregator.intake.inbox import MAX_ROUND_MESSAGES
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store

HOUR_S, DAY_S = 3600, 86_400
# Long enough for a lane's platoon fit, and for convoys and every link of the matcher to be fitted again.
REGION_S = 1500
# The long run keeps its records for this long.
KEPT_HOURS = 3
# MQTT 3.1.1 PUBLISH at QoS 1, besides its topic: type, length, topic length, packet id. And its PUBACK.
MQTT_BYTES = 1 + 2 + 2 + 2 + 4
RESULTS = ("platoons", "truck_matches")


class Mark(NamedTuple):
    """How things stand after a whole hour, or at the end."""

    spent_s: float
    passages: int
    memory_mib: float
    database_bytes: int


class Outcome(NamedTuple):
    marks: list[Mark]
    # By analysis, processor seconds; and by kind of topic, bytes.
    analyses_s: Counter
    wire: Counter
    longest_round_s: float
    fitted_lanes: int


def timed(region):
    spent_s, call = Counter(), region.analyses._call

    def timed_call(analysis, *arguments):
        began = time.process_time()
        call(analysis, *arguments)
        spent_s[analysis.context.name] += time.process_time() - began

    region.analyses._call = timed_call
    return spent_s


def mark(store, spent_s):
    query = "SELECT (SELECT max(id) FROM passages), page_count * page_size FROM pragma_page_count, pragma_page_size"
    passages, size = store.db.execute(query).fetchone()
    return Mark(spent_s, passages, peak_mib(), size)


def aggregate(rounds_file, folder, settings):
    config = region_config(folder, **settings)
    region = Region(config, store := Store(config.settings.database), START)
    analyses_s, wire, counts, marks, spent_s, longest_s = timed(region), Counter(), Counter(), [], 0.0, 0.0
    with rounds_file.open("rb") as file:
        for now, sent in msgpack.Unpacker(file):
            if now >= START + HOUR_S * (len(marks) + 1):
                marks.append(mark(store, spent_s))
            messages, began = [Message(*each) for each in sent], time.process_time()
            outgoing = region.work(messages, now)
            took_s = time.process_time() - began
            spent_s, longest_s = spent_s + took_s, max(longest_s, took_s)
            for topic, payload, *_ in [*messages, *outgoing]:
                wire[kind := topic.rpartition("/")[2]] += len(topic) + len(payload) + MQTT_BYTES
                counts[kind] += 1
    # An aggregator that is behind confirms several batches at once. One that keeps up confirms each.
    wire["confirmed"] *= counts["data"] / counts["confirmed"]
    status = region.status()
    assert status["analysis_failures"] == {} and status["analysed_until"] > now - 60, status
    assert {"density", "convoys", "matching"} <= set(status), status
    for table in RESULTS:
        assert store.db.execute(f"SELECT 1 FROM {table}").fetchone(), f"{table} is empty"
    return Outcome(
        [*marks, mark(store, spent_s)], analyses_s, wire, longest_s, status.get("platoons", {}).get("fitted_lanes", 0)
    )


def write_rounds(path, roads):
    """A round is as many messages as the service takes at once."""
    with path.open("wb") as file:
        taken = []
        for at, message in roads.messages():
            taken.append(message[:2])
            if len(taken) == MAX_ROUND_MESSAGES:
                file.write(msgpack.packb([at, taken]))
                taken = []


def measure(roads, **settings):
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        write_rounds(rounds := Path(name) / "rounds", roads)
        return pool.submit(aggregate, rounds, Path(name), {"site": roads.sites, **settings}).result()


def each_passage_us(last, first=None):
    spent_s, passages = (0, 0) if first is None else first[:2]
    return 1e6 * (last.spent_s - spent_s) / (last.passages - passages)


def costs(name, outcome):
    end = outcome.marks[-1]
    yield Figure(f"{name}: each of {end.passages:,} passages", each_passage_us(end), "microseconds")
    parts_s = {
        "decoding, storing, ordering and summaries": end.spent_s - outcome.analyses_s.total(),
        **outcome.analyses_s,
    }
    for part, spent_s in parts_s.items():
        yield Figure(f"  {part}", 1e6 * spent_s / end.passages, "microseconds")
    yield Figure("  peak memory", end.memory_mib, "MiB")
    yield Figure("  longest round", outcome.longest_round_s, "s")


def sizes(outcome, site_days):
    end = outcome.marks[-1]
    yield Figure("  database, results included, for each passage", end.database_bytes / end.passages, "bytes")
    yield Figure("  database, for each site and day at this flow", end.database_bytes / site_days / 1e6, "MB")
    for topic, name in (("data", "batches"), ("confirmed", "confirmations"), ("status", "heartbeats")):
        yield Figure(f"  {name} over MQTT, for each site and day", outcome.wire[topic] / site_days / 1e6, "MB")


def many_sites():
    large = measure(Motorways(200, REGION_S))
    yield Figure("200 four-lane sites", REGION_S / large.marks[-1].spent_s, "times real time", at_least=5)
    yield from costs("200 sites", large)
    yield from sizes(large, 200 * REGION_S / DAY_S)
    yield Figure("  lanes whose platoon model was fitted", large.fitted_lanes, at_least=1)
    small = measure(Motorways(20, REGION_S))
    yield from costs("20 sites", small)
    growth = each_passage_us(large.marks[-1]) / each_passage_us(small.marks[-1])
    # Timings on one machine differ by a tenth or so from run to run.
    yield Figure("time for each passage, 200 sites over 20", growth, at_most=1.2)


def every_sensor():
    outcome = measure(Motorways(20, REGION_S, camera_every=1, scale_every=1))
    yield from costs("20 sites, each with a camera and a scale", outcome)
    yield from sizes(outcome, 20 * REGION_S / DAY_S)


def many_hours():
    retention = {"records_days": KEPT_HOURS / 24}
    marks = measure(Motorways(3, 10 * HOUR_S - 60, camera_every=1), retention=retention).marks
    first, fifth, tenth = marks[0], marks[4], marks[9]
    yield Figure("3 sites with cameras for ten hours: each passage", each_passage_us(tenth), "microseconds")
    # The first hour has every lane's platoon fit, which would hide a slowing down.
    slowing = each_passage_us(tenth, fifth) / each_passage_us(fifth, first)
    yield Figure("  in hours 6 to 10, over that in hours 2 to 5", slowing, at_most=1.2)
    for hours, each in ((1, first), (5, fifth), (10, tenth)):
        yield Figure(f"  peak memory by hour {hours}", each.memory_mib, "MiB")
    yield Figure("  peak memory, ten hours over five", tenth.memory_mib / fifth.memory_mib, at_most=1.1)
    growth = tenth.database_bytes / fifth.database_bytes
    yield Figure(f"  database that keeps {KEPT_HOURS} hours, ten hours over five", growth, at_most=1.1)


def run():
    for part in (many_sites, every_sensor, many_hours):
        yield from part()
