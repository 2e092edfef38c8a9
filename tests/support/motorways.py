"""What a region's agents would send from busy four-lane motorways, made quickly enough for hundreds of sites.

Vehicles travel from site to site, joining and leaving by ramps. Each looks like one of a pool that went through the
emulator and a real agent, with a shape and load of its own, and every site measures it a little differently.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from support.offline import KEY, SPOOL, START, batch, of_kind, run_site, steady_site
from wayside import __version__
from wayside.config.toml_files import Origin
from wayside.formats import topics
from wayside.formats.records import (
    INTERVAL_S,
    NO_FLAGS,
    SIGNATURE_POINTS,
    ClockQuality,
    DeviceReport,
    Interval,
    Passage,
    usable,
)
from wayside.formats.status import HEARTBEAT_S, Status
from wayside.mqtt.link import Message
from wayside_agent.outbound.syncing import TICK_S
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig

LANES, PER_HOUR, TRUCK_SHARE = 4, 4500, 0.15
ROAD_SITES, APART_KM = 20, 1.0
# Between two sites this share leaves, and as many join.
LEAVING = 0.1
LEAST_HEADWAY_S, FOLLOWING_S = 0.9, 2.5
# An agent gives out a vehicle this long after it passed.
HOLD_S = 3.0
# Long enough to fill a road before the first record.
FILLING_S = 1200.0
SYNCED = ClockQuality.SYNCED


@functools.cache
def _pool():
    """Cars, and trucks."""
    passages = of_kind(run_site(steady_site(["loops", "scale"], 500, LANES, flow_vph=900, truck_share=0.7)))
    whole = [each for each in passages if usable(each) and each.signature and each.axle_kg and each.speed_kmh]
    return [[each for each in whole if (each.size_class != "car") == truck] for truck in (False, True)]


class Motorways:
    """Every `camera_every`th site reads plates, and every `scale_every`th weighs."""

    def __init__(self, sites, duration_s, camera_every=4, scale_every=10):
        self.duration_s, self._every = duration_s, {"loops": 1, "camera": camera_every, "scale": scale_every}
        self.sites = [
            {"name": f"site{n:03}", "road": f"m{n // ROAD_SITES}", "position_km": n % ROAD_SITES * APART_KM}
            | {"lanes": LANES}
            for n in range(sites)
        ]

    def messages(self):
        """Each with the time at which it is sent, in that order: batches twice a second, and heartbeats."""
        sent = []
        for first in range(0, len(self.sites), ROAD_SITES):
            random = np.random.default_rng(first)
            for number, records in enumerate(self.road_records(first, random), first):
                sent += self._sent(self.sites[number]["name"], self.devices(number), records, random.random())
        return sorted(sent, key=lambda each: each[0])

    def devices(self, number):
        return [device for device, every in self._every.items() if number % every == 0]

    def road_records(self, first, random):
        """The records of each site of the road that begins with site number `first`, in order of time."""
        for number, vehicles in enumerate(self._drive(random, len(self.sites[first:][:ROAD_SITES])), first):
            yield self._records(random, vehicles, self.devices(number))

    def _drive(self, random, sites):
        """For each site of a road, a row for each vehicle: time, pace, plate, and the numbers that decide its looks."""

        def joining(share):
            count = random.poisson(share * PER_HOUR * (self.duration_s + FILLING_S) / 3600)
            truck = random.random(count) < TRUCK_SHARE
            return np.column_stack(
                [
                    random.uniform(-FILLING_S, self.duration_s, count),
                    np.where(truck, random.normal(88, 4, count), random.normal(110, 9, count)),
                    random.integers(2**52, size=count),
                    truck,
                    random.normal(size=(count, 6)),
                ]
            )

        vehicles = joining(1)
        for _ in range(sites):
            yield vehicles[(vehicles[:, 0] >= 0) & (vehicles[:, 0] < self.duration_s - HOLD_S)]
            vehicles = vehicles[random.random(len(vehicles)) > LEAVING]
            vehicles[:, 0] += 3600 * APART_KM / vehicles[:, 1] * random.lognormal(0, 0.04, len(vehicles))
            vehicles = np.vstack([vehicles, joining(LEAVING)])

    def _records(self, random, vehicles, devices):
        vehicles = vehicles[vehicles[:, 0].argsort()]
        lanes = np.digitize(vehicles[:, 1] + random.normal(0, 8, len(vehicles)), [97, 108, 117]) + 1
        ends, records = np.arange(INTERVAL_S, self.duration_s + 1, INTERVAL_S), []
        for lane in range(1, LANES + 1):
            passages = _passages(random, vehicles[lanes == lane], lane, devices)
            by_end = defaultdict(list)
            for each in passages:
                by_end[(each.time - START) // INTERVAL_S * INTERVAL_S + INTERVAL_S].append(each)
            records += passages + [_interval(START + end, lane, by_end[end]) for end in ends.tolist()]
        reports = (DeviceReport(START + end, d, 30.0, 90_000, 3000, clock=SYNCED) for end in ends for d in devices)
        return sorted([*records, *reports], key=lambda record: record.time)

    def _sent(self, name, devices, records, phase):
        commits, number = defaultdict(list), 1
        for record in records:
            commits[math.ceil((record.time + HOLD_S) / TICK_S - phase)].append(record)
        for commit, some in commits.items():
            yield (commit + phase) * TICK_S, batch(name, some, number, number)
            number += len(some)
        beat = Message(topics.site_status("east", name), heartbeat(tuple(devices)))
        yield from ((START + at, beat) for at in np.arange(phase * HEARTBEAT_S, self.duration_s, HEARTBEAT_S).tolist())


def _passages(random, vehicles, lane, devices):
    count, own = len(vehicles), vehicles[:, 4:]
    queue_s = LEAST_HEADWAY_S * np.arange(count)
    times = START + np.maximum.accumulate(vehicles[:, 0] - queue_s) + queue_s
    headways_s = np.diff(times, prepend=-np.inf)
    platoons, following = np.cumsum(headways_s > FOLLOWING_S) % 65536, np.exp(-((headways_s / 3) ** 2))
    pools = (_pool()[int(truck)] for truck in vehicles[:, 3].tolist())
    looks = [pool[int(plate) % len(pool)] for pool, plate in zip(pools, vehicles[:, 2].tolist(), strict=True)]
    waves = np.sin(np.outer([2, 3, 5, 7], np.linspace(0, np.pi, SIGNATURE_POINTS)))
    shapes = np.frombuffer(b"".join(each.signature for each in looks), np.uint8).reshape(count, SIGNATURE_POINTS)
    shapes = shapes * (1 + (0.04 * own[:, :4] + random.normal(0, 0.015, (count, 4))) @ waves)
    shapes = (255 * shapes / shapes.max(1, keepdims=True)).astype(np.uint8)
    speeds_kmh = vehicles[:, 1] * random.lognormal(0, 0.04, count)
    stretches, loads = (np.exp(0.03 * own[:, 4:] * [1, 3] + random.normal(0, [0.01, 0.03], (count, 2)))).T
    columns = (times, speeds_kmh, stretches, loads, vehicles[:, 2], platoons, following, random.random(count))
    passages = []
    for like, shape, row in zip(looks, shapes, np.column_stack(columns).tolist(), strict=True):
        time, speed_kmh, stretch, load, plate, platoon, follows, luck = row
        length_m = like.length_m * stretch
        each = Passage(
            time, lane, 1, NO_FLAGS, SYNCED, time - 0.02, speed_kmh, length_m, 3.6 * (length_m + 2) / speed_kmh
        )
        each.signature, each.signature_peak = shape.tobytes(), like.signature_peak
        each.size_class, each.fhwa_class, each.body_type = like.size_class, like.fhwa_class, like.body_type
        each.platoon, each.following = int(platoon), follows
        if "scale" in devices:
            each.axles, each.axle_kg = like.axles, tuple(round(load * kg, -1) for kg in like.axle_kg)
            each.gross_kg, each.spacing_m = sum(each.axle_kg), tuple(stretch * m for m in like.spacing_m)
        if "camera" in devices and luck < 0.95:
            each.pseudonym, each.plate_reads, each.plate_confidence = f"{int(plate):013x}000", 2, 0.9
        passages.append(each)
    return passages


def _interval(end, lane, passages):
    speed_kmh = len(passages) / sum(1 / each.speed_kmh for each in passages) if passages else None
    occupancy_pct = 100 * sum(each.duration_s for each in passages) / INTERVAL_S
    return Interval(end, lane, 1, NO_FLAGS, SYNCED, len(passages), occupancy_pct, speed_kmh)


@functools.cache
def heartbeat(devices):
    """With what a real pipeline says of its devices and stages."""
    site = steady_site(devices, 60, LANES)
    pipeline = Pipeline(SiteConfig(site.config(), Origin()), KEY, START - 1, SYNCED, {})
    for event in site.events():
        pipeline.handle(event)
    details = {"clock": "synced", "spool": SPOOL, "backlog": 0, "dropped": 0}
    details |= dict.fromkeys(["disk_problem", "broker_problem", "delivery_problem"])
    details["devices"] = {
        source.name: {"protocol": source.settings.protocol, "up": True, "problem": None} | source.counters()
        for source in pipeline.sources
    }
    details |= {name: said for name, stage in pipeline.stages.items() if (said := stage.status()) is not None}
    return Status("online", SPOOL, START, __version__, details).encode()
