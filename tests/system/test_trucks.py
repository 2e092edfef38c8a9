"""`wayside match` as a user runs it, and trucks from serial ports to the database."""

import csv
import io
import threading

import numpy as np
import pytest

from support.freight import along_a_road, drive
from support.offline import START
from support.rig import count, query, wait_for, wayside
from support.steady import steady_crossings
from wayside.clock import FastClock
from wayside_sim.demo.deployment import prepare
from wayside_sim.firmware import player
from wayside_sim.firmware.sites import EmulatedSite
from wayside_sim.road.scenario import SitePlan

HEADER = "id,time,axle_kg,spacing_m\n"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A truck has the same id in both, and rows are in no order."""
    folder = tmp_path_factory.mktemp("trucks")
    for site, seen in drive([(120, {"up": 0, "down": 9}), (40, {"up": 0}), (40, {"down": 9})], 1).items():
        rows = [
            (v.plate, p.time, *(" ".join(map(str, each or ())) for each in (p.axle_kg, p.spacing_m, p.signature)))
            for p, v in {one.vehicle: one for one in seen}.values()
        ]
        with (folder / f"{site}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([[*HEADER.strip().split(","), "signature"], *sorted(rows)])
    return folder / "up.csv", folder / "down.csv"


@pytest.mark.parametrize(("method", "least"), [("wayside", 0.93), ("swbm", 0.75)])
def test_match_finds_the_same_trucks(files, tmp_path, method, least):
    done = wayside("match", *files, "--distance-km", 9, "--method", method, "--plot", tmp_path / "times.png")
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert len(rows) > 70
    assert np.mean([row["up_id"] == row["down_id"] for row in rows]) > least
    assert np.median([float(row["travel_time_s"]) for row in rows]) == pytest.approx(380, rel=0.1)
    assert "downstream scale reads" in done.stderr
    assert (tmp_path / "times.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("rows", ["", "a,1,5000 6000,4.2\n"])
def test_empty_and_tiny_files_give_no_matches(files, tmp_path, rows):
    (tmp_path / "few.csv").write_text(HEADER + rows)
    done = wayside("match", tmp_path / "few.csv", files[1], "--distance-km", 9)
    assert done.stdout == "down_id,up_id,probability,travel_time_s\n"
    assert "no sign" in done.stderr


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEADER + "a,1,5000 6000,4.2 1.2\n", "bad.csv, line 2: 2 axle weights need 1 spacings"),
        (HEADER + "a,1,5000 6000,4\na,2,5000 6000,4\n", "bad.csv, line 3: id 'a' stands twice"),
        ("id,time\na,1\n", "needs a signature column"),
    ],
)
def test_bad_input_is_named(files, tmp_path, text, complaint):
    (tmp_path / "bad.csv").write_text(text)
    done = wayside("match", files[0], tmp_path / "bad.csv", "--distance-km", 9, check=False)
    assert done.returncode and complaint in done.stderr


@pytest.mark.slow
def test_trucks_are_matched_from_serial_ports_across_a_border(rig):
    prepare(rig.folder)
    crossings = steady_crossings(START, 700, 1, flow_vph=500, truck_share=1)
    sites = [
        EmulatedSite(
            SitePlan(name, region, "main", 0, ("scale",)),
            [c._replace(times=c.times + lag) for c in crossings],
            1,
            START,
            800,
        )
        for name, region, lag in (("a", "west", 0), ("b", "east", 80))
    ]
    broker, ports = rig.broker("embedded"), [[rig.port(path) for path in site.ports(rig.folder)] for site in sites]
    clock = FastClock(START - 2400, 150)
    roads = [place | {"region": site.plan.region} for place, site in zip(along_a_road(a=0, b=2), sites, strict=True)]
    for site, other in zip(sites, ("east", "west"), strict=True):
        neighbours = [{"region": other, "share_sites": [site.plan.name]}]
        rig.aggregator(broker, site.plan.region, clock, site=roads, neighbour=neighbours, reorder_s=150, patience_s=600)
        rig.agent(broker, clock=clock, **{key: value for key, value in site.config().items() if key != "broker"})
    wait_for(lambda: all(port.has_reader for each in ports for port in each), "the agents")
    for _ in player.play(
        [(each, list(site.events())) for each, site in zip(ports, sites, strict=True)], clock, threading.Event()
    ):
        pass
    wait_for(lambda: count(rig.database, "truck_matches", "up_id < 0") > 40, "matches")
    times = [each for (each,) in query(rig.database, "SELECT travel_time_s FROM truck_matches")]
    assert np.median(times) == pytest.approx(80, rel=0.1)
    assert not count(rig.folder / "west.db", "truck_matches")
