"""The bytes of the ARS 408, TI boards and the OPS243."""

import json
import math
import struct

import numpy as np
import pytest

from support.field import DATA, needs_field_data
from support.offline import driver
from support.rig import count, wayside
from wayside import WaysideError
from wayside_agent.drivers.base import Garbled, Lost, Plot, RadarObject, SelfTest, Sweep
from wayside_agent.field.guess import guess
from wayside_sim.firmware.ti_mmwave import packet, traffic_packet

# 50 m ahead and 2 m to the left, oncoming at 20 m/s, 10 dBm².
ONCOMING = f"{7 << 56 | 2750 << 43 | 1033 << 32 | 432 << 22 | 256 << 13 | 2 << 8 | 148:016X}"


def read(protocol, data, **settings):
    decoder = driver(protocol, **settings)
    return decoder.feed(data if isinstance(data, bytes) else data.encode()) + decoder.finish()


@needs_field_data
def test_a_real_ars408_log_gives_its_known_figures(tmp_path):
    log = DATA / "devices/ars408-candump.log"
    done = wayside("decode", log, "--protocol", "ars408")
    scans = [json.loads(line) for line in done.stdout.splitlines()]
    objects = [each for scan in scans for each in scan["objects"]]
    assert (len(scans), len(objects), len({each["id"] for each in objects}), done.stderr) == (515, 2996, 42, "")
    assert sum(each["motion"] == "stationary" for each in objects) == 2401
    assert np.median(np.diff([scan["time"] for scan in scans])) == pytest.approx(0.075, abs=0.001)
    assert (scans[0]["counter"], len(scans[0]["objects"]), scans[-1]["max_range_m"]) == (64503, 3, 200)
    ends = [(each["id"], each["ahead_m"], each["left_m"]) for each in (objects[0], objects[-1])]
    assert (ends, objects[0]["cross_section_dbm2"]) == ([(56, 5.6, 0.6), (17, 17.6, -0.4)], 14)
    readings = read("ars408", log.read_bytes())
    assert [each.max_range_m for each in readings if isinstance(each, SelfTest)] == [200] * 38
    assert not [each for each in readings if isinstance(each, Lost | Garbled)]
    wayside("replay", log, "--protocol", "ars408", "--db", tmp_path / "out.db")
    assert count(tmp_path / "out.db", "radar_scans") >= 4


@needs_field_data
def test_an_ops243s_own_lines():
    (vehicle,) = read("ops243", (DATA / "devices/ops243-object.jsonl").read_bytes() + b"\n")
    assert (vehicle.stamp, vehicle.passage.direction, vehicle.passage.length_m) == (1750719826.031, 2, None)
    assert vehicle.passage.speed_kmh == pytest.approx(3.6 * 13.39)
    speeds = read("ops243", (DATA / "devices/ops243-speeds.csv").read_bytes() + b"\n")
    assert (len(speeds), speeds[0].speed_kmh) == (9, pytest.approx(3.6 * 3.45624))


def test_slcan_and_candump_give_the_same_object():
    (live,) = read("ars408", f"\r\a\rz\rt60A401000210\rt60B8{ONCOMING}12AB\rT0000012320011\r")
    (logged,) = read("ars408", f"(100.5) can0 60A#01000210\n(100.6) can0 60B#{ONCOMING}\n(100.7) can0 123#00\n")
    (car,) = live.objects
    assert (car.id, car.ahead_m, car.left_m, car.ahead_m_s, car.left_m_s) == (7, 50, 2, -20, 0)
    assert (car.motion, car.cross_section_dbm2, logged.objects, logged.stamp) == ("oncoming", 10, [car], 100.5)


def test_each_sensor_on_a_bus_reads_its_own_frames_and_is_configured_without_storing():
    bus = f"t60A400000210\rt62A401000210\rt62B8{ONCOMING}\r"
    assert [len(read("ars408", bus, sensor_id=n)[0].objects) for n in (0, 2)] == [0, 1]
    assert driver("ars408", sensor_id=2).setup().commands == (b"C\r", b"S6\r", b"O\r", b"t22080800000008000000\r")


def test_the_counter_steps_by_two_and_wraps():
    readings = read("ars408", "".join(f"t60A400{counter:04X}10\r" for counter in (65533, 65535, 1, 7)))
    assert [each for each in readings if not isinstance(each, Sweep)] == [Lost(2)]


def test_a_short_list_is_reported_and_a_lost_header_does_not_merge_two():
    short, _ = read("ars408", f"t60A402000210\rt60B8{ONCOMING}\r")
    assert "higher baud rate" in short.reason
    (sweep,) = read("ars408", f"t60A401000210\rt60B8{ONCOMING}\rt60B809{ONCOMING[2:]}\r")
    assert [each.id for each in sweep.objects] == [7]


def test_clusters_are_plots():
    cluster = 2650 << 43 | 711 << 32 | 432 << 22 | 256 << 13
    (sweep,) = read("ars408", f"t60050001000210\rt7018{cluster:016X}\r")
    assert sweep.plots == [Plot(30, 39.9, pytest.approx(-20 * 30 / math.hypot(30, 39.9), abs=0.01))]


def test_the_state_frame_names_faults():
    (state,) = read("ars408", f"t2018{100 << 46 | 1 << 44:016X}\r")
    assert (state.max_range_m, state.faults) == (200, ("interference", "its output is switched off"))


def points(frame, x=3.0):
    return packet(frame, 1, {1: struct.pack("<4f", x, 40, -9, -20), 7: bytes(4)})


def test_ti_points_tracks_and_packed_points():
    first, lost, _ = read("ti-mmwave", points(1) + points(4), firmware="out-of-box")
    assert (first.plots, lost) == ([Plot(41, -3, -20)], Lost(2))
    packed = struct.pack("<5f", 0.01, math.pi / 60, 0.5, 0.25, 1) + struct.pack("<bbhHH", 0, -10, -8, 80, 1)
    tracked = packet(1, 1, {1020: packed, 1010: struct.pack("<I27f", 5, 3, 40, 1, 0.5, -20, *[0] * 22)})
    (car,) = read("ti-mmwave", tracked, firmware="tracker")[0].objects
    assert (car.id, car.ahead_m, car.left_m, car.ahead_m_s, car.left_m_s) == (5, 40, -3, -20, -0.5)
    assert read("ti-mmwave", tracked, firmware="tracker", use_plots=True)[0].plots == [Plot(17.32, 10, -4)]
    assert 'firmware = "tracker"' in read("ti-mmwave", tracked, firmware="out-of-box")[0].reason
    assert 'firmware = "out-of-box"' in read("ti-mmwave", points(1), firmware="tracker")[0].reason


# 20 m away and 30 degrees to the left, oncoming at 4 m/s.
SPHERICAL = struct.pack("<4f", 20, -math.pi / 6, 0, -4)
# Track 5 is 3 m to the right, 40 m ahead and 1 m up, and moves at 0.5, -20 and 0.25 m/s.
TRAFFIC_TRACKS = {
    "traffic": struct.pack("<I27f", 5, 3, 40, 1, 0.5, -20, 0.25, *[9] * 21),
    "traffic-early": struct.pack("<I9f", 5, 3, 40, 0.5, -20, 9, 9, 1, 0.25, 9),
}


@pytest.mark.parametrize("firmware", TRAFFIC_TRACKS)
def test_ti_traffic_firmware_gives_tracks_or_plots_and_is_named_when_another_was_given(firmware):
    blocks = {6: SPHERICAL, 9: bytes(4), 7: TRAFFIC_TRACKS[firmware], 8: bytes(1)}
    data = traffic_packet(7, blocks) + traffic_packet(9, {})
    first, lost, empty = read("ti-mmwave", data, firmware=firmware)
    assert (first.objects, lost, empty.objects) == ([RadarObject(5, 40, -3, -20, -0.5)], Lost(1), [])
    assert read("ti-mmwave", data, firmware=firmware, use_plots=True)[0].plots == [Plot(17.32, 10, -4)]
    for other in {"out-of-box", "tracker", *TRAFFIC_TRACKS} - {firmware}:
        assert f'firmware = "{firmware}"' in read("ti-mmwave", data, firmware=other)[0].reason
    assert 'firmware = "out-of-box"' in read("ti-mmwave", points(1), firmware=firmware)[0].reason
    assert guess(b"".join(traffic_packet(frame, blocks) for frame in range(4))).settings["firmware"] == firmware
    damaged = read("ti-mmwave", data[:60] + data[63:], firmware=firmware)
    assert [each.counter for each in damaged if isinstance(each, Sweep)] == [9]


def test_a_ti_trackers_spherical_plots_are_read():
    (sweep,) = read("ti-mmwave", packet(1, 1, {1000: SPHERICAL}), firmware="tracker", use_plots=True)
    assert sweep.plots == [Plot(17.32, 10, -4)]


def test_ti_firmware_of_sdk_2_is_refused_by_name():
    old = points(1)[:8] + struct.pack("<I", 0x02010004) + points(1)[12:]
    (refusal,) = read("ti-mmwave", old, firmware="out-of-box")
    assert "SDK 2, which is not read" in refusal.reason


@pytest.mark.parametrize("damaged", [points(2)[:50] + points(2)[53:], points(2, math.nan), points(2)[:60]])
def test_a_damaged_ti_packet_gives_no_plots(damaged):
    readings = read("ti-mmwave", points(1) + damaged + points(3), firmware="out-of-box")
    assert [each.counter for each in readings if isinstance(each, Sweep)] == [1, 3]


def test_ops243_speeds_are_corrected_for_its_angle_and_replies_are_no_error():
    lines = '{"Units":"mph"}\n{"time":"5.5","magnitude":"30","speed":"-30.00"}\n6.0,20.5,10.0\n{"other":1}\n'
    _, away, towards, other = read("ops243", lines, angle_deg=60, speed_unit="mph", lane=3)
    assert (away.speed_kmh, away.lane, towards.lane) == (pytest.approx(60 * 1.609344), (2, 3), (1, 3))
    assert isinstance(other, Garbled)
    assert not {b"A!\n", b"AX\n"} & set(driver("ops243").setup().commands)


@pytest.mark.parametrize(
    ("protocol", "settings", "cause"),
    [
        ("ti-mmwave", {}, "firmware is missing"),
        ("ti-mmwave", {"firmware": "tracker", "cfg_file": "a.cfg"}, "goes with"),
        ("ars408", {"scan_hz": 1}, "2 or more"),
        ("ars408", {"lines": [{"lane": 1, "x_m": x, "y_m": 0, "heading_deg": 0} for x in (0, 9)]}, "twice"),
    ],
)
def test_bad_settings_are_refused(protocol, settings, cause):
    with pytest.raises(WaysideError, match=cause):
        driver(protocol, **settings)
