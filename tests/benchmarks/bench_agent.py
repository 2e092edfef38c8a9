"""Speed, memory and idle load of an agent at an eight-lane site: 16 loops streamed at 1,200 Hz, scales and cameras."""

import tempfile
import threading
import time
from pathlib import Path

import psutil

from benchmarks import Figure, peak_mib
from support.offline import KEY, steady_site, uplink_in
from support.releases import RELEASES, Release
from support.rig import Rig, count, query, wait_for
from wayside import ClockQuality, Passage
from wayside.clock import FastClock
from wayside.config.toml_files import Origin
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_sim.demo.deployment import prepare
from wayside_sim.firmware import player

DURATION_S = 600
LIVE_S = 60


def eight_lanes(duration_s, **options):
    return steady_site(
        ["loop-stream", "scale", "camera"], duration_s, lanes=8, flow_vph=2400, truck_share=0.12, **options
    )


def speed(folder, **settings):
    """Bytes to spool, committing every half second of traffic as a live agent does. Processor time only."""
    site = eight_lanes(DURATION_S)
    events = list(site.events())
    pipeline = Pipeline(SiteConfig(site.config() | settings, Origin()), KEY, site.start, ClockQuality.SYNCED, {})
    for source in pipeline.sources:
        source.open(site.start - 1)
    uplink, vehicles, commit_at = uplink_in(folder, lambda *_: True, time.time, spool_mb=1000), 0, site.start
    began = time.process_time()
    for event in events:
        uplink.add(records := pipeline.handle(event))
        vehicles += sum(isinstance(record, Passage) for record in records)
        if event.time >= commit_at:
            commit_at += 0.5
            uplink.commit()
    spent_s = time.process_time() - began
    uplink.close()
    return DURATION_S / spent_s, vehicles / len(site.crossings)


def live(folder, **settings):
    """The agent's own command on pseudo-terminals, in real time: its share of a core when idle, and its peak MiB."""
    site = eight_lanes(LIVE_S)
    with Rig(folder) as rig:
        prepare(folder)
        broker, ports = rig.broker("embedded"), [rig.port(path) for path in site.ports(folder)]
        rig.aggregator(broker)
        agent = rig.agent(broker, capture={}, **{k: v for k, v in site.config().items() if k != "broker"}, **settings)
        wait_for(lambda: count(rig.database, "notices") >= 3, "the agent to start")
        process = psutil.Process(agent.popen.pid)
        before = sum(process.cpu_times()[:2])
        time.sleep(20)
        idle = (sum(process.cpu_times()[:2]) - before) / 20
        for _ in player.play([(ports, list(site.events()))], FastClock(site.start, 1), threading.Event()):
            pass
        wait_for(lambda: count(rig.database) > 0.95 * len(site.crossings), "the vehicles")
        return idle, peak_mib(process.pid)


def beside_the_release(folder, protocols):
    """The peak MiB and idle share of a core of today's agent and the last release's, run together on silent ports."""
    with Rig(folder) as rig:
        broker, agents = rig.broker(), {}
        rig.aggregator(broker)
        for site, release in (("today", None), ("release", Release(RELEASES[-1], folder))):
            devices = [{"port": str(rig.port(f"{site}-{each}").link), "protocol": each} for each in protocols]
            agents[site] = psutil.Process(rig.agent(broker, site, release=release, device=devices).popen.pid)
        wait_for(lambda: len(query(rig.database, "SELECT DISTINCT site FROM notices")) == 2, "both agents to start")
        before = {site: sum(agent.cpu_times()[:2]) for site, agent in agents.items()}
        time.sleep(LIVE_S)
        return [
            (peak_mib(agent.pid), (sum(agent.cpu_times()[:2]) - before[site]) / LIVE_S)
            for site, agent in agents.items()
        ]


def run():
    for protocols in (["wim-pairs"], ["wim-pairs", "loop-frames"]):
        with tempfile.TemporaryDirectory() as folder:
            (memory, idle), (release_memory, release_idle) = beside_the_release(Path(folder), protocols)
        yield Figure(
            f"{' and '.join(protocols)}: peak memory, against the release", memory, "MiB", at_most=release_memory
        )
        yield Figure("  idle", 100 * idle, "% of a core")
        yield Figure("  the release", 100 * release_idle, "% of a core")
    with tempfile.TemporaryDirectory() as folder:
        ratio, found = speed(Path(folder))
        yield Figure("eight-lane site, with classifier and platoons", ratio, "times real time", at_least=100)
        yield Figure("passages per vehicle", found, at_least=0.99, at_most=1.01)
        idle, memory = live(Path(folder), classify={"use_model": False})
        yield Figure("peak memory without the body-type model", memory, "MiB", at_most=50)
        yield Figure("idle", 100 * idle, "% of a core", at_most=1)
