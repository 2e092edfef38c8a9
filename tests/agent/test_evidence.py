"""What the pipeline makes of devices that are silent, wrong, late or several."""

import json
from datetime import UTC, datetime
from functools import reduce

import pytest

from support.offline import START, batch, of_kind, region_config, run_pipeline, site_config, weighing_line
from wayside import ClockQuality, DeviceReport, FaultChange, Flag, Interval, Notice, WaysideError
from wayside.formats.captures import Event, Happened
from wayside_agent.drivers.wavetronix import crc8, read_request
from wayside_agent.pipeline import Pipeline
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store

SCALE = {"protocol": "wim-pairs", "lane": 1}


def data(at, chunk, device=0):
    return Event(START + at, Happened.DATA, device, chunk)


def weighed(at, number=0):
    """A line from a scale whose clock is an hour slow."""
    return weighing_line(number, f"{datetime.fromtimestamp(START + at - 3600, UTC):%d-%b-%Y %H:%M:%S}".upper())


def counts(records):
    """From the first whole interval on."""
    return [each.count for each in of_kind(records, Interval) if each.time > START]


def faults(records):
    return [each.name for each in of_kind(records, FaultChange) if each.active]


def z1(body):
    head = b"Z1\0\0\0\0\0\1\1" + bytes([len(body)])
    return head + bytes([crc8(head)]) + body + bytes([crc8(body)])


def z1_event(at):
    when = datetime.fromtimestamp(START + at, UTC)
    date, clock = when.year << 9 | when.month << 5 | when.day, when.hour << 22 | when.minute << 16 | when.second << 10
    return z1(b"\x67\1\0" + date.to_bytes(4) + clock.to_bytes(4) + bytes(3) + (200).to_bytes(3) + b"\x80\x37\0\1\x0f\0")


def polls(replies, start=0.0, every_s=0.125):
    for number, reply in enumerate(replies):
        yield Event(START + start + number * every_s, Happened.SENT, 0, read_request(1, 0x67))
        yield data(start + number * every_s + 0.05, reply)


def rtms(sensor_id):
    body = sensor_id.to_bytes(2) + bytes.fromhex("00 01 2D 64 00 FA 00 30 00 12 02 15 01 24 00")
    return b"\xff\xaa\x5e\x11" + body + sum(body).to_bytes(2)


def frigate(at, camera="one", plate="AAA111", id="1.0-x"):
    update = {"type": "lpr", "id": id, "plate": plate, "score": 0.9, "camera": camera, "timestamp": START + at}
    return json.dumps(update).encode() + b"\n"


def sentence(text):
    return f"${text}*{reduce(int.__xor__, text.encode()):02X}\r\n".encode()


def test_a_device_server_that_stops_answering_gives_no_count_from_its_last_answer_on():
    config = site_config(SCALE | {"port": "socket://unused:1"})
    answers = [data(at, b"") for at in range(-1, 80, 2)]
    events = sorted([*answers, data(5, weighed(5))], key=lambda each: each.time)
    records = run_pipeline(config, [*events, Event(START + 99, Happened.CLOSED)], end=START + 149)
    assert counts(records) == [1, 0, None, None, None]
    assert [each.up_s for each in of_kind(records, DeviceReport)][1:4] == [30, 30, 19]


def test_a_scale_that_has_long_said_nothing_gives_no_zero_and_still_gets_its_fault():
    records = run_pipeline(site_config(SCALE), [data(70, weighed(70))], end=START + 5 * 3600)
    assert counts(records)[:70] == [None, None, 1] + [0] * 59 + [None] * 8
    assert of_kind(records, Interval)[70].flags == Flag.UNHEARD
    assert faults(records) == ["no_hits"]


def test_a_wavetronix_that_answers_every_poll_with_an_error_has_a_fault_and_no_count():
    config = site_config({"protocol": "wavetronix-hd", "lane": 0})
    configuration, error = z1(bytes(86)), z1(b"\x67\0\2\0\1")
    records = run_pipeline(config, polls([configuration, *[error] * 199] * 3, every_s=0.25))
    assert set(counts(records)) == {None}
    assert "link_down" in faults(records)
    assert "error 1" in next(each.detail for each in of_kind(records, Notice) if each.name == "undecodable")
    assert counts(run_pipeline(config, polls([z1(b"\x67" + bytes(22))] * 400, -1, 0.25)))[:3] == [0, 0, 0]


def test_frigates_events_topic_is_named_as_the_wrong_one():
    event = b'{"type":"end","before":{},"after":{"id":"7.0-y","camera":"gate","label":"car"}}\n'
    records = run_pipeline(
        site_config({"protocol": "frigate", "lane": 1}), [data(at, event) for at in range(5, 200, 20)]
    )
    assert "pipe frigate/tracked_object_update" in of_kind(records, Notice)[1].detail
    assert (faults(records), set(counts(records))) == (["not_counting", "link_noise"], {None})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("GPRMC,093000.00,A,5200.00,N,00500.00,E,0,0,230899,,,A", "1999-08-23"),
        ("GPRMC,000010.00,A,5200.00,N,00500.00,E,0,0,060180,,,A", "1980-01-06"),
        ("GPRMC,093000.00,A,5200.00,N,00500.00,E,0,0,170706,,,A", "2006-07-17"),
    ],
)
def test_a_gps_receiver_with_an_impossible_date_is_ignored_and_reported(text, said):
    pipeline = Pipeline(site_config({"protocol": "nmea"}), None, START, ClockQuality.UNSYNCED, {})
    events = [Event(START, Happened.OPENED), *(data(at, sentence(text)) for at in range(1, 40))]
    records = [record for event in events for record in pipeline.handle(event)]
    assert not pipeline.gps_ahead_s
    assert [(each.name, each.detail) for each in of_kind(records, FaultChange)] == [("gps_wrong_date", said)]


def stored_counts(tmp_path, records, backwards=False):
    config = region_config(tmp_path)
    region = Region(config, Store(config.settings.database), START, analyses={})
    batches = [batch("north", records[at : at + 7], at + 1) for at in range(0, len(records), 7)]
    for message in reversed(batches) if backwards else batches:
        region.work([message], START + 700)
    query = "SELECT count FROM intervals WHERE time > ? AND time <= ? ORDER BY time"
    return [count for (count,) in region.store.db.execute(query, (START, START + 600))]


@pytest.mark.parametrize("known_clock", [True, False])
@pytest.mark.parametrize("device", ["one chunk", "9600 baud", "wavetronix"])
def test_a_hundred_records_handed_over_at_once_keep_their_spacing(tmp_path, device, known_clock):
    times = [3 + 6 * number for number in range(100)]
    # With a prompt record before them, they need not end with a prompt one.
    handed_at = 640 if known_clock else {"one chunk": 597.3, "9600 baud": 591.4, "wavetronix": 585}[device]
    if device == "wavetronix":
        config = site_config({"protocol": "wavetronix-hd", "first_lane": 1})
        events = [*polls([z1_event(-20)] * known_clock, -19.8), *polls(map(z1_event, times), handed_at)]
    else:
        config, line_s = site_config(SCALE), 0.06 * (device == "9600 baud")
        events = [data(-19.7, weighed(-20))] * known_clock
        events += [data(handed_at + line_s * number, weighed(at, number)) for number, at in enumerate(times)]
    records = run_pipeline(config, events, start=START - 30, end=START + 700)
    assert [each.time - START for each in of_kind(records)][-100:] == pytest.approx(times, abs=0.6)
    assert stored_counts(tmp_path, records, backwards=known_clock) == [5] * 20
    assert "chatter" not in faults(records)


def test_a_device_whose_clock_steps_is_not_taken_for_a_burst():
    stamps = [0, 10, 20 - 600, 30 - 600, 30.5 - 600, 40 + 900, 50 + 900]
    arrivals = [0, 10, 20, 30, 30.5, 40, 50]
    records = run_pipeline(
        site_config(SCALE), [data(at + 1, weighed(s)) for at, s in zip(arrivals, stamps, strict=True)]
    )
    assert [each.time - START for each in of_kind(records)] == pytest.approx([at + 1 for at in arrivals], abs=0.3)
    assert not any(Flag.LATE in each.flags for each in of_kind(records))


def test_two_sensors_on_one_port_are_told_apart_and_reported_until_each_is_configured():
    frames = [(at, rtms(7 if at % 10 else 9)) for at in range(5, 25, 5)]
    records = run_pipeline(site_config({"protocol": "rtms-g4"}), [data(*each) for each in frames])
    assert ([each.direction for each in of_kind(records)], faults(records)) == ([1, 2, 1, 2], ["several_sensors"])
    bus = [{"protocol": "rtms-g4", "port": "bus", "address": n, "first_lane": lane} for n, lane in ((7, 1), (9, 4))]
    records = run_pipeline(site_config(*bus), [data(*each, device) for each in frames for device in (0, 1)])
    assert ([each.lane for each in of_kind(records)], faults(records)) == ([1, 4, 1, 4], [])
    with pytest.raises(WaysideError, match="two devices have this port"):
        site_config(bus[0], bus[0] | {"first_lane": 4})


def test_two_cameras_on_one_topic_are_told_apart():
    reads = [
        (at, frigate(at, camera, f"{camera}{at}", str(at))) for at, camera in ((5, "left"), (9, "kerb"), (13, "left"))
    ]
    records = run_pipeline(site_config({"protocol": "frigate"}), [data(*each) for each in reads])
    assert ([each.lane for each in of_kind(records)], faults(records)) == ([1, 2, 1], ["several_sensors"])
    both = [
        {"protocol": "frigate", "port": "pipe", "camera": name, "lane": n} for name, n in (("kerb", 1), ("left", 3))
    ]
    records = run_pipeline(site_config(*both), [data(*each, device) for each in reads for device in (0, 1)])
    assert ([each.lane for each in of_kind(records)], faults(records)) == ([3, 1, 3], [])


def test_a_car_that_frigate_tracks_and_reads_every_eight_seconds_is_one_vehicle():
    reads = [data(at, frigate(at)) for at in (5, 13, 21, 29)] + [data(60, frigate(60, id="2.0-y"))]
    records = run_pipeline(site_config({"protocol": "frigate"}), reads, end=START + 90)
    assert [round(each.time - START) for each in of_kind(records)] == [5, 60]


@pytest.mark.parametrize("delay_s", [5, 40])
def test_a_camera_that_is_slower_than_hold_s_still_joins_its_vehicles(delay_s):
    config = site_config(SCALE, {"protocol": "plate-text", "lane": 1, "delay_s": delay_s})
    events = [data(at, weighed(at)) for at in range(5, 60, 4)]
    events += [data(at + delay_s, b"AB%dXY%d\r\n" % (at, at), 1) for at in range(5, 60, 4)]
    records = run_pipeline(config, sorted(events, key=lambda each: each.time), end=START + 150)
    assert [bool(each.pseudonym and each.gross_kg) for each in of_kind(records)] == [True] * 14
    assert counts(records)[:2] == [7, 7]


def test_a_lane_whose_records_are_mostly_impossible_says_so():
    too_fast = [data(at, weighed(at).replace(b",86,", b",860,")) for at in range(1, 400, 4)]
    assert faults(run_pipeline(site_config(SCALE), too_fast)) == ["implausible"]
