"""The live convoy search in the regions of support/convoy_regions.py: restarts, backlogs and a border."""

import pytest

from support.convoy_regions import CONVOY, END, SITES, Network, traffic
from support.offline import START
from wayside import Flag
from wayside.mqtt.link import Message


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return Network(tmp_path_factory.mktemp("plain")).play(traffic())


def test_a_convoy_is_one_alert_that_grows_and_keeps_its_evidence(plain):
    assert [(alert["id"], alert["size"]) for alert in plain.alerts] == [(plain.alerts[0]["id"], n) for n in (2, 3)]
    assert plain.alerts[-1]["vehicles"] == CONVOY
    assert [(each["site"], each["gap_s"]) for each in plain.alerts[0]["evidence"]][:2] == [("a", 1.5), ("b", 1.5)]
    assert plain.rows("SELECT count(DISTINCT pair), count(DISTINCT site) FROM convoy_evidence") == [(3, 4)]
    assert 0 < plain.alerts[-1]["expected_false_per_day"] <= 100


def test_the_size_of_rounds_changes_nothing(plain, tmp_path):
    other = Network(tmp_path).play(traffic(), step=450)
    assert other.alerts == plain.alerts
    assert other.rows("SELECT * FROM convoy_evidence") == plain.rows("SELECT * FROM convoy_evidence")


@pytest.mark.parametrize("at", [2010, 2280])
def test_a_restart_neither_loses_nor_repeats_the_alert(plain, tmp_path, at):
    network = Network(tmp_path).play(traffic(), end=at)
    network.restart(START + at)
    network.play(traffic(), start=at)
    assert [(each["id"], each["size"]) for each in network.alerts] == [(e["id"], e["size"]) for e in plain.alerts]


def test_a_late_backlog_is_tested_even_across_a_restart(plain, tmp_path):
    passages = traffic()
    late = [each for each in passages["b"] if each.time >= START + 1500]
    network = Network(tmp_path).play(passages, end=1500).play(passages | {"b": []}, start=1500)
    before = len(network.alerts)
    network.send({"b": [each for each in late if each.time < START + END - 30]}, END)
    network.restart(START + END)
    network.play({site: [] for site in SITES}, start=END, end=END + 1500)
    assert before <= len(network.alerts) == 2
    assert network.rows("SELECT id, size FROM convoys") == [(plain.alerts[0]["id"], 3)]
    assert ("b",) in network.rows("SELECT site FROM convoy_evidence")


def test_crossing_the_border_gives_one_alert(tmp_path):
    network = Network(tmp_path, border=True).play(traffic())
    ((convoy, region),) = {(alert["id"], alert["region"]) for alert in network.alerts}
    for name in network.regions:
        assert network.rows("SELECT id, region, size FROM convoys", name) == [(convoy, region, 3)]
    assert (region, len(network.alerts)) == ("west", 2)


def test_regions_that_both_alerted_while_apart_settle_on_one(tmp_path):
    network = Network(tmp_path, border=True)
    network.lose_claims = True
    network.play(traffic(), end=2400)
    assert {alert["region"] for alert in network.alerts} == {"east", "west"}
    network.lose_claims = False
    network.send({}, 2410)
    network.regions["east"].work([Message("wayside/east/peers/west/convoys", b"\xff[")], START + 2410)
    network.play(traffic(), start=2400)
    kept = "SELECT id, region FROM convoys WHERE merged_into IS NULL"
    assert network.rows(kept, "west") == network.rows(kept, "east") != []


def test_flagged_reads_and_a_zero_allowance_raise_nothing(tmp_path):
    assert Network(tmp_path / "a").play(traffic(Flag.BAD_TIME), step=300).alerts == []
    assert Network(tmp_path / "b", convoys={"false_alerts_per_day": 0}).play(traffic(), step=300).alerts == []


def test_nothing_of_a_vehicle_outlives_its_pseudonym(tmp_path):
    network = Network(tmp_path).play(traffic(), step=300)
    assert CONVOY[0] in str(network.rows("SELECT * FROM convoys"))
    network.send({site: [] for site in SITES}, 31 * 86_400)
    dump = "\n".join(network.regions["east"].store.db.iterdump())
    assert not any(each in dump for each in (*CONVOY, network.alerts[0]["id"], traffic()["a"][9].pseudonym))
    assert network.regions["east"].status()["convoys"]["vehicles"] == 0
