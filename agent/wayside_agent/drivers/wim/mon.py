"""`wim-mon`: the fixed-width MON layout of BTLS. Fields can touch, so they are cut by column, never at blanks."""

from datetime import datetime, timedelta

from wayside_agent.drivers.base import Reading, Sensor
from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver
from wayside_agent.drivers.wim.weighing import weighing

_FIRST_AXLE_COLUMN = 51
_AXLE_WIDTH = 10


class Mon(LineDriver[LineDevice]):
    sensor = Sensor.SCALE

    def parse(self, line: str) -> list[Reading]:
        def columns(first: int, last: int) -> int:
            field = line[first - 1 : last]
            if len(field) <= last - first or not field.lstrip().isdigit():
                raise BadLine(f"columns {first} to {last} are not a right-aligned number")
            return int(field)

        # The layout has no check of its own; a line that lost a byte shows it by its width.
        if (len(line.rstrip()) - _FIRST_AXLE_COLUMN + 1) % (_AXLE_WIDTH // 2):
            raise BadLine("the line's width is not 50 columns and 10 for each axle")
        axles = columns(27, 28)
        starts = range(_FIRST_AXLE_COLUMN, _FIRST_AXLE_COLUMN + _AXLE_WIDTH * axles, _AXLE_WIDTH)
        vehicle = weighing(
            lane=columns(45, 45),
            direction=columns(46, 46) + 1,
            gross_kg=columns(31, 36),
            speed_kmh=columns(37, 39),
            length_m=columns(40, 44) / 1000,
            axle_kg=[columns(start, start + 4) for start in starts],
            spacing_m=[columns(start + 5, start + 9) / 1000 for start in starts[:-1]],
        )
        minute = datetime(  # noqa: DTZ001
            year=columns(14, 17),
            month=columns(12, 13),
            day=columns(10, 11),
            hour=columns(18, 19),
            minute=columns(20, 21),
        )
        return [self.stamped(vehicle, minute + timedelta(milliseconds=columns(22, 26)), fine=True)]
