"""What one scale costs on the link and on the card: real agents, side by side, for ten minutes of real time.

Each reads a pseudo-terminal, keeps its state on a block device of its own, and talks to Mosquitto and an aggregator of
its own release. Ten minutes hold one of everything that a metered agent does seldom. The card's count takes in the
expiry of as many old records as are made, and a checkpoint of SQLite's log, which is otherwise hourly. It needs root.
"""

import heapq
import random
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

from benchmarks import Figure
from support import field
from support.costs import Card, NoCard, traffic
from support.offline import batch, steady_site, uplink_in
from support.releases import RELEASES, NoHistory, Release
from support.rig import Rig, count, wait_for
from wayside import Passage
from wayside_agent.outbound import console
from wayside_aggregator.enrol.authority import Authority
from wayside_sim.demo.broker import free_port

WARM_UP_S, MEASURED_S = 45, 600
DAY_S, VEHICLES_A_DAY, LANES = 86_400, 108_000, 6
SPARING = {"metered": True, "sync_s": 10}


class Case(NamedTuple):
    """`agent` is release, default or metered (with sync_s = 10); `road` is real, emulated or empty."""

    agent: str
    road: str
    tls: bool = False

    def __str__(self):
        return f"{self.agent}, {self.road} road{', TLS' * self.tls}"


CASES = [
    *(Case(agent, road) for agent in ("release", "default", "metered") for road in ("real", "empty")),
    Case("metered", "emulated"),
    *(Case(agent, "real", tls=True) for agent in ("release", "default", "metered")),
    Case("metered", "empty", tls=True),
]


def real_lines(start):
    """The Hong Kong scale's records from 09:00 on, at random moments at motorway flow, and stamped with those."""
    lines = iter((field.DATA / "wim-pairs/tkb_wim-04dec30-0900.csv").read_bytes().splitlines(keepends=True))
    luck = random.Random(1)
    for begin_s, length_s in ((0, WARM_UP_S), (WARM_UP_S, MEASURED_S)):
        moments = [luck.uniform(begin_s, begin_s + length_s) for _ in range(VEHICLES_A_DAY * length_s // DAY_S)]
        for at in sorted(start + each for each in moments):
            bound, _, rest = next(lines).split(b",", 2)
            yield at, b",".join([bound, time.strftime("%d-%b-%Y %H:%M:%S", time.gmtime(at)).upper().encode(), rest])


def emulated_scale(start):
    return steady_site(["scale"], WARM_UP_S + MEASURED_S, LANES, start=start, flow_vph=VEHICLES_A_DAY / 24 / LANES)


def lines_of(road, start):
    """An empty road has traffic at first, so that its agent knows the lanes and sends their intervals."""
    if road == "emulated":
        return [(event.time, event.data) for event in emulated_scale(start).events()]
    return [(at, line) for at, line in real_lines(start) if road == "real" or at < start + WARM_UP_S - 20]


def leave_records_to_expire(state, site, office):
    """As many as the run will make, confirmed so long ago that their two days end in the middle of it.

    They go to the aggregator through `office`, or the agent would find them missing there and keep them afresh.
    """
    then = time.time() - 2 * DAY_S + MEASURED_S / 2
    truck = Passage(then, 1, device_time=then, axle_kg=(7000,) * 3, spacing_m=(4.0,) * 2, following=0.5)
    records = [truck] * (VEHICLES_A_DAY * MEASURED_S // DAY_S + (LANES + 1) * MEASURED_S // 30)
    state.mkdir()
    with closing(uplink_in(state, lambda *_: False, lambda: then, site=site)) as uplink:
        uplink.add(records)
        office.link.publish(*batch(site, records, spool=uplink.spool.current.id)[:2])
        uplink.confirm(wait_for(lambda: office.heard(f"{site}/confirmed"), "the confirmation")[0], 0)


class Running:
    def __init__(self, rig, case, name, brokers, release, office):
        self.case, self.name, self.port = case, name, rig.port(f"{name}-scale")
        self.card = rig.enter_context(Card(rig.folder / f"{name}-card"))
        self.state, self.region = self.card.folder / "state", "west" if case.agent == "release" else "east"
        device = emulated_scale(0).firmware("scale").settings() if case.road == "emulated" else {}
        settings = SPARING.copy() if case.agent == "metered" else {}
        settings["device"] = [{"name": "scale", "port": f"{name}-scale", "protocol": "wim-pairs"} | device]
        if case.tls:
            settings["tls"] = {"ca_file": "tls/ca.crt"}
        if case.agent != "release" and case.road != "empty":
            leave_records_to_expire(self.state, name, office)
        code = release if case.agent == "release" else None
        settings |= {"region": self.region, "state_dir": str(self.state)}
        self._broker = brokers[case.tls]
        self.agent = rig.agent(self._broker, name, release=code, **settings)

    def card_after_a_checkpoint(self):
        with closing(sqlite3.connect(self.state / "spool.db", timeout=30)) as spool:
            assert spool.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
        return self.card.written_bytes()

    def traffic(self):
        return traffic(self.agent.popen.pid, self._broker)


def start_sites(rig):
    (folder := rig.folder / "release").mkdir()
    release, tls_port = Release(RELEASES[0], folder), free_port()
    Authority(rig.folder).issue(stem := rig.folder / "tls/broker", "broker", 1, "localhost")
    listener = f"listener {tls_port} 127.0.0.1\ncertfile {stem}.crt\nkeyfile {stem}.key\n"
    broker = rig.broker(extra=f"user root\nset_tcp_nodelay true\n{listener}")
    for aggregator in (rig.aggregator(broker), rig.aggregator(broker, "west", release=release)):
        wait_for(lambda each=aggregator: "connected" in each.log, "the aggregator")
    brokers = {False: broker, True: SimpleNamespace(url=f"mqtts://localhost:{tls_port}", port=tls_port)}
    office = rig.listener(broker, "wayside/east/sites/+/confirmed")
    sites = [Running(rig, case, f"site-{number:02}", brokers, release, office) for number, case in enumerate(CASES)]
    for site in sites:
        wait_for(lambda each=site: each.port.has_reader and "connected" in each.agent.log, f"{site.case} to start")
    return sites


def play(writes, until):
    while writes and writes[0][0] < until:
        at, _, port, line = heapq.heappop(writes)
        time.sleep(max(at - time.time(), 0))
        assert port.write(line)
    time.sleep(max(until - time.time(), 0))


def measure(rig):
    sites, start = start_sites(rig), time.time() + 3
    lines = {road: lines_of(road, start) for road in ("real", "emulated", "empty")}
    writes = sorted((at, n, site.port, line) for n, site in enumerate(sites) for at, line in lines[site.case.road])
    play(writes, begin := start + WARM_UP_S)
    before = [(site.traffic(), site.card.written_bytes()) for site in sites]
    play(writes, begin + MEASURED_S)
    links = [site.traffic() for site in sites]
    shown = [site.case.agent != "release" and console.ask(site.state).status.details["month_mb"] for site in sites]
    cards = [site.card_after_a_checkpoint() for site in sites]
    time.sleep(2)
    for site in sites:
        site.agent.popen.terminate()
    a_day = DAY_S / MEASURED_S
    for road in ("real", "emulated"):
        text_bytes = sum(len(line) for at, line in lines[road] if at >= begin)
        yield Figure(f"serial text, {road} road", text_bytes * a_day * 30 / 1e6, "MB a month")
    for site, (link_before, card_before), link, card, month_mb in zip(sites, before, links, cards, shown, strict=True):
        case, sparing = site.case, site.case.agent == "metered"
        assert (site.agent.popen.wait(60), link.port) == (0, link_before.port), f"{case} failed or reconnected"
        stored = count(rig.folder / f"{site.region}.db", where=f"site = '{site.name}' AND time > {start - 60}")
        if case.agent != "release":
            assert not count(site.state / "spool.db", "records", f"spooled < {start - DAY_S}"), (
                f"{case} kept old records"
            )
        assert stored >= sum(at < begin + MEASURED_S for at, _ in lines[case.road]), f"{case} lost vehicles"
        bar = (60 if case.road == "empty" else 220) if sparing else None
        charged = link.charged_bytes - link_before.charged_bytes
        segments = (link.segments - link_before.segments) * 60 / MEASURED_S
        note = f"{segments:.0f} segments a minute" + (f"; status shows {month_mb}" if month_mb else "")
        yield Figure(f"{case}: link ({note})", charged * a_day * 30 / 1e6, "MB a month", at_most=bar)
        if not case.tls:
            written = card - card_before
            yield Figure(f"{case}: card", written * a_day / 1e9, "GB a day", at_most=0.25 if sparing else None)


def run():
    if not (field.DATA / "wim-pairs").is_dir():
        yield "skipped: the Hong Kong records are not here"
        return
    try:
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            yield from measure(rig)
    except (NoCard, NoHistory) as reason:
        yield f"skipped: {reason}"
