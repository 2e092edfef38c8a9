import math

import numpy as np
import pytest

from support.together import Corridor, as_columns, joint_sightings
from wayside_aggregator.analyses.convoys.batch import Allowance, Learned
from wayside_aggregator.analyses.convoys.declare import Pair, describe, ranked_convoys
from wayside_aggregator.analyses.convoys.detector import MAX_TESTS, Detector
from wayside_aggregator.analyses.convoys.evidence import Declared
from wayside_aggregator.analyses.convoys.reads import Place, Read, SensorMap
from wayside_aggregator.analyses.convoys.strangers import FREE, HELD, STEADY, Strangers
from wayside_aggregator.analyses.convoys.traffic import Traffic


def detector(thresholds=(0, 0, 0)):
    return Detector(SensorMap({}), Traffic(), Strangers(), thresholds, learning=True)


def best_score(reads, kind=HELD):
    running = detector()
    return max((each.log_ratio for read in sorted(reads) for each in running.add(read) if each.kind == kind), default=0)


def drive(vehicle, start, sensors="abcdefgh"):
    return [Read(start + 40 * n, sensor, vehicle) for n, sensor in enumerate(sensors) if sensor != "-"]


def test_a_missed_read_costs_nothing_and_parting_ends_the_evidence():
    whole = best_score(drive("x", 0) + drive("y", 2))
    for leader, follower in (("abcdefgh", "abc-efgh"), ("abc-efgh", "abcdefgh")):
        assert best_score(drive("x", 0, leader) + drive("y", 2, follower)) == pytest.approx(whole)
    assert best_score(drive("x", 0) + drive("y", 2, "abcstuvw")) == best_score(
        drive("x", 0, "abc") + drive("y", 2, "abc")
    )


def test_tests_start_within_100_s_and_end_at_walds_bound_or_in_silence():
    def sizes(reads):
        running = detector()
        return [running.size()[1] for read in sorted(reads) if running.add(read) is not None]

    assert max(sizes(drive("x", 0) + drive("y", 101))) == 0
    parted = sizes(drive("x", 0) + drive("y", 2, "astuvwyz"))
    assert (parted[1], parted[-1]) == (1, 0)
    assert sizes([Read(0, "a", "x"), Read(2, "a", "y"), Read(1300, "a", "z")]) == [0, 1, 0]


def test_a_shared_halt_is_evidence_and_a_closed_road_is_not():
    def declared(held_up):
        reads = [Read(5.0 * n, "a", str(n)) for n in range(200)]
        reads += [Read(5.0 * n + 40 + n % 3 + 300 * held_up(n), "b", str(n)) for n in range(200)]
        normal = [[Read(0, "a", ""), Read(38 + n % 5, "b", "")] for n in range(50)]
        running = Detector(SensorMap({}), Traffic(normal), Strangers(), (6, math.inf, math.inf))
        return {each[:2] for read in sorted(reads) for each in running.add(read)}

    assert declared(lambda n: n in (50, 51)) == {("50", "51")}
    assert declared(lambda n: n >= 50) == set()


def test_tests_grow_with_the_traffic_and_not_with_its_square():
    running = detector((math.inf,) * 3)
    for read in sorted(read for n in range(1000) for read in drive(str(n), n / 20, "abc")):
        running.add(read)
    vehicles, tests = running.size()
    assert tests <= vehicles * MAX_TESTS / 2
    running.end_trips(5000)
    assert running.size() == (0, 0)


def test_convoys_are_found_among_traffic_within_the_false_alarm_share():
    corridor = Corridor()
    learned = Learned(corridor.background(1200, 7200), corridor.layout)
    convoys = [read for n in range(20) for read in corridor.pair(2, 86_400 + 300.0 * n, f"c{n}")]
    reads = as_columns([*corridor.background(1200, 7200, start=86_400), *convoys])
    found = learned.find(reads, Allowance(0.01)).pairs
    true = sum(pair.vehicle_a[0] == "c" and pair.vehicle_a[:-1] == pair.vehicle_b[:-1] for pair in found)
    assert true >= 14
    assert len(found) - true <= 0.01 * len(joint_sightings(reads))
    assert learned.strangers.pairs == pytest.approx(len(joint_sightings(reads)), rel=0.1)


def test_each_hour_has_the_traffic_of_its_time_of_day():
    starts = np.arange(6000) / 2
    rush = [Read(8 * 3600 + t + 200 * n, s, f"r{t}") for t in starts.tolist() for n, s in enumerate("ab")]
    night = [Read(23 * 3600 + t + 40 * n, s, f"n{t}") for t in starts.tolist() for n, s in enumerate("ab")]
    learned = Learned(as_columns([]), SensorMap({}))
    learned._history = as_columns(rush + night)
    means = [learned._traffic_at(hour).link("a", "b").ways[0][1].mean_s for hour in (8, 0)]
    assert means == pytest.approx([200, 40])


def test_a_chain_is_one_convoy_another_trip_is_another_and_the_strongest_comes_first():
    rows = (("ab", 0, 3), ("cd", 1, 0.5), ("xy", 2, 0.1), ("bc", 3, 2), ("ab", 9000, 1))
    pairs = [Pair(*names, time, 9, 0, "", expected_false) for names, time, expected_false in rows]
    assert [[pair.detected_at for pair in convoy] for convoy in ranked_convoys(pairs)] == [[2], [1, 3, 0], [9000]]


def test_a_gap_that_returns_to_its_mean_is_steadier_than_one_that_drifts_by_the_same_steps():
    def steadiness(gaps):
        reads = drive("x", 0) + [
            read._replace(time=read.time + gap) for read, gap in zip(drive("y", 0), gaps, strict=True)
        ]
        return best_score(reads, STEADY) - best_score(reads, HELD)

    assert steadiness([3, 5, 3, 5, 3, 5, 3, 5]) > 0 > steadiness([3, 5, 7, 9, 11, 13, 15, 17])


def one_road(random, vehicles, start, prefix, shadows=0):
    """Everyone drives the same six sensors in a few minutes, each at a pace that wanders. Some have a follower."""
    reads = []
    for number in range(vehicles):
        times = start + random.uniform(0, 10 * vehicles) + np.cumsum(random.normal(30, 2.5, 6))
        reads += [Read(time, "abcdef"[n], f"{prefix}{number}") for n, time in enumerate(times)]
        if number < shadows:
            behind = times + random.uniform(2, 6) + random.normal(0, 0.7, 6)
            reads += [Read(time, "abcdef"[n], f"{prefix}{number}+") for n, time in enumerate(behind)]
    return as_columns(reads)


@pytest.mark.parametrize(("with_history", "least_found"), [(True, 22), (False, 10)])
def test_followers_on_short_trips_are_found_and_the_bound_holds(with_history, least_found):
    random = np.random.default_rng(0)
    reads = one_road(random, 800, 86_400, "v", shadows=30)
    history = one_road(random, 500, 0, "h") if with_history else reads
    pairs = Learned(history, SensorMap({})).find(reads, Allowance(0.005)).pairs
    false = [pair for pair in pairs if pair.vehicle_a.strip("+") != pair.vehicle_b.strip("+")]
    assert len(pairs) - len(false) >= least_found
    assert len(false) <= 0.005 * len(joint_sightings(reads))


def test_the_daily_budget_holds_among_strangers_and_expected_false_is_their_number():
    random = np.random.default_rng(1)
    learned, reads = Learned(one_road(random, 800, 0, "h"), SensorMap({})), one_road(random, 800, 86_400, "v")
    assert len(learned.find(reads, Allowance(per_day=24)).pairs) <= 24 * 8000 / 86_400
    pairs = learned.find(reads, Allowance(0.02)).pairs
    assert len(pairs) <= 0.02 * len(joint_sightings(reads))
    # An expectation, not a bound: the count is Poisson, and lower where one pair scores in two kinds.
    assert 30 <= sum(pair.expected_false <= 60 for pair in pairs) <= 60 + 2 * math.sqrt(60)


def test_evidence_gives_only_gaps_that_happened():
    reads = [Read(0, "a", "x"), Read(8, "b", "y"), Read(103, "b", "x"), Read(140, "c", "x"), Read(143, "c", "y")]
    passed = {(read.sensor, read.vehicle): read.time for read in reads}
    running = Detector(SensorMap({"a": Place((0,)), "b": Place((100,))}), Traffic(), Strangers(), (-99,) * 3)
    for read in reads:
        running.add(read)
    (test,) = running._tracks["x"].tests.values()
    written = [describe(Declared("x", "y", 143, 0, kind, 5, tuple(test.evidence))) for kind in (HELD, FREE)]
    same_sensor = " ".join(f"{sensor}:{passed[sensor, 'y'] - passed[sensor, 'x']}" for sensor in "bc")
    assert written == [same_sensor, f"a>b:8 {same_sensor}"]


def test_pairs_still_on_their_way_do_not_make_going_on_look_rare():
    running = detector()
    first_minute = (
        read for n in range(0, 60, 20) for place in (0, 1) for read in drive(f"{n}-{place}", n + 2 * place, "a")
    )
    for read in sorted(first_minute):
        running.add(read)
    assert running.strangers.going_on(1) == 0.5
    running.end_trips(5000)
    assert running.strangers.going_on(1) < 0.25
