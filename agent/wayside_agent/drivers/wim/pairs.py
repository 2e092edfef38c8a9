"""`wim-pairs`: bound, time, number, lane, km/h, class, axle count, then each axle's kg and cm from the one before."""

import re
from datetime import datetime

from wayside.formats.records import NO_FLAGS, Flag
from wayside.tables import dates
from wayside_agent.drivers.base import Reading, Sensor
from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver
from wayside_agent.drivers.wim.weighing import number, split_fields, weighing, whole

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_GROUPED = re.compile(r"[1-9]\d{0,2}([., ']\d{3})+")
_NATIVE_TIME = re.compile(r"(\d\d)-([A-Z]{3})-(\d{4}) (\d\d):(\d\d):(\d\d)")
_AS_THE_SCALE_WRITES = re.compile(r"(\d\d?),(\d\d-[A-Z]{3}-\d{4} \d\d:\d\d:\d\d),(\d{1,9}(?:,\d{1,9}){4,})", re.ASCII)
_WRONG_LENGTH = "expected 7 fields and two more for each axle"


class Pairs(LineDriver[LineDevice]):
    sensor = Sensor.SCALE

    def parse(self, line: str) -> list[Reading]:
        if plain := _AS_THE_SCALE_WRITES.fullmatch(line):
            return self._parse_plain(*plain.groups())
        fields = split_fields(line)
        for end in (0, -1):  # a spreadsheet pads rows
            while fields and not fields[end]:
                del fields[end]
        # Every number here is whole, so three digits after a mark are thousands.
        fields = [
            each if each.isdigit() or not _GROUPED.fullmatch(each) else re.sub(r"\D", "", each) for each in fields
        ]
        if len(fields) < 7 or len(fields) != 7 + 2 * whole(fields[6]):
            raise BadLine(_WRONG_LENGTH)
        distances_cm = [number(field) for field in fields[8::2]]
        vehicle = weighing(
            direction=whole(fields[0]),
            lane=whole(fields[3]),
            speed_kmh=number(fields[4]) if fields[4] else None,
            device_class=whole(fields[5]) if fields[5] else None,
            axle_kg=[number(field) for field in fields[7::2]],
            spacing_m=[cm / 100 for cm in distances_cm[1:]],
            # A distance before the first axle means that the scale missed an axle.
            flags=Flag.IMPLAUSIBLE_AXLES if any(distances_cm[:1]) else NO_FLAGS,
        )
        return [self.stamped(vehicle, self._moment(fields[1]))]

    def _parse_plain(self, bound: str, stamp: str, rest: str) -> list[Reading]:
        """A line of small whole numbers needs none of the care that a spreadsheet's does."""
        _, lane, speed_kmh, device_class, axles, *pairs = map(int, rest.split(","))
        if len(pairs) != 2 * axles:
            raise BadLine(_WRONG_LENGTH)
        vehicle = weighing(
            direction=int(bound),
            lane=lane,
            speed_kmh=float(speed_kmh),
            device_class=device_class,
            axle_kg=pairs[::2],
            spacing_m=[cm / 100 for cm in pairs[3::2]],
            flags=Flag.IMPLAUSIBLE_AXLES if axles and pairs[1] else NO_FLAGS,
        )
        return [self.stamped(vehicle, self._moment(stamp))]

    def _moment(self, text: str) -> datetime:
        if found := _NATIVE_TIME.fullmatch(text):
            day, year, hour, minute, second = map(int, found.group(1, 3, 4, 5, 6))
            return datetime(year, _MONTHS.index(found[2]) + 1, day, hour, minute, second)  # noqa: DTZ001
        return dates.parse_date(text, self.settings.date_order)
