"""Driving alerts in ordinary traffic from SUMO, seen by the emulated radar, which starts knowing nothing of the road."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import Figure
from support.radar import episodes, scans, track
from support.sumo_sites import DURATION_S, RATE_HZ, Layout, simulate
from wayside_sim.firmware.tracking_radar import Radar
from wayside_sim.road.paths import Centreline

TUNED_ON = [
    Layout("roundabout", 1, 1100, 1, 18, (0, 90, 180, 270)),
    Layout("junction", 2, 1500, 2, arms_deg=(0, 90, 180, 270)),
    Layout("merge", 2, 2400, 3, 200),
    Layout("winding", 2, 2400, 4, 500),
    Layout("roundabout", 2, 1400, 11, 28, (10, 80, 150, 220, 290)),
    Layout("junction", 1, 900, 12, arms_deg=(20, 95, 200, 290)),
    Layout("merge", 3, 3400, 13, 140),
    Layout("winding", 3, 3000, 14, 380),
    Layout("roundabout", 2, 1700, 21, 22, (0, 100, 180, 260)),
    Layout("roundabout", 2, 1300, 22, 36, (30, 90, 170, 240, 310)),
    Layout("junction", 1, 1000, 23, arms_deg=(0, 70, 180, 250)),
    Layout("merge", 2, 2800, 24, 120),
    Layout("roundabout", 2, 1500, 31, 31, (0, 65, 140, 215, 285)),
    Layout("roundabout", 1, 1200, 32, 15, (15, 110, 185, 280)),
    Layout("junction", 1, 950, 33, arms_deg=(10, 115, 185, 275)),
    Layout("junction", 2, 1700, 34, arms_deg=(35, 110, 215, 300)),
    Layout("merge", 3, 3600, 35, 160),
    Layout("merge", 2, 2600, 36, 110),
    Layout("winding", 3, 3200, 37, 330),
    Layout("winding", 2, 2600, 38, 430),
]
# These were written down before the last tuning, and run only after it.
KEPT_ASIDE = [
    Layout("roundabout", 2, 1550, 41, 26, (20, 85, 160, 230, 305)),
    Layout("roundabout", 1, 1150, 42, 17, (5, 80, 175, 265)),
    Layout("junction", 1, 1000, 43, arms_deg=(25, 100, 195, 295)),
    Layout("junction", 2, 1750, 44, arms_deg=(15, 120, 200, 285)),
    Layout("merge", 3, 3650, 45, 150),
    Layout("merge", 2, 2700, 46, 125),
    Layout("winding", 3, 3300, 47, 360),
    Layout("winding", 2, 2700, 48, 410),
]
PATTERNS = ("stopping", "wrong-way", "weaving")


def culprit(episode, paths):
    """The number of the vehicle that was planted with this episode's pattern and was there, if any was."""
    latest = np.array(episode.track)[-8:]
    for number, path in enumerate(paths):
        on, positions = path.sample(None, latest[:, 0])
        if path.planted == episode.pattern and on.any() and np.hypot(*(positions - latest[on, 1:3]).T).mean() < 5:
            return number
    return None


def watch(layout):
    with tempfile.TemporaryDirectory() as folder:
        paths = simulate(layout, Path(folder))
    radar = Radar(rate_hz=RATE_HZ, reach_m=layout.reach_m)
    return paths, track(scans(radar, Centreline(2 * layout.reach_m), paths, DURATION_S, layout.seed))


def count(layout, paths, steps):
    culprits = [culprit(each, paths) for each in episodes(steps)]
    in_view = (np.hypot(*each.positions.T) < layout.reach_m for each in paths if not each.planted)
    counts = Counter(false=culprits.count(None), hours=sum(each.sum() for each in in_view) / RATE_HZ / 3600)
    counts.update(f"{each.planted} planted" for each in paths)
    counts.update(paths[number].planted for number in set(culprits) - {None})
    return counts


def figures(name, counts, gated=False):
    yield Figure(
        f"{name}, false alerts ({counts['false']} in {counts['hours']:.1f} vehicle-hours)",
        counts["false"] / counts["hours"],
        "a vehicle-hour",
        at_most=0.1 if gated else None,
    )
    for pattern in PATTERNS:
        planted, bar = counts[f"{pattern} planted"], 0.9 if gated and pattern != "weaving" else None
        yield Figure(f"{name}, {pattern} found of {planted}", counts[pattern] / planted, at_least=bar)


def run():
    for name, layouts in (("tuned on", TUNED_ON), ("kept aside", KEPT_ASIDE)):
        total = Counter()
        for layout in layouts:
            total.update(counts := count(layout, *watch(layout)))
            yield from figures(f"{name}, {layout.kind} of {layout.lanes} lanes", counts)
        yield from figures(f"{name}, all", total, gated=True)
