"""The same lane readings by each way that Wayside can take them, and what a user would then read."""

import csv
import itertools
import math
import random
from contextlib import closing
from typing import NamedTuple

from support.field import DATA
from support.offline import START, batch, region_config, site_config
from support.rig import query, wayside
from wayside import Interval
from wayside_agent.stages.health.stage import Health
from wayside_aggregator.analyses.loop import AnalysisLoop
from wayside_aggregator.intake.agency.feed import FeedReader
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.deployment import write_toml

ROAD = "a1"
# Keep the fine cells, as the file command does.
FINE = {"fine_hours": 1000}


class Reading(NamedTuple):
    time: float
    station: str
    lane: int
    count: int | None
    occupancy_pct: float | None
    speed_kmh: float | None


class Traffic(NamedTuple):
    """Readings in time order, and each station's position and lanes."""

    readings: list[Reading]
    stations: dict[str, tuple[float, int]]

    def write(self, folder):
        """The detector file and the list of stations."""
        listed = [(name, ROAD, *place) for name, place in self.stations.items()]
        for name, rows in (
            ("d", [Reading._fields, *self.readings]),
            ("s", [("station", "road", "position_km", "lanes"), *listed]),
        ):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(rows)
        return folder / "d.csv", folder / "s.csv"

    def sites(self):
        return [
            {"name": name, "road": ROAD, "position_km": km, "lanes": lanes}
            for name, (km, lanes) in self.stations.items()
        ]


def standstill(seed=1):
    """Two hours at four stations. At b both lanes stand for 3 minutes, and b and c crawl for 40; one loop at d locks."""
    luck, readings = random.Random(seed), []
    for step, station, lane in itertools.product(range(1, 241), "abcd", (1, 2)):
        crawls = station in "bc" and 46 <= step < 126
        count, kmh = (
            (luck.randint(6, 8), luck.uniform(12, 17)) if crawls else (luck.randint(10, 14), luck.uniform(95, 105))
        )
        values = count, round(count * 78 / kmh, 1), round(kmh, 1)
        if (station == "b" and 40 <= step < 46) or (station == "d" and lane == 2 and 150 <= step < 170):
            values = 0, 100.0, None
        readings.append(Reading(START + 30 * step, station, lane, *values))
    return Traffic(readings, {name: (float(km), 2) for km, name in enumerate("abcd")})


def from_files(detectors, stations):
    """A long table with our own columns, and its list."""
    with detectors.open() as rows, stations.open() as listed:
        readings = [
            Reading(float(time), station, int(lane), int(count), float(occupancy), float(speed) if speed else None)
            for time, station, lane, count, occupancy, speed in itertools.islice(csv.reader(rows), 1, None)
        ]
        return Traffic(
            readings, {row["station"]: (float(row["position_km"]), int(row["lanes"])) for row in csv.DictReader(listed)}
        )


def radars():
    """A morning of I-24's radars. Traffic runs towards lower mileposts."""
    readings, stations = {}, {}
    with (DATA / "radar/2024-07-09.csv").open() as file:
        for row, lane in itertools.product(csv.DictReader(file), range(1, 5)):
            name, time = f"mm{row['milemarker']}", float(row["time_unix_fix"])
            stations[name] = round(-1.609344 * float(row["milemarker"]), 3), 4
            count, occupancy, mph = (float(row[f"lane{lane}_{each}"] or "nan") for each in ("volume", "occ", "speed"))
            if not math.isnan(count + occupancy):
                kmh = round(1.609344 * mph, 1) if mph > 0 else None
                readings.setdefault((time, name, lane), Reading(time, name, lane, int(count), occupancy, kmh))
    return Traffic(
        [readings[key] for key in sorted(readings)], dict(sorted(stations.items(), key=lambda each: each[1]))
    )


def by_file_command(traffic, folder):
    """The speed of each cell, and the queues, as `road_in` gives them."""
    detectors, stations = traffic.write(folder)
    options = ["--cells", folder / "cells.csv", "--queues", folder / "queues.csv", "--out", folder / "out.csv"]
    wayside("density", detectors, "--stations", stations, *options)
    with (folder / "cells.csv").open() as cells, (folder / "queues.csv").open() as queues:
        speeds = {(float(row["time"]), float(row["from_km"])): float(row["speed_kmh"]) for row in csv.DictReader(cells)}
        return speeds, sorted(
            tuple(float(row[name]) for name in ("time", "from_km", "to_km")) for row in csv.DictReader(queues)
        )


def by_import(traffic, folder, **options):
    detectors, stations = traffic.write(folder)
    config = write_toml(folder / "region.toml", {"region": "east", "broker": "mqtt://unused", "density": FINE})
    wayside(
        "import", detectors, "--stations", stations, "--db", folder / "import.db", "--region-config", config, **options
    )
    return folder / "import.db"


def by_feed(traffic, folder):
    """A file every ten minutes, through a live region's feed and analysis loop."""
    (incoming := folder / "incoming").mkdir()
    feed = {"name": "agency", "folder": str(incoming), "settle_s": 0}
    config = region_config(folder, region="feed", site=traffic.sites(), feed=[feed], density=FINE)
    with closing(Store(config.settings.database)) as store:
        now = traffic.readings[0].time
        reader, loop = FeedReader(config.settings.feeds[0], config.settings, store, now), AnalysisLoop(config, store)
        loop.resume(now)
        for _, part in itertools.groupby(traffic.readings, lambda each: each.time // 600):
            rows = [Reading._fields, *part]
            with (incoming / f"{(now := rows[-1].time + 1)}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(rows)
            for steady in (now, now + 100):
                reader.work(now, steady)
            loop.run_until_idle(now)
        loop.run_until_idle(now, finish=True)
    return config.settings.database


def by_agents(traffic, folder, judged=None):
    """Each station's agent judges its own intervals and sends them. `judged` stands in for their health stages."""
    config = region_config(folder, region="agents", site=traffic.sites(), density=FINE)
    stages = {name: Health(site_config({"protocol": "loop-frames"}), None) for name in traffic.stations}
    judged, sent = judged or (lambda site, intervals: stages[site].process(intervals)), dict.fromkeys(stages, 0)
    with closing(Store(config.settings.database)) as store:
        region = Region(config, store, traffic.readings[0].time)
        for time, at_once in itertools.groupby(traffic.readings, lambda each: each.time):
            messages = []
            for site, lanes in itertools.groupby(at_once, lambda each: each.station):
                intervals = [
                    Interval(
                        time, each.lane, count=each.count, occupancy_pct=each.occupancy_pct, speed_kmh=each.speed_kmh
                    )
                    for each in lanes
                ]
                messages.append(batch(site, records := judged(site, intervals), sent[site] + 1, region="agents"))
                sent[site] += len(records)
            region.work(messages, time + 1)
        region.work([], time + 2, finish=True)
    return config.settings.database


def road_in(database):
    """The speed of each cell by time and place, and the queues."""
    speeds = {(time, km): kmh for time, km, kmh in query(database, "SELECT time, from_km, speed_kmh FROM density")}
    return speeds, query(database, "SELECT time, from_km, to_km FROM queues ORDER BY 1, 2")


def summaries_in(database):
    columns = "site, time, lane, vehicles, coverage, round(speed_kmh, 3), round(occupancy_pct, 3), flagged_intervals"
    return query(database, f"SELECT {columns} FROM summary_5min ORDER BY 1, 2, 3")
