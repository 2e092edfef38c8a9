"""All the loops of one detector: routes waveforms and streams to their lanes. Times in and out are the device's."""

import math
from collections import deque
from collections.abc import Sequence

from wayside.formats.records import Passage
from wayside_agent.drivers.base import LoopReading, Presence, Samples, Waveform
from wayside_agent.drivers.loop import Loop, LoopDevice
from wayside_agent.vehicles.loops.pairing import LoopPair
from wayside_agent.vehicles.loops.signature import LoopEvent, Wave, measure_all
from wayside_agent.vehicles.loops.stream import Stream


class LoopBank:
    def __init__(self, settings: LoopDevice, patience_s: float) -> None:
        self._settings, self._patience_s = settings, patience_s
        self.pairs: list[LoopPair] = []
        self._by_channel: dict[int, LoopPair] = {}
        self._stream: Stream | None = None
        self._reported_since: dict[int, float] = {}
        self._measured: deque[LoopEvent] = deque()
        for loop in settings.loops:
            self._wire(loop)

    def measure_ahead(self, waveforms: Sequence[Waveform]) -> None:
        """Measure together the waveforms that `add` will be given next, in this order."""
        if waveforms:
            self._measured += measure_all([Wave(each.stamp or 0.0, each.rate_hz, each.samples) for each in waveforms])

    def add(self, reading: LoopReading) -> list[Passage]:
        if isinstance(reading, Waveform):
            if not self._measured:
                self.measure_ahead([reading])
            return self._add_event(reading.channel, self._measured.popleft())
        if isinstance(reading, Samples):
            return self._add_samples(reading)
        stamp = reading.stamp or 0.0
        if isinstance(reading, Presence):
            self._reported_since = {channel: stamp - seconds for channel, seconds in reading.occupied_s.items()}
            return []
        pair = self._pair_of(reading.channel)
        # A card's call lasts from when the vehicle reaches the loop until it has left it.
        event = LoopEvent(stamp, reading.span_s, stamp, stamp + reading.span_s, edge_level=0.0)
        return pair.add_untimed(reading.channel, reading.untimed) + pair.add(reading.channel, event) if pair else []

    def add_events(self, events: list[tuple[int, LoopEvent]]) -> list[Passage]:
        passages = []
        for channel, event in sorted(events, key=lambda each: each[1].fall):
            passages += self._add_event(channel, event)
        return passages

    def awaits_partner(self) -> bool:
        return any(map(LoopPair.awaits_partner, self.pairs))

    def expire(self, now: float) -> list[Passage]:
        occupied = self._occupied_since()
        return [
            passage
            for pair in self.pairs
            for passage in pair.expire(now, pair.loop.channel in occupied or pair.loop.trailing in occupied)
        ]

    def finish(self) -> list[Passage]:
        stream, self._stream, self._reported_since = self._stream, None, {}
        return self.add_events(stream.finish() if stream else []) + self.expire(math.inf)

    def unfinished(self) -> list[tuple[LoopPair, float, float]]:
        """From when to when each leading loop is or was covered by a vehicle not yet reported."""
        occupied = self._occupied_since()
        spans = []
        for pair in self.pairs:
            for event in pair.leading:
                spans.append((pair, event.start, event.start + event.duration_s))
        if occupied:
            spans += [
                (pair, occupied[pair.loop.channel], math.inf) for pair in self.pairs if pair.loop.channel in occupied
            ]
        return spans

    def _add_samples(self, frame: Samples) -> list[Passage]:
        events = []
        if self._stream is None or not self._stream.continues(frame):
            events = self._stream.finish() if self._stream else []
            self._stream = Stream(frame, getattr(self._settings, "threshold", 0.0))
            for channel in range(frame.samples.shape[1]):
                self._pair_of(channel)
        events += self._stream.feed(frame)
        return self.add_events(events) if events else []

    def _add_event(self, channel: int, event: LoopEvent) -> list[Passage]:
        self._reported_since.pop(channel, None)
        pair = self._pair_of(channel)
        return [] if pair is None else pair.add(channel, event)

    def _occupied_since(self) -> dict[int, float]:
        return self._stream.occupied_since() if self._stream else self._reported_since

    def _pair_of(self, channel: int) -> LoopPair | None:
        settings = self._settings
        if not settings.loops and channel not in self._by_channel:
            self._wire(Loop(lane=channel + (1 if settings.lane is None else settings.lane), channel=channel))
        return self._by_channel.get(channel)

    def _wire(self, loop: Loop) -> None:
        pair = LoopPair(loop, self._settings.direction if loop.direction is None else loop.direction, self._patience_s)
        self.pairs.append(pair)
        self._by_channel.update({channel: pair for channel in (loop.channel, loop.trailing) if channel is not None})
