"""Notifications, against servers of our own on loopback."""

import re
import socketserver
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from support.endpoints import Endpoint
from support.offline import START, batch, region_config
from support.rig import count, fetch, query, wait_for, wayside
from wayside import DeviceReport, Passage
from wayside.config.keys import Notify
from wayside.errors import WaysideError
from wayside_aggregator.analyses.base import ANALYSES
from wayside_aggregator.notifications import outbox as outboxes
from wayside_aggregator.notifications.channels import channel_of
from wayside_aggregator.notifications.outbox import Outbox
from wayside_aggregator.notifications.sending import Sender
from wayside_aggregator.notifications.watching import Watcher
from wayside_aggregator.reports.sites import SiteHealth
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import Store

PSEUDONYM = "0123456789abcdef"


def put(database, table, **values):
    with closing(sqlite3.connect(database, timeout=30)) as db, db:
        db.execute(f"INSERT OR REPLACE INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})", [*values.values()])  # fmt: skip


def driving(database, name, level="Monitor", time=START):
    put(database, "driving_alerts", id=name, time=time, site="north", pattern="weaving", level=level, speed_kmh=120)


class Told:
    """One target's whole way, step by step. A new one on the same database is a restart."""

    def __init__(self, database, **settings):
        self.database, self.target = database, Notify(name="desk", **settings)
        self.outbox, self.reader = Outbox(database), Reader(database)
        self.outbox.keep_only(["desk"])
        self.watcher = Watcher(self.target, self.reader, self.outbox.memory("desk"))
        self.sender = Sender("east", "Europe/Zurich", self.target, channel_of(self.target), self.outbox)

    def look(self):
        self.outbox.add("desk", events := self.watcher.of_traffic(self.reader), self.watcher.memory)
        return [event.text for event in events]


@pytest.fixture
def database(tmp_path):
    with closing(Store(tmp_path / "east.db")) as store:
        for analysis in ANALYSES.values():
            store.add_tables(analysis.tables)
        store.save("analysed_until", START)
    return store.path


@pytest.fixture
def hook():
    with Endpoint() as endpoint:
        yield endpoint


def test_an_alert_is_told_once_and_again_when_its_level_rises_and_history_is_not(database, hook):
    driving(database, "before")
    told = Told(database, url=hook.url)
    driving(database, "a")
    driving(database, "from a backlog", time=START - 3 * 86_400)
    assert (told.look(), told.look()) == (["Monitor: weaving at north, 120 km/h"], [])
    driving(database, "a", "Respond")
    assert Told(database, url=hook.url).look() == ["Respond: weaving at north, 120 km/h"]


def test_kind_and_level_choose_and_no_message_or_queue_holds_a_pseudonym(database, hook):
    told = Told(database, url=hook.url, kinds=["convoy", "driving"], level="Investigate", dashboard_url=hook.url)
    driving(database, "a")
    put(database, "queues", time=START, road="a1", from_km=0, to_km=3, length_km=3, speed_kmh=20)
    put(database, "convoys", id=f"convoy-{PSEUDONYM}", time=START, site="north", size=3, vehicles=PSEUDONYM)
    assert told.look() == ["3 vehicles travel together at north"]
    stored = b"".join(path.read_bytes() for path in database.parent.glob("*.notify*"))
    told.sender.work()
    assert (
        hook.taken[0]["text"] == f"Mon 08:00 CET 3 vehicles travel together at north\n{hook.url}/#alerts?at=1772434801"
    )
    assert (PSEUDONYM in str(hook.taken), PSEUDONYM.encode() in stored) == (False, False)


def test_a_queue_is_new_once_while_it_grows_moves_or_flickers(database, hook):
    told, found = Told(database, url=hook.url), []
    for minute, road, from_km, to_km in [(0, "a1", 9.5, 10), (1, "a1", 8.5, 10), (2, "a1", 5, 9), (12, "a1", 3, 5), (13, "a2", 3, 5), (14, "a1", 20, 22), (40, "a1", 3, 5)]:  # fmt: skip
        put(database, "queues", time=START + 60 * minute, road=road, from_km=from_km, to_km=to_km, length_km=to_km - from_km, speed_kmh=20)  # fmt: skip
        found += [minute] * len(told.look())
    assert found == [1, 13, 14, 40]


def test_a_site_or_feed_is_down_only_after_a_while_and_back_only_if_it_was_down(database, hook):
    told = Told(database, url=hook.url, down_s=100)

    def look(steady, **states):
        health = [SiteHealth(site=name, state=state, heard=0, backlog=0, vehicles_per_hour=0, problems=[]) for name, state in states.items()]  # fmt: skip
        events = told.watcher.of_sites(health, ["agency"], START + steady, steady)
        told.outbox.add("desk", events, told.watcher.memory)
        return [event.text for event in events]

    assert look(0, north="stopped", south="lost", agency="silent") == []
    assert look(100, north="online", south="lost", agency="silent") == ["Site south is down (lost)", "Feed agency is down (silent)"]  # fmt: skip
    told = Told(database, url=hook.url, down_s=0)
    assert look(0, north="online", south="online", agency="silent") == ["Site south is back"]


def test_a_storm_is_one_message_that_waits_through_refusals_and_a_restart(database, hook, monkeypatch):
    told = Told(database, url=hook.url)
    monkeypatch.setattr(outboxes, "MAX_WAITING", 98)
    for number in range(100):
        driving(database, f"a{number}", "Respond" if number == 90 else "Monitor", START + number)
    told.look()
    pauses = []
    for hook.status in (503, 302, 404):
        pauses.append(told.sender.work())
    assert (pauses, hook.fetched) == ([2, 4, 8], [])
    assert outboxes.states(database)[0][:3] == ("desk", 98, "it answered with status 404")
    hook.status, told = 200, Told(database, url=hook.url)
    assert (told.look(), told.sender.work(), told.sender.work()) == ([], 60, None)
    (message,) = hook.taken
    assert (message["title"], message["level"]) == ("Wayside east: 98 events (driving alerts: 98)", "Respond")
    assert (len({event["id"] for event in message["events"]}), message["dropped"]) == (98, 2)
    assert ("Respond: weaving" in message["text"], "and 83 more" in message["text"]) == (True, True)


def test_apprise_sends_and_a_refusal_is_tried_again(database, hook):
    told = Told(database, url=hook.url.replace("http", "json"))
    driving(database, "a", "Respond")
    told.look()
    for hook.status in (500, 200):
        told.sender.work()
    assert [(each["title"], each["type"]) for each in hook.taken] == [("Wayside east: Respond: weaving at north, 120 km/h", "failure")]  # fmt: skip


def test_bad_targets_are_refused_without_showing_their_address(tmp_path):
    for url in ("nonsense://secret", "http://127.0.0.1:port/secret", "http://me:secret@127.0.0.1/"):
        with pytest.raises(WaysideError, match="desk") as refusal:
            channel_of(Notify(name="desk", url=url))
        assert "secret" not in str(refusal.value)
    for target in ({}, {"url": "json://127.0.0.1", "kinds": ["weather"]}, {"url": "json://127.0.0.1", "level": "high"}):
        with pytest.raises(WaysideError):
            region_config(tmp_path, notify=[target])


@pytest.mark.slow
def test_live_a_hanging_target_holds_up_nothing_and_a_killed_aggregator_loses_nothing(rig, hook):
    hanging = rig.enter_context(Endpoint())
    hanging.answering.clear()
    hanging.status = 503
    targets = [{"name": name, "url": f"{each.url}/secret", "group_s": 0, "down_s": 0} for name, each in (("slow", hanging), ("desk", hook))]  # fmt: skip
    broker = rig.broker("embedded")
    settings = {"notify": targets, "site": [{"name": "north"}], "listen": "127.0.0.1:0"}
    aggregator, agent = rig.aggregator(broker, **settings), rig.listener(broker)

    def texts(endpoint):
        return [event["text"] for message in endpoint.taken for event in message["events"]]

    wait_for(lambda: texts(hook) and hanging.attempts and "connected" in aggregator.log, "the first message")
    agent.link.publish(*batch("north", [DeviceReport(time.time(), "loops", 30), Passage(time.time(), 1)]))
    wait_for(lambda: count(rig.database) and count(rig.database, "summary_days"), "storing and summarising")
    driving(rig.database, "a", time=time.time())
    expected = ["Monitor: weaving at north, 120 km/h", "Site north is back", "Site north is down (never heard)"]
    wait_for(lambda: sorted(texts(hook)) == expected, "the other target's messages")
    metrics = fetch(re.search(r"http://\S+", aggregator.log)[0] + "/metrics")[1]
    assert 'wayside_notifications_waiting{target="slow"} 3.0' in metrics
    wait_for(lambda: not query(f"{rig.database}.notify", "SELECT 1 FROM waiting WHERE target = 'desk'"), "the queue")
    aggregator.kill()
    hanging.status = 200
    hanging.answering.set()
    aggregator.start()
    wait_for(lambda: sorted(texts(hanging)) == expected, "what waited")
    assert (len(texts(hook)), "secret" in aggregator.log, "Traceback" in aggregator.log) == (3, False, False)


@pytest.mark.slow
def test_a_test_message_says_which_targets_took_it(rig, hook):
    refusing = rig.enter_context(Endpoint())
    refusing.status = 401
    (rig.folder / "url").write_text(f"{hook.url}\n")
    (path := rig.folder / "east.toml").write_text(
        'region = "east"\nbroker = "mqtt://127.0.0.1:1"\ndatabase = "east.db"\n'
        f'[[notify]]\nname = "a"\nurl = "{refusing.url}"\n[[notify]]\nname = "b"\nurl_file = "url"\n'
    )
    result = wayside("aggregator", "notify", path, check=False)
    assert (result.returncode, result.stdout) == (1, "a: not sent: it answered with status 401\nb: sent\n")
    assert hook.taken[0]["title"] == "Wayside east: a test"


class MailServer(socketserver.StreamRequestHandler):
    """It refuses any recipient called nobody."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.lower().startswith(b"data"):
                self.wfile.write(b"354 go on\r\n")
                self.server.mails.append(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(b"550 unknown\r\n" if b"nobody" in line else b"250 ok\r\n")


def test_a_good_recipient_beside_a_bad_one_is_told_once(database, caplog):
    with socketserver.TCPServer(("127.0.0.1", 0), MailServer) as server:
        server.mails, port = [], server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        told = Told(
            database, url=f"mailto://127.0.0.1:{port}?from=a@example.org&to=desk@example.org,nobody@example.org"
        )
        driving(database, "a")
        told.look()
        told.sender.work()
        assert told.sender.work() is None and len(server.mails) == 1
        server.shutdown()
    assert "recipient 2 of 2" in caplog.text
