"""The running aggregator: MQTT links feed one queue, one thread stores and confirms, and a child analyses."""

import logging
import secrets
import socket
import sqlite3
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from wayside import __version__
from wayside.clock import Clock
from wayside.config.keys import DashboardSettings, RegionSettings
from wayside.daemon import lock, notify_systemd
from wayside.earned_time import LEAP_S
from wayside.errors import WaysideError
from wayside.formats import topics
from wayside.formats.records import ClockQuality
from wayside.formats.status import HEARTBEAT_S, Status
from wayside.mqtt.link import Message
from wayside_aggregator.intake.agency.feed_process import check_feeds, start_feeds
from wayside_aggregator.intake.inbox import Inbox
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.intake.ownership import NotTheOwner, Ownership
from wayside_aggregator.intake.receiver import Receiver
from wayside_aggregator.links import Links, brokers_of
from wayside_aggregator.notifications.process import check_targets, start_notifier
from wayside_aggregator.processes.child import Child, ChildState
from wayside_aggregator.region import RegionConfig
from wayside_aggregator.storage.archive.archiver import take_in
from wayside_aggregator.storage.store import Store, log_bytes
from wayside_aggregator.storage.timekeeping import Timekeeper
from wayside_aggregator.web import showing
from wayside_aggregator.web.access import Access
from wayside_aggregator.web.process import Dashboard
from wayside_aggregator.worker import Worker

log = logging.getLogger(__name__)

# Real seconds.
RETRY_DATABASE_S = 5.0
# Twice what SQLite cuts the write-ahead log back to (storage/store.py).
LARGE_LOG_BYTES = 128 * 2**20
_UNREACHABLE = "the broker cannot be reached"


def dashboard_access(config: RegionConfig) -> Access | None:
    listen, tokens_file = config.settings.listen, config.settings.tokens_file
    try:
        showing.check(config.settings.dashboard)
    except WaysideError as error:
        raise config.origin.error(str(error), ("dashboard",)) from None
    try:
        return None if listen is None else Access.check(listen, tokens_file)
    except WaysideError as error:
        raise config.origin.error(str(error), ("listen",)) from None


class Aggregator:
    def __init__(self, config: RegionConfig, clock: Clock, take_over: bool = False) -> None:
        self._config, self._settings, self._clock, self._take_over = config, config.settings, clock, take_over
        self._instance = secrets.token_hex(4)
        self._status_topic = topics.region_status(self._settings.region)
        self._inbox, self._site_count = Inbox(), len(self._settings.sites)
        self._links, self._access = Links(self._settings, self._inbox.put), dashboard_access(config)
        check_feeds(self._settings)
        check_targets(self._settings)
        # The children for feeds and notifications, and the settings that they were started with.
        self._optional_children: list[Child] = []
        self._optional_for: RegionSettings | None = None
        self._dashboard: Dashboard | None = None
        self._reloading: Future[tuple[RegionConfig, Worker]] | None = None
        self._database_problem: str | None = None
        self._reload_problem: str | None = None
        self._connection, self._deaf_beats, self._began = 0, 0, time.monotonic()
        self._said_log_bytes = 0
        self._first_offset_s = clock.now() - clock.steady()

    def run(self, stop: threading.Event, reload: threading.Event | None = None) -> None:
        """Until `stop` is set. Setting `reload` makes it read its configuration again."""
        with ExitStack() as resources:
            self._start(resources)
            beat_at, troubles = time.monotonic(), self._troubles()
            while not stop.is_set():
                try:
                    if self._database_problem is not None:
                        self._receiver = Receiver(self._settings, self._store, self._clock.now())
                    self._round()
                    if self._optional_for is not self._settings:
                        self._start_optional_children()
                    self._reload(reload)
                    self._database_problem = None
                except sqlite3.OperationalError as error:
                    if str(error) != self._database_problem:
                        log.error("%s: %s; agents keep their records until it can be written", self._store.path, error)
                    self._database_problem = str(error)
                    stop.wait(RETRY_DATABASE_S)
                except NotTheOwner:
                    self._ownership.owns = False
                    raise
                if time.monotonic() >= beat_at or troubles != self._troubles():
                    beat_at, troubles = time.monotonic() + HEARTBEAT_S, self._troubles()
                    self._look_after()

    def _start(self, resources: ExitStack) -> None:
        settings, database, now = self._settings, self._settings.database, self._clock.now()
        database.parent.mkdir(parents=True, exist_ok=True)
        resources.enter_context(lock(Path(f"{database}.lock"), "aggregator or replay"))
        is_dated_by_clock = database.exists() and self._clock.quality() != ClockQuality.SIMULATED
        last_written = database.stat().st_mtime if is_dated_by_clock else None
        self._store = store = resources.enter_context(closing(Store(database, "storing")))
        self._timekeeper = Timekeeper(store, self._clock.now(), self._clock.steady(), last_written)
        # The database may be a copy that was put back by hand. The archive's first pass reports a damaged file.
        with suppress(WaysideError, OSError):
            take_in(store, settings)
        home = f"{socket.gethostname()}:{database.resolve()}"
        self._ownership = Ownership(store, settings.region, self._instance, home, now, self._take_over)
        self._receiver = Receiver(settings, store, now)
        self._worker = Worker(self._config, self._clock, self._publish)
        resources.callback(self._stop)
        self._links.look(self._instance)
        self._dashboard = self._access and Dashboard(database, self._access, settings.dashboard)
        self._checker = resources.enter_context(ThreadPoolExecutor(1))
        log.info("region %s, storing in %s", settings.region, database)
        notify_systemd("READY=1")

    def _start_optional_children(self) -> None:
        self._stop_optional_children()
        started = start_feeds(self._settings, self._store, self._clock), start_notifier(self._settings)
        self._optional_children, self._optional_for = [each for each in started if each], self._settings

    def _stop_optional_children(self) -> None:
        while self._optional_children:
            self._optional_children.pop().close()

    def _stop(self) -> None:
        self._stop_optional_children()
        self._worker.close()
        self._links.close(Message(self._status_topic, self._status("stopped")) if self._ownership.owns else None)
        self._write_heartbeat("it has stopped")
        if self._dashboard is not None:
            self._dashboard.close()

    def _round(self) -> None:
        taken, ownership = self._inbox.take_round(self._site_count), self._ownership
        messages = [item for item in taken if isinstance(item, Message)]
        displaced = [ownership.hear(each, time.monotonic()) for each in messages if each.topic == self._status_topic]
        if connected := len(messages) < len(taken):
            ownership.connected(time.monotonic())
        if ownership.decide(time.monotonic(), self._clock.now()):
            will = Status("lost", self._instance, details={"owner": ownership.claim})
            self._links.serve(self._receiver.subscriptions(), Message(self._status_topic, will.encode()))
        elif ownership.owns:
            if connected:
                self._connection += 1
                self._receiver.sharing.restart()
            if connected or any(displaced):
                self._beat()
            records = [each for each in messages if each.topic != self._status_topic]
            for message in self._receiver.receive(records, self._clock.now(), time.monotonic()).outgoing:
                self._publish(message)
            if taken:
                self._worker.wake()
            self._receiver.judge_stored_again(self._clock.now())

    def _reload(self, asked: threading.Event | None) -> None:
        """The new configuration is checked in another thread, and nothing changes unless all of it is sound."""
        if self._reloading is None and asked is not None and asked.is_set():
            asked.clear()
            self._reloading = self._checker.submit(self._check_again)
        if self._reloading is None or not self._reloading.done():
            return
        checked, self._reloading = self._reloading, None
        try:
            self._apply(*checked.result())
            self._reload_problem = None
            log.info("reloaded %s", self._config.origin.path)
        except (WaysideError, OSError) as error:
            self._reload_problem = str(error)
            log.error("not reloaded: %s", error)
        self._beat()

    def _check_again(self) -> tuple[RegionConfig, Worker]:
        config = RegionConfig.load(self._config.origin.path or Path())
        for key in ("region", "database"):
            if getattr(config.settings, key) != getattr(self._settings, key):
                raise config.origin.error("cannot change while the aggregator runs; restart it", (key,))
        brokers_of(config.settings)
        dashboard_access(config)
        check_feeds(config.settings)
        check_targets(config.settings)
        return config, Worker(config, self._clock, self._publish)

    def _apply(self, config: RegionConfig, worker: Worker) -> None:
        try:
            self._change_dashboard(dashboard_access(config), config.settings.dashboard)
        except WaysideError:
            worker.kill()
            raise
        self._worker.kill()
        self._config, self._settings, self._worker = config, config.settings, worker
        self._receiver = Receiver(self._settings, self._store, self._clock.now())
        links = Links(self._settings, self._inbox.put)
        if (links.brokers, links.limit_bytes) != (self._links.brokers, self._links.limit_bytes):
            self._links.close(Message(self._status_topic, self._status("stopped")) if self._ownership.owns else None)
            self._ownership.look_again()
            links.look(self._instance)
            self._links = links
        elif self._ownership.owns:
            worker.wake()

    def _change_dashboard(self, access: Access | None, shown: DashboardSettings) -> None:
        """If the new address cannot be had, the old dashboard is still there."""
        old, old_access, database = self._dashboard, self._access, self._settings.database
        if access == old_access and shown == self._settings.dashboard:
            return
        if old and old_access and access and access.port == old_access.port != 0:
            old.close()  # it holds the port
            self._dashboard = None
            try:
                self._dashboard = Dashboard(database, access, shown)
            finally:
                self._dashboard = self._dashboard or Dashboard(database, old_access, self._settings.dashboard)
        else:
            self._dashboard = access and Dashboard(database, access, shown)
            if old is not None:
                old.close()
        self._access = access

    def _publish(self, message: Outgoing) -> None:
        if self._ownership.owns:
            self._links.publish(message)

    def _look_after(self) -> None:
        notify_systemd("WATCHDOG=1")
        self._worker.log_lag(self._behind_s())
        self._watch_log()
        if time.monotonic() > self._began + HEARTBEAT_S / 2:
            self._worker.wake()  # with no broker, results cannot be published, but pseudonyms must still expire
        self._deaf_beats = 0 if self._ownership.hears_itself or self._broker_problem() else self._deaf_beats + 1
        if self._deaf_beats == 3:
            log.warning(
                "the broker does not pass on %s, so a second aggregator would go unnoticed; let this one read it"
                " (wayside enrol region writes the access list)",
                self._status_topic,
            )
        self._beat()

    def _watch_log(self) -> None:
        """Warn when the write-ahead log is large, and again each time that it has doubled."""
        size = log_bytes(self._store.path)
        if size > max(LARGE_LOG_BYTES, 2 * self._said_log_bytes):
            self._said_log_bytes = size
            advice = "end any program that keeps a transaction open on it"
            log.warning("the write-ahead log of %s has grown to %.0f MB; %s", self._store.path, size / 1e6, advice)
        elif size <= LARGE_LOG_BYTES:
            self._said_log_bytes = 0

    def _children(self) -> dict[str, ChildState]:
        others = [*self._optional_children, *([self._dashboard.child] if self._dashboard else [])]
        return self._worker.children() | {child.name: child.state for child in others}

    def _troubles(self) -> list[object]:
        """What `/health` must hear of at once when it changes."""
        failing = [name for name, state in self._children().items() if state.failing]
        clock_offset = round((self._clock.now() - self._clock.steady() - self._first_offset_s) / LEAP_S)
        return [self._broker_problem(), clock_offset, *failing]

    def _broker_problem(self) -> str | None:
        link = self._links.own
        if not link.connected:
            return _UNREACHABLE if link.unreachable else link.problem or _UNREACHABLE
        return None if self._ownership.owns else "it is listening for another aggregator of the region"

    def _behind_s(self) -> float:
        waiting_since = self._receiver.arrivals.waiting_since()
        return 0.0 if waiting_since is None else round(max(self._clock.now() - waiting_since, 0), 1)

    def _beat(self) -> None:
        self._publish(Outgoing(self._status_topic, self._status("online"), retain=True))
        self._write_heartbeat(self._broker_problem())

    def _write_heartbeat(self, problem: str | None) -> None:
        """For the dashboard, which judges its age by the wall clock."""
        beat: dict[str, Any] = {"written": time.time(), "clock": self._clock.now(), "connected": not problem}
        beat["problem"] = None if problem == _UNREACHABLE else problem
        with suppress(sqlite3.OperationalError), self._store.transaction():
            self._timekeeper.note(self._clock.now(), self._clock.steady())
            self._store.save("heartbeat", beat | {"details": self._details()})
            self._site_count = max(self._receiver.sites_heard(), len(self._settings.sites))

    def _details(self) -> dict[str, Any]:
        return {
            **self._receiver.status(),
            **self._worker.status,
            "analyses_behind_s": self._behind_s(),
            "analyses_silent_s": round(time.monotonic() - self._worker.heard_at),
            "analyses_restarts": self._children()["analyses"].restarts,
            "children": self._children(),
            "too_large": self._links.too_large(),
            "neighbour_problems": self._links.neighbour_problems(),
            "reload_problem": self._reload_problem,
        }

    def _status(self, state: str) -> bytes:
        details = {
            # Agents resend at once when this changes.
            "connection": self._connection,
            "owner": self._ownership.claim,
            "pseudonym_days": self._settings.retention.pseudonyms_kept_days,
            "database_problem": self._database_problem,
        }
        status = Status(state, self._instance, self._clock.now(), __version__, details | self._details())
        return status.encode(self._settings.max_message_bytes // 2)
