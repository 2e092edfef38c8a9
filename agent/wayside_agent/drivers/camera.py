"""What every plate camera shares."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

from wayside.config.keys import Positive
from wayside_agent.drivers.base import Sensor
from wayside_agent.drivers.lines import LineDevice, LineDriver


class CameraDevice(LineDevice, kw_only=True):
    # Reads of one plate with gaps no longer than this are one vehicle.
    repeat_s: Positive = 5.0
    no_read: tuple[str, ...] = (
        "NOREAD",
        "NO_READ",
        "NOTREAD",
        "NOPLATE",
        "NO_PLATE",
        "UNKNOWN",
        "UNLICENSED",
        "无车牌",
    )
    # For how long a pause the camera's own id for a vehicle still holds, if longer than `repeat_s`. A counter may wrap.
    transit_memory_s: ClassVar[float] = 0.0


C = TypeVar("C", bound=CameraDevice)


class CameraDriver(LineDriver[C]):
    sensor = Sensor.CAMERA
    salvage = False

    def text(self, plate: str) -> str | None:
        """None if it is the camera's word for no plate, in any case, or has no letter or digit."""
        plate = plate.strip()
        is_word = plate.upper() in map(str.upper, self.settings.no_read)
        return plate if any(map(str.isalnum, plate)) and not is_word else None

    @abstractmethod
    def rewrite(self, line: str, replace: Callable[[str], str]) -> str:
        """The line with each plate replaced, and nothing else that could hold one. May raise as `parse` does."""
