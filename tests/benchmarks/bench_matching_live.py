"""The matcher's speed, on files and live, and the live analysis's accuracy and its finding of a drifted scale."""

import gc
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks import Figure
from support.freight import Run, Seen, along_a_road, as_trucks, drive, passages_of, stored_matches, with_drift
from support.offline import START
from wayside_aggregator.analyses.matching.matcher import Upstream, match_records
from wayside_aggregator.analyses.matching.travel import Window

# Longer than the matcher remembers, so that repeating it makes days of fresh traffic.
HOURS = 8
PER_HOUR = 10_000 / 24
KM = {"a": 0, "b": 42, "c": 51}
TRUCK_SHARE = 0.15


def day(seen, number):
    shifts = [86400 * number + 3600 * hour for hour in range(0, 24, HOURS)]
    return {
        site: [
            Seen(replace(one.passage, time=one.passage.time + by), one.vehicle) for by in shifts for one in seen[site]
        ]
        for site in "ab"
    }


def on_files(seen, days):
    each = [day(seen, number) for number in range(days)]
    trucks, _ = as_trucks({site: [one for part in each for one in part[site]] for site in "ab"})
    began = time.process_time()
    match_records({"a": Upstream(trucks["a"], Window.over(KM["b"]))}, trucks["b"]).declared()
    return time.process_time() - began


class Timed(Run):
    """`spent` is the processor time in the analysis."""

    def __init__(self, folder, **km):
        super().__init__(Path(folder), site=along_a_road(**km), reorder_s=20, patience_s=600)
        analysis, self.spent = self.region.analyses.running["matching"], 0.0
        for method in ("advance", "poll", "finish"):
            setattr(analysis, method, self._timed(getattr(analysis, method)))

    def _timed(self, method):
        def timed(*arguments):
            began = time.process_time()
            method(*arguments)
            self.spent += time.process_time() - began

        return timed


def live(passages, **km):
    with tempfile.TemporaryDirectory() as folder:
        return Timed(folder, **km).feed(passages, 120).work(finish=True)


def resident_mib():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def offsets(run):
    return {
        site: rest for site, *rest in run.rows("SELECT site, offset_pct, drifting FROM scale_offsets ORDER BY time")
    }


def speed(seen):
    """The live run comes first, before ten days of files have left spare memory for it to grow into."""
    spent, resident = [], []
    with tempfile.TemporaryDirectory() as folder:
        run = Timed(folder, a=0, b=42)
        for number in range(10):
            spent.append(run.feed(passages_of(day(seen, number)), 300).spent)
            resident.append(resident_mib())
            run.outgoing.clear()
    count = len(day(seen, 0)["b"])
    for name, (one_s, ten_s) in (("live", spent[::9]), ("files", [on_files(seen, days) for days in (1, 10)])):
        yield Figure(f"{name}: a day of {count:,} trucks", 86400 / one_s, "times real time", at_least=1000)
        yield Figure(f"{name}: ten days over one", ten_s / one_s, at_most=12)
    yield Figure("live: the tenth day's time over the second's", (spent[9] - spent[8]) / (spent[1] - spent[0]))
    yield Figure("live: memory gained from the fifth day to the tenth", resident[9] - resident[4], "MiB", at_most=5)


def run():
    routes = [(0.4, KM), (0.3, {"b": 42, "c": 51}), (0.6, {"a": 0}), (0.3, {"b": 42}), (0.3, {"c": 51})]
    seen = drive([(share * PER_HOUR, km) for share, km in routes], HOURS, seed=21)
    before = live(passages_of(seen), **KM)
    matches = stored_matches(before, seen)
    for up, down in ("ab", "bc"):
        right = [each for *link, each in matches if link == [up, down]]
        common = len({one.vehicle for one in seen[up]} & {one.vehicle for one in seen[down]})
        yield Figure(f"live, {KM[down] - KM[up]} km, OSMR1", 100 * sum(right) / common, "%")
        yield Figure(f"live, {KM[down] - KM[up]} km, OSMR2", 100 * np.mean(right), "%")
    for drifted in "ab":
        found = offsets(live(with_drift(seen, drifted, 1.06, START + 7000), **KM))
        yield Figure(f"a drift of 6% at {drifted}, found as", found[drifted][0], "%", 5, 7)
        yield Figure("  and that scale alone is named", [s for s in found if found[s][1]] == [drifted], at_least=1)

    busy = {name: 2 * n for n, name in enumerate("abcd")}
    passages = passages_of(drive([(4500 * TRUCK_SHARE, busy)], 3, seed=22))
    per_truck_s = live(passages, **busy).spent / sum(len(passages[site]) for site in "bcd")
    yield Figure(
        "four-lane sites, 15% trucks, from a cold start", 1e6 * TRUCK_SHARE * per_truck_s, "µs a passage", at_most=100
    )
    yield from speed(seen)
