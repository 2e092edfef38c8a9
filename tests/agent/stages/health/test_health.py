import csv
import random

import msgspec
import pytest

from support.field import DATA, needs_field_data
from support.offline import KEY, START, of_kind, run_site, site_config, steady_site
from support.rig import wayside
from wayside import ClockQuality, DeviceReport, FaultChange, Flag, Interval, Notice, Passage
from wayside.detectors.verdicts import ALL_FAULTY
from wayside.formats.faults import FAULTS
from wayside.formats.records import trusted, usable
from wayside_agent.pipeline import Pipeline
from wayside_agent.stages.health.stage import Health, Reset
from wayside_sim.road.planned_faults import Fault

HOUR = 120
GOOD = [(10, 8.0), (12, 9.5)]


class Site:
    def __init__(self):
        self.config = site_config(
            {"protocol": "wim-pairs", "name": "scale"}, {"protocol": "plate-text", "name": "camera"}
        )
        self.stage, self.bins, self.changes = Health(self.config, None), 0, []

    def feed(self, *records):
        self.changes += [
            (self.bins, each.name, each.active) for each in of_kind(self.stage.process(list(records)), FaultChange)
        ]
        return records[0]

    def intervals(self, values):
        for count, occupancy_pct in values:
            self.bins += 1
            last = self.feed(Interval(START + 30 * self.bins, 1, count=count, occupancy_pct=occupancy_pct))
        return last

    def restart(self):
        self.stage = Health(self.config, msgspec.json.decode(msgspec.json.encode(self.stage.model())))


@pytest.mark.parametrize(
    ("name", "bad", "set_at", "clear_after"),
    [
        ("no_hits", [(0, 0.0)] * 4 * HOUR, 4 * HOUR, 1),
        ("chatter", [(38, 9.0), (39, 8.0)], 2, 24 * HOUR),
        ("no_change", [(5, 7.0)] * (24 * HOUR + 1), 24 * HOUR + 1, 1),
        ("occupancy_spikes", [(5, 0.0), (5, 60.0), (5, 5.0), (5, 58.0)], 4, HOUR + 2),
    ],
)
def test_each_detector_fault_trips_and_clears_on_time_through_a_restart(name, bad, set_at, clear_after):
    site = Site()
    assert site.intervals(bad).flags == (Flag.OCCUPANCY_FAULT if name == "occupancy_spikes" else ALL_FAULTY)
    site.restart()
    assert not site.intervals(GOOD * 13 * HOUR).flags
    assert site.changes == [(set_at, name, 1), (set_at + clear_after, name, 0)]


def test_one_bad_bin_and_hours_without_data_are_no_fault():
    site = Site()
    site.intervals([*GOOD, (50, 20.0), *GOOD, *[(None, None)] * 10 * HOUR, *GOOD])
    assert site.changes == []


def test_a_stuck_loop_is_found_from_its_bytes_and_leaves_the_estimates():
    records = run_site(steady_site(["loops"], 300, faults=[Fault("stuck-loop", start_s=30, amount=2)]))
    assert [(each.name, each.lane, each.time - START) for each in of_kind(records, FaultChange)] == [
        ("locked_on", 2, 150)
    ]
    assert {
        (each.lane, usable(each))
        for each in of_kind(records) + of_kind(records, Interval)
        if START + 160 < each.time < START + 300
    } == {(1, True), (2, False)}


def test_a_reset_clears_only_what_it_names_and_a_repeat_of_it_nothing():
    site = Site()
    site.intervals([(40, 100.0)] * 4)
    order = msgspec.json.encode(Reset("a", "locked_on", 1))
    assert [(each.name, each.active) for each in site.stage.control(order, START)] == [("locked_on", 0)]
    site.intervals([(40, 100.0)] * 4)
    assert site.stage.control(order, START) == site.stage.control(b"junk", START) == []
    assert {each["name"] for each in site.stage.status()} == {"chatter", "locked_on"}


def vehicles(site, count, scale=1.0, read_rate=0.9):
    luck = random.Random(count)
    for _ in range(count):
        axle_kg = (round(scale * luck.gauss(5200, 500)), 6000, 6000, 5000, 5000)
        site.feed(
            Passage(
                START, 1, gross_kg=sum(axle_kg), axle_kg=axle_kg, pseudonym="ab" if luck.random() < read_rate else None
            )
        )
    site.intervals(GOOD)
    return site.feed(Passage(START, 1, speed_kmh=80, gross_kg=9, axle_kg=(4, 5), pseudonym="ab"))


def test_a_drifting_scale_spoils_only_the_weights_until_it_is_put_right():
    site = Site()
    assert vehicles(site, 5000).flags == vehicles(site, 1000, scale=1.05).flags == 0
    passage = vehicles(site, 400, scale=0.85)
    assert (passage.flags, usable(passage), passage.gross_kg) == (Flag.SCALE_FAULT, True, 9)
    assert (trusted(passage).gross_kg, trusted(passage).axle_kg, trusted(passage).pseudonym) == (None, None, "ab")
    vehicles(site, 400)
    assert [each[1:] for each in site.changes] == [("weight_drift", 1), ("weight_drift", 0)]


def test_a_dirty_lens_is_a_sensor_fault_and_an_unplugged_camera_is_not():
    site = Site()
    vehicles(site, 1000)
    site.feed(DeviceReport(START, "camera", up_s=0))
    vehicles(site, 1001, read_rate=0)
    site.feed(DeviceReport(START, "camera", up_s=30))
    assert trusted(vehicles(site, 600, read_rate=0.3)).pseudonym is None
    assert [(FAULTS[name].part, name, active) for _, name, active in site.changes] == [
        ("link", "link_down", 1),
        ("link", "link_down", 0),
        ("sensor", "low_read_rate", 1),
    ]


def test_link_noise_and_clock_trouble():
    site = Site()
    for _ in range(4):
        site.feed(
            Notice(5, "clock-jump"),
            Notice(5, "gps-disagrees"),
            DeviceReport(30, "scale", 30, 100, 0, 90, clock=ClockQuality.UNSET),
        )
    assert {each["name"] for each in site.stage.status()} == {
        "link_noise",
        "clock_unset",
        "clock_jumps",
        "clock_disagrees",
    }
    for _ in range(HOUR + 1):
        site.feed(DeviceReport(START, "scale", 30, 100, 5))
    assert site.stage.status() == []


def faults_in(path, *options):
    return list(csv.DictReader(wayside("health", path, *options).stdout.splitlines()))


def test_the_rules_run_on_a_csv(tmp_path):
    rows = [f"{60 * n},a,1,20,{100 if n in (3, 4) else 80 + n % 2}" for n in reversed(range(10))]
    (tmp_path / "d.csv").write_text("\n".join(["time,station,lane,count,occupancy_pct", *rows]))
    (fault,) = faults_in(tmp_path / "d.csv", "--plot", tmp_path / "faults.png")
    assert (fault["station"], fault["lane"], fault["fault"], fault["start"], fault["end"]) == (
        "a",
        "1",
        "locked_on",
        "240",
        "",
    )
    assert (tmp_path / "faults.png").read_bytes()[:4] == b"\x89PNG"


@needs_field_data
def test_the_dead_station_and_the_locked_lane_of_i880_are_found():
    found = {(each["station"], each["lane"], each["fault"]) for each in faults_in(DATA / "loops-i880-southbound.csv")}
    assert {("400038", "3", "locked_on"), *(("401073", lane, "no_hits") for lane in "1234")} <= found
    assert len({station for station, _, _ in found}) <= 5


def test_a_saved_count_below_zero_is_reported_and_learned_again():
    saved = {"lanes": {"1/1": {"direction": 1, "lane": 1, "read_rate": {"seen": -1}}}}
    pipeline = Pipeline(Site().config, KEY, START, ClockQuality.SYNCED, {"health": saved})
    assert "model-unreadable" in [each.name for each in of_kind(pipeline.advance(START + 5), Notice)]
    pipeline.stages["health"].process([Passage(START, 1, pseudonym="ab" * 8)])
    assert pipeline.models()["health"]["lanes"]["1/1"]["read_rate"]["seen"] == 1
