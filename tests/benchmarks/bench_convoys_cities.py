"""Convoys in signalised cities driven in SUMO, on streets and camera layouts that nothing was tuned on.

The simple method counts the sensors that two vehicles passed within 100 s, with its threshold set on the answers.
"""

import tempfile
from pathlib import Path

from tabulate import tabulate

from benchmarks import Figure
from support.cities import City, simulate
from support.together import as_columns, joint_sightings
from wayside_aggregator.analyses.convoys.batch import Allowance, Learned

FALSE_ALARM = 0.0031
CITIES = {
    "radial, many cameras": City("--spider --spider.arm-number 8 --spider.circle-number 5 --spider.space-radius 280 --spider.omit-center -L 2", 2400, 0.6, 11),
    "long grid, few cameras": City("--grid --grid.x-number 14 --grid.y-number 4 --grid.length 260 -L 2", 2400, 0.3, 12),
    "avenue": City("--grid --grid.x-number 12 --grid.y-number 2 --grid.length 350 -L 2", 1500, 0.7, 13),
    "irregular, one lane": City("--rand --rand.iterations 90 --rand.min-distance 180 --rand.max-distance 400 -L 1", 1100, 0.45, 14),
}  # fmt: skip


def run():
    rows = []
    for name, city in CITIES.items():
        with tempfile.TemporaryDirectory() as folder:
            day = simulate(city, Path(folder))
        true, counts, reads = day.drivers | day.shadows, joint_sightings(day.reads), as_columns(day.reads)
        allowed = FALSE_ALARM * len(counts.keys() - true)
        most = sorted((count for pair, count in counts.items() if pair not in true), reverse=True)[int(allowed)]
        found = {"counting": {pair for pair, count in counts.items() if count > most}}
        for method, history in (("with history", as_columns(day.history)), ("without", reads)):
            pairs = Learned(history, day.layout).find(reads, Allowance(FALSE_ALARM)).pairs
            found[method] = {frozenset(pair[:2]) for pair in pairs}
        for method, pairs in found.items():
            shares = [len(pairs & planted) / len(planted) for planted in (day.drivers, day.shadows)]
            rows.append([name, method, *shares, len(pairs - true) / allowed])
    yield tabulate(rows, ["City", "Method", "Drivers found", "Shadows found", "False / allowed"], "github", ".2f")
    for method in ("with history", "without", "counting"):
        drivers, shadows, false = zip(*(row[2:] for row in rows if row[1] == method), strict=True)
        yield Figure(f"{method}: drivers found, worst city", min(drivers))
        yield Figure(f"{method}: shadows found, worst city", min(shadows))
        yield Figure(f"{method}: false pairs over those allowed, worst city", max(false), at_most=1)
