"""What a driver is: bytes in, readings out, with no port, clock or database.

A driver gives the same readings however the bytes are chunked, holds a bounded buffer, never raises on bad bytes, and
finds the next record after them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from wayside.config.keys import Device
from wayside.formats.records import Passage, RadarScan
from wayside.tables import dates
from wayside.tables.dates import parse_timezone

D = TypeVar("D", bound=Device)

# On one port. An RS-485 bus takes this many.
MAX_SENSORS = 32
# Beyond these, counts are not implausible but no counts at all.
MAX_PERIOD_S, MAX_MEASURE = 86_400, 1e9


class Sensor(IntEnum):
    """When several sensors see a vehicle, the one listed first is believed."""

    LOOP = 0
    SCALE = 1
    RADAR = 2
    CAMERA = 3
    CLOCK = 4
    PLOTS = 5
    # It gives `Counts`, and no vehicles.
    COUNTER = 6

    @property
    def sees_lanes(self) -> bool:
        return self < Sensor.CLOCK


class Timed(Struct, kw_only=True):
    """A reading, with the device's own time for its start if it gave one.

    `span_s` is how much later the device could first have sent it. A `fine` stamp has fractions of a second, and so
    times a vehicle better than the moment its bytes arrived. A local stamp in the hour that repeats in autumn may also
    mean `repeat_s` later.
    """

    stamp: float | None = None
    span_s: float = 0.0
    fine: bool = False
    repeat_s: float = 0.0
    line: int | None = None


T = TypeVar("T", bound=Timed)


class Vehicle(Timed, kw_only=True):
    """A vehicle as one sensor measured it. The pipeline fills in the passage's times."""

    passage: Passage


class Counts(Timed, kw_only=True):
    """One lane over `period_s`, as the device summed it. Its stamp is the period's end. None is "not measured"."""

    lane: int
    period_s: int
    count: int | None
    occupancy_pct: float | None = None
    speed_kmh: float | None = None
    direction: int | None = None

    def __post_init__(self) -> None:
        measures = (self.count or 0, self.occupancy_pct or 0, self.speed_kmh or 0, self.lane, self.direction or 0)
        if not 0 < self.period_s <= MAX_PERIOD_S or not all(abs(each) < MAX_MEASURE for each in measures):
            raise ValueError("a number is out of range")


class PlateRead(Timed, kw_only=True):
    """One camera image; `text` is None for a no-read. Reads that share a `transit` are one vehicle."""

    text: str | None
    lane: int | None = None
    confidence: float | None = None
    transit: str | None = None


class Waveform(Timed, kw_only=True):
    """One vehicle over one loop, as the detector cut it out, with the baseline removed."""

    channel: int
    rate_hz: float
    samples: NDArray[np.int32]


class Samples(Timed, kw_only=True):
    """A stretch of a continuous stream: one row per sample, one column per channel."""

    rate_hz: float
    samples: NDArray[np.int16]


class Pulse(Timed, kw_only=True):
    """One vehicle over one loop, known only to have covered it for `span_s`. The `untimed` ones passed just before."""

    channel: int
    untimed: tuple[float, ...] = ()


class Presence(Timed, kw_only=True):
    """A sign of life, with how many seconds each occupied channel has been so.

    Once a device has sent a `regular` one, its silence means that the link is down.
    """

    occupied_s: dict[int, float]
    regular: bool = True


class TimeFix(Timed, kw_only=True):
    """A GPS receiver's time."""

    plausible: bool


class Scan(Timed, kw_only=True):
    """One sweep of a tracking radar. The pipeline fills in its time."""

    scan: RadarScan


class Plot(Struct, gc=False):
    """One reflection, as the radar sees it. `radial_m_s` is positive going away."""

    ahead_m: float
    left_m: float
    radial_m_s: float


class RadarObject(Struct, gc=False, omit_defaults=True):
    """Something that the radar itself tracks, as it sees it: a vehicle, or more often a fixed thing."""

    id: int
    ahead_m: float
    left_m: float
    ahead_m_s: float
    left_m_s: float
    motion: str | None = None
    cross_section_dbm2: float | None = None
    state: str | None = None
    likelihood: float | None = None
    kind: str | None = None
    orientation_deg: float | None = None
    length_m: float | None = None
    width_m: float | None = None


class Sweep(Timed, kw_only=True):
    """One cycle of a radar on a pole. It is known to be whole, and so is given out, when the next one begins."""

    counter: int
    objects: list[RadarObject] = []
    plots: list[Plot] = []


class Speed(Timed, kw_only=True):
    """One of the many readings that a Doppler radar takes of a vehicle. `lane` is its direction and lane."""

    speed_kmh: float
    lane: tuple[int, int]
    magnitude: float | None = None


class SelfTest(Timed, kw_only=True):
    """What a device says is wrong with it, if anything."""

    faults: tuple[str, ...] = ()
    max_range_m: float | None = None


class Garbled(Struct):
    """Bytes that meant nothing. It never holds the bytes themselves, which could be a plate."""

    reason: str
    size: int
    line: int | None = None
    # The record is sound, but only an option can say what it means.
    ambiguous: bool = False
    # It is in the device's own protocol, so the reason is the whole story: the baud rate is right.
    understood: bool = False


class Lost(Struct):
    """The device's own counter shows that frames never arrived."""

    frames: int


LoopReading: TypeAlias = Waveform | Samples | Pulse | Presence
_RadarReading: TypeAlias = Scan | Sweep | Speed | SelfTest
Reading: TypeAlias = Vehicle | Counts | PlateRead | LoopReading | _RadarReading | TimeFix | Garbled | Lost


class Setup(Struct, frozen=True):
    """What starts a device: `commands` for its own port, and a `script` of lines for its separate `console` port."""

    commands: tuple[bytes, ...] = ()
    console: Path | None = None
    script: Path | None = None
    # Once started it sends all the time, so silence means that it has restarted and needs all this again.
    streams: bool = False


class Driver(ABC, Generic[D]):
    """Decodes one connection to one device; a reopened port gets a new driver, with the `sensor_ids` of the last."""

    settings_type: ClassVar[type[Device]] = Device
    sensor: ClassVar[Sensor]
    # Files of a text protocol may have been saved again in another encoding.
    is_text: ClassVar[bool] = False
    # A polled device speaks only when asked, and so may share its port with others.
    polled: ClassVar[bool] = False
    # Its port may be an MQTT subscription or an HTTP listener.
    takes_messages: ClassVar[bool] = False
    # It reports waveforms, so a site that has it needs the body-type model.
    gives_signatures: ClassVar[bool] = False
    # The readings, if any, of which it takes many to make one vehicle (vehicles/radar).
    gathered: ClassVar[Literal["sweeps", "speeds"] | None] = None
    # The settings with which a probe tries it.
    variants: ClassVar[tuple[dict[str, Any], ...]] = ({},)

    def __init__(self, settings: D) -> None:
        self.settings = settings
        self._zone = parse_timezone(settings.timezone)
        # The ids of the sensors that it has heard, in that order, where the settings choose none.
        self.sensor_ids: list[str] = []

    @abstractmethod
    def feed(self, chunk: bytes) -> list[Reading]:
        """The readings that `chunk` completes."""

    @abstractmethod
    def finish(self, end_of_file: bool = False) -> list[Reading]:
        """What is left when input ends. A file's last record may lack its line end; a port's is cut short."""

    def setup(self) -> Setup | None:
        """What to send whenever the port opens. Nothing that the device would store."""
        return None

    def requests(self) -> Iterator[bytes]:
        """What to ask a polled device, for ever. Only requests that change nothing."""
        return iter(())

    def is_answered(self, request: bytes, received: bytes) -> bool:
        """Whether a whole reply has come. Some adapters echo the request first."""
        return True

    def sent(self, request: bytes) -> list[Reading]:
        """The agent has written this request, so what follows is its reply."""
        return []

    def place_of_sensor(self, sensor_id: object, chosen: object) -> int | None:
        """0 for the device's own sensor, and None for another device's.

        With none `chosen`, each further sensor on the port gets the next place, so that they never merge.
        """
        if sensor_id is None:
            return 0
        if chosen is not None:
            return 0 if str(sensor_id) == str(chosen) else None
        if str(sensor_id) not in self.sensor_ids:
            if len(self.sensor_ids) >= MAX_SENSORS:
                raise ValueError("too many sensors")
            self.sensor_ids.append(str(sensor_id))
        return self.sensor_ids.index(str(sensor_id))

    def stamped(self, reading: T, moment: datetime, fine: bool = False) -> T:
        """Give a reading the device's time, which is in the configured zone unless it names its own."""
        first, second = dates.candidates(moment, self._zone)
        reading.stamp, reading.repeat_s, reading.fine = first, second - first, fine
        return reading


AnyDriver: TypeAlias = Driver[Any]
