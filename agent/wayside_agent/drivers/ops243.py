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
# The sampling rate that it starts with measures up to 112 km/h along its beam. This one doubles that.
_DOUBLE_RATE = b"S2"
_UNIT_WORDS = {"mps": "m/s", "m-per-sec": "m/s", "kmph": "km/h", "km-per-hr": "km/h", "kph": "km/h"}
_THREE_NUMBERS = re.compile(r"(\d{1,11}\.\d+),(\d{1,6}(?:\.\d+)?),(-?\d{1,3}\.\d+)")
# Keys of its replies to commands. Any other JSON is not this radar's.
_REPLY_KEYS = re.compile(r"(?i)Product|Version|Units|Output|Speed|Direction|Clock|Sampl|Resolution|Power|Module")

Magnitude = Annotated[float, Meta(ge=0, lt=1e9)]
Signed = Annotated[float, Meta(gt=-1000, lt=1000)]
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
    """Numbers may come as strings. A list has several echoes, the strongest first."""

    time: Seconds | None = None
    magnitude: Magnitude | list[Magnitude] | None = None
    speed: Signed | list[Signed] | None = None
    unit: str | None = None
    direction: str | None = None
    # One for each vehicle, where the sensor is set to count them.
    object_speed: Signed | None = msgspec.field(name="DetectedObjectVelocity", default=None)
    classifier: str | None = None
    start_time: Seconds | None = None
    end_time: Seconds | None = None
    max_speed_mps: Annotated[float, Meta(gt=-300, lt=300)] | None = None
    max_speed_mph: Signed | None = None
    max_speed_kmph: Signed | None = None

    def top_speed_kmh(self) -> float | None:
        given = {"m/s": self.max_speed_mps, "mph": self.max_speed_mph, "km/h": self.max_speed_kmph}
        return next((speed * KMH_PER[unit] for unit, speed in given.items() if speed is not None), None)


def _strongest(value: float | list[float] | None) -> float | None:
    return next(iter(value), None) if isinstance(value, list) else value


class Ops243(LineDriver[OpsDevice]):
    settings_type = OpsDevice
    sensor = Sensor.RADAR
    gathered = "speeds"
    salvage = False

    def setup(self) -> Setup:
        """JSON with speed, magnitude and time, in the configured unit, for both directions and motorway speeds."""
        commands = (b"OJ", b"OS", b"OM", b"OT", _UNIT_COMMANDS[self.settings.speed_unit], b"R|", _DOUBLE_RATE)
        return Setup(tuple(command + b"\n" for command in commands))

    def parse(self, line: str) -> list[Reading]:
        if numbers := _THREE_NUMBERS.fullmatch(line.strip()):
            time, magnitude, speed = map(float, numbers.groups())
            return self._speed(time, magnitude, speed * KMH_PER[self.settings.speed_unit])
        try:
            fields = msgspec.json.decode(line, type=dict[str, Any])
            report = msgspec.convert(fields, _Report, strict=False)
        except (msgspec.DecodeError, RecursionError):
            raise BadLine("not a reading from an OPS243") from None
        if report.classifier in ("object_inbound", "object_outbound"):
            return [self._vehicle(report)]
        if report.object_speed is not None:
            passage = self._passage(self._signed_kmh(report.object_speed, report))
            return [Vehicle(stamp=report.time, fine=True, passage=passage)]
        if report.speed is not None:
            radial_kmh = self._signed_kmh(_strongest(report.speed) or 0.0, report)
            return self._speed(report.time, _strongest(report.magnitude), radial_kmh)
        # A reading of a kind that is not known has a time, and is no reply.
        if "time" not in fields and any(map(_REPLY_KEYS.match, fields)):
            return [Presence(occupied_s={}, regular=False)]
        raise BadLine("not a reading from an OPS243")

    def _signed_kmh(self, speed: float, report: _Report) -> float:
        """Negative if outbound. A unit that the reading names is believed before the configured one."""
        unit = self.settings.speed_unit if report.unit is None else _UNIT_WORDS.get(report.unit, report.unit)
        if unit not in _UNIT_COMMANDS:
            raise BadLine("the speed is in a unit other than m/s, km/h or mph")
        return (-abs(speed) if report.direction == "outbound" else speed) * KMH_PER[unit]

    def _passage(self, radial_kmh: float) -> Passage:
        direction, lane = self._lane(math.copysign(1, radial_kmh) < 0)
        return Passage(0.0, lane, direction, speed_kmh=self._along_road(radial_kmh))

    def _speed(self, time: float | None, magnitude: float | None, radial_kmh: float) -> list[Reading]:
        if not radial_kmh:
            return [Presence(occupied_s={}, regular=False)]
        speed_kmh = self._along_road(radial_kmh)
        return [Speed(stamp=time, fine=True, speed_kmh=speed_kmh, lane=self._lane(radial_kmh < 0), magnitude=magnitude)]

    def _vehicle(self, report: _Report) -> Vehicle:
        """Its `length_m` and its duration include the beam, so neither is kept."""
        start, end, top_kmh = report.start_time, report.end_time, report.top_speed_kmh()
        if start is None or end is None or top_kmh is None or not 0 <= end - start < 3600:
            raise BadLine("the vehicle lacks its times or its speed")
        passage = self._passage(math.copysign(top_kmh, -1 if report.classifier == "object_outbound" else 1))
        return Vehicle(stamp=start, span_s=end - start + REPORT_DELAY_S, fine=True, passage=passage)

    def _along_road(self, radial_kmh: float) -> float:
        return abs(radial_kmh) / math.cos(math.radians(self.settings.angle_deg))

    def _lane(self, outbound: bool) -> tuple[int, int]:
        settings = self.settings
        away = settings.direction + 1 if settings.outbound_direction is None else settings.outbound_direction
        return away if outbound else settings.direction, 1 if settings.lane is None else settings.lane
