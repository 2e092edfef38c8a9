"""A morning on a motorway in SUMO, which shares no code or traffic model with Wayside. Needs the `bench` extra.

Three lanes run for 10 km, past an uncounted off-ramp and on-ramp, and drop to two. Demand rises to a peak that
overloads the lane drop. Before the peak an incident shuts two lanes between two stations, at a place set by the seed.
"""

import xml.etree.ElementTree as ET
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from support.sumo_programs import run_sumo
from wayside.detectors.block import rows_of
from wayside.detectors.judge import judge_afresh
from wayside.detectors.rules import HealthSettings
from wayside.formats.records import Period
from wayside_aggregator.analyses.density.estimates import Journey
from wayside_aggregator.analyses.density.lanes import Lanes, by_step
from wayside_aggregator.analyses.density.layout import Station

EDGE_KM, EDGES, STEP_S, DURATION_S = 0.1, 100, 30, 6000
OFF_RAMP, ON_RAMP, LANE_DROP = 24, 28, 87
STATION_EDGES = (5, 20, 35, 50, 65, 80, 95)
INCIDENT_S = (1500, 2400)
# Vehicles an hour at the start of the road, for each ten minutes.
DEMAND_VPH = (2200, 2600, 2900, 2900, 2700, 3400, 4100, 4100, 3000, 2000)
LEAVING, JOINING, TRUCKS = 0.12, 0.15, 0.08


class Morning(NamedTuple):
    stations: list
    # [step, station, (flow, occupancy, speed)]; step n ends at 30 (n + 1) s.
    readings: np.ndarray
    # [step, edge], by Edie's definitions.
    density_vpkm: np.ndarray
    flow_vph: np.ndarray
    speed_kmh: np.ndarray
    # Every truck between each two stations, and every car's start and time from the first station to the last.
    journeys: list
    trips: np.ndarray
    incident_km: float


def lanes_of(edge):
    return 2 if edge >= LANE_DROP else 3


def simulate(folder, seed):
    incident = 53 + (5 + 4 * seed) % 10
    _write(folder, incident)
    for command in (
        "netconvert -n nodes.xml -e edges.xml -o net.xml --no-internal-links",
        f"sumo -n net.xml -r routes.xml -a outputs.xml --end {DURATION_S} --seed {seed} --time-to-teleport -1"
        " --vehroute-output vehicles.xml --vehroute-output.exit-times --vehroute-output.write-unfinished --no-step-log",
    ):
        run_sumo(folder, command)
    stations = [Station(f"s{n}", "road", edge * EDGE_KM, lanes_of(edge)) for n, edge in enumerate(STATION_EDGES)]
    return Morning(stations, _readings(folder, stations), *_truth(folder), *_journeys(folder), (incident + 1) * EDGE_KM)


def _write(folder, incident):
    def xml(name, root, lines):
        (folder / f"{name}.xml").write_text(f"<{root}>\n" + "\n".join(lines) + f"\n</{root}>")

    def route(first, last, before="", after=""):
        return " ".join([before, *(f"e{n}" for n in range(first, last)), after]).strip()

    nodes = [f'<node id="n{n}" x="{100 * n}" y="0" radius="0"/>' for n in range(EDGES + 1)]
    nodes[LANE_DROP] = nodes[LANE_DROP].replace("/>", ' type="zipper"/>')
    nodes += [
        f'<node id="out" x="{100 * OFF_RAMP + 300}" y="-60"/>',
        f'<node id="in" x="{100 * ON_RAMP - 300}" y="-60"/>',
    ]
    xml("nodes", "nodes", nodes)
    # The on-ramp has a lane of its own for 200 m.
    edges = [
        f'<edge id="e{n}" from="n{n}" to="n{n + 1}" numLanes="{lanes_of(n) + (0 <= n - ON_RAMP < 2)}" speed="30" length="100"/>'
        for n in range(EDGES)
    ]
    edges += [
        f'<edge id="off" from="n{OFF_RAMP}" to="out" speed="25"/>',
        f'<edge id="on" from="in" to="n{ON_RAMP}" speed="25"/>',
    ]
    xml("edges", "edges", edges)
    routes = [
        '<vTypeDistribution id="mix">',
        f'<vType id="car" length="4.6" speedDev="0.08" probability="{1 - TRUCKS}"/>',
        f'<vType id="truck" vClass="truck" length="14" maxSpeed="25" probability="{TRUCKS}"/>',
        "</vTypeDistribution>",
        f'<route id="through" edges="{route(0, EDGES)}"/>',
        f'<route id="leaving" edges="{route(0, OFF_RAMP, after="off")}"/>',
        f'<route id="joining" edges="{route(ON_RAMP, EDGES, before="on")}"/>',
    ]
    for n, vph in enumerate(DEMAND_VPH):
        for name, share in (("through", 1 - LEAVING), ("leaving", LEAVING), ("joining", JOINING)):
            routes.append(
                f'<flow id="{name}{n}" route="{name}" type="mix" begin="{600 * n}" end="{600 * n + 600}"'
                f' period="exp({vph * share / 3600})" departLane="free" departSpeed="avg"/>'
            )
    xml("routes", "routes", routes)
    outputs = [f'<edgeData id="truth" file="truth.xml" period="{STEP_S}"/>']
    outputs += [
        f'<inductionLoop id="{n}_{lane}" lane="e{edge}_{lane}" pos="1" period="{STEP_S}" file="loops.xml"/>'
        for n, edge in enumerate(STATION_EDGES)
        for lane in range(lanes_of(edge))
    ]
    shut = "".join(f'<closingLaneReroute id="e{incident}_{lane}" allow="authority"/>' for lane in (0, 1))
    outputs.append(
        f'<rerouter id="incident" edges="e{incident - 8}"><interval begin="{INCIDENT_S[0]}" end="{INCIDENT_S[1]}">{shut}</interval></rerouter>'
    )
    xml("outputs", "additional", outputs)


def _readings(folder, stations):
    intervals, numbers = [], []
    for row in ET.parse(folder / "loops.xml").getroot():
        station, lane = map(int, row.get("id").split("_"))
        end, count, occupancy, speed = (
            float(row.get(name)) for name in ("end", "nVehContrib", "occupancy", "harmonicMeanSpeed")
        )
        speed_kmh = 3.6 * speed if speed > 0 else None
        intervals.append(Period(end, lane, count=count, occupancy_pct=occupancy, speed_kmh=speed_kmh, period_s=STEP_S))
        numbers.append(station)
    judge_afresh(rows := rows_of(intervals, numbers), HealthSettings())
    steps, lanes = by_step(rows, STEP_S), Lanes([each.lanes for each in stations], STEP_S)
    return np.array([lanes.step(STEP_S * n, steps.get(n)) for n in range(1, DURATION_S // STEP_S + 1)])


def _truth(folder):
    density, speed = np.zeros((2, DURATION_S // STEP_S, EDGES))
    for step, interval in enumerate(ET.parse(folder / "truth.xml").getroot()):
        for edge in interval:
            if edge.get("id")[1:].isdigit():
                place = step, int(edge.get("id")[1:])
                density[place], speed[place] = float(edge.get("density", 0)), 3.6 * float(edge.get("speed", "nan"))
    return density, np.nan_to_num(density * speed), speed


def _journeys(folder):
    journeys, trips = [], []
    for vehicle in ET.parse(folder / "vehicles.xml").getroot():
        route = [*vehicle.iter("route")][-1]
        left = dict(zip(route.get("edges").split(), map(float, route.get("exitTimes", "").split()), strict=False))
        passed = [left.get(f"e{edge - 1}", -1) for edge in STATION_EDGES]
        if vehicle.get("type") == "truck":
            pairs = enumerate(pairwise(passed))
            journeys += [Journey(end, n, n + 1, end - start) for n, (start, end) in pairs if 0 < start < end]
        elif 0 < passed[0] < passed[-1]:
            trips.append((passed[0], passed[-1] - passed[0]))
    return journeys, np.array(trips)
