"""The whole of a site's processing: events in, records out, with no port, clock or database.

Time-outs are judged on a fixed grid of ticks, and every tick due runs before the next event. So the records depend only
on the events, not on when or how often `advance` is called, and a replayed capture gives what the live run gave.
Ticks in which nothing can happen are taken together.

Data that is at hand all at once, as in a replay, is decoded first, then turned into records, then refined by each stage
in turn. One kind of work at a time is much quicker, and the records are the same.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from wayside.formats.captures import Event, Happened, Header
from wayside.formats.records import INTERVAL_S, ClockQuality, DeviceReport, Flag, Interval, Notice, Passage, Record
from wayside_agent.event_blocks import blocks, holds_data
from wayside_agent.site_config import SiteConfig
from wayside_agent.stages.base import STAGES, Stage, stage_class
from wayside_agent.vehicles.lanes import Lanes
from wayside_agent.vehicles.sightings import Sighting, Source

TICK_S = 0.5
# An agent starts a new capture file with the first event after six hours, so a longer silence within one replay is a
# dead site or a damaged time. It is skipped instead of ticked through.
MAX_SILENCE_S = 7 * 86_400
# A flapping port or a noisy line gives one notice in this time; device reports hold the full counts.
NOTICE_EVERY_S = dict.fromkeys(
    (
        "undecodable",
        "device-clock-jump",
        "device-fault",
        "gps-disagrees",
        "gps-wrong-date",
        "several-sensors",
        "few-joined",
    ),
    600.0,
)
# A device server that is there shows it this often (ports/network.py).
PROBE_ANSWERED_S = 3.5
# An unsynchronised agent follows the receiver within a few fixes, so more than this many off is a real disagreement.
GPS_TOLERANCE_S, GPS_DOUBTS = 2.0, 30
_WITH_CLOCK = (Passage, Interval, DeviceReport)


class Pipeline:
    def __init__(
        self, config: SiteConfig, plate_key: bytes | None, start: float, quality: ClockQuality, models: dict[str, Any]
    ) -> None:
        settings = config.settings
        self.quality = quality
        self.sources = [Source(n, device, settings.hold_s, plate_key) for n, device in enumerate(config.devices)]
        delay_s = max((source.settings.delay_s for source in self.sources if source.sensor.sees_lanes), default=0.0)
        self._lanes = Lanes(self.sources, settings.hold_s + delay_s, settings.join_window_s, models.get("lags"))
        # A vehicle's own length, pairing and joining all fit in this before its interval closes.
        self._close_after_s = 2 * settings.hold_s + delay_s
        if any("://" in device.port for device in config.devices):
            self._close_after_s = max(self._close_after_s, PROBE_ANSWERED_S)
        # Recent GPS fixes, for the agent's clock to take.
        self.gps_ahead_s: deque[float] = deque(maxlen=16)
        self._gps_doubts = 0
        self._out: list[Record] = []
        self._noticed: dict[tuple[str, str | None], float] = {}
        self._begin(start)
        self.stages = {name: self._start_stage(name, config, models.get(name)) for name in STAGES}

    def handle(self, event: Event) -> list[Record]:
        if holds_data(event, len(self.sources)):
            return [record for _, records in self._handle_data([event]) for record in records]
        records = self.advance(event.time - event.step_s)
        now, happened = event.time, event.happened
        source = self.sources[event.device] if event.device < len(self.sources) else None
        if happened == Happened.CLOCK:
            if event.step_s:
                records += self.break_off(now - event.step_s, now)
                self.notice(Notice(now, "clock-jump", detail=f"{event.step_s:+.1f} s"))
            self.quality = event.quality
        elif happened == Happened.END:
            records += self.break_off(now, now)
        elif happened == Happened.CONTROL:
            self._out += self.stages[event.text].control(event.data, now) if event.text in self.stages else []
        elif source is not None and happened == Happened.DATA:
            source.server_answered(now - (int(event.text) / 1000 if event.text.isdecimal() else 0.0))
        elif source is not None and happened == Happened.SENT:
            self.see(source.sent(event.data, now), now)
        elif source is not None and happened == Happened.OPENED:
            source.open(now)
            self.notice(Notice(now, "port-open", source.name))
        elif source is not None and happened == Happened.CLOSED:
            self.see(source.close(now), now)
            self.notice(Notice(now, "port-lost", source.name, event.text))
        return records

    def replay(self, header: Header, events: Iterable[Event]) -> Iterator[tuple[float, list[Record]]]:
        """A capture's records, with the time by which they were given out. One that was cut off ends at the cut."""
        for source in self.sources:
            if source.index in header.open_devices:
                source.open(header.time - 1)
        last = Event(header.time, Happened.CLOCK)
        for block in blocks(events, len(self.sources)):
            first = block[0]
            if first.time - first.step_s - last.time > MAX_SILENCE_S:
                yield last.time, self.break_off(last.time, first.time - first.step_s)
            if len(block) > 1:
                yield from self._handle_data(block)
            elif records := self.handle(first):
                yield first.time, records
            last = block[-1]
        yield last.time, [] if last.happened == Happened.END else self.handle(Event(last.time, Happened.END))

    def see(self, sightings: list[Sighting], now: float) -> None:
        if sightings:
            self._lanes.add(sightings, now, self._oldest_open)

    def notice(self, notice: Notice) -> None:
        key = (notice.name, notice.device)
        if abs(notice.time - self._noticed.get(key, -math.inf)) >= NOTICE_EVERY_S.get(notice.name, 0):
            self._noticed[key] = notice.time
            self._out.append(notice)

    def advance(self, now: float) -> list[Record]:
        """Run the ticks due by `now`."""
        return [record for records in self._refine(self._run_ticks(now)) for record in records]

    def break_off(self, now: float, resume: float) -> list[Record]:
        """Give out everything held back, and carry on from `resume` with nothing said of the time between."""
        for source in self.sources:
            self.see(source.flush(), now)
        self._out += self._lanes.resolve(now, self._oldest_open, everything=True)
        while self._oldest_open <= now // INTERVAL_S:
            self._close_interval()
        for source in self.sources:
            source.clock_stepped(resume - now)
        self._begin(resume)
        records = self._release()
        return self._refine([records])[0] if records else []

    def models(self) -> dict[str, Any]:
        learners = {**self.stages, "lags": self._lanes.lags}
        return {name: model for name, each in learners.items() if each and (model := each.model()) is not None}

    def joining(self, source: Source) -> dict[str, float | None]:
        """A device's lag, its clock's offset and the share of its vehicles that are joined, if it joins another."""
        return self._lanes.lags.status(source.index) if self._lanes.lags else {}

    def _handle_data(self, events: Sequence[Event]) -> list[tuple[float, list[Record]]]:
        """The time and the records of each of these events that gives any. All hold data."""
        decoded = {
            device: iter(self.sources[device].decode([event.data for event in events if event.device == device]))
            for device in {event.device for event in events}
        }
        # For each event that ended a tick with records: its time, and how many such ticks.
        givers: list[tuple[float, int]] = []
        by_tick: list[list[Record]] = []
        for event in events:
            now, source = event.time, self.sources[event.device]
            if (self._tick + 1) * TICK_S <= now - event.step_s and (released := self._run_ticks(now - event.step_s)):
                givers.append((now, len(released)))
                by_tick += released
            if sightings := source.receive(next(decoded[event.device]), now):
                self.see(sightings, now)
            if source.fixes:
                self._take_fixes(source, now)
        refined = iter(self._refine(by_tick))
        return [(time, list(chain.from_iterable(islice(refined, ticks)))) for time, ticks in givers]

    def _run_ticks(self, now: float) -> list[list[Record]]:
        """The records of each tick due by `now` that gives any, before the stages."""
        by_tick = []
        while (time := (self._tick + 1) * TICK_S) <= now:
            interval = int(self._tick * TICK_S // INTERVAL_S)
            closes_at = (self._oldest_open + 1) * INTERVAL_S + self._close_after_s + self._lanes.wait_s
            ticks = 1
            if time + TICK_S <= now and self._is_idle(time):
                # Until an interval ends or closes, each tick would only add to the time watched.
                last = min(math.floor(min(now, (interval + 1) * INTERVAL_S) / TICK_S), math.ceil(closes_at / TICK_S))
                ticks = max(last - self._tick, 1)
            self._tick += ticks
            time = self._tick * TICK_S
            for source in self.sources:
                source.tick(time, interval, ticks * TICK_S)
                if source.holds_readings():
                    self.see(source.expire(time), time)
            self._out += self._lanes.resolve(time, self._oldest_open)
            if time >= closes_at:
                self._close_interval()
            if records := self._release():
                by_tick.append(records)
        return by_tick

    def _refine(self, by_tick: list[list[Record]]) -> list[list[Record]]:
        for stage in self.stages.values() if by_tick else ():
            by_tick = list(map(stage.process, by_tick))
        return by_tick

    def _is_idle(self, time: float) -> bool:
        """True if nothing waits to be given out or to time out, from the tick at `time` until the next event."""
        return not self._out and self._lanes.is_idle() and all(source.is_idle(time) for source in self.sources)

    def _begin(self, time: float) -> None:
        self._began = time
        self._tick, self._oldest_open = math.floor(time / TICK_S), int(time // INTERVAL_S)

    def _take_fixes(self, source: Source, now: float) -> None:
        while source.fixes:
            self.gps_ahead_s.append(ahead_s := source.fixes.popleft())
            self._gps_doubts = self._gps_doubts + 1 if abs(ahead_s) > GPS_TOLERANCE_S else 0
            if self._gps_doubts > GPS_DOUBTS:
                self.notice(Notice(now, "gps-disagrees", source.name, f"{ahead_s:+.1f} s"))

    def _start_stage(self, name: str, config: SiteConfig, model: Any) -> Stage:
        try:
            return stage_class(name)(config, model)
        except (ValueError, KeyError, TypeError):
            self.notice(Notice(self._tick * TICK_S, "model-unreadable", detail=f"{name} starts afresh"))
            return stage_class(name)(config, None)

    def _close_interval(self) -> None:
        number = self._oldest_open
        self._oldest_open += 1
        up_s = [source.watching.close(number) for source in self.sources]
        self._out += self._lanes.close(number, up_s)
        reports = [source.report(float(self._oldest_open * INTERVAL_S), up_s[source.index]) for source in self.sources]
        if number * INTERVAL_S < self._began or self._tick * TICK_S < self._oldest_open * INTERVAL_S:
            for report in reports:
                report.flags |= Flag.PARTIAL
        self._out += reports
        for notice in self._lanes.lags.notices(self._tick * TICK_S) if self._lanes.lags else ():
            self.notice(notice)

    def _release(self) -> list[Record]:
        for source in self.sources:
            while source.notices:
                self.notice(source.notices.pop(0))
            if source.intervals:
                self._out += self._lanes.take_intervals(source)
            if source.scans:
                self._out += source.scans
                source.scans.clear()
        if not self._out:
            return []
        records, self._out, unset = self._out, [], self.quality == ClockQuality.UNSET
        for record in records:
            if isinstance(record, _WITH_CLOCK) and record.clock != ClockQuality.DEVICE:
                record.clock = self.quality
                if unset:
                    record.flags |= Flag.BAD_TIME
        return records
