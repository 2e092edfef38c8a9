"""`ops243`: an OmniPreSense OPS243 Doppler radar's speed readings or vehicle reports. Never tried on hardware."""

import math
import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from wayside.config.keys import Baud, Device, Lane, Positive
from wayside.formats.records import Passage
from wayside_agent.drivers.base import Presence, Reading, Sensor, Setup, Speed, Vehicle
from wayside_agent.drivers.lines import BadLine, LineDriver
from wayside_agent.drivers.units import KMH_PER

# It reports a vehicle this long after its last reading.
REPORT_DELAY_S = 0.3
_UNIT_COMMANDS = {"m/s": b"UM", "km/h": b"UK", "mph": b"US"}
_THREE_NUMBERS = re.compile(r"(\d{1,11}\.\d+),(\d{1,6}(?:\.\d+)?),(-?\d{1,3}\.\d+)")
# Keys of its replies to commands. Any other JSON is not this radar's.
_REPLY_KEYS = re.compile(r"(?i)Product|Version|Units|Output|Speed|Direction|Clock|Sampl|Resolution|Power|Module")

Seconds = Annotated[float, Meta(ge=0, lt=1e11)]


class OpsDevice(Device, kw_only=True):
    baud: Baud = 19200
    # Between its beam and the road.
    angle_deg: Annotated[float, Meta(ge=0, le=70)] = 0.0
    # `direction` is that of traffic which comes towards it; by default the next number is for traffic that leaves.
    outbound_direction: Lane | None = None
    speed_unit: Literal["m/s", "km/h", "mph"] = "m/s"
    # A pause this long in the readings ends a vehicle.
    gap_s: Annotated[Positive, Meta(le=2)] = 0.4


class _Report(Struct):
    """Numbers may come as strings."""

    time: Seconds | None = None
    magnitude: Annotated[float, Meta(ge=0, lt=1e9)] | None = None
    speed: Annotated[float, Meta(gt=-1000, lt=1000)] | None = None
    classifier: str | None = None
    start_time: Seconds | None = None
    end_time: Seconds | None = None
    max_speed_mps: Annotated[float, Meta(gt=-300, lt=300)] | None = None


class Ops243(LineDriver[OpsDevice]):
    settings_type = OpsDevice
    sensor = Sensor.RADAR
    gathered = "speeds"
    salvage = False

    def setup(self) -> Setup:
        """JSON with speed, magnitude and time, in the configured unit, for both directions."""
        commands = (b"OJ", b"OS", b"OM", b"OT", _UNIT_COMMANDS[self.settings.speed_unit], b"R|")
        return Setup(tuple(command + b"\n" for command in commands))

    def parse(self, line: str) -> list[Reading]:
        if numbers := _THREE_NUMBERS.fullmatch(line.strip()):
            return self._speed(*map(float, numbers.groups()))
        try:
            fields = msgspec.json.decode(line, type=dict[str, Any])
            report = msgspec.convert(fields, _Report, strict=False)
        except (msgspec.DecodeError, RecursionError):
            raise BadLine("not a reading from an OPS243") from None
        if report.classifier in ("object_inbound", "object_outbound"):
            return [self._vehicle(report)]
        if report.speed is not None:
            return self._speed(report.time, report.magnitude, report.speed)
        if any(map(_REPLY_KEYS.match, fields)):
            return [Presence(occupied_s={}, regular=False)]
        raise BadLine("not a reading from an OPS243")

    def _speed(self, time: float | None, magnitude: float | None, speed: float) -> list[Reading]:
        if not speed:
            return [Presence(occupied_s={}, regular=False)]
        speed_kmh = self._along_road(speed * KMH_PER[self.settings.speed_unit])
        return [Speed(stamp=time, fine=True, speed_kmh=speed_kmh, lane=self._lane(speed < 0), magnitude=magnitude)]

    def _vehicle(self, report: _Report) -> Vehicle:
        """Its `length_m` and its duration include the beam, so neither is kept."""
        start, end = report.start_time, report.end_time
        if start is None or end is None or report.max_speed_mps is None or not 0 <= end - start < 3600:
            raise BadLine("the vehicle lacks its times or its speed")
        direction, lane = self._lane(report.classifier == "object_outbound")
        passage = Passage(0.0, lane, direction, speed_kmh=self._along_road(3.6 * report.max_speed_mps))
        return Vehicle(stamp=start, span_s=end - start + REPORT_DELAY_S, fine=True, passage=passage)

    def _along_road(self, radial_kmh: float) -> float:
        return abs(radial_kmh) / math.cos(math.radians(self.settings.angle_deg))

    def _lane(self, outbound: bool) -> tuple[int, int]:
        settings = self.settings
        away = settings.direction + 1 if settings.outbound_direction is None else settings.outbound_direction
        return away if outbound else settings.direction, 1 if settings.lane is None else settings.lane
