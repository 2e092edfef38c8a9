import msgpack
import pytest

from support.offline import START, region_config, uplink_in
from wayside import DeviceReport, Interval, Notice, Passage, RadarScan, decode_batch
from wayside.formats.records import FaultChange
from wayside.formats.status import Status
from wayside.mqtt.link import Message
from wayside.mqtt.schedule import next_turn
from wayside_agent.outbound.metering import StatusTurns
from wayside_aggregator.intake.order import Sequencer
from wayside_aggregator.region import Region
from wayside_aggregator.storage.store import Item, Store


class MeteredSite:
    """An uplink and its region, half a second at a time. `batches` holds when each was sent, and what it was."""

    def __init__(self, folder, site="north"):
        self.now, self.batches, self._mail, self.answers = START, [], [], True
        self.uplink = uplink_in(folder, self._publish, lambda: self.now, metered=True, sync_s=10, site=site)
        config = region_config(folder)
        self.region = Region(config, Store(config.settings.database), START, analyses={})
        self.region.store.db.execute("PRAGMA synchronous = OFF")
        self.tick([Notice(START, "port-open")])
        self.batches.clear()

    def tick(self, records=()):
        self.now += 0.5
        self.uplink.add(list(records))
        self.uplink.keep()
        self.uplink.send(self.now)
        while self._mail:
            assert len(self.batches) < 500
            mail, self._mail = self._mail, []
            for reply in self.region.work(mail, self.now) if self.answers else ():
                self.uplink.confirm(reply.payload, self.now)
                self.uplink.send(self.now)

    def until_its_turn_has_just_passed(self):
        turn = next_turn("north", self.now)
        while self.now < turn:
            self.tick()

    def _publish(self, topic, payload):
        self._mail.append(Message(topic, payload))
        self.batches.append((self.now, decode_batch(payload)))
        return True

    def stored(self):
        return self.region.store.db.execute("SELECT count(*) FROM passages").fetchone()[0]


@pytest.fixture
def site(tmp_path):
    site = MeteredSite(tmp_path)
    site.until_its_turn_has_just_passed()
    yield site
    site.uplink.close()


def test_vehicles_go_in_columns_every_15_s_and_are_not_overdue_meanwhile(site):
    began = site.now
    for _ in range(120):
        site.tick([Passage(site.now, 1)])
        assert site.uplink.own_backlog == 0
    assert [(at - began, each.version, len(each.records)) for at, each in site.batches] == [
        (seconds, 2, 30) for seconds in (15, 30, 45, 60)
    ]
    assert site.stored() == 120


@pytest.mark.parametrize(
    ("record", "wait_s"),
    [
        (FaultChange(START, "locked_on", 1), 0),
        (Notice(START, "port-lost"), 0),
        (RadarScan(START, "radar", 0, 0, 1, 1, bytes(4)), 1),
        (RadarScan(START, "radar", 0, 0, 1, 1, b""), 14.5),
    ],
)
def test_faults_and_what_may_raise_an_alert_do_not_wait_their_turn(site, record, wait_s):
    site.tick([record])
    made = site.now
    site.until_its_turn_has_just_passed()
    assert [(at - made, each.records) for at, each in site.batches] == [(wait_s, [record])]


def test_a_flapping_port_soon_waits_its_turn_and_a_fault_still_does_not(site):
    for _ in range(240):
        site.tick([Notice(site.now, "port-lost")])
    assert len(site.batches) <= 10 + 1 + 120 / 15
    site.tick([fault := FaultChange(site.now, "locked_on", 1)])
    assert site.batches[-1][1].records[-1] == fault


def test_a_clock_that_steps_back_does_not_hold_records(site):
    site.now -= 3600
    site.tick([Passage(site.now, 1)])
    assert site.stored() == 1


def test_while_nothing_answers_it_only_asks_and_then_sends_everything(site):
    site.answers = False
    for _ in range(1200):
        site.tick([Passage(site.now, 1)])
    assert sum(bool(each.records) for _, each in site.batches) == 1
    assert len(site.batches) < 20
    site.answers = True
    for _ in range(150):
        site.tick()
    assert site.stored() == 1200


def test_an_older_aggregator_that_takes_over_gets_rows_at_once(site):
    site.answers = False
    site.tick([fault := FaultChange(START, "locked_on", 1)])
    ((_, in_columns),) = site.batches
    site.uplink.confirm(msgpack.packb([1, bytes.fromhex(in_columns.spool), [[1, in_columns.first]]]), site.now)
    site.uplink.send(site.now)
    assert [(each.version, each.records) for _, each in site.batches] == [(2, [fault]), (1, [fault])]


@pytest.mark.parametrize("busy", [True, False])
@pytest.mark.parametrize("name", ["north", "south", "a", "b"])
def test_no_interval_is_late_beside_an_unmetered_site_or_over_52_s_on_its_way(tmp_path, name, busy):
    site, order, delays = MeteredSite(tmp_path, name), Sequencer(reorder_s=20, patience_s=60), []
    order.expect(name, site.now)
    for _ in range(400):
        now = site.now + 0.5
        closed = [Interval(now - 6, 1, count=0), DeviceReport(now - 6, "scale")] if now % 30 == 6 else []
        site.tick([Passage(now, 1)] * busy + closed)
        while site.batches:
            records = site.batches.pop(0)[1].records
            assert order.add(Item(name, each, 0) for each in records) == []
            order.progress(name, max(each.time for each in records), now)
        order.progress("unmetered", now, now)
        delays += [now - each.record.time for each in order.release(now) if type(each.record) is Interval]
    site.uplink.close()
    assert (len(delays) >= 5, max(delays) <= (36 if busy else 52)) == (True, True)


def test_records_are_the_heartbeat_whatever_the_sites_clock_says(site):
    site.region.work([Message("wayside/east/sites/north/status", Status("lost").encode())], site.now)
    site.tick([DeviceReport(1000.0, "scale")])
    site.until_its_turn_has_just_passed()
    assert site.region.store.db.execute("SELECT state, heard FROM sites").fetchall() == [("online", site.now)]


def status(up=True, **changes):
    details = {"broker_problem": None, "confirmed_s_ago": 5, "backlog": 7, "dropped": 0, "health": []}
    return Status("online", details=details | {"devices": {"scale": {"up": up, "problem": None}}} | changes)


@pytest.mark.parametrize(
    ("later", "due_s"),
    [
        (status(backlog=30), 600),
        (status(confirmed_s_ago=None), 60),
        (status(confirmed_s_ago=70), 60),
        (status(health=[{"name": "locked_on"}]), 1),
        (status(disk_problem="full"), 1),
        (status(backlog=5000), 1),
        (status(up=False), 1),
    ],
)
def test_the_status_goes_when_it_has_news_or_records_do_not_get_through(later, due_s):
    turns = StatusTurns()
    turns.sent(status(), 0)
    assert next(second for second in range(1, 1000) if turns.is_due(later, second)) == due_s
