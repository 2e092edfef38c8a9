"""Counters that send a line of text for each vehicle, or for each lane's minute."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from wayside_sim.firmware.base import Firmware
from wayside_sim.road.truth import Crossing


class VehicleCounter(Firmware):
    SPEED_SD_KMH, LENGTH_SD_M = 2.0, 0.4

    def settings(self) -> dict[str, Any]:
        columns = ["time", "lane", "speed", "length"]
        return {"protocol": "vehicles-delimited", "columns": columns, "time_format": "epoch"}

    def writes(self) -> list[tuple[float, bytes]]:
        writes = []
        for each in self.crossings:
            speed_kmh = max(self.random.normal(each.speed_kmh(), self.SPEED_SD_KMH), 1)
            length_m = max(self.random.normal(each.vehicle.length_m, self.LENGTH_SD_M), 1)
            line = f"{self.stamp(each.time):.3f},{each.lane},{speed_kmh:.0f},{length_m:.1f}\r\n"
            writes.append((each.time_at(each.vehicle.length_m), line.encode()))
        return sorted(writes)


class IntervalCounter(Firmware):
    """An empty lane has a speed of 0."""

    PERIOD_S, LOOP_M, LATENCY_S = 60, 1.8, 1.0

    def settings(self) -> dict[str, Any]:
        columns = ["time", "lane", "count", "occupancy", "speed"]
        return {"protocol": "intervals-delimited", "columns": columns, "period_s": self.PERIOD_S}

    def writes(self) -> Iterator[tuple[float, bytes]]:
        passed: defaultdict[tuple[int, int], list[Crossing]] = defaultdict(list)
        for each in self.crossings:
            passed[int(each.time // self.PERIOD_S), each.lane].append(each)
        for number in range(math.ceil(self.start / self.PERIOD_S), int(self.end // self.PERIOD_S)):
            end = (number + 1) * self.PERIOD_S
            for lane in range(1, self.lanes + 1):
                own, stamp = passed[number, lane], datetime.fromtimestamp(self.stamp(end), UTC)
                covered_s = sum(each.time_at(each.vehicle.length_m + self.LOOP_M) - each.time for each in own)
                speed_kmh = len(own) / sum(1 / max(each.speed_kmh(), 1) for each in own) if own else 0
                measures = f"{len(own)},{min(100 * covered_s / self.PERIOD_S, 100):.1f},{speed_kmh:.0f}"
                yield end + self.LATENCY_S, f"{stamp:%Y-%m-%dT%H:%M:%SZ},{lane},{measures}\r\n".encode()
