"""Plate reads from signalised cities driven in SUMO, which shares no code or assumption with the product.

It needs the `bench` extra.
"""

import itertools
import xml.etree.ElementTree as ElementTree
from typing import NamedTuple

import networkx
import numpy as np

from support.sumo_programs import run_sumo
from wayside_aggregator.analyses.convoys.reads import Place, Read, SensorMap

DURATION_S, CONVOYS, MISSED = 5400, 60, 0.04
# Fewer reads than this cannot show a convoy to anyone.
LEAST_CAMERAS = 6


class City(NamedTuple):
    """`streets` are netgenerate's options, and `watched` is the share of streets with a camera."""

    streets: str
    vehicles_per_hour: int
    watched: float
    seed: int


class Day(NamedTuple):
    """`drivers` set off together on one route and are left to the signals; `shadows` keep their distance throughout."""

    layout: SensorMap
    history: list[Read]
    reads: list[Read]
    drivers: set[frozenset[str]]
    shadows: set[frozenset[str]]


class _Streets:
    """Trips join a few busy ends by the quickest way, so that many strangers share whole routes."""

    def __init__(self, city, folder):
        self.random = np.random.default_rng(city.seed)
        signals = "--tls.guess --tls.guess.threshold 80 --no-turnarounds"
        run_sumo(folder, f"netgenerate {city.streets} {signals} --seed {city.seed} -o city.net.xml")
        root = ElementTree.parse(folder / "city.net.xml").getroot()
        self.lanes = {edge.get("id"): edge.findall("lane") for edge in root.iter("edge") if not edge.get("function")}
        self.graph = networkx.DiGraph()
        for turn in root.iter("connection"):
            if turn.get("from") in self.lanes:
                length_m = float(self.lanes[turn.get("to")][0].get("length"))
                self.graph.add_edge(turn.get("from"), turn.get("to"), weight=length_m * self.random.uniform(0.8, 1.2))
        self.names = sorted(max(networkx.strongly_connected_components(self.graph), key=len))
        self.cameras = {name for name in self.names if self.random.random() < city.watched}
        draw = self.random.lognormal(0, 1.1, (2, len(self.names)))
        self.origins, self.destinations = draw / draw.sum(axis=1, keepdims=True)

    def route(self, least_cameras=0):
        while True:
            ends = (self.random.choice(self.names, p=each) for each in (self.origins, self.destinations))
            route = networkx.shortest_path(self.graph, *ends, weight="weight")
            if len(route) > 1 and len(self.cameras.intersection(route)) >= least_cameras:
                return route

    def layout(self):
        def middle(name):
            points = np.array([each.split(",") for each in self.lanes[name][0].get("shape").split()], float)
            return Place(tuple(points.mean(axis=0).tolist()))

        return SensorMap({name: middle(name) for name in sorted(self.cameras)})

    def drive(self, trips, folder, seed):
        """Reads of these (departure, name, route) trips, by a camera halfway along each watched street."""
        (folder / "trips.xml").write_text(
            '<routes><vType id="car" speedDev="0.12"/>'
            + "".join(
                f'<vehicle id="{name}" type="car" depart="{time:.1f}" departSpeed="max" departLane="best">'
                f'<route edges="{" ".join(route)}"/></vehicle>'
                for time, name, route in sorted(trips)
            )
            + "</routes>"
        )
        loops = (
            f'<instantInductionLoop id="{lane.get("id")}" lane="{lane.get("id")}"'
            f' pos="{float(lane.get("length")) / 2}" file="reads.xml"/>'
            for name in sorted(self.cameras)
            for lane in self.lanes[name]
        )
        (folder / "cameras.xml").write_text(f"<additional>{''.join(loops)}</additional>")
        files = "-n city.net.xml -r trips.xml -a cameras.xml"
        run_sumo(folder, f"sumo {files} --seed {seed} --end {DURATION_S + 1200} --no-step-log --no-warnings")
        return [
            Read(float(each.get("time")), each.get("id").rpartition("_")[0], each.get("vehID"))
            for each in ElementTree.parse(folder / "reads.xml").iter("instantOut")
            if each.get("state") == "enter"
        ]


def simulate(city, folder):
    streets = _Streets(city, folder)
    random = streets.random

    def strangers(prefix):
        times = random.uniform(0, DURATION_S, city.vehicles_per_hour * DURATION_S // 3600)
        return [(time, f"{prefix}{number}", streets.route()) for number, time in enumerate(times)]

    def seen(reads, start):
        return sorted(read._replace(time=start + read.time) for read in reads if random.random() >= MISSED)

    history, trips, drivers = streets.drive(strangers("h"), folder, 1), strangers("v"), set()
    for number in range(CONVOYS):
        time, route = random.uniform(0, DURATION_S), streets.route(LEAST_CAMERAS)
        names = [f"c{number}{place}" for place in "abc"[: 3 if number % 5 == 0 else 2]]
        trips += [(time + 2.5 * place, name, route) for place, name in enumerate(names)]
        drivers |= set(map(frozenset, itertools.combinations(names, 2)))
    reads, shadows = streets.drive(trips, folder, 2), set()
    long_trips = [name for _, name, route in trips if len(streets.cameras.intersection(route)) >= LEAST_CAMERAS]
    for leader in random.choice([name for name in long_trips if name[0] == "v"], CONVOYS // 2, replace=False):
        gap_s, name = random.uniform(2, 12), f"s{leader}"
        path = [read for read in reads if read.vehicle == leader]
        reads += [Read(read.time + gap_s + random.normal(0, 1), read.sensor, name) for read in path]
        shadows.add(frozenset((str(leader), name)))
    return Day(streets.layout(), seen(history, 0), seen(reads, 86_400), drivers, shadows)
