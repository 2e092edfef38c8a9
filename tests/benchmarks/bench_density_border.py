"""A recorded road split between two aggregators on one Mosquitto, scored against cameras. Needs ../shared/cases."""

import tempfile
import time

import numpy as np

from benchmarks import Figure
from support import density_cases as cases
from support.offline import batch
from support.rig import Rig, count, query, wait_for
from wayside.formats.records import Interval

CASE = cases.CASES / "road-sparse"
# Both lie under the cameras, in the middle of a gap between stations.
BORDERS_KM = (14.7, 16.5)


def stored(stations, series, owners, running):
    """Run these regions. Returns (time, from_km, to_km, speed) of their cells, and the density messages between them."""
    sites = [
        {"name": each.name, "road": "i24", "position_km": each.position_km, "lanes": each.lanes, "region": owner}
        for each, owner in zip(stations, owners, strict=True)
    ]
    # The recording is moved to the last few hours, history first.
    today, shift = series[-1], 30 * (time.time() // 30) - series[-1].start - 30 * len(series[-1].readings)
    starts = [today.start + shift - 30 * 800 * n for n in range(len(series))][::-1]
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        broker = rig.broker()
        listener = rig.listener(broker, "wayside/+/peers/+/density", "wayside/+/status")
        for name in running:
            others = [{"region": each} for each in running if each != name]
            settings = {"reorder_s": 0, "density": {"fine_hours": 24}}
            rig.aggregator(broker, name, site=sites, neighbour=others, **settings)
            wait_for(lambda name=name: listener.heard(f"{name}/status"), "the aggregator")
        for n, station in enumerate(stations):
            records = [
                Interval(
                    start + 30 * step, 1, count=round(flow / 120 / station.lanes), occupancy_pct=pct, speed_kmh=kmh
                )
                for start, each in zip(starts, series, strict=True)
                for step, row in each.readings.items()
                for flow, pct, kmh in [row[n].tolist()]
                if np.isfinite(row[n]).all()
            ]
            if owners[n] in running:
                listener.link.publish(*batch(station.name, records, region=owners[n])[:2])
        databases, last = [rig.folder / f"{name}.db" for name in running], starts[-1] + 30 * (len(today.readings) - 2)
        wait_for(lambda: all(count(each, "travel_times", f"time = {last}") for each in databases), "every step", 900)
        sql = f"SELECT time - {shift}, from_km, to_km, speed_kmh FROM density WHERE time >= {starts[-1]}"
        return np.array([row for each in databases for row in query(each, sql)]), listener.heard("/density")


def error(cells, low_km=-np.inf, high_km=np.inf):
    times, km, true = cases.numbers(CASE, "truth")
    misses = []
    for place in np.unique(km[(low_km <= km) & (km < high_km)]):
        speeds = dict(cells[(cells[:, 1] <= place) & (place < cells[:, 2])][:, [0, 3]].tolist())
        misses += [speeds[at] - speed for at, speed in zip(times[km == place][:-1], true[km == place], strict=False)]
    return cases.rmse(misses)


def run():
    if not CASE.exists():
        yield "skipped: the recorded roads in ../shared/cases are not here"
        return
    layout, today, history = cases.read(CASE)
    stations = layout.stations
    series, km = [*history, today], np.array([each.position_km for each in stations])
    whole = error(stored(stations, series, ["west"] * len(km), ["west"])[0])
    yield Figure("one region", whole, "km/h")
    for near_km in BORDERS_KM:
        owners = ["west" if each < near_km else "east" for each in km]
        last_km = km[km < near_km].max()
        border_km = (last_km + km[km > near_km].min()) / 2
        cells, messages = stored(stations, series, owners, ["west", "east"])
        linked, alone = (
            error(each, last_km, border_km) for each in (cells, stored(stations, series, owners, ["west"])[0])
        )
        name = f"border at km {border_km:.1f}"
        yield Figure(
            f"{name}: two regions, {error(cells):.2f} km/h, over one", 100 * (error(cells) / whole - 1), "%", None, 2
        )
        yield Figure(
            f"{name}: cut before it, from {alone:.2f} alone to {linked:.2f}", 100 * (1 - linked / alone), "%", 20
        )
        steps = sum(len(each.readings) for each in series)
        yield Figure(f"{name}: sent each way", sum(map(len, messages)) / steps / 2, "bytes a step")
