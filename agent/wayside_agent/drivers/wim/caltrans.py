"""`wim-caltrans`: the PAT and IRD ASCII truck record, in kips, feet and mph, with a weight for each side of an axle.

The layout is known second-hand, from Hyun (2016, Table 2.1) and a UC Irvine loader. The violation code and PAT's
direction field are not used, as their values are unconfirmed.
"""

from datetime import datetime, timedelta

from wayside_agent.drivers.base import Reading, Sensor
from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver
from wayside_agent.drivers.units import KG_PER, KMH_PER, METRES_PER
from wayside_agent.drivers.wim.weighing import number, split_fields, weighing, whole

_FIELDS = 39
_FIELDS_FROM_PAT = 41
_LANE, _MONTH_TO_MINUTE, _SECOND = 0, slice(1, 6), 6
_CLASS, _GROSS, _LENGTH, _SPEED = 8, 9, 10, 11
# Each axle has its two sides' weights, and all but the first then have the spacing from the axle before.
_AXLES, _SPACINGS = (13, *range(15, _FIELDS, 3)), range(17, _FIELDS, 3)


class Caltrans(LineDriver[LineDevice]):
    sensor = Sensor.SCALE

    def parse(self, line: str) -> list[Reading]:
        fields = split_fields(line)
        if len(fields) < _FIELDS or any(fields[_FIELDS_FROM_PAT:]):
            raise BadLine(f"expected {_FIELDS} to {_FIELDS_FROM_PAT} fields")

        def measure(index: int, unit: float) -> float | None:
            return number(fields[index]) * unit if fields[index] else None

        kips, feet = KG_PER["kip"], METRES_PER["ft"]
        axle_kg = [(measure(at, kips) or 0) + (measure(at + 1, kips) or 0) for at in _AXLES]
        spacing_m = [measure(at, feet) or 0 for at in _SPACINGS]
        while axle_kg and not axle_kg[-1] and not (spacing_m and spacing_m[-1]):
            del axle_kg[-1], spacing_m[-1:]
        vehicle = weighing(
            lane=whole(fields[_LANE]),
            direction=self.settings.direction,
            device_class=whole(fields[_CLASS]) if fields[_CLASS] else None,
            gross_kg=measure(_GROSS, kips),
            length_m=measure(_LENGTH, feet),
            speed_kmh=measure(_SPEED, KMH_PER["mph"]),
            axle_kg=axle_kg,
            spacing_m=spacing_m,
        )
        month, day, year, hour, minute = map(whole, fields[_MONTH_TO_MINUTE])
        if year < 100:
            year += 2000 if year < 70 else 1900
        if not 0 <= (second := number(fields[_SECOND])) < 61:
            raise BadLine("the second is out of range")
        moment = datetime(year, month, day, hour, minute) + timedelta(seconds=second)  # noqa: DTZ001
        return [self.stamped(vehicle, moment, fine="." in fields[_SECOND])]
