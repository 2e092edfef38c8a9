"""The agent's pipeline and the aggregator's region, driven directly with no ports or broker."""

import resource
from contextlib import contextmanager

from support.steady import steady_crossings
from wayside.config.toml_files import Origin
from wayside.formats import topics
from wayside.formats.captures import Event, Happened
from wayside.formats.records import ClockQuality, Passage
from wayside.formats.wire import encode_batch, pack_record
from wayside.mqtt.link import Message
from wayside_agent.drivers import DRIVERS, device_settings
from wayside_agent.outbound.uplink import Uplink
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_aggregator.region import RegionConfig
from wayside_sim.firmware.sites import EmulatedSite
from wayside_sim.road.scenario import SitePlan

# 07:00 UTC on 2 March 2026.
START = 1_772_434_800.0
KEY = b"a key for tests, and only for tests"
SPOOL = "0123456789ab"


def driver(protocol, **settings):
    return DRIVERS[protocol](device_settings({"port": "test", "protocol": protocol} | settings, Origin()))


def site_config(*devices, **settings):
    values = {"site": "north", "region": "east", "broker": "mqtt://unused", "state_dir": "state"}
    return SiteConfig(
        values | {"device": [{"port": f"p{n}"} | each for n, each in enumerate(devices)]} | settings, Origin()
    )


def region_config(folder, **settings):
    values = {
        "region": "east",
        "broker": "mqtt://unused",
        "database": str(folder / f"{settings.get('region', 'east')}.db"),
    }
    return RegionConfig(values | settings, Origin())


def uplink_in(folder, publish, clock=lambda: START, is_held=lambda: False, **settings):
    """An agent's outbound side, with its spool in this folder."""
    config = site_config({"protocol": "wim-pairs"}, state_dir=str(folder), **settings)
    return Uplink(config.settings, publish, clock, is_held)


@contextmanager
def full_disk(full=True):
    """Meanwhile this process can write to no file."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 if full else resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


def steady_site(devices, duration_s=120, lanes=2, faults=(), start=START, name="north", **traffic):
    crossings = steady_crossings(start, duration_s, lanes, **traffic)
    return EmulatedSite(
        SitePlan(name, "east", "road", 0.0, tuple(devices)), crossings, lanes, start, duration_s, faults
    )


def run_pipeline(config, events, start=START, end=None):
    pipeline = Pipeline(config, KEY, start - 1, ClockQuality.SIMULATED, {})
    records, event = [], Event(start - 1, Happened.CLOCK)
    for index in range(len(config.devices)):
        records += pipeline.handle(Event(start - 1, Happened.OPENED, index))
    for event in events:
        records += pipeline.handle(event)
    return records + pipeline.handle(Event(max(event.time, end or start), Happened.END))


def run_site(site, **settings):
    """Everything that an agent makes of an emulated site."""
    return run_pipeline(SiteConfig(site.config() | settings, Origin()), site.events(), site.start, site.end)


def of_kind(records, kind=Passage):
    return sorted((record for record in records if isinstance(record, kind)), key=lambda record: record.time)


def batch(site, records, first=1, oldest=1, dropped=0, spool=SPOOL, region="east"):
    payload = encode_batch(spool, first, oldest, dropped, [pack_record(record) for record in records])
    return Message(topics.site_data(region, site), payload)


def weighing_line(number, when="30-DEC-2004 00:00:02"):
    """A `wim-pairs` record that can be told from all others: it weighs 2,000 kg + `number`."""
    return f"1,{when},{number},1,86,2,2,1000,0,{1000 + number},290\r\n".encode()
