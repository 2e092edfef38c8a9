"""`canoga`: GTT Canoga loop cards, polled on RS-485. Built from a second-hand layout and never tried on hardware.

A reply is 37 bare bytes that describe the latest vehicle on each of four channels, so vehicles are found by comparing
replies. Its XOR passes a frame that slipped by one byte, so every change must also be plausible. Only the detection
poll is ever sent.
"""

import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta

from wayside_agent.drivers.base import Garbled, Lost, Presence, Pulse, Reading, Sensor
from wayside_agent.drivers.frames import FrameDriver
from wayside_agent.drivers.loop import LoopDevice

CHANNELS = 4
RECORD_BYTES = 9
REPLY_BYTES = RECORD_BYTES * CHANNELS + 1
# Places in a channel's record, and in a request.
_DURATION_MS, _START_MS, _COUNT = slice(0, 3), slice(3, 7), 7
_ADDRESS = 3
REQUEST_BYTES = 8
_REQUEST_START = b"<08"

# More vehicles than this between two polls is a gap, not a count.
MAX_MISSED = 16
MAX_DURATION_MS = 120_000
MAX_HEADWAY_MS = 12 * 3600 * 1000
# After this many implausible records in a row, it is our baseline that is wrong.
MAX_DOUBTS = 3


def _xor(data: bytes) -> int:
    return functools.reduce(operator.xor, data, 0)


def poll_request(address: int) -> bytes:
    start = _REQUEST_START + bytes([address]) + b"*"
    return b"%s%02X>" % (start, _xor(start))


class CanogaDevice(LoopDevice, kw_only=True):
    address: Annotated[int, Meta(ge=0, le=255)] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(max(loop.channel, loop.trailing or 0) >= CHANNELS for loop in self.loops):
            raise ValueError("a Canoga card has channels 0 to 3")


class _Latest(NamedTuple):
    duration_ms: int
    start_ms: int
    count: int  # type: ignore[assignment]


def _channels_of(reply: bytes) -> list[_Latest]:
    """Each channel's latest vehicle."""
    records = (reply[at : at + RECORD_BYTES] for at in range(0, REPLY_BYTES - 1, RECORD_BYTES))
    return [
        _Latest(int.from_bytes(each[_DURATION_MS]), int.from_bytes(each[_START_MS]), each[_COUNT]) for each in records
    ]


class Canoga(FrameDriver[CanogaDevice]):
    settings_type = CanogaDevice
    sensor = Sensor.LOOP
    polled = True

    def __init__(self, settings: CanogaDevice) -> None:
        super().__init__(settings)
        self._latest: dict[int, _Latest] = {}
        self._doubts = [0] * CHANNELS
        self._clock_ms: int | None = None
        self._ours = True

    def requests(self) -> Iterator[bytes]:
        return itertools.repeat(poll_request(self.settings.address))

    def is_answered(self, request: bytes, received: bytes) -> bool:
        return len(received.removeprefix(request)) >= REPLY_BYTES

    def sent(self, request: bytes) -> list[Reading]:
        """Replies have no start mark, so what is left of the last one must not begin the next."""
        self._ours = True
        return self.finish()

    def frame_size(self, start: bytes) -> int:
        # A request is our own echo, or another master's in a dump. As a reply it would claim an hour on the loop.
        return REQUEST_BYTES if _REQUEST_START.startswith(start[:3]) else REPLY_BYTES

    def intact(self, frame: bytes) -> bool:
        if len(frame) == REQUEST_BYTES:
            return frame == poll_request(frame[_ADDRESS])
        durations = (latest.duration_ms for latest in _channels_of(frame))
        # One channel may hold a vehicle that stood for minutes; noise that passes the XOR has several.
        return _xor(frame) == 0 and _REQUEST_START not in frame and sum(ms > MAX_DURATION_MS for ms in durations) <= 2

    def read(self, frame: bytes) -> list[Reading]:
        if len(frame) == REQUEST_BYTES:
            self._ours = frame[_ADDRESS] == self.settings.address
            return []
        if not self._ours:
            return []
        changes = (self._compare(channel, latest) for channel, latest in enumerate(_channels_of(frame)))
        return [Presence(occupied_s={}), *itertools.chain.from_iterable(changes)]

    def _compare(self, channel: int, now: _Latest) -> list[Reading]:
        """What has happened on a channel since the last reply."""
        before = self._latest.get(channel)
        # The first reply may describe a vehicle of hours ago, and all zeros are a card that has been reset.
        if before is None or now == before or not any(now):
            self._latest[channel], self._doubts[channel] = now, 0
            return []
        vehicles, headway_ms = (now.count - before.count) % 256, (now.start_ms - before.start_ms) % 2**32
        plausible = vehicles > 0 and (0 < headway_ms < MAX_HEADWAY_MS or not any(before))
        if not plausible or now.duration_ms > MAX_DURATION_MS or vehicles - 1 > MAX_MISSED:
            self._doubts[channel] += 1
            if self._doubts[channel] < MAX_DOUBTS:
                return [Garbled("a channel's record does not follow from its last", RECORD_BYTES)]
            self._latest[channel], self._doubts[channel] = now, 0
            return [Lost(vehicles if plausible else 1)]
        self._latest[channel], self._doubts[channel] = now, 0
        start_s = self._unwrapped_ms(now.start_ms) / 1000
        spread_s = min(headway_ms / 1000, 2.0 * vehicles)
        untimed = tuple(start_s - spread_s * n / vehicles for n in range(vehicles - 1, 0, -1))
        return [Pulse(stamp=start_s, span_s=now.duration_ms / 1000, fine=True, channel=channel, untimed=untimed)]

    def _unwrapped_ms(self, start_ms: int) -> int:
        """The time on a clock that never wraps, as the card's does every 49.7 days."""
        if self._clock_ms is not None:
            start_ms = self._clock_ms + (start_ms - self._clock_ms + 2**31) % 2**32 - 2**31
        self._clock_ms = start_ms
        return start_ms
