"""Twenty minutes at a roundabout, a signalised junction, a merge or a winding motorway, driven in SUMO.

SUMO shares no code with Wayside, and needs the `bench` extra. Its drivers change lane gradually, give way and queue.
Stops are planted in SUMO, so that others queue behind or pull round. A wrong-way driver is an ordinary path driven
backwards, and a weaver an ordinary path with a swing added; the other drivers see neither.
"""

import itertools
import re
import xml.etree.ElementTree as ElementTree
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from support.offline import START
from support.sumo_programs import run_sumo

DURATION_S, RATE_HZ = 1200, 5
# Nothing is planted before this, so that there is a road to judge it against.
PLANT_FROM_S, PLANTS, STANDS_S = 360, 10, 30
# A stop is planted at least this far short of a junction: at the line itself it would be an ordinary one.
CLEAR_OF_LINE_M = 25


class Layout(NamedTuple):
    """`size_m` is a roundabout's radius, an acceleration lane's length, or the length of a pair of bends."""

    kind: str
    lanes: int
    vehicles_per_hour: int
    seed: int
    size_m: float = 0.0
    arms_deg: tuple = ()

    @property
    def reach_m(self):
        return 130 if self.arms_deg else 250


@dataclass
class Recorded:
    """A vehicle's path, which the emulated radar takes as it does a scripted `Drive`."""

    times: np.ndarray
    positions: np.ndarray
    planted: str = ""
    stop = None

    @property
    def start(self):
        return self.times[0]

    @property
    def speed_m_s(self):
        """Low enough that the radar asks for all of the path."""
        return 0.1

    def sample(self, _road, times):
        on = (times >= self.times[0]) & (times <= self.times[-1])
        return on, np.column_stack([np.interp(times[on], self.times, each) for each in self.positions.T])


def _shape(points):
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _node(name, at, more=""):
    return f'<node id="{name}" x="{at[0]:.2f}" y="{at[1]:.2f}" {more}/>'


def _edge(name, start, end, lanes, speed_m_s, more=""):
    return f'<edge id="{name}" from="{start}" to="{end}" numLanes="{lanes}" speed="{speed_m_s}" {more}/>'


def _at(radius_m, degrees):
    return radius_m * np.cos(np.radians(degrees)), radius_m * np.sin(np.radians(degrees))


def _arms(layout):
    """Nodes, edges, and each route's edges and weight."""
    count, ring = len(layout.arms_deg), layout.kind == "roundabout"
    nodes, edges = [] if ring else [_node("c", (0, 0), 'type="traffic_light"')], []
    for arm, angle in enumerate(layout.arms_deg):
        inner, following = f"c{arm}" if ring else "c", (arm + 1) % count
        nodes.append(_node(f"end{arm}", _at(220, angle)))
        edges.append(_edge(f"in{arm}", f"end{arm}", inner, layout.lanes, 13.9))
        edges.append(_edge(f"out{arm}", inner, f"end{arm}", layout.lanes, 13.9))
        if ring:
            nodes.append(_node(inner, _at(layout.size_m, angle)))
            arc = np.linspace(angle, angle + (layout.arms_deg[following] - angle) % 360, 16)
            shape = f'priority="9" shape="{_shape(_at(layout.size_m, each) for each in arc)}"'
            edges.append(_edge(f"ring{arm}", inner, f"c{following}", layout.lanes, 8, shape))
    routes = []
    for first, last in itertools.permutations(range(count), 2):
        round_it = [f"ring{(first + n) % count}" for n in range((last - first) % count)] * ring
        routes.append(([f"in{first}", *round_it, f"out{last}"], 3 if (last - first) % count == 2 else 1))
    return nodes, edges, routes


def _merge(layout):
    half = layout.size_m / 2
    places = {"a": (-600, 0), "b": (-half, 0), "c": (half, 0), "d": (500, 0), "r": (-half - 300, -70)}
    edges = [
        _edge("before", "a", "b", layout.lanes, 28, 'priority="9"'),
        _edge("beside", "b", "c", layout.lanes + 1, 28, 'priority="9"'),
        _edge("after", "c", "d", layout.lanes, 28, 'priority="9"'),
        _edge("ramp", "r", "b", 1, 20),
    ]
    routes = [(["before", "beside", "after"], 4), (["ramp", "beside", "after"], 1)]
    return [_node(*each) for each in places.items()], edges, routes


def _winding(layout):
    """Both carriageways of a road whose bends tighten to a radius of 250 m."""
    along = np.arange(-500, 501, 5)
    heading = layout.size_m / (2 * np.pi * 250) * np.sin(2 * np.pi * along / layout.size_m)
    points = 5 * np.cumsum(np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    points -= points[len(points) // 2]
    edges = [
        _edge("east", "a", "b", layout.lanes, 28, f'shape="{_shape(points)}"'),
        _edge("west", "b", "a", layout.lanes, 28, f'shape="{_shape(points[::-1] + np.array([0, 3]))}"'),
    ]
    return [_node("a", points[0]), _node("b", points[-1])], edges, [(["east"], 1), (["west"], 1)]


def _stop(network, route, reach_m, random):
    """Somewhere in view on the route's nearside lane."""
    places = []
    for edge in (each for each in route if not each.startswith("ring")):
        lane = network.find(f"edge/lane[@id='{edge}_{int(edge == 'beside')}']")
        points = np.array([each.split(",") for each in lane.get("shape").split()], float)
        along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        for at in np.arange(15, along[-1] - CLEAR_OF_LINE_M, 5):
            if np.hypot(*(np.interp(at, along, each) for each in points.T)) < 0.75 * reach_m:
                places.append((lane.get("id"), at))
    lane, at = places[random.integers(len(places))]
    return f'<stop lane="{lane}" endPos="{at}" duration="{STANDS_S}"/>'


def _drive(layout, folder, random):
    nodes, edges, routes = {"merge": _merge, "winding": _winding}.get(layout.kind, _arms)(layout)
    (folder / "n.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    run_sumo(folder, "netconvert -n n.xml -e e.xml -o net.xml --no-turnarounds --offset.disable-normalization")
    network, weights = ElementTree.parse(folder / "net.xml"), np.array([weight for _, weight in routes])
    departures = np.sort(random.uniform(0, DURATION_S, layout.vehicles_per_hour * DURATION_S // 3600))
    stoppers = departures.searchsorted(np.linspace(PLANT_FROM_S, DURATION_S - 150, PLANTS))
    lines = ['<vType id="car" speedDev="0.12"/><vType id="truck" vClass="truck" length="12" maxSpeed="24"/>']
    for number, time in enumerate(departures):
        route, _ = routes[random.choice(len(routes), p=weights / weights.sum())]
        stop = _stop(network, route, layout.reach_m, random) if number in stoppers else ""
        lines.append(
            f'<vehicle id="{"s" if stop else "v"}{number}" type="{"truck" if random.random() < 0.08 else "car"}"'
            f' depart="{time:.1f}" departSpeed="max" departLane="best"><route edges="{" ".join(route)}"/>{stop}</vehicle>'
        )
    (folder / "r.xml").write_text(f"<routes>{''.join(lines)}</routes>")
    run_sumo(
        folder,
        f"sumo -n net.xml -r r.xml --end {DURATION_S} --step-length {1 / RATE_HZ} --seed {layout.seed}"
        " --lanechange.duration 4 --time-to-teleport -1 --collision.action none --no-step-log --no-warnings"
        " --fcd-output paths.xml --fcd-output.attributes x,y",
    )
    rows, time = defaultdict(list), 0.0
    pattern = r'<timestep time="(.*?)"|<vehicle id="(.*?)" x="(.*?)" y="(.*?)"'
    for stamp, name, x, y in re.findall(pattern, (folder / "paths.xml").read_text()):
        if stamp:
            time = START + float(stamp)
        else:
            rows[name].append((time, float(x), float(y)))
    return {name: np.array(each) for name, each in rows.items()}


def _weave(path, random):
    """Four swings of a lane's width, each of 3 to 4 s, about the middle of the path."""
    swing_s = random.uniform(3, 4)
    phase = ((path.times - path.times.mean()) / swing_s + 2).clip(0, 4)
    ahead = np.array([np.convolve(np.gradient(each), np.ones(9), "same") for each in path.positions.T]).T
    left = ahead[:, ::-1] * [-1, 1] / np.hypot(*ahead.T)[:, None]
    path.positions = path.positions + 1.6 * (1 - np.cos(np.pi * phase))[:, None] * left
    path.planted = "weaving"


def simulate(layout, folder):
    """Every vehicle's path within reach of a radar at the origin."""
    random, paths = np.random.default_rng(layout.seed), []
    for name, rows in _drive(layout, folder, random).items():
        seen = rows[np.hypot(*rows[:, 1:].T) < layout.reach_m + 20]
        if len(seen) > 2 * RATE_HZ:
            paths.append(Recorded(seen[:, 0], seen[:, 1:], "stopping" * name.startswith("s")))
    unhindered = [
        each
        for each in paths
        if START + PLANT_FROM_S < each.start < START + DURATION_S - 90
        and np.hypot(*np.diff(each.positions, axis=0).T).min() * RATE_HZ > 3
    ]
    chosen = [unhindered[n] for n in random.choice(len(unhindered), 2 * PLANTS, replace=False)]
    for path in chosen[:PLANTS]:
        paths.append(Recorded(path.times + random.uniform(10, 30), path.positions[::-1], "wrong-way"))
    for path in chosen[PLANTS:]:
        _weave(path, random)
    return paths
