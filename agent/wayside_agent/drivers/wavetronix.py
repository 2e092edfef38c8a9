"""`wavetronix-hd`: vehicle events from a SmartSensor HD (the Z1 protocol), polled. Never tried on hardware.

The CRC lets one random corruption in 64 through, so fields are range-checked too. Only read requests are sent, though
reading an event takes it from the sensor's queue.
"""

import itertools
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from wayside.formats.records import Passage
from wayside_agent.drivers.base import Garbled, Presence, Reading, Sensor, Vehicle
from wayside_agent.drivers.frames import FrameDriver
from wayside_agent.drivers.radar import RadarDevice
from wayside_agent.drivers.units import KMH_PER, METRES_PER

_HEAD_BYTES = 11
# Places in a frame's head. Its last byte is the CRC of the others.
_SOURCE, _BODY_LENGTH = slice(6, 8), 9
_CONFIGURATION, _EVENT = 0x00, 0x67
# Places in a body: every one's, a result's, and an event's.
_MESSAGE, _SUB_MESSAGE, _TYPE = range(3)
_CODE = slice(3, 5)
_DATE, _TIME, _LANE, _DURATION_MS = slice(3, 7), slice(7, 11), 11, slice(14, 17)
_SPEED, _CLASS, _LENGTH = slice(17, 20), 20, slice(21, 23)
_EVENT_BYTES = 23
# The type of a reply that holds only a code, which is 0 for success.
_RESULT = 2
_METRIC_AT = 85
# The sensor has at most 22 lanes.
MAX_LANE = 21


def crc8(data: bytes) -> int:
    """Polynomial 0x1C, starting from 0, not reflected."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x11C) if crc & 0x80 else crc << 1
    return crc


def read_request(address: int, message: int) -> bytes:
    head, body = b"Z1\0" + address.to_bytes(2) + bytes([0, 0, 0, 0, 3]), bytes([message, 0, 0])
    return head + bytes([crc8(head)]) + body + bytes([crc8(body)])


def speed(field: bytes) -> float | None:
    """The signed speed, or None if it is marked invalid.

    The field is a valid bit, 15 bits of two's complement, and 256ths that take the same sign.
    """
    whole = (int.from_bytes(field[:2]) & 0x7FFF ^ 0x4000) - 0x4000
    return whole + (-field[2] if whole < 0 else field[2]) / 256 if field[0] & 0x80 else None


def _moment(date: int, time: int) -> datetime:
    """The time on the sensor's clock, from its two words of bit fields."""
    year, month, day = date >> 9 & 0xFFF, date >> 5 & 15, date & 31
    hour, minute, second, millisecond = time >> 22 & 31, time >> 16 & 63, time >> 10 & 63, time & 1023
    return datetime(year, month, day, hour, minute, second, 1000 * millisecond)  # noqa: DTZ001


class WavetronixDevice(RadarDevice, kw_only=True):
    address: Annotated[int, Meta(ge=1, le=65535)] = 1
    # Used until the sensor has said which it is set to, and so for a dump that holds only events.
    units: Literal["us", "metric"] = "us"


class Wavetronix(FrameDriver[WavetronixDevice]):
    settings_type = WavetronixDevice
    sensor = Sensor.RADAR
    polled = True
    SYNC = b"Z1"
    # The sensor's units are asked again after this many polls, in case a reply was lost.
    EVENT_POLLS = 1000

    def __init__(self, settings: WavetronixDevice) -> None:
        super().__init__(settings)
        self._metric = settings.units == "metric"
        self._polling = False

    def requests(self) -> Iterator[bytes]:
        configuration, event = (read_request(self.settings.address, each) for each in (_CONFIGURATION, _EVENT))
        return itertools.cycle([configuration] + [event] * self.EVENT_POLLS)

    def is_answered(self, request: bytes, received: bytes) -> bool:
        reply = received.removeprefix(request)
        return len(reply) > _HEAD_BYTES + reply[_BODY_LENGTH] if len(reply) >= _HEAD_BYTES else False

    def sent(self, request: bytes) -> list[Reading]:
        self._polling = True
        return self.finish()

    def frame_size(self, start: bytes) -> int:
        if len(start) < _HEAD_BYTES:
            return _HEAD_BYTES + 4
        head, head_crc, body_bytes = start[: _HEAD_BYTES - 1], start[_HEAD_BYTES - 1], start[_BODY_LENGTH]
        return _HEAD_BYTES + body_bytes + 1 if crc8(head) == head_crc and 3 <= body_bytes <= 244 else 0

    def intact(self, frame: bytes) -> bool:
        return crc8(frame[_HEAD_BYTES:-1]) == frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        source, body = int.from_bytes(frame[_SOURCE]), frame[_HEAD_BYTES:-1]
        if source == 0 or (self._polling and source != self.settings.address):
            return []  # our own echo, or a late reply from another sensor
        if body[_TYPE] == _RESULT and (code := int.from_bytes(body[_CODE])):
            return [Garbled(f"the sensor answers with error {code}", len(frame), understood=True)]
        if body[_MESSAGE] == _CONFIGURATION and len(body) > _METRIC_AT:
            self._metric = body[_METRIC_AT] == 1
        if body[_MESSAGE] != _EVENT or body[_SUB_MESSAGE] != 1 or len(body) < _EVENT_BYTES:
            return [Presence(occupied_s={})]
        moment = _moment(int.from_bytes(body[_DATE]), int.from_bytes(body[_TIME]))
        duration_s = int.from_bytes(body[_DURATION_MS]) / 1000
        if body[_LANE] > MAX_LANE:
            raise ValueError
        # The speed's sign is the direction of travel, which the lane already tells.
        signed = speed(body[_SPEED])
        passage = Passage(
            0.0,
            body[_LANE] + self.settings.first_lane,
            self.settings.direction,
            speed_kmh=None if signed is None else abs(signed) * KMH_PER["km/h" if self._metric else "mph"],
            length_m=int.from_bytes(body[_LENGTH]) / 256 * METRES_PER["m" if self._metric else "ft"] or None,
            duration_s=duration_s,
            device_class=body[_CLASS],
        )
        return [self.stamped(Vehicle(passage=passage, span_s=duration_s), moment, fine=True)]
