"""Devices that speak only when asked: a Canoga loop card and a Wavetronix radar."""

import functools
import operator
import struct
from abc import abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from wayside_sim.firmware.base import Firmware
from wayside_sim.firmware.loops import LOOP_M, SPACING_M


class _Call(NamedTuple):
    """When a vehicle left a loop, and when it had reached it."""

    left: float
    reached: float


class _Event(NamedTuple):
    queued_at: float
    body: bytes


class Polled(Firmware):
    address = 1
    POLL_S = 0.2

    @abstractmethod
    def request(self) -> bytes:
        """How a master asks it for vehicles."""

    @abstractmethod
    def reply(self, request: bytes, time: float) -> bytes:
        """Empty if the request is not for it."""

    def writes(self) -> Iterator[tuple[float, bytes]]:
        """The bus as an adapter that hears its own requests would give it."""
        for time in np.arange(self.start, self.end, self.POLL_S).tolist():
            yield time, self.request() + self.reply(self.request(), time)


class CanogaCard(Polled):
    """Loop pairs in two lanes, from `first_lane`. Its counters start just short of wrapping."""

    first_lane = 1
    # When the card is reset, if ever.
    reset_at = np.inf
    FIRST_COUNT, WRAP_AFTER_MS = 250, 20_000

    def settings(self) -> dict[str, Any]:
        lanes = enumerate(range(self.first_lane, min(self.first_lane + 2, self.lanes + 1)))
        loops = [{"lane": lane, "channel": 2 * n, "trailing": 2 * n + 1, "spacing_m": SPACING_M} for n, lane in lanes]
        return {"protocol": "canoga", "address": self.address, "loops": loops}

    def request(self) -> bytes:
        start = b"<08" + bytes([self.address]) + b"*"
        return start + f"{functools.reduce(operator.xor, start):02X}>".encode()

    def reply(self, request: bytes, time: float) -> bytes:
        if request != self.request():
            return b""
        body = b"".join(self._record(calls, time) for calls in self._calls)
        return body + bytes([functools.reduce(operator.xor, body)])

    @functools.cached_property
    def _calls(self) -> list[list[_Call]]:
        """By channel. Each lane has a leading and a trailing loop."""
        return [
            [
                _Call(each.time_at(edge_m + LOOP_M + each.vehicle.length_m), each.time_at(edge_m))
                for each in self.crossings
                if each.lane == lane
            ]
            for lane in (self.first_lane, self.first_lane + 1)
            for edge_m in (0.0, SPACING_M)
        ]

    def _record(self, calls: list[_Call], time: float) -> bytes:
        """A channel's part of a reply: its latest vehicle's duration and start, and its count."""
        passed = bisect_right(calls, (time,))
        if time < self.reset_at:
            count, zero = self.FIRST_COUNT + passed, self.start - (2**32 - self.WRAP_AFTER_MS) / 1000
        elif count := passed - bisect_right(calls, (self.reset_at,)):
            zero = self.reset_at
        else:
            return bytes(9)
        left, reached = calls[passed - 1] if passed else (self.start - 99.75, self.start - 100)
        start_ms = round(1000 * max(reached - zero, 0)) % 2**32
        return round(1000 * (left - reached)).to_bytes(3) + struct.pack(">IBB", start_ms, count % 256, 0)


def _crc(data: bytes) -> bytes:
    """The remainder of the message, shifted by a byte, divided by x^8 + x^4 + x^3 + x^2."""
    remainder = int.from_bytes(data) << 8
    while remainder > 0xFF:
        remainder ^= 0x11C << remainder.bit_length() - 9
    return bytes([remainder])


class WavetronixRadar(Polled):
    """It queues an event as each vehicle leaves the beam, and gives out one for each request."""

    metric = False
    POLL_S = 0.1
    SPEED_SD_KMH, LENGTH_SD_M, NO_SPEED_SHARE = 2.0, 0.7, 0.03

    def settings(self) -> dict[str, Any]:
        return {"protocol": "wavetronix-hd", "address": self.address, "first_lane": 1}

    def request(self, message: int = 0x67) -> bytes:
        return self._frame(self.address, 0, 0, bytes([message, 0, 0]))

    def reply(self, request: bytes, time: float) -> bytes:
        if request == self.request(0x00):
            return self._frame(0, self.address, 1, bytes(85) + bytes([self.metric]))
        if request != self.request():
            return b""
        due = self._events and self._events[0].queued_at <= time
        return self._frame(0, self.address, 1, self._events.popleft().body if due else b"\x67" + bytes(22))

    @functools.cached_property
    def _events(self) -> deque[_Event]:
        per_kmh, per_m = (1, 1) if self.metric else (1 / 1.609344, 1 / 0.3048)
        events = []
        for each in self.crossings:
            left, at = each.time_at(each.vehicle.length_m), datetime.fromtimestamp(self.stamp(each.time), UTC)
            date = at.year << 9 | at.month << 5 | at.day
            clock = at.hour << 22 | at.minute << 16 | at.second << 10 | at.microsecond // 1000
            speed = max(round(256 * per_kmh * self.random.normal(each.speed_kmh(), self.SPEED_SD_KMH)), 0)
            valid = int(self.random.random() >= self.NO_SPEED_SHARE)
            length = round(256 * per_m * max(self.random.normal(each.vehicle.length_m, self.LENGTH_SD_M), 1))
            lane_range, duration_ms = round(256 * per_m * 3.6 * each.lane), round(1000 * (left - each.time))
            body = b"\x67\x01\x00" + struct.pack(">IIBH", date, clock, each.lane - 1, lane_range)
            body += duration_ms.to_bytes(3) + (valid << 23 | speed).to_bytes(3) + b"\x01" + length.to_bytes(2)
            events.append(_Event(left, body))
        return deque(sorted(events))

    @staticmethod
    def _frame(to: int, source: int, sequence: int, body: bytes) -> bytes:
        head = b"Z1" + struct.pack(">BHBHBB", 0, to, 0, source, sequence, len(body))
        return head + _crc(head) + body + _crc(body)
