"""One running aggregator, every analysis on, takes metered sites through Mosquitto in real time, from a cold start.

The broker and the sites share its machine. FLEET_SITES and FLEET_MINUTES change the size; no lane has the vehicles for
a platoon model before about 20 minutes.
"""

import json
import math
import os
import resource
import tempfile
import time
from contextlib import closing
from itertools import groupby

import numpy as np
import psutil

from benchmarks import Figure, peak_mib
from support.fleet import Fleet, prepare
from support.motorways import Motorways
from support.offline import START
from support.rig import Rig, count, query, wait_for
from wayside.clock import FastClock
from wayside_aggregator.analyses.loop import AnalysisLoop
from wayside_aggregator.analyses.matching.tables import STEP_S
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.storage.store import Store

SITES, DURATION_S = int(os.environ.get("FLEET_SITES", "2000")), 60 * int(os.environ.get("FLEET_MINUTES", "30"))
# As `wayside enrol` sets them, without its TLS.
BROKER = """max_queued_messages 20000
max_inflight_messages 100
max_packet_size 300000
set_tcp_nodelay true
persistence true
autosave_interval 60
"""
STARTING_S = 30
RESULTS = ("faults", "density", "forecasts", "platoons", "platoon_models", "truck_matches", "radar_roads")


def processor_s(process):
    return sum(process.cpu_times()[:2])


def longest_pending_s(statuses, analysis):
    """The longest run of heartbeats in which it had work put off."""
    runs = groupby(statuses, lambda status: status["details"]["analysis_pending"].get(analysis, 0) > 0)
    spans = ([status["time"] for status in run] for pending, run in runs if pending)
    return max((times[-1] - times[0] for times in spans), default=0)


def confirming(fleet):
    delays_s = np.array(fleet.delays_s + [math.inf] * fleet.unconfirmed)
    yield Figure(f"of {len(delays_s):,} batches, confirmed within 2 s", 100 * np.mean(delays_s <= 2), "%", at_least=99)
    for name, share in (("at the median", 0.5), ("99 in 100 within", 0.99), ("at worst", 1)):
        yield Figure(f"  {name}", np.quantile(delays_s, share, method="higher"), "s")


def keeping_up(statuses, database):
    details = [status["details"] for status in statuses]
    yield Figure(
        "stored records waited for the analyses", max(d["analyses_behind_s"] for d in details), "s", at_most=60
    )
    yield Figure("  at the median", np.median([d["analyses_behind_s"] for d in details]), "s")
    ages_s = [s["time"] - at for s in statuses if (at := s["details"].get("density", {}).get("time"))]
    yield Figure("the newest density estimate was at most this old", max(ages_s), "s", at_most=120)
    yield Figure("  at the median", np.median(ages_s), "s")
    for analysis in ("matching", "platoons"):
        yield Figure(
            f"{analysis} took for its five minutes", longest_pending_s(statuses, analysis), "s", at_most=STEP_S
        )
    ((summarised,),) = query(
        database, "SELECT json_extract(value, '$.passages') FROM state WHERE name = 'summarised_ids'"
    )
    yield Figure("summaries trailed at the end by", DURATION_S * (1 - summarised / count(database)), "s", at_most=120)
    ((lanes, first, last),) = query(database, "SELECT count(*), min(time), max(time) FROM platoon_models")
    hours = 4 * SITES * (last - first) / (lanes - 1) / 3600
    yield Figure(f"at the pace of the first {lanes} lanes, every platoon model is fitted in", hours, "h", at_most=24)


def sizes(database):
    passages, site_days = count(database), SITES * DURATION_S / 86_400
    yield Figure(f"database, for each of {passages:,} passages", database.stat().st_size / passages, "bytes")
    tables = (
        "SELECT tbl_name, sum(pgsize) FROM dbstat('main', 1) JOIN sqlite_master USING (name) GROUP BY 1 ORDER BY 2 DESC"
    )
    for table, size in query(database, tables)[:12]:
        yield Figure(f"  {table}, for each site and day", size / site_days / 1e6, "MB")


def restarting(config_file):
    """Storing goes on meanwhile, and is left out."""
    config = RegionConfig.load(config_file)
    with closing(Store(config.settings.database)) as store:
        began = time.monotonic()
        loop = AnalysisLoop(config, store)
        loop.resume(START + DURATION_S)
        loop.turn(START + DURATION_S)
        yield Figure("after a restart the analyses go on in", time.monotonic() - began, "s")


def run():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    sends, sites = prepare(SITES, DURATION_S), Motorways(SITES, DURATION_S).sites
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        broker = rig.broker(extra=f"{BROKER}persistence_location {folder}/\nuser root\n")
        listener, clock = (
            rig.listener(broker, "wayside/east/status"),
            FastClock(START, 1, time.monotonic() + STARTING_S),
        )
        aggregator = rig.aggregator(broker, clock=clock, site=sites, archive={})
        fleet = rig.enter_context(closing(Fleet(broker.port, [site["name"] for site in sites])))
        wait_for(lambda: "connected" in aggregator.log, "the aggregator")
        storing = psutil.Process(aggregator.popen.pid)
        processes = {"storing": storing, "analysing": storing.children()[0], "broker": psutil.Process(broker.popen.pid)}
        processes["the sites' stand-in"] = psutil.Process()
        before_s = {name: processor_s(each) for name, each in processes.items()}
        for send in sends:
            fleet.send(send, clock.origin + send.time - START)
        statuses = [status for status in map(json.loads, listener.heard()) if (status.get("time") or 0) > START]
        fleet.serve_until(time.monotonic() + 30, lambda: not fleet.unconfirmed)
        yield Figure(
            f"{SITES} sites for {DURATION_S // 60} minutes", count(rig.database) / DURATION_S, "vehicles a second"
        )
        yield from confirming(fleet)
        (processes["calculating"],) = processes["analysing"].children()
        for name, process in processes.items():
            yield Figure(name, (processor_s(process) - before_s.get(name, 0)) / DURATION_S, "cores")
            yield Figure("  peak memory", peak_mib(process.pid), "MiB")
        written = sum(processes[name].io_counters().write_bytes for name in ("storing", "analysing"))
        yield Figure("written to disk", written / DURATION_S / 1e6, "MB a second")
        last = statuses[-1]["details"]
        assert (last["analysis_failures"], last["too_large"], last["analyses_restarts"]) == ({}, {}, 0), aggregator.log
        assert last["convoys"]["tests"], last
        assert [table for table in RESULTS if not count(rig.database, table)] == []
        yield from keeping_up(statuses, rig.database)
        aggregator.stop()
        yield from sizes(rig.database)
        yield from restarting(rig.folder / "east.toml")
