"""The same traffic gives the same map, queues and summaries, as a file command, an import, a feed and agents' records."""

import pytest

from support import ways_in
from support.field import SHARED, needs_field_data
from support.offline import START
from support.rig import count, query, wayside


def assert_one_answer(traffic, folder):
    speeds, queues = ways_in.by_file_command(traffic, folder)
    databases = [way(traffic, folder) for way in (ways_in.by_import, ways_in.by_feed, ways_in.by_agents)]
    assert len(queues) > 50
    for database in databases:
        its_speeds, its_queues = ways_in.road_in(database)
        assert its_speeds.keys() == speeds.keys(), database.name
        assert max(abs(its_speeds[cell] - kmh) for cell, kmh in speeds.items()) <= 0.5, database.name
        assert its_queues == queues, database.name
        assert ways_in.summaries_in(database) == ways_in.summaries_in(databases[0]) != [], database.name
    return databases


def test_a_standstill_is_a_queue_and_a_locked_loop_is_not_whichever_way_they_come(tmp_path):
    for database in assert_one_answer(ways_in.standstill(), tmp_path):
        crawl = "SELECT avg(speed_kmh) FROM density WHERE site = 'b' AND time BETWEEN ? AND ?"
        assert query(database, crawl, START + 30 * 50, START + 30 * 120)[0][0] == pytest.approx(14.5, abs=3)
        assert query(database, "SELECT site, lane, name FROM faults") == [("d", 2, "locked_on")]
        assert count(database, "queues", f"time > {START + 30 * 140}") == 0
        # Once the loop is free, its lane is counted again.
        assert query(database, f"SELECT min(coverage) FROM summary_5min WHERE time >= {START + 30 * 170}") == [(1,)]


@needs_field_data
def test_the_reported_standstill(tmp_path):
    traffic = ways_in.from_files(SHARED / "faults/standstill.csv", SHARED / "faults/standstill-stations.csv")
    imported, *_ = assert_one_answer(traffic, tmp_path)
    assert count(imported, "queues") >= 100
    assert len(wayside("report", "bottlenecks", imported).stdout.splitlines()) == 2


@needs_field_data
@pytest.mark.slow
def test_a_morning_of_real_radars_whose_congestion_is_no_fault(tmp_path):
    imported, *_ = assert_one_answer(ways_in.radars(), tmp_path)
    shares = "SELECT avg(flags != ''), avg(flags LIKE '%speed_fault%') FROM intervals WHERE speed_kmh {} 70"
    (slow, slow_lost), (fast, _) = (query(imported, shares.format(sign))[0] for sign in ("<", ">="))
    assert slow <= fast
    assert slow_lost < 0.001
