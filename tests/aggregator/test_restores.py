"""A region's database, or its neighbour's, is put back as it was."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.mishaps import DAY_S, Walk
from support.offline import START, batch, region_config
from support.rig import count, query, wayside
from wayside import Passage
from wayside.formats.wire import pack_record
from wayside.mqtt.link import Message
from wayside_aggregator.region import Region
from wayside_aggregator.storage import backup
from wayside_aggregator.storage.store import Store
from wayside_sim.demo.deployment import write_toml

RELEASED = Path(__file__).parents[1] / "compatibility/1/region.db.gz"


def deliver(walk, vehicles):
    walk.make(count=vehicles)
    while walk.mail:
        walk.carry(faithfully=True)


def restore(party, copy):
    party.store.close()
    backup.restore(copy, party.database, replace=True)
    party.store, party.region = Store(party.database), None


@pytest.mark.parametrize("agent_restarts", [False, True])
@pytest.mark.parametrize("restored", ["east", "west"])
def test_what_came_after_the_backup_comes_again_here_and_at_the_neighbour(tmp_path, restored, agent_restarts):
    walk = Walk(tmp_path, seed=0)
    deliver(walk, 10)
    backup.back_up((party := getattr(walk, restored)).database, tmp_path / "copy.db")
    deliver(walk, 900)
    if agent_restarts:
        walk.restart_agent()
        deliver(walk, 5)
    restore(party, tmp_path / "copy.db")
    deliver(walk, 900)
    assert walk.east.account() == walk.west.account() == (set(walk.vehicles.values()), set())


def test_what_the_agent_has_kept_too_briefly_is_named(tmp_path):
    walk = Walk(tmp_path, seed=0)
    deliver(walk, 10)
    backup.back_up(walk.east.database, tmp_path / "copy.db")
    deliver(walk, 10)
    walk.restart_agent()
    walk.now += 3 * DAY_S
    walk.cards[0].work()
    restore(walk.east, tmp_path / "copy.db")
    deliver(walk, 10)
    assert walk.east.account() == ({*range(1, 11), *range(21, 31)}, set(range(11, 21)))
    assert walk.west.account() == (set(range(1, 31)), set())


@pytest.mark.parametrize("spool", ["0123456789ab", "ffffffffffff"])
def test_an_agent_of_the_first_release_keeps_nothing_so_its_gap_is_named(tmp_path, spool):
    """It takes a new id when it starts with an empty spool, and numbers on."""
    config = region_config(tmp_path)
    region = Region(config, Store(config.settings.database), START, analyses={})
    ten = [Passage(START, 1)] * 10
    region.work([batch("north", ten), batch("north", ten, first=21, oldest=21, spool=spool)], START)
    region.work([batch("north", ten, first=31, oldest=31, spool="aaaaaaaaaaaa")], START)
    assert query(config.settings.database, "SELECT first, records, cause FROM losses") == [
        (11, 10, "not in this database")
    ]


def test_the_outbox_of_the_first_release_is_delivered(tmp_path):
    config = region_config(tmp_path, neighbour=[{"region": "west", "share_sites": ["north"]}])
    config.settings.database.write_bytes(gzip.decompress(RELEASED.read_bytes()))
    with closing(sqlite3.connect(config.settings.database)) as db, db:
        db.execute("INSERT INTO outboxes VALUES ('west', 'north', 'abcdefabcdef', 3, 0)")
        waiting = [(n, pack_record(Passage(START, 1, gross_kg=n, pseudonym="ab" * 8))) for n in (1, 2)]
        db.executemany("INSERT INTO outbox VALUES ('abcdefabcdef', ?, ?)", waiting)
    east = Region(config, Store(config.settings.database), START, analyses={})
    theirs = region_config(tmp_path, region="west", neighbour=[{"region": "east"}])
    west = Region(theirs, Store(theirs.settings.database), START, analyses={})
    sent = east.work([batch("north", [Passage(START, 1, gross_kg=3)])], START)
    replies = west.work([Message(*each[:2]) for each in sent if each.neighbour], START)
    east.work([Message(*each[:2]) for each in replies], START)
    assert query(theirs.settings.database, "SELECT gross_kg FROM boundary_passages") == [(1,), (2,), (3,)]
    assert east.status()["sharing_backlog"] == {"west/north": 0}
    assert count(config.settings.database, "outbox", "pseudonym_time NOT NULL") == 2


@pytest.mark.slow
def test_the_commands_refuse_to_destroy_anything_and_an_old_database_can_be_compacted(tmp_path):
    region = write_toml(tmp_path / "east.toml", {"region": "east", "broker": "mqtt://unused", "database": "east.db"})
    (database := tmp_path / "east.db").write_bytes(gzip.decompress(RELEASED.read_bytes()))
    passages, pseudonyms = count(database), count(database, where="pseudonym NOT NULL")
    assert f"{passages:,} passages" in wayside("backup", region, tmp_path / "bare.db", "--without-pseudonyms").stdout
    assert (count(tmp_path / "bare.db", where="pseudonym NOT NULL"), pseudonyms > 0) == (0, True)
    assert (tmp_path / "bare.db").stat().st_mode & 0o077 == 0
    for arguments, cause in (
        (["backup", database, database], "is not written over"),
        (["backup", region, database], "is the database itself"),
        (["backup", database, region], "cannot open the database"),
        (["aggregator", "restore", region, tmp_path / "bare.db"], "give --replace"),
    ):
        assert cause in wayside(*arguments, check=False).stderr
    wayside("aggregator", "compact", region)
    assert (query(database, "PRAGMA auto_vacuum"), count(database, where="pseudonym NOT NULL")) == ([(2,)], pseudonyms)
    assert query(tmp_path / "bare.db", "PRAGMA auto_vacuum") == [(2,)]
    assert sorted(each.name for each in tmp_path.iterdir()) == ["bare.db", "east.db", "east.db.lock", "east.toml"]
