"""A radar's many readings of each vehicle go in, and passages and scans come out.

Start with pole.py for tracking radars, and speeds.py for Doppler radars. Neither is imported at a site with no such
radar.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from wayside.formats.records import Passage, RadarScan
from wayside_agent.drivers.base import AnyDriver, Sensor, Speed, Sweep

if TYPE_CHECKING:
    from wayside_agent.vehicles.radar.scan_rate import ScanRate

# Direction and lane.
LaneKey = tuple[int, int]


class Gatherer(ABC):
    """Makes one passage of many readings. Times are on the agent's clock."""

    def __init__(self, lanes: list[LaneKey]) -> None:
        """`lanes` are those that it is known to watch."""
        self.lanes = lanes

    @abstractmethod
    def add(self, reading: Sweep | Speed, time: float) -> list[Passage]:
        """The vehicles that this reading completes."""

    @abstractmethod
    def expire(self, now: float) -> list[Passage]:
        """Vehicles of which no more will be heard. An infinite `now` ends them all."""

    def covered(self) -> list[tuple[LaneKey, float, float]]:
        """From when to when lines are covered by vehicles not yet reported."""
        return []

    def missed(self, cycles: int) -> None:  # noqa: B027
        """This many of the radar's cycles never arrived."""

    def device_counted(self) -> None:  # noqa: B027
        """The radar has reported a whole vehicle by itself."""


def gatherer_for(driver: AnyDriver, scans: list[RadarScan]) -> Gatherer | None:
    """What this driver's readings need, if anything. It appends the scans that are to be sent to `scans`."""
    if driver.gathered == "sweeps":
        from wayside_agent.vehicles.radar.pole import PoleRadar

        return PoleRadar(driver.settings, scans)
    if driver.gathered == "speeds":
        from wayside_agent.vehicles.radar.speeds import SpeedRuns

        return SpeedRuns(driver.settings.gap_s)
    return None


def scan_rate_for(driver: AnyDriver) -> "ScanRate | None":
    """What thins a `radar-plots` device's scans, if its settings ask for that."""
    if driver.sensor == Sensor.PLOTS and not driver.gathered and getattr(driver.settings, "scan_hz", None):
        from wayside_agent.vehicles.radar.scan_rate import ScanRate

        return ScanRate(driver.settings.scan_hz)
    return None
