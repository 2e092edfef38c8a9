"""Regions driven directly, with their messages passed by hand."""

import json
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import density_roads as roads
from support.density_regions import READINGS, TRUTH, Side, drive, pair
from support.offline import START
from wayside.formats.records import ALL_LANES, Flag, Passage, Period
from wayside.mqtt.link import Message
from wayside_aggregator.analyses.density.live import runner
from wayside_aggregator.analyses.density.live.exchange import Exchange, Note
from wayside_aggregator.analyses.density.live.output import in_parts
from wayside_aggregator.analyses.matching.tables import TABLES as MATCHING
from wayside_sim.demo.density import density
from wayside_sim.demo.outcome import Outcome
from wayside_sim.road.truth import Field, Truth


@pytest.fixture(params=["waves", pytest.param("extended", marks=pytest.mark.slow)])
def model(request):
    return request.param


def test_chunks_give_what_all_at_once_gives(tmp_path, model):
    whole, parts = (Side(tmp_path / name, "east", ["east"] * 6, model) for name in "ab")
    whole.work(whole.batches(0, 60), 60)
    drive([parts], range(60))
    assert whole.rows() == parts.rows()
    assert len(whole.rows()) == 59 * {"extended": 6, "waves": 28}[model]


def test_a_neighbour_reveals_a_queue_at_a_dead_border_site(tmp_path, model):
    errors = []
    for name, meddle in (("linked", lambda messages: messages), ("cut", lambda messages: [])):
        west, east = pair(tmp_path / name, model)
        drive([west, east], range(5), meddle=meddle)
        drive([west, east], range(5, 60), silent=[2], meddle=meddle)
        found = np.ravel(west.rows("density_vpkm", "site = 's2'"))
        errors.append(np.linalg.norm(found - TRUTH[: len(found), 2]))
        assert west.rows("source", "site = 's2'")[-1] == ("estimated",)
    assert errors[0] < 0.6 * errors[1]


def test_the_demo_joins_the_parts_of_a_queue_across_the_border(tmp_path):
    sides = pair(tmp_path)
    scenario = SimpleNamespace(roads=[SimpleNamespace(name="road")], start=START, duration_s=1800)
    field = Field(START + 30 * np.arange(1, 61), roads.CELL_KM, TRUTH, READINGS[..., 2])
    outcome = Outcome(scenario, Truth({}, {"road": field}), {side.name: side.store.db for side in sides})
    assert "too short" in density(outcome)
    drive(sides, range(5))
    drive(sides, range(5, 60), silent=[2])
    assert "* s2 was silent for 27 minutes" in density(outcome)
    assert "across the border of west and east" in density(outcome)


def test_stale_repeated_and_malformed_messages_change_nothing(tmp_path, model):
    seen = []

    def meddle(messages):
        seen.extend(messages)
        cut = [Message(each.topic, each.payload[:-1]) for each in messages]
        return [*cut, *seen[: len(seen) // 2], *messages, *messages]

    clean, noisy = pair(tmp_path / "a", model), pair(tmp_path / "b", model)
    drive(clean, range(12))
    drive(noisy, range(12), meddle=meddle)
    assert [side.rows() for side in clean] == [side.rows() for side in noisy]
    assert noisy[0].region.status()["density"]["ignored_messages"] > {"extended": 100, "waves": 40}[model]
    assert max(len(each.topic) + len(each.payload) for each in seen) < {"extended": 200, "waves": 512}[model]


def test_a_region_carries_on_without_a_dead_neighbour_says_so_and_rejoins(tmp_path, caplog):
    west, east = pair(tmp_path)
    drive([west, east], range(10))
    assert west.without == []
    drive([west], range(10, 20))
    assert west.without == ["east"]
    assert caplog.text.count("no density beliefs from region east") == 1
    assert west.rows("time")[-1] == (START + 30 * 19,)
    east.restart(20)
    east.work(east.batches(10, 20), 20)
    drive([west, east], range(20, 26))
    assert west.without == east.without == []
    assert west.rows("time")[-1] == east.rows("time")[-1] == (START + 30 * 25,)
    assert len(set(east.rows("time"))) == 25


def test_a_restart_keeps_what_was_learned_and_repeats_nothing(tmp_path, model):
    steady, restarted = (Side(tmp_path / name, "east", ["east"] * 6, model) for name in "ab")
    drive([steady], range(60))
    drive([restarted], range(40))
    before = restarted.rows()
    restarted.restart(40)
    drive([restarted], range(40, 60))
    assert restarted.rows()[: len(before)] == before
    assert np.array(restarted.rows("density_vpkm")) == pytest.approx(np.array(steady.rows("density_vpkm")), abs=6)
    query = "SELECT min(since) FROM queues WHERE time = (SELECT max(time) FROM queues)"
    assert restarted.store.db.execute(query).fetchone()[0] < START + 30 * 30


@pytest.mark.slow
def test_a_cell_model_learns_from_a_backlog_and_not_from_flagged_records(tmp_path):
    side = Side(tmp_path, "east", ["east"] * 6, "extended")
    for record in side.records[4]:
        record.flags = Flag.SENSOR_FAULT
    drive([side], range(30), silent=[1])
    before = side.rows()
    side.work(side.batches(0, 28, silent=[0, 2, 3, 4, 5]), 30)
    assert side.rows() == before
    assert set(side.rows("source", "site = 's4'")) == {("estimated",)}
    past = np.array(side.region.analyses.running["density"]._runner.road.estimator.stations.past)
    assert past[-29:-1, 1, 2] == pytest.approx(READINGS[:28, 1, 2], abs=0.06)


def test_a_leap_of_years_is_not_stepped_through(tmp_path):
    side = Side(tmp_path, "east", ["east"] * 6, retention={"records_days": 10_000})
    for records in side.records.values():
        for record in records[5:]:
            record.time += 30 * 10**7
    side.work(side.batches(0, 10), 10**7 + 10)
    assert len(set(side.rows("time"))) == 9


@given(st.binary(max_size=60), st.integers(0, 6))
def test_no_bytes_reach_the_filter_as_impossible_numbers(tail, number):
    exchange = Exchange({0: ("west", 7)})
    exchange.begin(5)
    exchange.receive("west", Note(7, 5, number, (0.0,) * (6 if number else 4)).encode()[:14] + tail.ljust(48, b"\x40"))
    for values in exchange.collect(5, number, overdue=True).values():
        assert all(0 <= each < 1e12 for each in values[:3])
        assert not number or sum(values) == pytest.approx(1)
        assert np.isfinite(values[4:]).all()


def test_a_backlog_revises_what_is_stored_to_what_it_would_have_been_even_through_a_restart(tmp_path, monkeypatch):
    prompt, late = (Side(tmp_path / name, "east", ["east"] * 6) for name in "ab")
    prompt.work(prompt.batches(0, 50), 50)
    drive([late], range(50), silent=[3, 4])
    forecasts, wanted = late.query("SELECT * FROM forecasts"), np.array(prompt.rows("speed_kmh"))
    before = np.abs(late.rows("speed_kmh") - wanted).mean()
    monkeypatch.setattr(runner, "MAX_STEPS", 45)
    for n in (3, 4):
        late.analysis.late(late.store.add_records(f"s{n}", late.records[n][:49]))
    late.analysis.poll(START + 1500)
    assert late.analysis.pending()
    assert late.region.status()["density"]["revising_from"] < START + 30 * 20
    late.restart(50)
    late.catch_up(50)
    assert np.abs(late.rows("speed_kmh") - wanted).mean() < before / 3
    assert set(late.rows("source", "site = 's3'")) == {("measured",)}
    assert late.query("SELECT * FROM forecasts") == forecasts
    assert late.query("SELECT count(*) FROM travel_times") == [(49,)]
    assert late.region.status()["density"]["revising_from"] is None


def test_old_cells_are_merged_so_that_the_database_grows_no_faster_for_fine_ones(tmp_path):
    live, behind = (Side(tmp_path / name, "east", ["east"] * 6, fine_hours=0.05) for name in "ab")
    drive([live], range(20))
    behind.work(behind.batches(0, 20), 20)
    for side in (live, behind):
        assert [n for (n,) in side.query("SELECT count(*) FROM density GROUP BY time")] == [6] * 13 + [28] * 6
        assert side.query("SELECT count(DISTINCT time) FROM forecasts WHERE time % 1800") == [(6,)]
    assert live.rows("time, from_km, to_km, site, source") == behind.rows("time, from_km, to_km, site, source")
    assert np.array(live.rows("speed_kmh, speed_sd")) == pytest.approx(
        np.array(behind.rows("speed_kmh, speed_sd")), abs=0.02
    )


@pytest.mark.parametrize("seconds", [20, 300, 900, 3600])
def test_an_agencys_intervals_of_any_length_are_estimated_and_forecast(tmp_path, seconds):
    side, start = Side(tmp_path, "east", ["east"] * 6), START // 3600 * 3600
    for step in range(1, 13):
        end, items = start + step * seconds, []
        for n, kmh in enumerate([100, 100, 100, 100, 20, 20]):
            record = Period(end, ALL_LANES, count=round(seconds / 3), speed_kmh=kmh + step % 2, period_s=seconds)
            items += side.store.add_records(f"s{n}", [record] * (n != 1))
        side.analysis.advance(items, end + 1)
        side.analysis.poll(end + 1)
    assert side.query("SELECT DISTINCT time FROM density") == [(start + n * seconds,) for n in range(1, 13)]
    speeds = dict(side.query(f"SELECT site, speed_kmh FROM density WHERE time = {end}"))
    assert (speeds["s1"], speeds["s5"]) == (pytest.approx(100, abs=15), pytest.approx(20, abs=10))
    ahead = side.query(f"SELECT ahead_min, congested > 0.5 FROM forecasts WHERE time = {end} AND site = 's5'")
    assert ahead == [(5, 1), (15, 1), (30, 1)]


def test_forecasts_are_published_beside_the_present_in_the_layouts_cells(tmp_path):
    side = Side(tmp_path, "east", ["east"] * 6)
    sent = side.region.work(side.batches(0, 40), START + 1200)
    out = {each.topic.split("/out/")[1]: json.loads(each.payload) for each in sent if "/out/" in each.topic}
    assert [*out["density"]] == ["time", "without", "density", "queues", "travel_times"]
    assert [cell["site"] for cell in out["density"]["density"]] == [f"s{n}" for n in range(6)]
    assert len(out["forecast"]["forecasts"]) == 18
    assert {each["ahead_min"] for each in out["forecast"]["queue_forecasts"]} == {5, 15, 30}
    assert len(out["forecast"]["travel_time_forecasts"]) == 3


def test_a_message_too_large_for_the_broker_goes_in_parts_that_lose_nothing():
    tables = {"density": [{"n": n, "road": "x" * (n % 500)} for n in range(4000)], "queues": [{"n": 1}]}
    messages = in_parts({"time": 30}, tables, 100_000)
    assert all(len(msgspec.json.encode(each)) <= 100_000 for each in messages.values())
    for name, rows in tables.items():
        assert [row for n in range(messages[""]["parts"]) for row in messages[f"/{n + 1}"][name]] == rows


@pytest.mark.parametrize("by", ["plate", "truck"])
def test_matched_journeys_reveal_a_delay_that_no_station_sees(tmp_path, by):
    side = Side(tmp_path, "east", ["east"] * 6, readings=np.tile([1080.0, 8, 90], (30, 6, 1)))
    side.store.add_tables({"truck_matches": MATCHING["truck_matches"]})
    for n in range(20):
        left = START + 30 * n + 10
        if by == "plate":
            side.store.add_records("s1", [Passage(left, 1, pseudonym=f"{n:016x}")])
            side.store.add_records("s3", [Passage(left + 180, 1, pseudonym=f"{n:016x}")])
        else:
            columns = "down_id, time, up_site, down_site, travel_time_s, probability"
            side.store.db.execute(
                f"INSERT INTO truck_matches ({columns}) VALUES (?, ?, 's1', 's3', 180, 1)", (n, left + 180)
            )
    side.work(side.batches(0, 27), 27)
    (first,), *_, (last,) = side.query("SELECT travel_time_s FROM travel_times ORDER BY time")
    # The 1.5 km between the two take 60 s on a clear road.
    assert last - first == pytest.approx(120, abs=35)


@pytest.mark.slow
def test_a_cell_model_and_the_wave_model_inform_each_other_across_a_border(tmp_path):
    west, east = Side(tmp_path, "west"), Side(tmp_path, "east", model="extended")
    alone = Side(tmp_path / "alone", "west")
    for sides in ([west, east], [alone]):
        drive(sides, range(5))
        assert all(side.region.status()["density"]["ignored_messages"] == 0 for side in sides)
        drive(sides, range(5, 50), silent=[2])
    assert west.without == east.without == []
    linked, cut = (
        np.linalg.norm(np.ravel(each.rows("density_vpkm", "site = 's2'"))[:45] - TRUTH[:45, 2])
        for each in (west, alone)
    )
    assert linked < 0.9 * cut


@pytest.mark.parametrize(("before", "after"), [("extended", "waves"), ("waves", "paper")])
def test_what_one_model_learned_opens_in_another(tmp_path, before, after):
    old = Side(tmp_path, "east", ["east"] * 6, before)
    old.work(old.batches(0, 40), 40)
    new = Side(tmp_path, "east", ["east"] * 6, after)
    new.restart(40)
    assert new.analysis._runner.road.estimator.stations.diagram.free_kmh == pytest.approx([90] * 6, abs=12)
    drive([new], range(40, 43))
    assert new.query("SELECT count(*), min(since) < ? FROM queues WHERE time = ?", START + 900, START + 30 * 42) == [
        (1, 1)
    ]


def test_neighbours_stay_together_through_a_backlog_that_takes_longer_than_their_patience(tmp_path):
    paced, behind = pair(tmp_path / "paced"), pair(tmp_path / "behind")
    drive(paced, range(30))
    flying, clock_steps = [each for side in behind for each in side.batches(0, 30)], 30
    while flying:
        arriving, flying, clock_steps = flying, [], clock_steps + 0.2
        for side in behind:
            flying += side.work([each for each in arriving if each.topic.split("/")[1] == side.name], clock_steps)
    assert 30 * (clock_steps - 30) > behind[0].config.settings.patience_s
    assert [side.rows(where=f"time < {START + 30 * 30}") for side in behind] == [side.rows() for side in paced]


def test_the_record_is_stored_and_what_was_earned_outlives_a_restart(tmp_path):
    side = Side(tmp_path, "east", ["east"] * 6)
    drive([side], range(60))
    assert side.query("SELECT sum(scored) FROM forecast_scores WHERE quantity = 'travel_time_pct'")[0][0] > 0
    side.analysis._runner.save_learned()
    saved = side.store.load("density_stations")
    side.restart(60)
    road = side.analysis._runner.road
    assert {name: each.learned() for name, each in road.travel.items()} == saved["travel"]
    assert road.forecaster.learned.earned.tolist() == saved["forecast_earned"]

    # As a release that kept no score saved it.
    side.store.save("density_stations", {k: v for k, v in saved.items() if k not in ("travel", "forecast_earned")})
    side.restart(60)
    assert not any(next(iter(side.analysis._runner.road.travel.values())).learned()[0]["losses"])
