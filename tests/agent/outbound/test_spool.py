import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.offline import START, full_disk, region_config, uplink_in
from support.rig import count, query, wayside
from wayside import Passage, WaysideError, decode_batch
from wayside.formats.ranges import Ranges
from wayside.formats.wire import encode_confirmation
from wayside.mqtt.link import Message
from wayside_agent.outbound.spool import Spool
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.deployment import write_toml

DAY = 86_400
RELEASED_SPOOL = Path(__file__).parents[2] / "compatibility/1/spool.db"


class Site:
    """An uplink whose messages wait in `sent`."""

    def __init__(self, folder, now=START, **settings):
        folder.mkdir(exist_ok=True)
        self.sent, self.now, self.steady = [], now, 0
        self.uplink = uplink_in(
            folder, lambda *message: self.sent.append(Message(*message)) is None, lambda: self.now, **settings
        )

    def add(self, numbers, **fields):
        self.uplink.add([Passage(START, 1, gross_kg=number, **fields) for number in numbers])
        self.uplink.commit()

    def batches(self):
        self.sent.clear()
        self.uplink.restart()
        self.uplink.send(0)
        return [decode_batch(each.payload) for each in self.sent]

    def deliver(self, region):
        self.batches()
        for _ in range(100):
            if not self.sent:
                return
            sent, self.sent = self.sent, []
            for reply in region.work(sent, self.now):
                self.uplink.confirm(reply.payload, 0)
            self.uplink.commit()
            self.uplink.send(0)
        raise AssertionError(f"delivery never ends: {self.uplink.status()}")


@pytest.fixture
def region(tmp_path):
    config = region_config(tmp_path)
    return Region(config, Store(config.settings.database), START, analyses={})


def stored(region, where="1"):
    return [number for (number,) in region.store.db.execute(f"SELECT gross_kg FROM passages WHERE {where} ORDER BY 1")]


def losses(region):
    return region.store.db.execute("SELECT first, records, cause FROM losses").fetchall()


def notices(region):
    return [name for (name,) in region.store.db.execute("SELECT name FROM notices")]


def test_records_stay_until_confirmed_and_numbers_are_never_reused(tmp_path):
    first = Site(tmp_path)
    first.add(range(5))
    first.uplink.confirm(encode_confirmation("ffffffffffff", Ranges([(1, 6)])), 0)
    first.uplink.confirm(b"junk", 0)
    assert first.uplink.backlog == 5
    (before,) = first.batches()
    first.uplink.confirm(encode_confirmation(before.spool, Ranges([(1, 4)])), 0)
    first.uplink.close()
    second = Site(tmp_path)
    second.add([5])
    old, new = second.batches()
    assert (old.spool, old.first, old.dropped, len(old.records)) == (before.spool, 4, 0, 2)
    assert (new.spool != old.spool, new.first, len(new.records)) == (True, 1, 1)


def test_confirmed_records_are_kept_for_two_days_from_their_confirmation(tmp_path, region):
    site = Site(tmp_path / "card")
    site.add(range(10))
    site.now += 5 * DAY
    site.deliver(region)
    for days, held in ((1.9, 10), (0.2, 0)):
        site.now += days * DAY
        site.uplink.commit()
        assert (count(tmp_path / "card/spool.db", "records"), site.uplink.backlog) == (held, 0)


def test_past_the_cap_confirmed_records_go_first_then_the_oldest_and_the_count_is_reported(tmp_path, region):
    site = Site(tmp_path / "card", spool_mb=0.2)
    site.add(range(1500), signature=bytes(50))
    site.deliver(region)
    for start in range(1500, 6500, 100):
        assert site.uplink.status()["dropped"] == 0 or start > 3000
        site.add(range(start, start + 100), signature=bytes(50))
    status = site.uplink.status()
    assert 1000 < status["backlog"] == 5000 - status["dropped"]
    site.deliver(region)
    assert losses(region) == [(1501, status["dropped"], "dropped")]
    assert stored(region) == [*range(1500), *range(1500 + status["dropped"], 6500)]
    site.uplink.close()
    assert (tmp_path / "card/spool.db").stat().st_size < 230_000


@pytest.mark.parametrize("offline_first", [True, False])
def test_a_restored_card_with_records_in_its_spool_loses_and_repeats_nothing(tmp_path, region, offline_first):
    site = Site(tmp_path / "card")
    site.add(range(300))
    shutil.copytree(tmp_path / "card", tmp_path / "image")
    site.add(range(300, 1300))
    site.deliver(region)
    restored = Site(tmp_path / "image")
    if not offline_first:
        restored.deliver(region)
    restored.add(range(1300, 3800))
    restored.deliver(region)
    assert (stored(region), losses(region), notices(region)) == (list(range(3800)), [], ["spool-rolled-back"])


def test_what_a_lost_card_never_delivered_is_named_once_its_successor_has_nothing_more(tmp_path, region):
    site = Site(tmp_path / "card")
    site.add(range(3000))
    site.batches()
    region.work(site.sent[2:3], START)
    arrived = decode_batch(site.sent[2].payload)
    successor = Site(tmp_path / "new card")
    successor.add([5000])
    successor.deliver(region)
    assert losses(region) == [(1, arrived.first - 1, "abandoned")]
    site.deliver(region)  # it turns up in a drawer
    assert (stored(region), losses(region)) == ([*range(3000), 5000], [])


@pytest.mark.parametrize("place", [0, 1, 4, 12])
def test_one_flipped_bit_loses_one_record_and_is_reported(tmp_path, region, place):
    site = Site(tmp_path / "card")
    site.add(range(1, 501))
    with closing(sqlite3.connect(tmp_path / "card/spool.db")) as db, db:
        packed = bytearray(db.execute("SELECT packed FROM records WHERE number = 77").fetchone()[0])
        packed[place] ^= 0x10
        db.execute("UPDATE records SET packed = ? WHERE number = 77", (packed,))
    site.deliver(region)
    assert stored(region) == [number for number in range(1, 501) if number != 77]
    assert (losses(region), notices(region), site.uplink.backlog) == ([(77, 1, "damaged")], ["record-damaged"], 0)


def test_a_record_of_the_first_release_that_lost_its_shape_spoils_no_other(tmp_path, region):
    (tmp_path / "card").mkdir()
    with closing(sqlite3.connect(shutil.copy(RELEASED_SPOOL, tmp_path / "card"))) as db, db:
        ((number, held),) = db.execute("SELECT min(number), count(*) FROM records")
        db.execute("UPDATE records SET packed = substr(packed, 1, 9) WHERE number = ?", (number,))
    (site := Site(tmp_path / "card")).deliver(region)
    assert (losses(region)[-1], site.uplink.backlog) == ((number, 1, "damaged"), 0)
    assert sum(region.store.next_ids().values()) - len(region.store.next_ids()) == held - 1 + len(["record-damaged"])


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE spool SET id = 'ce2c168d69e#'",
        "UPDATE spool SET id = CAST(x'ff00' AS TEXT)",
        "UPDATE spool SET next = 3",
        "UPDATE spool SET next = 1e300",
        "UPDATE spool SET next = 'x'",
        "UPDATE spool SET confirmed = 5",
        "UPDATE spool SET confirmed = -128, dropped = x'01'",
        "DELETE FROM spool",
    ],
)
def test_damage_to_the_first_releases_counters_loses_no_record(tmp_path, region, damage):
    (tmp_path / "card").mkdir()
    with closing(sqlite3.connect(shutil.copy(RELEASED_SPOOL, tmp_path / "card"))) as db, db:
        ((held,),) = db.execute("SELECT count(*) FROM records")
        db.execute(damage)
    (site := Site(tmp_path / "card")).deliver(region)
    assert (site.uplink.backlog, site.uplink.disk_problem) == (0, None)
    assert "damaged" not in str(losses(region)) and "not spooled" not in str(losses(region))
    assert sum(next_id - 1 for next_id in region.store.next_ids().values()) == held


def test_a_spool_that_is_no_database_is_moved_aside_and_reported(tmp_path, region):
    (tmp_path / "spool.db").write_bytes(b"not a database" * 500)
    site = Site(tmp_path)
    site.add([1])
    site.deliver(region)
    assert (stored(region), notices(region)) == ([1], ["spool-corrupt"])
    assert [each.read_bytes() for each in tmp_path.glob("*.corrupt-*")] == [b"not a database" * 500]


def test_a_damaged_page_loses_only_its_own_records_and_names_them(tmp_path, region):
    site = Site(tmp_path / "card")
    site.add(range(1, 3001), signature=bytes(50))
    site.uplink.close()
    with (tmp_path / "card/spool.db").open("r+b") as file:
        file.seek(30 * 4096)
        file.write(b"\xff" * 4096)
    site = Site(tmp_path / "card")
    for _ in range(2):
        site.deliver(region)
    ((first, lost, _),) = losses(region)
    assert lost < 60
    assert stored(region) == [number for number in range(1, 3001) if not first <= number < first + lost]
    assert notices(region) == ["spool-corrupt"]


@pytest.mark.parametrize("pointer", [b"\x0f\x00", b"\x0f\xff"])
def test_new_records_are_not_entrusted_to_a_page_that_would_lose_them(tmp_path, region, pointer):
    (site := Site(tmp_path / "card")).add(range(1, 7))
    site.uplink.close()
    with (tmp_path / "card/spool.db").open("r+b") as file:
        # Where the records' one page says that its fourth row is.
        file.seek(4096 + 8 + 3 * 2)
        file.write(pointer)
    (site := Site(tmp_path / "card")).add([999])
    site.deliver(region)
    assert (stored(region)[-1], "spool-corrupt" in notices(region)) == (999, True)


def test_records_keep_their_site_when_it_is_renamed(tmp_path, region):
    (old := Site(tmp_path / "card")).add(range(5))
    old.uplink.close()
    renamed = Site(tmp_path / "card", site="south")
    renamed.add([5])
    assert renamed.uplink.status()["other_owners"] == {"east/north": 5}
    renamed.deliver(region)
    assert (stored(region, "site = 'north'"), stored(region, "site = 'south'")) == ([0, 1, 2, 3, 4], [5])
    assert renamed.uplink.backlog == 0


def test_records_whose_old_name_the_broker_refuses_hold_up_no_others_and_can_be_adopted(tmp_path, region):
    (old := Site(tmp_path / "card")).add(range(3000))
    old.uplink.close()
    renamed = Site(tmp_path / "card", site="south")
    renamed.add([3000])
    renamed.batches()
    (reply,) = region.work([each for each in renamed.sent if "/south/" in each.topic], START)
    renamed.uplink.confirm(reply.payload, 0)
    renamed.uplink.close()
    values = {"site": "south", "region": "east", "broker": "mqtt://unused", "state_dir": "card"}
    config = write_toml(tmp_path / "south.toml", values | {"device": [{"port": "p", "protocol": "wim-pairs"}]})
    assert "3,000 records wait" in wayside("agent", "status", config, check=False).stderr
    assert "3,000 records now belong to site south" in wayside("agent", "adopt", config).stdout
    Site(tmp_path / "card", site="south").deliver(region)
    assert stored(region, "site = 'south'") == stored(region) == list(range(3001))


@pytest.mark.parametrize("spool", ["closed", "killed", "of the first release", "absent"])
def test_an_agent_that_starts_on_a_full_disk_sends_its_backlog_and_its_new_records(tmp_path, region, spool):
    (card := tmp_path / "card").mkdir()
    waiting = 0
    if spool == "of the first release":
        waiting = count(shutil.copy(RELEASED_SPOOL, card), "records")
    elif spool != "absent":
        (site := Site(tmp_path / "before")).add(range(waiting := 20))
        if spool == "closed":
            site.uplink.close()
        for name in {"spool.db", "spool.db-wal"} & set(os.listdir(tmp_path / "before")):  # noqa: PTH208
            shutil.copy(tmp_path / "before" / name, card)
    with full_disk():
        site = Site(card)
        site.add([100])
        status, batches = site.uplink.status(), site.batches()
    assert status["disk_problem"] and status["backlog"] == sum(len(each.records) for each in batches) == waiting + 2
    site.now += 10
    site.deliver(region)
    assert (site.uplink.status()["disk_problem"], site.uplink.backlog, stored(region).count(100)) == (None, 0, 1)
    assert "disk-problem" in notices(region)


def test_records_that_overflow_memory_are_named_by_number(tmp_path, region, monkeypatch):
    monkeypatch.setattr(Spool, "MAX_IN_MEMORY", 100)
    site = Site(tmp_path / "card")
    site.add(range(1, 11))
    with full_disk():
        site.add(range(11, 211))
    site.uplink.commit()
    site.deliver(region)
    assert (losses(region), stored(region)) == ([(11, 100, "not spooled")], [*range(1, 11), *range(111, 211)])
    assert notices(region) == ["disk-problem", "records-lost"]


def test_a_machine_that_is_put_back_with_its_memory_loses_no_new_record(tmp_path, region):
    site = Site(tmp_path / "card")
    site.add([1, 2])
    (sent,) = site.batches()
    site.uplink.confirm(encode_confirmation(sent.spool, Ranges([(1, 51)])), 0)
    (again,) = site.batches()
    assert again.spool != sent.spool
    assert [getattr(each, "gross_kg", None) or each.name for each in again.records] == [1, 2, "spool-rolled-back"]


def test_one_damaged_copy_of_a_series_costs_nothing(tmp_path, region):
    (site := Site(tmp_path / "card")).add(range(5))
    site.uplink.close()
    with closing(sqlite3.connect(tmp_path / "card/spool.db")) as db, db:
        db.execute("UPDATE series SET state = replace(state, 'north', 'nprth')")
    Site(tmp_path / "card").deliver(region)
    assert stored(region, "site = 'north'") == list(range(5))
    assert json.loads(query(tmp_path / "card/spool.db", "SELECT state FROM series")[0][0][4:])["owner"] == [
        "east",
        "north",
    ]


def test_a_checksum_that_damage_has_turned_into_text_costs_only_its_record(tmp_path, region):
    (site := Site(tmp_path / "card")).add(range(5))
    site.uplink.close()
    with closing(sqlite3.connect(tmp_path / "card/spool.db")) as db, db:
        db.execute("UPDATE records SET checksum = CAST(x'ff58fefe' AS TEXT) WHERE number = 3")
    Site(tmp_path / "card").deliver(region)
    assert (stored(region), losses(region)) == ([0, 1, 3, 4], [(3, 1, "damaged")])


def test_a_newer_spool_is_refused_and_left_alone(tmp_path):
    sqlite3.connect(tmp_path / "spool.db").execute("PRAGMA user_version = 3").connection.close()
    with pytest.raises(WaysideError, match="spool format version 3 is newer"):
        Site(tmp_path)
    assert [each.name for each in tmp_path.iterdir()] == ["spool.db"]


@pytest.mark.parametrize("flips", [40, pytest.param(600, marks=pytest.mark.slow)])
def test_a_bit_flipped_anywhere_in_the_file_is_harmless_or_reported(tmp_path, region, flips):
    (site := Site(tmp_path / "card")).add(range(1, 301))
    site.uplink.close()
    image, luck = (tmp_path / "card/spool.db").read_bytes(), random.Random(1)
    used = [place for place, byte in enumerate(image) if byte or place % 4096 < 100]
    for number in range(flips):
        place = luck.choice(used if number % 2 else [each for each in used if each < 4096 or each % 4096 < 100])
        damaged = bytearray(image)
        damaged[place] ^= 1 << luck.randrange(8)
        (card := tmp_path / f"card{number}").mkdir()
        (card / "spool.db").write_bytes(damaged)
        if 60 <= place < 64:  # its version, which is refused by name
            continue
        region.store.db.execute("BEGIN")
        site = Site(card)
        site.add([999])
        for _ in range(2):
            site.deliver(region)
        named = {n for first, records, _ in losses(region) for n in range(first, first + records)}
        arrived = stored(region)
        assert len(arrived) == len(set(arrived)) and set(arrived) <= {*range(1, 301), 999} - named, place
        assert {*arrived, *named} >= {*range(1, 301), 999} or "spool-corrupt" in notices(region), place
        assert 999 in arrived, place
        site.uplink.close()
        region.store.db.execute("ROLLBACK")
