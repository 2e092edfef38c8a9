import random
import sqlite3

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.offline import SPOOL, START, batch, region_config
from support.rig import count, query
from wayside import ClockQuality, DeviceReport, Flag, Passage, WaysideError
from wayside.formats.wire import decode_confirmation
from wayside.mqtt.link import Message
from wayside_aggregator.analyses.base import Analysis
from wayside_aggregator.region import Region
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store

DAY = 86_400


class Witness(Analysis):
    kinds, boundary, memory_s = (Passage,), True, 50.0

    def __init__(self, context):
        super().__init__(context)
        self.seen, self.seen_late, self.until = [], [], None

    def advance(self, items, until):
        assert all((self.until or 0) <= item.record.time < until for item in items)
        self.seen += [(item.record.time - START, item.site) for item in items]
        self.until = until

    def late(self, items):
        self.seen_late += [(item.record.time - START, item.site) for item in items]


class Faulty(Analysis):
    kinds, tables = (Passage,), {"half_done": TableSpec({"time": float})}

    def advance(self, items, until):
        self.context.store.put("half_done", [(until,)])
        self.context.publish("half-done", 1)
        raise ZeroDivisionError


def start(folder, now=START, analyses=None, **settings):
    config = region_config(folder, **settings)
    return Region(config, Store(config.settings.database), now, analyses=analyses or {"witness": Witness})


def witness(region):
    assert region.status()["analysis_failures"] == {}
    return region.analyses.running["witness"]


def passages(*seconds, **fields):
    return [Passage(START + at, 1, **fields) for at in seconds]


def test_each_record_is_stored_once_however_batches_repeat_overlap_and_cross(tmp_path):
    luck, records, region = random.Random(1), passages(*range(200)), start(tmp_path)
    for round_number in range(150):
        if round_number % 40 == 0:
            region = start(tmp_path)
        first = luck.randrange(-20, 200)
        replies = region.work([batch("north", records[max(first, 0) : first + 21], max(first, 0) + 1)], START + 200)
    assert query(tmp_path / "east.db", "SELECT time FROM passages ORDER BY time") == [(each.time,) for each in records]
    assert replies[0].topic == "wayside/east/sites/north/confirmed"
    assert decode_confirmation(replies[0].payload)[1].runs == [(1, 201)]


def test_a_new_spool_and_another_site_number_their_own_records(tmp_path):
    record = passages(0)
    start(tmp_path).work(
        [batch("north", record), batch("north", record, spool="ffffffffffff"), batch("south", record)], START
    )
    assert count(tmp_path / "east.db") == 3


def test_rows_are_readable_and_read_back_whole(tmp_path):
    record = Passage(
        START,
        2,
        1,
        Flag.NO_READ | Flag.CLOCK_RESET,
        ClockQuality.SYNCED,
        signature=bytes(50),
        axle_kg=(5, 6),
        spacing_m=(4.5,),
    )
    region = start(tmp_path)
    region.work([batch("north", [record])], START)
    assert query(tmp_path / "east.db", "SELECT flags, clock, axle_kg FROM passages") == [
        ("no_read clock_reset", "synced", "5 6")
    ]
    assert [item.record for item in region.store.read(Passage, site="north")] == [record]


def test_an_impossible_record_from_any_sender_is_stored_and_flagged(tmp_path):
    start(tmp_path).work(
        [batch("north", [*passages(0, axles=2**50), *passages(1, speed_kmh=-1), Passage(START, 2**40)])], START
    )
    assert query(tmp_path / "east.db", "SELECT flags FROM passages") == [
        ("implausible_axles",),
        ("implausible_speed",),
        ("device_error",),
    ]


def test_only_dropped_records_that_never_arrived_are_a_loss(tmp_path):
    region = start(tmp_path)
    region.work([batch("north", passages(1, 2, 3))], START)
    for _ in range(2):
        (reply,) = region.work([batch("north", passages(11), first=11, oldest=11, dropped=10)], START)
    assert query(tmp_path / "east.db", "SELECT first, records FROM losses") == [(4, 7)]
    assert decode_confirmation(reply.payload)[1].complete_to == 11


def test_an_unreadable_record_is_kept_and_does_not_block_the_spool(tmp_path):
    payload = msgpack.packb([1, bytes.fromhex(SPOOL), 1, 0, 0, [[77, "new"], [1, 1000, 1]]])
    (reply,) = start(tmp_path).work([Message("wayside/east/sites/north/data", payload)], START)
    assert decode_confirmation(reply.payload)[1].complete_to == 2
    assert query(tmp_path / "east.db", "SELECT number, packed FROM unreadable_records") == [
        (1, msgpack.packb([77, "new"]))
    ]


def test_any_payload_on_any_topic_is_survived(tmp_path):
    region = start(tmp_path, neighbour=[{"region": "west", "share_sites": ["north"]}])
    sound = batch("north", passages(1, 2, pseudonym="ab", axle_kg=(1, 2))).payload
    damaged = st.tuples(st.integers(0, len(sound)), st.binary(max_size=9)).map(
        lambda x: sound[: x[0]] + x[1] + sound[x[0] + len(x[1]) :]
    )
    endings = [
        "sites/north/data",
        "sites/north/status",
        "sites/a b/data",
        "peers/west/vehicles/x",
        "peers/west/confirmed/north",
        "peers/x/y",
    ]

    @given(st.sampled_from(endings), st.binary() | damaged | st.just(b"[" * 50_000))
    def survive(ending, payload):
        region.work([Message(f"wayside/east/{ending}", payload)], START)

    survive()
    region.work([batch("south", passages(5))], START)
    assert count(tmp_path / "east.db", where="site = 'south'") == 1
    assert count(tmp_path / "east.db", "rejected_messages") > 3


def test_nothing_is_confirmed_or_half_stored_when_the_disk_is_full(tmp_path):
    region, message = start(tmp_path), batch("north", passages(*range(400), signature=bytes(50)))
    region.store.db.execute("PRAGMA max_page_count = 1")
    with pytest.raises(sqlite3.OperationalError, match="full"):
        region.work([message], START)
    assert count(tmp_path / "east.db") == count(tmp_path / "east.db", "spools") == 0
    start(tmp_path).work([message], START)
    assert count(tmp_path / "east.db") == 400


def test_sites_are_merged_in_event_time(tmp_path):
    region = start(tmp_path, site=[{"name": "north"}, {"name": "south"}])
    region.work([batch("north", passages(10, 5, 50, 90))], START + 10)
    assert witness(region).seen == []
    region.work([batch("south", passages(7, 45))], START + 11)
    assert witness(region).seen == [(5, "north"), (7, "south"), (10, "north")]


def test_a_silent_site_stalls_nobody_and_its_backlog_comes_as_late(tmp_path):
    region = start(tmp_path)
    region.work([batch("south", passages(0))], START)
    for number, at in enumerate(range(0, 600, 10), 1):
        region.work([batch("north", passages(at), number)], START + at)
    assert witness(region).until == START + 570
    region.work([batch("south", passages(100, 200), 2)], START + 600)
    region.work([batch("north", passages(600), 61)], START + 600)
    assert (witness(region).seen_late, witness(region).until) == ([(100, "south"), (200, "south")], START + 580)


def test_a_site_whose_clock_is_far_ahead_is_stored_and_makes_nobody_late(tmp_path):
    region = start(tmp_path)
    region.work([batch("south", passages(1e9))], START)
    region.work([batch("north", passages(1, 30))], START + 100)
    assert (witness(region).seen, count(tmp_path / "east.db")) == ([(1, "north")], 3)


def test_a_restart_shows_the_recent_past_again_and_skips_nothing(tmp_path):
    start(tmp_path).work([batch("north", passages(0, 40, 70, 90, 100))], START + 100)
    region = start(tmp_path, START + 101)
    assert [at for at, _ in witness(region).seen] == [40, 70]
    region.work([batch("north", [DeviceReport(START + 130, "d")], 6)], START + 130)
    assert [at for at, _ in witness(region).seen] == [40, 70, 90, 100]


def test_a_faulty_analysis_harms_nothing_else(tmp_path):
    region = start(tmp_path, analyses={"faulty": Faulty, "witness": Witness})
    assert len(region.work([batch("north", passages(0, 30))], START + 30)) == 1
    assert (count(tmp_path / "east.db"), count(tmp_path / "east.db", "half_done")) == (2, 0)
    assert (region.analyses.running["witness"].seen, region.status()["analysis_failures"]) == (
        [(0, "north")],
        {"faulty": 1},
    )


def test_shared_passages_reach_the_neighbour_once_through_loss_and_restart(tmp_path):
    shares = {"neighbour": [{"region": "west", "share_sites": ["north"]}]}
    start(tmp_path, **shares).work([batch("north", passages(1, 2, 60)), batch("south", passages(3))], START + 60)
    east, west = start(tmp_path, **shares), start(tmp_path, region="west", neighbour=[{"region": "east"}])
    sent = [Message(*each[:2]) for each in east.work([], START + 61)]
    east.work([Message(*each[:2]) for each in west.work(sent * 2, START + 61)], START + 62)
    assert east.status()["sharing_backlog"] == {"west/north": 0}
    assert (witness(west).seen, count(tmp_path / "west.db")) == ([(1, "north"), (2, "north")], 0)
    assert query(tmp_path / "west.db", "SELECT DISTINCT region, site FROM boundary_passages") == [("east", "north")]


def test_pseudonyms_expire_before_records_and_a_record_from_1970_stays_with_its_fellows(tmp_path):
    region = start(tmp_path, retention={"records_days": 100})
    old = passages(-200 * DAY, -50 * DAY, -START, -DAY, pseudonym="ab")
    region.work([batch("north", old)], START)
    assert query(tmp_path / "east.db", "SELECT id, pseudonym FROM passages") == [(2, None), (3, None), (4, "ab")]


def test_a_missing_column_is_added_and_foreign_or_newer_databases_are_refused(tmp_path):
    store = Store(tmp_path / "east.db")
    store.db.execute("INSERT INTO passages (site, time, lane) VALUES ('north', 1, 1)")
    store.db.execute("ALTER TABLE passages DROP COLUMN flags")
    assert Store(tmp_path / "east.db").read(Passage)[0].record == Passage(1, 1)
    store.db.execute("PRAGMA user_version = 3")
    sqlite3.connect(tmp_path / "other.db").execute("CREATE TABLE notes (a)").connection.close()
    (tmp_path / "text.db").write_text("words " * 100)
    for name, message in (
        ("east", "database version 3 is newer"),
        ("other", "not a Wayside database"),
        ("text", "cannot open"),
    ):
        with pytest.raises(WaysideError, match=message):
            Store(tmp_path / f"{name}.db")


def test_an_analysis_that_cannot_say_how_it_is_stops_nothing(tmp_path):
    class Mute(Analysis):
        kinds = (Passage,)
        advance = pending = status = lambda *_: 1 / 0

    config = region_config(tmp_path)
    region = Region(config, Store(config.settings.database), START, analyses={"mute": Mute})
    region.work([batch("north", [Passage(START, 1)])], START)
    assert (count(config.settings.database), list(region.status()["analysis_failures"])) == (1, ["mute"])


def test_a_tables_sensitive_column_is_erased_with_the_pseudonyms(tmp_path):
    class Noting(Analysis):
        kinds = (Passage,)
        tables = {"noted": TableSpec({"time": float, "who": str}, ["time"], sensitive=["who"])}

        def advance(self, items, until):
            self.context.store.put("noted", [(item.record.time, item.record.pseudonym) for item in items])

    config = region_config(tmp_path, retention={"pseudonym_days": 1})
    region = Region(config, Store(config.settings.database), START, analyses={"noting": Noting})
    region.work([batch("north", [Passage(START, 1, pseudonym="ab"), DeviceReport(START + 60, "d")])], START + 60)
    assert query(config.settings.database, "SELECT who FROM noted") == [("ab",)]
    for hour in range(1, 27):
        region.work([], START + 3600 * hour)
    assert query(config.settings.database, "SELECT time, who FROM noted") == [(START, None)]
