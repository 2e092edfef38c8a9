"""The live analysis in a region: restarts, backlogs, borders and scales."""

import functools
import json
from contextlib import closing

import pytest

from support.freight import Run, along_a_road, drive, passages_of, stored_matches, with_drift
from support.offline import START, batch, region_config
from support.rig import wait_for
from wayside.formats import topics
from wayside.mqtt.link import Message
from wayside_aggregator.analyses.calculating import CalculatingProcess
from wayside_aggregator.analyses.loop import AnalysisLoop
from wayside_aggregator.analyses.matching import solving, steps
from wayside_aggregator.analyses.matching.live import Matching
from wayside_aggregator.analyses.matching.network import SiteNetwork
from wayside_aggregator.intake.receiver import Receiver
from wayside_aggregator.storage.store import Store

KM = {"a": 0, "b": 3, "c": 6}
SITES = along_a_road(**KM)
RESULTS = ("truck_matches", "truck_trips", "truck_flows", "truck_travel_times", "scale_offsets")


@functools.cache
def road():
    seen = drive([(170, KM), (30, {"a": 0}), (30, {"b": 3, "c": 6})], 1, seed=2)
    for each in seen.values():
        for passage, vehicle in each:
            passage.pseudonym = f"{vehicle.id:016x}"
    return seen


def results(run):
    return {table: sorted(run.rows(f"SELECT * FROM {table}"), key=repr) for table in RESULTS}


def share_matched(run, up, down):
    right = [each for *link, each in stored_matches(run, road()) if link == [up, down]]
    assert sum(right) > 0.95 * len(right)
    return sum(right) / len({one.vehicle for one in road()[up]} & {one.vehicle for one in road()[down]})


def assert_summaries_agree_with_matches(run):
    """Flows and travel times are kept a change at a time, and here are counted afresh."""
    flows = "SELECT cast(time / 3600 AS int) * 3600.0, sites, coalesce(body_type, 'unknown'), count(*) FROM truck_trips"
    assert sorted(run.rows("SELECT * FROM truck_flows")) == sorted(run.rows(f"{flows} GROUP BY 1, 2, 3"))
    by_step = "SELECT cast(time / 300 AS int) * 300.0, up_site, down_site, count(*) FROM truck_matches GROUP BY 1, 2, 3"
    assert sorted(run.rows("SELECT time, up_site, down_site, trucks FROM truck_travel_times")) == sorted(
        run.rows(by_step)
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("whole"), site=SITES, patience_s=600).feed(passages_of(road())).work(finish=True)


def test_trucks_are_followed_along_the_road(whole):
    assert share_matched(whole, "a", "b") > 0.85 and share_matched(whole, "b", "c") > 0.85
    flows = dict(whole.rows("SELECT sites, sum(trucks) FROM truck_flows GROUP BY 1"))
    assert flows["a b c"] > 0.75 * len({one.vehicle for one in road()["a"]} & {one.vehicle for one in road()["c"]})
    assert sum(count * sites.count(" ") for sites, count in flows.items()) == len(stored_matches(whole, road()))
    assert {"van", "box"} <= {body for (body,) in whole.rows("SELECT body_type FROM truck_flows")}
    times = [each for (each,) in whole.rows("SELECT travel_time_s FROM truck_travel_times WHERE up_site = 'a'")]
    assert (min(times), max(times)) == pytest.approx((120, 175), rel=0.1)
    assert any(each.topic.endswith("truck-travel-times") for each in whole.outgoing)
    assert_summaries_agree_with_matches(whole)


def test_plates_report_the_matchers_own_accuracy(whole):
    right = [each for *_, each in stored_matches(whole, road())]
    common = sum(len({one.vehicle for one in road()[a]} & {one.vehicle for one in road()[b]}) for a, b in ("ab", "bc"))
    assert whole.rows("SELECT sum(common), sum(checked), sum(correct) FROM truck_accuracy") == [
        (common, len(right), sum(right))
    ]


def test_other_batches_and_a_restart_give_the_same_results(whole, tmp_path):
    run = Run(tmp_path, site=SITES, patience_s=600).feed(passages_of(road(), end=START + 1980), every_s=180)
    run.store.close()
    run.start()
    run.feed(passages_of(road(), start=START + 1980), every_s=20).work(finish=True)
    query = "SELECT time, up_time, up_site, probability, sites FROM truck_matches ORDER BY time"
    assert run.rows(query) == whole.rows(query)
    assert results(run)["truck_flows"] == results(whole)["truck_flows"]
    said = [[each.payload for each in one.outgoing if each.topic.endswith("times")] for one in (run, whole)]
    assert len(set(said[0])) == len(said[0]) == len(said[1])


def stored_unanalysed(folder):
    """The configuration and database of a region that has stored the whole road at once, and the time."""
    config, now = region_config(folder, site=SITES, patience_s=600), START + 4000
    store = Store(config.settings.database)
    messages = [
        batch(site, passages[first : first + 100], first + 1)
        for site, passages in passages_of(road()).items()
        for first in range(0, len(passages), 100)
    ]
    Receiver(config.settings, store, now).receive(messages, now, 0)
    return config, store, now


def test_a_calculating_process_gives_the_same_matches_though_a_restart_drops_what_it_had_under_way(whole, tmp_path):
    config, store, now = stored_unanalysed(tmp_path)
    with closing(CalculatingProcess(lambda: None)) as calculator:
        for goal in (lambda pending: 0 < pending < 20, lambda pending: pending == 0):
            loop = AnalysisLoop(config, store, analyses={"matching": Matching}, calculator=calculator)
            loop.resume(now)

            def reached(loop=loop, goal=goal):
                loop.turn(now)
                return goal(loop.analyses.pending().get("matching", 0))

            wait_for(reached, "the steps")
    query = (
        f"SELECT time, up_time, up_site, probability, sites FROM truck_matches WHERE time < {START + 3000} ORDER BY 1"
    )
    assert store.db.execute(query).fetchall() == whole.rows(query) != []


def test_steps_that_fail_are_counted_and_passed_over(tmp_path, monkeypatch):
    def solve(task, least_probability, solve=solving.solve):
        if task.step == START // 300 + 4:
            raise ArithmeticError
        return solve(task, least_probability)

    monkeypatch.setattr(solving, "solve", solve)
    config, store, now = stored_unanalysed(tmp_path)
    loop = AnalysisLoop(config, store, analyses={"matching": Matching})
    loop.resume(now)
    loop.turn(now)
    while loop.analyses.can_go_on():
        loop.turn(now)
    matched = {int(time - START) // 300 for (time,) in store.db.execute("SELECT time FROM truck_matches")}
    assert (set(range(10)) - matched, loop.status()["analysis_failures"]) == ({4}, {"matching": 1})


def test_a_silent_site_is_bridged_and_its_backlog_matched_when_it_comes(tmp_path):
    passages = passages_of(road())
    backlog = {"b": passages.pop("b")}
    run = Run(tmp_path, site=SITES).feed(passages)
    assert share_matched(run, "a", "c") > 0.7
    run.feed(backlog, 600, late=True).store.close()
    run.start()
    for _ in range(3):
        run.now += 60
        run.work()
    assert share_matched(run, "a", "b") > 0.7 and share_matched(run, "b", "c") > 0.7
    assert len(run.rows("SELECT 1 FROM truck_matches WHERE up_site = 'a' AND down_site = 'c'")) < 3
    assert run.rows("SELECT sites FROM truck_flows GROUP BY 1 ORDER BY sum(trucks) DESC")[0] == ("a b c",)
    assert run.rows("SELECT count(*) - count(DISTINCT up_id) FROM truck_matches") == [(0,)]
    assert_summaries_agree_with_matches(run)


def test_a_link_that_waits_for_its_turn_to_be_learned_loses_no_trucks(tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "FITS_A_STEP", 1)
    run = Run(tmp_path, site=SITES, patience_s=600).feed(passages_of(road())).work(finish=True)
    assert share_matched(run, "a", "b") > 0.85 and share_matched(run, "b", "c") > 0.85
    assert run.rows("SELECT min(time) FROM truck_matches WHERE down_site = 'c'")[0][0] < START + 300
    assert_summaries_agree_with_matches(run)


def test_a_drifted_scale_is_named_once(tmp_path):
    run = Run(tmp_path, site=SITES, patience_s=600).feed(with_drift(road(), "b", 1.06)).work(finish=True)
    assert run.rows("SELECT site, offset_pct FROM scale_offsets WHERE drifting") == [("b", pytest.approx(6, abs=1))]
    alerts = [json.loads(each.payload) for each in run.outgoing if each.topic.endswith("drifting-scales")]
    assert [list(each["offset_pct"]) for each in alerts] == [["b"]]


def test_two_regions_past_a_fork_never_keep_the_same_truck(tmp_path):
    """Both branches are shown the very same trucks, so every match is contested."""
    sites = [
        {"name": "a", "road": "main", "position_km": 0, "region": "west"},
        {"name": "b", "road": "main", "position_km": 3, "region": "west"},
        {"name": "c", "road": "spur", "position_km": 2, "region": "east"},
    ]
    roads = {
        "site": sites,
        "junction": [{"from_road": "main", "from_km": 1, "to_road": "spur", "to_km": 0}],
        "patience_s": 600,
    }
    west = Run(tmp_path, True, region="west", neighbour=[{"region": "east", "share_sites": ["a"]}], **roads)
    east = Run(tmp_path, True, region="east", neighbour=[{"region": "west"}], **roads)
    for start in range(int(START), int(START) + 1800, 60):
        part = passages_of(road(), start, start + 60)
        west.feed({"a": part["a"], "b": part["b"]})
        east.feed({"c": part["b"]})
        for sender, receiver in ((west, east), (east, west)) * 2:
            messages, sender.outgoing = [Message(m.topic, m.payload) for m in sender.outgoing if m.neighbour], []
            receiver.work(messages)
    east.work([Message(topics.peer("east", "west", "matching"), b"\xc1 no claims")])
    kept = [each for run in (west, east) for each in run.rows("SELECT up_time FROM truck_matches")]
    assert len(set(kept)) == len(kept) > 30
    assert len(west.rows("SELECT 1 FROM truck_claims")) > 30 < len(east.rows("SELECT 1 FROM truck_claims"))


def test_upstream_sites_are_those_with_no_working_site_on_the_shortest_way(tmp_path):
    sites = [*SITES, {"name": "s", "road": "side", "position_km": 1}, {"name": "c", "road": "back", "position_km": 1}]
    junctions = [{"from_road": "side", "from_km": 2, "to_road": "main", "to_km": 4}]
    network = SiteNetwork(region_config(tmp_path, site=sites, junction=junctions).settings, 100)
    assert network.upstream("c/main", lambda *_: True) == {"b": 3, "s": 3}
    assert network.upstream("c/main", lambda name, _: name != "b") == {"a": 6, "s": 3}
    assert network.upstream("a", lambda *_: True) == network.upstream("c/back", lambda *_: True) == {}
