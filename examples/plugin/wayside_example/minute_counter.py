"""A counter that sends a line for each lane's minute: its end, the lane, the count, occupancy in % and km/h.

2026-03-02T07:10:00Z,1,35,14.1,90
"""

from datetime import datetime

import wayside


class MinuteCounter(wayside.LineDriver[wayside.LineDevice]):
    sensor = wayside.Sensor.COUNTER

    def parse(self, line):
        end, lane, count, occupancy_pct, speed_kmh = line.split(",")
        counts = wayside.Counts(
            lane=int(lane),
            period_s=60,
            count=int(count),
            occupancy_pct=float(occupancy_pct),
            speed_kmh=float(speed_kmh) if speed_kmh else None,
        )
        return [self.stamped(counts, datetime.fromisoformat(end))]
