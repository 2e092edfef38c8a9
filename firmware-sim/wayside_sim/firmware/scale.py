"""A weigh-in-motion scale that sends one checksummed line a vehicle."""

import functools
import operator
from typing import Any

import numpy as np

from wayside_sim.firmware.base import Firmware

OFFSET_M = 10.0
LATENCY_S = 0.1
# Standard deviations, as shares: calibration, a vehicle's bounce (common to its axles), and each axle's own.
CALIBRATION_SD, VEHICLE_SD, AXLE_SD = 0.02, 0.03, 0.04
# An error in speed stretches every spacing alike.
SPEED_SD, SPACING_SD_M = 0.008, 0.02
MISSED_SHARE = 0.01


class Scale(Firmware):
    def settings(self) -> dict[str, Any]:
        return {
            "protocol": "wim-delimited",
            "offset_m": OFFSET_M,
            "delay_s": LATENCY_S,
            "prefix": "$WIM,",
            "columns": ["time", "lane", "speed", "axles"],
            "per_axle": ["weight", "spacing"],
            "time_format": "epoch",
            "length_unit": "cm",
            "checksum": "xor8",
        }

    def writes(self) -> list[tuple[float, bytes]]:
        random, writes = self.random, []
        calibration = random.lognormal(0, CALIBRATION_SD)
        for crossing in self.crossings:
            if random.random() < MISSED_SHARE:
                continue
            vehicle, stretch = crossing.vehicle, random.lognormal(0, SPEED_SD)
            axles = len(vehicle.axle_kg)
            kg = vehicle.axle_kg * calibration * random.lognormal(0, VEHICLE_SD) * random.lognormal(0, AXLE_SD, axles)
            spacing_m = [0, *(np.diff(vehicle.axles_m) * stretch + random.normal(0, SPACING_SD_M, axles - 1))]
            fields = [f"{self.stamp(crossing.time_at(OFFSET_M + vehicle.axles_m[0])):.3f}", crossing.lane]
            fields += [f"{crossing.speed_kmh(OFFSET_M) * stretch:.1f}", axles]
            for load_kg, gap_m in zip(kg, spacing_m, strict=True):
                fields += [10 * round(load_kg / 10), round(100 * gap_m)]
            body = ",".join(map(str, fields)).encode()
            line = b"$WIM,%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))
            writes.append((crossing.time_at(OFFSET_M + vehicle.axles_m[-1]) + LATENCY_S, line))
        return sorted(writes)
