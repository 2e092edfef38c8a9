"""Devices that go on sending and count nothing, and messages that were once misread."""

import json

import pytest

from support.offline import START, driver, of_kind, run_pipeline, site_config
from wayside import FaultChange, Flag, Interval
from wayside.formats.captures import Event, Happened
from wayside_agent.drivers.base import Garbled, PlateRead, Presence
from wayside_agent.drivers.field_map import PLATE_RECOGNIZER
from wayside_agent.drivers.json_camera import REFUSALS

READ = {"data_type": "alpr_results", "results": [{"plate": "AB12"}]}
BEAT = {"data_type": "heartbeat", "video_streams": [{"camera_id": 1, "is_streaming": True}]}
BLIND = {"data_type": "heartbeat", "video_streams": [{"camera_id": 1, "is_streaming": False}]}
ALERT = '<EventNotificationAlert xmlns="http://www.%s/ver20/XMLSchema">%s</EventNotificationAlert>'


def line(message):
    return (message if isinstance(message, bytes) else json.dumps(message).encode()) + b"\n"


def run(messages, every_s=10, **device):
    config = site_config({"protocol": "openalpr", "lane": 1} | device, plate_key_file="key")
    events = [Event(START + 5 + every_s * n, Happened.DATA, 0, line(each)) for n, each in enumerate(messages)]
    return run_pipeline(config, events)


def outcome(records):
    """The counts from the second interval on, and each change of the fault."""
    counts = [each.count for each in of_kind(records, Interval) if each.time > START + 30]
    return counts, [each.active for each in of_kind(records, FaultChange) if each.name == "not_counting"]


@pytest.mark.parametrize(
    "failing",
    [
        [REFUSALS["secret_file"]] * 3,
        [BLIND] * 3,
        [{"data_type": "heartbeat", "is_streaming": False}] * 3,
        [BEAT, b"a message of 90 bytes was not understood", BEAT],
    ],
)
def test_a_camera_that_cannot_count_is_a_fault_and_gives_no_zeros_until_it_reads_again(failing):
    counts, changes = outcome(run([READ, BEAT, BEAT, *failing * 4, READ, *[BEAT] * 9]))
    assert (counts[:7], changes) == ([None] * 4 + [1, 0, 0], [1, 0])


def test_one_refusal_is_no_fault_and_another_cameras_blindness_is_not_ours():
    counts, changes = outcome(run([READ, BEAT, BEAT, REFUSALS["allow"], *[BEAT] * 9]))
    assert (counts[:3], changes) == ([None, 0, 0], [])
    both = {"data_type": "heartbeat", "video_streams": [*BLIND["video_streams"], {"camera_id": 2}]}
    assert outcome(run([both] * 10, camera=2)) == ([0, 0, None], [])


def test_a_scale_whose_lines_cannot_be_read_gives_no_zeros():
    good = b"1,30-DEC-2004 00:00:02,1,1,86,2,2,1000,0,1000,290"
    assert outcome(run([good, *[b"1;2;3"] * 11], protocol="wim-pairs")) == ([None] * 3, [1])


@pytest.mark.parametrize("settings", [{}, {"no_read": ["unlicensed"]}])
def test_words_and_dashes_for_no_plate_are_each_a_vehicle(settings):
    plates = ["unlicensed", "Unlicensed", "unlicensed", "--", "--", "AB12"]
    records = run([{"Picture": {"Plate": {"PlateNumber": each}}} for each in plates], 3, protocol="dahua", **settings)
    assert [Flag.NO_READ in each.flags for each in of_kind(records)] == [True] * 5 + [False]


def test_plate_recognizer_is_read_in_vehicle_mode():
    plate = {"type": "Plate", "score": 0.8, "props": {"plate": [{"value": "ab12", "score": 0.9}, {"value": "a812"}]}}
    message = {"hook": {"event": "recognition"}, "data": {"results": [{"plate": plate}, {"plate": None}]}}
    reads = driver("plate-json", **PLATE_RECOGNIZER).feed(line(message))
    assert [(each.text, each.confidence) for each in reads] == [("ab12", 0.9), (None, None)]


@pytest.mark.parametrize("namespace", ["isapi.org", "hikvision.com"])
def test_hikvision_reads_repeats_heartbeats_and_lost_pictures(namespace):
    read = "<dateTime>2026-03-02T08:00:00+01:00</dateTime><eventType>ANPR</eventType><ANPR><line>2</line>"
    read += "<licensePlate>京A12345</licensePlate><confidenceLevel>92</confidenceLevel></ANPR>"
    loss = "<eventType>videoloss</eventType><eventState>%s</eventState>"
    lines = [ALERT % (namespace, each) for each in (read, read, loss % "inactive", loss % "active")]
    lines.append('<!DOCTYPE a [<!ENTITY b "c">]>' + lines[0])
    found = driver("hikvision").feed("\n".join([*lines, ""]).encode())
    assert list(map(type, found)) == [PlateRead, Presence, Presence, Garbled, Garbled]
    assert (found[0].text, found[0].lane, found[0].confidence, found[0].stamp) == ("京A12345", 2, 0.92, START)


@pytest.mark.parametrize(
    ("message", "speed_kmh", "direction"),
    [
        ({"classifier": "object_outbound", "start_time": "1", "end_time": "2", "max_speed_mph": 50}, 80.5, 2),
        ({"time": "1", "unit": "mph", "magnitude": "9", "speed": "50"}, 80.5, 1),
        ({"time": "1", "unit": "mps", "magnitude": [9, 3], "speed": [-20, 11]}, 72, 2),
        ({"time": "1", "unit": "mps", "direction": "outbound", "DetectedObjectVelocity": 20}, 72, 2),
    ],
)
def test_an_ops243_is_read_in_each_of_its_forms(message, speed_kmh, direction):
    (read,) = driver("ops243").feed(line(message))
    found = (
        (read.passage.speed_kmh, read.passage.direction) if hasattr(read, "passage") else (read.speed_kmh, read.lane[0])
    )
    assert found == (pytest.approx(speed_kmh, abs=0.1), direction)


def test_an_ops243_is_set_for_motorways_and_what_is_not_read_is_named():
    radar = driver("ops243")
    assert b"S2\n" in radar.setup().commands
    unknown = line({"unit": "cmps", "speed": 3}) + line({"time": "1", "direction": "inbound", "Other": 3})
    assert list(map(type, radar.feed(unknown))) == [Garbled, Garbled]
