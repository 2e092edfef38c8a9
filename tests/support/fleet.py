"""Thousands of metered sites as one process: each has its own MQTT connection, and sends batches made beforehand."""

import math
import multiprocessing
import selectors
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.motorways import HOLD_S, ROAD_SITES, Motorways, heartbeat
from support.offline import SPOOL, START
from support.radar import scans, traffic
from wayside.formats import topics
from wayside.formats.records import FaultChange, RadarScan
from wayside.formats.wire import COLUMNS, decode_confirmation, encode_batch, pack_record
from wayside.mqtt.schedule import next_turn
from wayside_sim.firmware.tracking_radar import Radar
from wayside_sim.road.paths import Centreline

# One site in so many has a tracking radar, and one in so many reports a fault.
RADAR_EVERY, FAULT_EVERY = 200, 50
# A radar's scans are those of this long, again and again.
RADAR_LOOP_S = 180
STATUS_EVERY_S, KEEPALIVE_S = 600, 60


class Send(NamedTuple):
    """One message of a site. A batch ends with the record numbered `last`; a status has none."""

    time: float
    site: str
    payload: bytes
    last: int | None = None


def prepare(sites, duration_s):
    """Everything that the sites of `Motorways` send, in order of time."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        roads = pool.map(_road_sends, repeat(sites), repeat(duration_s), range(0, sites, ROAD_SITES))
        return sorted(chain.from_iterable(roads), key=lambda send: send.time)


def _road_sends(sites, duration_s, first):
    roads, random, sends = Motorways(sites, duration_s), np.random.default_rng(first), []
    for number, records in enumerate(roads.road_records(first, random), first):
        name = roads.sites[number]["name"]
        if number % RADAR_EVERY == 1:
            records += _radar_scans(random, duration_s)
        if number % FAULT_EVERY == 2:
            records.append(FaultChange(START + random.uniform(0, duration_s - HOLD_S), "chatter", 1, "loops", 1, 1))
        sends += _batches(name, records)
        status = heartbeat(tuple(roads.devices(number)))
        times = np.arange(random.uniform(0, STATUS_EVERY_S), duration_s, STATUS_EVERY_S)
        sends += [Send(START + at, name, status) for at in times.tolist()]
    return sends


def _radar_scans(random, duration_s):
    loop = scans(Radar(rate_hz=5), Centreline(500), traffic(random, RADAR_LOOP_S), RADAR_LOOP_S)
    repeated = (replace(scan, time=scan.time + by_s) for by_s in range(0, duration_s, RADAR_LOOP_S) for scan in loop)
    return [scan for scan in repeated if scan.time < START + duration_s]


def _batches(site, records):
    """A metered site sends at its turns, and each second while its radar sees something."""
    has_radar, by_time, number = any(isinstance(each, RadarScan) for each in records), defaultdict(list), 1
    for record in sorted(records, key=lambda each: each.time):
        ready = record.time + HOLD_S
        by_time[math.ceil(ready) if has_radar else next_turn(site, ready)].append(pack_record(record))
    for at, packed in by_time.items():
        payload = encode_batch(SPOOL, number, number, 0, packed, began=1, version=COLUMNS)
        number += len(packed)
        yield Send(at, site, payload, number - 1)


class Fleet:
    """Nothing is sent twice, so a batch that the broker or the aggregator drops is never confirmed."""

    def __init__(self, port, sites):
        self.delays_s, self._selector = [], selectors.DefaultSelector()
        # By site, then by last number: when each batch that is not confirmed was due, on the monotonic clock.
        self._waiting = {site: {} for site in sites}
        self._subscribed, self._tended_at = 0, time.monotonic()
        self._clients = {site: self._connect(port, site) for site in sites}
        self.serve_until(time.monotonic() + 60, lambda: self._subscribed == len(sites))
        assert self._subscribed == len(sites), f"only {self._subscribed} sites could connect"

    @property
    def unconfirmed(self):
        return sum(map(len, self._waiting.values()))

    def send(self, send, due):
        """Its delay is counted from `due`, so that being late here flatters nothing."""
        self.serve_until(due)
        if send.last is None:
            self._clients[send.site].publish(topics.site_status("east", send.site), send.payload, 1, retain=True)
        else:
            self._waiting[send.site][send.last] = due
            self._clients[send.site].publish(topics.site_data("east", send.site), send.payload)

    def serve_until(self, deadline, done=lambda: False):
        while True:
            for key, _ in self._selector.select(min(max(deadline - time.monotonic(), 0), 0.5)):
                key.data.loop_read()
                key.data.loop_write()
            if time.monotonic() > self._tended_at + KEEPALIVE_S / 6:
                self._tended_at = time.monotonic()
                for key in self._selector.get_map().values():
                    key.data.loop_misc()
            if time.monotonic() >= deadline or done():
                return

    def close(self):
        for client in self._clients.values():
            client.disconnect()
        self._selector.close()

    def _connect(self, port, site):
        client = Client(CallbackAPIVersion.VERSION2, f"wayside-site-{site}", userdata=site)
        client.on_message, client.on_subscribe = self._hear, self._count_subscription
        client.connect("127.0.0.1", port, KEEPALIVE_S)
        client.subscribe([(topics.site_confirmed("east", site), 0), (topics.site_control("east", site, "+"), 0)])
        self._selector.register(client.socket(), selectors.EVENT_READ, client)
        return client

    def _count_subscription(self, *_):
        self._subscribed += 1

    def _hear(self, _, site, message):
        if message.topic == topics.site_confirmed("east", site):
            waiting, through = self._waiting[site], decode_confirmation(message.payload).committed.complete_to
            self.delays_s += [time.monotonic() - waiting.pop(last) for last in list(waiting) if last <= through]
