"""Joining beside a device that is late, far away or on another clock."""

import json
import re
import subprocess
import sys
from contextlib import closing

import pytest
from msgspec.structs import replace

from support.late_devices import late_site, run_late, score
from support.offline import KEY, START, batch, of_kind, region_config, run_pipeline, site_config, weighing_line
from support.rig import fetch
from wayside import ClockQuality, FaultChange, Interval
from wayside.config.toml_files import Origin
from wayside.formats import topics
from wayside.formats.captures import Event, Happened, Header
from wayside.formats.status import Status
from wayside.mqtt.link import Message
from wayside_agent.field.watch import status_lines
from wayside_agent.pipeline import Pipeline
from wayside_agent.site_config import SiteConfig
from wayside_agent.vehicles.pseudonyms import fold, pseudonym
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store


def started(values, models=None):
    pipeline = Pipeline(SiteConfig(values, Origin()), KEY, START - 1, ClockQuality.SYNCED, models or {})
    for source in pipeline.sources:
        source.open(START - 2)
    return pipeline


def feed(pipeline, events):
    records = [record for event in events for record in pipeline.handle(event)]
    return records + pipeline.handle(Event(events[-1].time, Happened.END))


@pytest.mark.parametrize(
    "how",
    [
        {"lag_s": (3, 3)},
        {"lag_s": (0, 3)},
        {"lag_s": (8, 11)},
        {"lag_s": (5, 8), "clock_s": -3600},
        {"lag_s": (0, 0), "clock_s": -3},
        {"lag_s": (5, 8), "stamps": "whole"},
        {"lag_s": (5, 5.3), "stamps": "none"},
        {"lag_s": (5, 8), "late": 0},
        {"lag_s": (5, 8), "late": 1, "devices": ("loops", "scale", "plate-recognizer")},
        {"lag_s": lambda at_s: (0, 0) if at_s < 400 else (4, 6)},
    ],
)
def test_plates_reach_their_own_vehicles_and_each_vehicle_is_counted_once(how):
    site, values, events = late_site(**how, seed=3)
    right, wrong = score(site, records := run_late(site, values, events))
    assert (right >= 0.9, wrong < 0.01, of_kind(records, FaultChange)) == (True, True, [])
    assert sum(each.count or 0 for each in of_kind(records, Interval)) == pytest.approx(300, abs=7)


def test_a_given_delay_still_counts_and_reaches_beyond_what_is_learned():
    site, values, events = late_site((30, 33), vehicles=100)
    values["device"][1]["delay_s"] = 28
    assert score(site, run_late(site, values, events)) == (pytest.approx(1, abs=0.05), 0)


def test_a_scale_some_metres_away_needs_no_offset():
    site, values, events = late_site((0, 0), ("loops", "scale", "plate-recognizer"), vehicles=100)
    values["device"][1]["offset_m"] = -30
    assert score(site, run_late(site, values, events)) == (pytest.approx(1, abs=0.05), 0)


def test_a_scale_that_reports_only_trucks_gets_their_plates():
    site, values, events = late_site((3, 5), vehicles=600)
    events = [each for each in events if each.device or int(each.data.split(b",")[4]) > 2]
    records = run_late(site, values, events)
    trucks = [each for each in of_kind(records) if each.gross_kg][20:]
    assert sum(bool(each.pseudonym) for each in trucks) > 0.85 * len(trucks)
    assert (score(site, records).wrong < 0.005, of_kind(records, FaultChange)) == (True, [])


def test_evenly_spaced_vehicles_are_joined_by_a_clock_that_is_right():
    config = site_config(
        {"protocol": "wim-pairs"}, {"protocol": "plate-text", "template": "%EPOCH%;%LP%%LF%"}, plate_key_file="key"
    )
    events = [Event(START + 3 * n + 0.2, Happened.DATA, 0, weighing_line(n)) for n in range(60)]
    events += [
        Event(START + 3 * n + 3.1, Happened.DATA, 1, b"%.1f;AB%d\n" % (START + 3 * n + 0.1, n)) for n in range(60)
    ]
    weighed = [each for each in of_kind(run_pipeline(config, sorted(events, key=lambda e: e.time))) if each.gross_kg]
    assert [each.pseudonym for each in weighed[10:]] == [pseudonym(KEY, fold(f"AB{n}")) for n in range(10, 60)]


def test_in_doubt_no_plate_is_joined_and_that_is_a_fault():
    site, values, events = late_site((5, 8), stamps="none", flow_vph=2800)
    records = run_late(site, values, events)
    assert score(site, records) == (0, 0)
    assert [(each.name, each.device) for each in of_kind(records, FaultChange)] == [("few_joined", "plate-recognizer")]


def test_a_camera_turned_to_other_traffic_is_a_fault():
    (site, values, events), other = late_site((3, 3)), late_site((3, 3), seed=2)[2]
    turned = [each for each in events if not each.device or each.time < START + 450]
    turned += [each for each in other if each.device and each.time >= START + 450]
    (fault, *_) = of_kind(run_late(site, values, sorted(turned, key=lambda each: each.time)), FaultChange)
    assert (fault.name, fault.time > START + 450) == ("few_joined", True)


def test_the_lag_is_told_from_the_clock_and_both_outlast_a_restart():
    site, values, events = late_site((4, 4), clock_s=-100, vehicles=60)
    feed(first := started(values), events)
    said = first.joining(first.sources[1])
    assert said == pytest.approx({"lag_s": 4.15, "clock_ahead_s": -100, "joined": 1}, abs=0.2)
    again = started(values, json.loads(json.dumps(first.models())))
    assert score(site, feed(again, events), skip=2) == (pytest.approx(1, abs=0.05), 0)
    assert started(values, {"lags": {"lanes": 3}}).models().get("lags") is None


def test_a_replay_gives_what_the_live_run_gave():
    _, values, events = late_site((5, 8), vehicles=60)
    live, records = started(values), []
    for event in events:
        records += live.advance(event.time - 0.01) + live.handle(event)
    records += live.handle(replace(events[-1], happened=Happened.END))
    header = Header(run="a", time=START - 1, quality=ClockQuality.SYNCED, config=values, open_devices=[0, 1])
    assert [record for _, some in started(values).replay(header, events) for record in some] == records


def test_a_site_with_one_kind_of_sensor_loads_none_of_this():
    code = (
        "import sys; from wayside_agent import service as s; from wayside.config.toml_files import Origin;"
        f"s.Pipeline(s.SiteConfig({site_config({'protocol': 'wim-pairs'}).values}, Origin()), None, 0, 1, {{}});"
        "assert 'wayside_agent.vehicles.lags' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_status_and_the_sites_page_show_what_was_learned(rig):
    _, values, events = late_site((4, 4), clock_s=-100, vehicles=60)
    feed(pipeline := started(values), events)
    device = {"protocol": "plate-json", "up": True, "problem": None} | pipeline.sources[1].counters()
    details = dict.fromkeys(["clock", "broker_problem", "delivery_problem", "disk_problem"], "")
    details |= {"backlog": 0, "dropped": 0, "health": []}
    details["devices"] = {"scale": device, "camera": device | pipeline.joining(pipeline.sources[1])}
    status = Status("online", time=START, details=details)
    assert re.search(
        r"camera: lag 4\.\d s, clock -(100|99)\.\d s, 9\d% joined",
        str(status_lines(site_config({"protocol": "nmea"}), status)),
    )
    config = region_config(rig.folder)
    messages = [
        batch("north", [Interval(START, 1, count=3)]),
        Message(topics.site_status("east", "north"), status.encode()),
    ]
    with closing(Store(config.settings.database)) as store:
        Region(config, store, START, analyses={}).work(messages, START)
    (row,) = fetch(f"{rig.serve(config.settings.database)}/views/site?choice=north")[1]["joining"]
    assert row == {"device": "camera"} | pipeline.joining(pipeline.sources[1])
