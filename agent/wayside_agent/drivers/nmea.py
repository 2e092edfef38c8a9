"""`nmea`: the time from a GPS receiver's RMC and ZDA sentences. Never tried on hardware."""

import functools
import operator
import re
from datetime import UTC, datetime

from wayside.clock import EARLIEST_PLAUSIBLE
from wayside_agent.drivers.base import Presence, Reading, Sensor, TimeFix
from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver

_SENTENCE = re.compile(r"\$(?P<body>[^$*]{5,120})\*(?P<checksum>[0-9A-Fa-f]{2})\s*$")
# 1 January 2080. GPS time begins in 1980, so a later year is 20 put before the wrong two digits.
LATEST_PLAUSIBLE = 3_471_292_800
# Places in a sentence: every one's, an RMC's, and a ZDA's.
_TALKER_AND_KIND, _TIME = 0, 1
_STATUS, _DATE, _MODE = 2, 9, 12
_DAY, _MONTH, _YEAR = 2, 3, 4


class Nmea(LineDriver[LineDevice]):
    sensor = Sensor.CLOCK
    # ZDA does not say whether it is valid, so it counts only while the last RMC was.
    _valid = False

    def parse(self, line: str) -> list[Reading]:
        found = _SENTENCE.search(line)
        if found is None or functools.reduce(operator.xor, found["body"].encode()) != int(found["checksum"], 16):
            raise BadLine("not an NMEA sentence with a right checksum")
        fields = found["body"].split(",") + [""] * (_MODE + 1)
        kind, date = fields[_TALKER_AND_KIND][2:], None
        if kind == "RMC":
            self._valid, ddmmyy = fields[_STATUS] == "A" and fields[_MODE] != "N", fields[_DATE]
            date = (("19" if ddmmyy[4:] >= "80" else "20") + ddmmyy[4:], ddmmyy[2:4], ddmmyy[:2])
        elif kind == "ZDA":
            date = (fields[_YEAR], fields[_MONTH], fields[_DAY])
        if date is None or not self._valid:
            return [Presence(occupied_s={})]
        hhmmss = fields[_TIME]
        hour, minute, second = int(hhmmss[:2]), int(hhmmss[2:4]), float(hhmmss[4:])
        if not 0 <= second < 61:  # 60 is a leap second
            raise BadLine("the second is out of range")
        year, month, day = map(int, date)
        stamp = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
        # Old receivers report dates 1,024 weeks early.
        return [TimeFix(stamp=stamp, plausible=EARLIEST_PLAUSIBLE <= stamp < LATEST_PLAUSIBLE)]
