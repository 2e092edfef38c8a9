"""The running agent: port threads and the MQTT link feed one queue, and one thread does everything else."""

import errno
import logging
import math
import queue
import secrets
import sqlite3
import threading
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from typing import Any, NamedTuple

from wayside import __version__
from wayside.clock import Clock
from wayside.config.brokers import parse_broker
from wayside.config.plate_keys import Keys
from wayside.daemon import lock, notify_systemd
from wayside.errors import refuse_old_sqlite
from wayside.formats import topics
from wayside.formats.captures import Event, Happened, Header
from wayside.formats.records import Passage, Record
from wayside.formats.status import HEARTBEAT_S, Status
from wayside.mqtt.link import Connected, Link, Message
from wayside_agent.outbound.console import Console, Question
from wayside_agent.outbound.deletion_hold import DeletionHold
from wayside_agent.outbound.metering import ONE_PACKET_BYTES, StatusTurns
from wayside_agent.outbound.passage_json import plain
from wayside_agent.outbound.syncing import TICK_S
from wayside_agent.outbound.uplink import Uplink
from wayside_agent.outbound.upstream import Upstream
from wayside_agent.pipeline import Pipeline
from wayside_agent.ports.arrival_time import EventClock
from wayside_agent.ports.readers import port_readers
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.saved_models import load_models, save_models
from wayside_agent.vehicles.pseudonyms import fingerprint

log = logging.getLogger(__name__)

# Real seconds.
SAVE_S = 300.0
DRAIN_S = 3.0
# Each item is at most one read of a port, so this bounds memory if processing falls behind.
MAX_QUEUED = 512
RECENT_VEHICLES = 30


class _FromPort(NamedTuple):
    steady: float
    device: int
    happened: Happened
    data: bytes
    text: str


def _is_confirmation(message: Message) -> bool:
    return message.topic.split("/")[4:] == ["confirmed"]


class Agent:
    def __init__(self, config: SiteConfig, clock: Clock) -> None:
        self._config, self._settings, self._clock = config, config.settings, clock
        self._names = (config.settings.region, config.settings.site)
        self._instance = secrets.token_hex(4)
        self._inbox: queue.Queue[_FromPort | Message | Connected | Question] = queue.Queue(MAX_QUEUED)
        self._time = EventClock(clock)
        self._open_devices: set[int] = set()
        self._status_turns = StatusTurns() if config.settings.metered else None
        self._readers = port_readers(config, self._from_port, clock)
        self._recent: deque[Passage] = deque(maxlen=RECENT_VEHICLES)
        self._broker = parse_broker(self._settings.broker, self._settings.tls, self._settings.password_file)
        self._status_bytes = self._settings.max_message_bytes // 2

    def run(self, stop: threading.Event) -> None:
        with ExitStack() as resources:
            self._start(resources)
            beat_at = save_at = time.monotonic()
            while not stop.is_set():
                self._work(TICK_S)
                self._upstream.watch(time.monotonic())
                if time.monotonic() >= beat_at:
                    beat_at = time.monotonic() + HEARTBEAT_S
                    notify_systemd("WATCHDOG=1")
                    if self._status_turns is None:
                        self._beat()
                if self._status_turns and self._status_turns.is_due(self._status("online"), time.monotonic()):
                    self._beat()
                if time.monotonic() >= save_at:
                    save_at = time.monotonic() + SAVE_S
                    self._save()
            self._stop()

    def _start(self, resources: ExitStack) -> None:
        refuse_old_sqlite(sqlite3.sqlite_version_info)
        settings, plate_key = self._settings, self._config.plate_key()
        state, self._keys = settings.state_dir, None if plate_key is None else Keys(plate_key)
        try:
            state.mkdir(mode=0o700, parents=True, exist_ok=True)
            resources.enter_context(lock(state / "spool.db.lock", "agent"))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EROFS, errno.EDQUOT, errno.EIO):
                raise
        models = load_models(state / "models.json")
        self._pipeline = Pipeline(self._config, plate_key, self._time.now(), self._time.quality, models)
        self._hold = DeletionHold(state / "clock.json", lambda: self._time.latest, self._clock.steady)
        self._uplink = Uplink(settings, self._publish_batch, lambda: self._time.latest, self._hold.is_on)
        resources.callback(self._uplink.close)
        self._link = self._new_link()
        self._upstream = Upstream(settings, self._link, self._uplink)
        self._recorder = None
        if settings.capture is not None:
            from wayside_agent.outbound.capture_files import Recorder

            directory = settings.capture.directory or state / "captures"
            self._recorder = resources.enter_context(
                closing(Recorder(directory, settings.site, settings.capture, self._describe, self._hold.is_on))
            )
        self._handle(Event(self._time.latest, Happened.CLOCK, quality=self._time.quality))
        log.info(
            "site %s of region %s; %d records wait in the spool", settings.site, settings.region, self._uplink.backlog
        )
        self._link.start()
        for reader in self._readers:
            reader.start()
        resources.enter_context(closing(Console(state, self._inbox.put)))
        notify_systemd("READY=1")

    def _new_link(self) -> Link:
        """Records that were made under another name go to that name's topic, if the broker allows it."""
        for (region, site), waiting in (others := self._uplink.other_owners()).items():
            log.warning("%d records were made as site %s of region %s, and keep that name", waiting, site, region)
        names = self._names
        return Link(
            self._broker,
            "wayside-site-{}-{}".format(*names),
            [topics.site_confirmed(*names), topics.site_control(*names, "+"), topics.region_status(names[0])],
            self._from_link,
            will=Message(topics.site_status(*names), Status("lost", self._instance).encode()),
            optional=[topics.site_confirmed(*owner) for owner in others],
            max_message_bytes=self._settings.max_message_bytes,
            unacknowledged=[topics.site_confirmed(*names), topics.region_status(names[0])],
            metered=self._settings.metered,
        )

    def _publish_batch(self, topic: str, payload: bytes) -> bool:
        """The broker's acknowledgement tells only when a slow link is free again, so a small batch can do without."""
        sparing = self._settings.metered and len(payload) <= ONE_PACKET_BYTES
        return self._link.publish(topic, payload, qos=0 if sparing else 1)

    def _stop(self) -> None:
        for reader in self._readers:
            reader.stopping.set()
        deadline = time.monotonic() + DRAIN_S
        while any(reader.is_alive() for reader in self._readers) and time.monotonic() < deadline:
            self._work(0.05)
        for _ in range(self._inbox.qsize()):
            self._take(self._inbox.get())
        self._handle(Event(self._time.now(), Happened.END))
        self._uplink.commit()
        self._keep_and_send(hurry=True)
        self._save()
        deadline = time.monotonic() + DRAIN_S
        while self._uplink.backlog and self._link.connected and (left_s := deadline - time.monotonic()) > 0:
            with suppress(queue.Empty):
                item = self._inbox.get(timeout=left_s)
                if isinstance(item, Message) and _is_confirmation(item):
                    self._take(item)
        self._link.close(Message(topics.site_status(*self._names), self._status("stopped").encode(self._status_bytes)))
        log.info("stopped; %d records wait in the spool", self._uplink.backlog)

    def _work(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        with suppress(queue.Empty):
            while (left_s := deadline - time.monotonic()) > 0:
                self._take(self._inbox.get(timeout=left_s))
        if step := self._time.check():
            self._handle(step)
        # Bytes still in the queue arrived before now, and keep the time at which they did.
        if self._inbox.empty():
            self._keep(self._pipeline.advance(self._time.now()))
        self._keep_and_send()

    def _keep_and_send(self, hurry: bool = False) -> None:
        if self._recorder is not None:
            self._recorder.flush(self._time.latest)
        self._uplink.keep()
        if self._link.connected:
            self._uplink.send(time.monotonic(), self._link.busy, hurry)

    def _take(self, item: _FromPort | Message | Connected | Question) -> None:
        if isinstance(item, _FromPort):
            self._handle(Event(self._time.at(item.steady), item.happened, item.device, item.data, item.text))
        elif isinstance(item, Question):
            self._answer(item)
        elif isinstance(item, Connected) or item.topic == topics.region_status(self._names[0]):
            if self._upstream.hear(item):
                self._beat()
        elif _is_confirmation(item):
            self._uplink.confirm(item.payload, time.monotonic())
            self._uplink.send(time.monotonic(), self._link.busy)
        else:
            name = item.topic.rpartition("/")[2]
            self._handle(Event(self._time.latest, Happened.CONTROL, data=item.payload, text=name))

    def _handle(self, event: Event) -> None:
        if self._recorder is not None:
            self._recorder.write(event)
        if event.happened == Happened.OPENED:
            self._open_devices.add(event.device)
        elif event.happened == Happened.CLOSED:
            self._open_devices.discard(event.device)
        self._keep(self._pipeline.handle(event))
        while self._pipeline.gps_ahead_s:
            self._time.fix(self._pipeline.gps_ahead_s.popleft())

    def _keep(self, records: list[Record]) -> None:
        self._uplink.add(records)
        self._recent += [record for record in records if isinstance(record, Passage)]

    def _answer(self, question: Question) -> None:
        if question.reset is not None:
            self._handle(Event(self._time.latest, Happened.CONTROL, data=question.reset, text="health"))
            self._save()
            self._beat()
        question.answer({"status": self._status("online"), "vehicles": [plain(passage) for passage in self._recent]})

    def _from_port(self, device: int, happened: Happened, data: bytes, text: str) -> None:
        self._inbox.put(_FromPort(self._clock.steady(), device, happened, data, text))

    def _from_link(self, item: Message | Connected) -> None:
        with suppress(queue.Full):  # a lost confirmation only causes a resend
            self._inbox.put(item, timeout=1)

    def _describe(self, at: float) -> Header:
        return Header(
            run=self._instance,
            time=at,
            quality=self._pipeline.quality,
            config=self._config.for_capture(),
            open_devices=sorted(self._open_devices),
            models=self._pipeline.models(),
        )

    def _save(self) -> None:
        save_models(self._settings.state_dir / "models.json", self._pipeline.models())
        self._hold.save()
        if self._recorder is not None:
            self._recorder.expire(self._time.latest)

    def _beat(self) -> None:
        status = self._status("online")
        self._link.publish(topics.site_status(*self._names), status.encode(self._status_bytes), retain=True)
        if self._status_turns is not None:
            self._status_turns.sent(status, time.monotonic())

    def _status(self, state: str) -> Status:
        now = self._time.latest
        details: dict[str, Any] = {"clock": self._time.quality.name.lower(), **self._uplink.status()}
        details["broker_problem"] = None if self._link.connected else self._link.problem or "not connected yet"
        details["delivery_problem"] = self._upstream.problem
        age_s = time.monotonic() - self._uplink.confirmed_at
        details["confirmed_s_ago"] = round(age_s) if math.isfinite(age_s) else None
        details["month_mb"], details["measured_s"] = self._link.usage.projection(time.monotonic())
        if self._settings.metered:
            details["metered"] = True
        if self._keys is not None:
            details["plate_key"] = fingerprint(self._keys.at(now))
        problems = {index: reader.problem for reader in self._readers for index in reader.devices}
        details["devices"] = {
            source.name: {
                "protocol": source.settings.protocol,
                "up": source.is_up(now),
                "problem": problems[source.index] or source.problem(now),
            }
            | source.counters()
            | self._pipeline.joining(source)
            for source in self._pipeline.sources
        }
        details |= {name: said for name, stage in self._pipeline.stages.items() if (said := stage.status()) is not None}
        return Status(state, self._instance, now, __version__, details)
