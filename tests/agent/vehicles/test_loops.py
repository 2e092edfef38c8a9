import numpy as np
import pytest

from support.field import needs_field_data, real_signatures, real_stream
from support.offline import START, driver, of_kind, run_pipeline, run_site, site_config, steady_site
from wayside import DeviceReport, Flag, Interval
from wayside.formats.captures import Event, Happened
from wayside_agent.drivers.base import Garbled
from wayside_agent.vehicles.loops.signature import Wave, measure, measure_all
from wayside_sim.firmware.own_frames import FrameWriter
from wayside_sim.firmware.sites import EmulatedSite
from wayside_sim.road.planned_faults import Fault
from wayside_sim.road.scenario import SitePlan
from wayside_sim.road.truth import Crossing
from wayside_sim.road.vehicles import Factory

LOOPS = {"protocol": "loop-frames"}


def streamed(samples, rate_hz=1000, frame=100, **device):
    writer = FrameWriter()
    events = [
        Event(
            START + (at + frame) / rate_hz,
            Happened.DATA,
            0,
            writer.samples(START + at / rate_hz, rate_hz, samples[at : at + frame]),
        )
        for at in range(0, len(samples), frame)
    ]
    return of_kind(run_pipeline(site_config(LOOPS | device), events))


def pulses(seconds, starts, width=400, height=3000):
    signal = np.random.default_rng(1).normal(0, 5, seconds * 1000)
    for start in starts:
        signal[round(start * 1000) :][:width] += height * np.hanning(width)
    return signal


@pytest.mark.parametrize("count", [120, 1000, 9000])
@pytest.mark.parametrize("gain", [800, -20_000])
def test_a_half_sine_gives_its_closed_form_at_any_speed_gain_and_polarity(count, gain):
    event = measure(10.0, 1000, gain * np.sin(np.linspace(0, np.pi, count)))
    assert np.frombuffer(event.signature, np.uint8) / 255 == pytest.approx(np.sin(np.linspace(0, np.pi, 50)), abs=0.012)
    assert (event.duration_s, event.flags) == (count / 1000, 0)
    assert event.rise - 10 == pytest.approx(np.arcsin(0.2) / np.pi * (count - 1) / 1000, rel=0.01)


def test_flat_and_noisy_waveforms_are_flagged():
    noise = np.random.default_rng(1).normal(0, 300, 60)
    assert measure(0, 1000, np.zeros(100)).flags == measure(0, 1000, noise).flags == Flag.WEAK_SIGNATURE


def test_waveforms_measured_together_give_what_each_gives_alone():
    chance = np.random.default_rng(1)
    shapes = [np.zeros(9), np.array([70.0]), np.array([-5, 9]), np.full(40, -300), np.linspace(900, 0, 77)]
    shapes += [gain * np.hanning(count) + chance.normal(0, 20, count) for gain, count in [(-4000, 333), (30, 2000)]]
    waves = [Wave(float(start), 1000, shapes[place]) for start, place in enumerate(chance.integers(0, len(shapes), 60))]
    assert measure_all(waves) == [measure(*wave) for wave in waves]


def test_the_documented_frame_decodes_and_any_flipped_bit_is_caught():
    frame = FrameWriter().waveform(START, 3, 1200, [0, 70_002, -300])
    (waveform,) = driver("loop-frames").feed(frame)
    assert (waveform.stamp, waveform.channel, waveform.rate_hz, list(waveform.samples)) == (
        START,
        3,
        1200,
        [0, 70_002, -300],
    )
    for bit in range(8 * len(frame)):
        decoder = driver("loop-frames")
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert decoder.feed(damaged) + decoder.finish() == [Garbled("no valid frame", len(frame))]


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_baseline_that_drifts_by_more_than_a_vehicle_is_followed(polarity):
    starts = np.arange(1, 295, 7.0)
    found = streamed((polarity * pulses(300, starts) + np.linspace(-4000, 4000, 300_000))[:, None])
    assert [each.time - START for each in found] == pytest.approx(starts + 0.026, abs=0.012)


def test_framing_does_not_change_what_is_cut():
    signal = pulses(20, [0.3, 3, 3.7, 9, 19.5])[:, None]
    results = [
        [(round(each.time, 4), each.signature) for each in streamed(signal, frame=frame)] for frame in (7, 100, 1000)
    ]
    assert len(results[0]) == 5
    assert results[0] == results[1] == results[2]


def test_a_vehicle_that_stands_on_the_loop_for_a_minute_is_one_vehicle():
    signal = pulses(90, [3, 80])
    signal[10_000:70_000] += np.minimum(3000, 3 * np.minimum(np.arange(60_000), np.arange(60_000)[::-1]))
    assert [round(each.duration_s) for each in streamed(signal[:, None])] == [0, 60, 0]


@pytest.mark.parametrize("speed_kmh", [12, 40, 110])
def test_a_truck_is_not_split_at_its_trailer_nor_merged_with_the_car_behind(speed_kmh):
    factory, crossings, front_m, speed = Factory(np.random.default_rng(2)), [], 50.0, speed_kmh / 3.6
    for body in ["drawbar", "car", "tank", "car", "car", "drawbar", "van", "motorcycle"] * 2:
        vehicle, path_m = factory.make(body), np.array([-20.0, 45.0])
        crossings.append(Crossing(vehicle, 1, START + 3 + (front_m + path_m) / speed, path_m))
        front_m += vehicle.length_m + 3 + 0.8 * speed
    site = EmulatedSite(SitePlan("n", "e", "r", 0, ("loop-stream",)), crossings, 1, START, 6 + (front_m + 50) / speed)
    found = of_kind(run_site(site))
    assert [each.speed_kmh for each in found] == pytest.approx([speed_kmh] * len(crossings), rel=0.03)
    assert [each.length_m for each in found] == pytest.approx([each.vehicle.length_m for each in crossings], abs=2.0)


@pytest.mark.parametrize("device", ["loops", "loop-stream"])
def test_pairs_measure_speed_and_length(device):
    site = steady_site([device], lanes=3, flow_vph=2000)
    found = sorted(of_kind(run_site(site)), key=lambda each: each.lane)
    truth = sorted(site.crossings, key=lambda each: each.lane)
    assert [each.time for each in found] == pytest.approx([each.time for each in truth], abs=0.08)
    assert [each.speed_kmh for each in found] == pytest.approx([each.speed_kmh() for each in truth], rel=0.04)
    assert np.std([a.length_m - b.vehicle.length_m for a, b in zip(found, truth, strict=True)]) < 0.45


def test_a_box_of_even_metal_gives_its_exact_speed_and_length():
    writer, front_m = FrameWriter(), np.arange(0, 13.8, 20 / 1000)
    wave = 1000 * (np.minimum(front_m, 1.8) - np.clip(front_m - 12, 0, 1.8))
    events = [Event(START + 1 + n / 4, Happened.DATA, 0, writer.waveform(START + n / 4, n, 1000, wave)) for n in (0, 1)]
    (passage,) = of_kind(
        run_pipeline(site_config(LOOPS | {"loops": [{"lane": 1, "channel": 0, "trailing": 1, "spacing_m": 5}]}), events)
    )
    assert (passage.speed_kmh, passage.length_m) == pytest.approx((72, 12), abs=0.02)


def test_lost_frames_are_counted_and_cost_no_vehicle_its_count():
    site = steady_site(["loops"], faults=[Fault("lost-bytes", amount=0.05)])
    records = run_site(site)
    assert sum(each.lost_frames for each in of_kind(records, DeviceReport)) > 5
    assert any(each.flags == Flag.UNPAIRED_LOOP and each.speed_kmh is None for each in of_kind(records))
    assert len(site.crossings) - 1 <= len(of_kind(records)) <= len(site.crossings)


@pytest.mark.parametrize("device", ["loops", "loop-stream"])
def test_a_stuck_loop_shows_as_full_occupancy_and_its_partner_keeps_counting(device):
    site = steady_site([device], 150, lanes=1, faults=[Fault("stuck-loop", start_s=20)])
    records = run_site(site)
    assert [each.occupancy_pct for each in of_kind(records, Interval) if START + 60 <= each.time <= START + 120] == [
        100
    ] * 3
    assert abs(len(of_kind(records)) - len(site.crossings)) <= 1


@needs_field_data
def test_each_real_signature_gives_one_record():
    writer, real = FrameWriter(), real_signatures()
    frames = [writer.waveform(START + 30 * n, 0, each.rate_hz, each.samples) for n, each in enumerate(real)]
    times = [START + 30 * n + len(each.samples) / each.rate_hz for n, each in enumerate(real)]
    found = of_kind(
        run_pipeline(site_config(LOOPS), [Event(t, Happened.DATA, 0, f) for t, f in zip(times, frames, strict=True)])
    )
    assert len(found) == 210
    assert [each.duration_s for each in found] == [len(each.samples) / each.rate_hz for each in real]
    assert all(max(each.signature) == 255 for each in found)
    assert not any(
        Flag.WEAK_SIGNATURE in passage.flags
        for passage, each in zip(found, real, strict=True)
        if "Semi" in (each.body or "")
    )


@needs_field_data
@pytest.mark.parametrize("polarity", [1, -1])
def test_the_real_stream_gives_one_truck_per_loop(polarity):
    found = streamed(polarity * real_stream())
    assert sorted(each.lane for each in found) == [1, 2, 3, 4, 5]
    assert all(0.25 < each.duration_s < 0.7 for each in found)
