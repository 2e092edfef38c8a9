"""`radar-plots`: our own frames for a tracking radar's range and azimuth plots. Never tried on hardware."""

import struct
from typing import Annotated

from msgspec import Meta

from wayside.config.keys import Baud, Device, Positive
from wayside.formats.records import RadarScan
from wayside_agent.drivers.base import Reading, Scan, Sensor
from wayside_agent.drivers.own_frames import OwnFrames

SCAN = 1
# Keeps a scan to 8 KB.
MAX_PLOTS = 2000
_POSITION = struct.Struct(">ii")


class PlotDevice(Device, kw_only=True):
    baud: Baud = 115200
    range_sd_m: Annotated[Positive, Meta(le=1000)] = 0.5
    azimuth_sd_deg: Annotated[Positive, Meta(le=45)] = 0.5
    # The most scans a second that go to the aggregator. Without it they all do.
    scan_hz: Annotated[float, Meta(ge=2, le=50)] | None = None


class RadarPlots(OwnFrames[PlotDevice]):
    settings_type = PlotDevice
    sensor = Sensor.PLOTS
    SYNC = b"\xa5\x5b"

    def read_body(self, kind: int, stamp: float, body: bytes) -> list[Reading]:
        if kind != SCAN:
            return []
        (east_cm, north_cm), plots, settings = _POSITION.unpack_from(body), body[_POSITION.size :], self.settings
        if len(plots) % 4 or len(plots) > 4 * MAX_PLOTS:
            raise ValueError
        scan = RadarScan(
            0.0, str(settings.name), east_cm / 100, north_cm / 100, settings.range_sd_m, settings.azimuth_sd_deg, plots
        )
        return [Scan(stamp=stamp, fine=True, scan=scan)]
