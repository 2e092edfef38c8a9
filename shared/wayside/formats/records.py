"""The records that agents send and aggregators store.

A class here is the single definition of its wire layout and its database table. Fields travel by position, so a new
field goes at the end of its class, with a default, and a new class takes the next free number in `KINDS`.
Times are UTC epoch seconds. None means "not measured", never zero.
"""

import functools
import struct
from enum import IntEnum, IntFlag, auto
from typing import TYPE_CHECKING, Annotated, TypeAlias

from msgspec import Struct, structs

from wayside.formats.field_encodings import BYTES, HEX, INTEGER, TEXT, bits, fixed_bytes, member, scaled, sequence, word

SIGNATURE_POINTS = 50
INTERVAL_S = 30
# The lane of a `Period` that holds all of a station's lanes.
ALL_LANES = -1
# These words travel as their place in the list, so neither list ever changes. Any other word travels as text.
SIZE_CLASSES = ("car", "single-unit", "multi-unit")
BODY_TYPES = ("car", "motorcycle", "box", "dump", "bus", "van", "container", "tank", "platform", "lowboy", "drawbar")


class Flag(IntFlag):
    """What is doubtful about a record. docs/formats.md gives each trigger."""

    UNPAIRED_LOOP = auto()
    NO_READ = auto()
    PLATE_ONLY = auto()
    PARTIAL = auto()
    WEAK_SIGNATURE = auto()
    IMPLAUSIBLE_SPEED = auto()
    IMPLAUSIBLE_AXLES = auto()
    IMPLAUSIBLE_LENGTH = auto()
    DEVICE_ERROR = auto()
    STUCK_LOOP = auto()
    CLOCK_RESET = auto()
    BAD_TIME = auto()
    SENSOR_FAULT = auto()
    SCALE_FAULT = auto()
    CAMERA_FAULT = auto()
    IMPUTED = auto()
    LATE = auto()
    UNHEARD = auto()
    COUNT_FAULT = auto()
    OCCUPANCY_FAULT = auto()
    SPEED_FAULT = auto()

    if not TYPE_CHECKING:
        # Python works out each combination anew, which takes longer than all else that is done with most records.
        __or__ = functools.lru_cache(256)(IntFlag.__or__)
        __and__ = functools.lru_cache(256)(IntFlag.__and__)
        __contains__ = functools.lru_cache(256, typed=True)(IntFlag.__contains__)


NO_FLAGS = Flag(0)
# These say that something is missing or spoils one sensor's part; a record with any other is left out of estimates.
_PART_FAULTS = Flag.SCALE_FAULT | Flag.CAMERA_FAULT | Flag.OCCUPANCY_FAULT
_HOW_IT_CAME = Flag.LATE | Flag.UNHEARD
IMPLAUSIBLE = ~(Flag.UNPAIRED_LOOP | Flag.NO_READ | Flag.PLATE_ONLY | Flag.PARTIAL | _HOW_IT_CAME | _PART_FAULTS)


class ClockQuality(IntEnum):
    """Where a record's `time` came from."""

    UNSYNCED = 0  # the agent's clock, plausible but not disciplined
    SYNCED = 1  # the agent's clock, disciplined by NTP or GPS
    UNSET = 2  # the agent's clock, earlier than this release was made
    DEVICE = 3  # the device's own stamp, in a replayed record file
    SIMULATED = 4


Time = Annotated[float, scaled(1000)]
Count = Annotated[int, INTEGER]
Text = Annotated[str, TEXT]
Flags = Annotated[Flag, bits(Flag)]
Clock = Annotated[ClockQuality, member(ClockQuality)]
MaybeInteger = Annotated[int | None, INTEGER]
MaybeTenths = Annotated[float | None, scaled(10)]
MaybeHundredths = Annotated[float | None, scaled(100)]
MaybeThousandths = Annotated[float | None, scaled(1000)]


class Passage(Struct, gc=False):
    """One vehicle at one site. `time` is when its front reached the site's reference point."""

    time: Time
    lane: Count
    direction: Count = 1
    flags: Flags = NO_FLAGS
    clock: Clock = ClockQuality.UNSYNCED
    device_time: Annotated[float | None, scaled(1000, relative_to_time=True)] = None
    speed_kmh: MaybeTenths = None
    length_m: MaybeHundredths = None
    duration_s: MaybeThousandths = None
    # One byte a point: 0 is the empty loop (or the deepest trough) and 255 the peak.
    signature: Annotated[bytes | None, fixed_bytes(SIGNATURE_POINTS)] = None
    signature_peak: MaybeInteger = None
    axles: MaybeInteger = None
    gross_kg: MaybeInteger = None
    axle_kg: Annotated[tuple[int, ...] | None, sequence(INTEGER)] = None
    spacing_m: Annotated[tuple[float, ...] | None, sequence(scaled(100))] = None
    device_class: MaybeInteger = None
    pseudonym: Annotated[str | None, HEX] = None
    plate_reads: MaybeInteger = None
    plate_confidence: MaybeHundredths = None
    size_class: Annotated[str | None, word(SIZE_CLASSES)] = None
    fhwa_class: MaybeInteger = None
    body_type: Annotated[str | None, word(BODY_TYPES)] = None
    # Counts up in each lane and wraps at 65,536. `following` is the probability that it follows the vehicle before.
    platoon: MaybeInteger = None
    following: MaybeHundredths = None


class Interval(Struct, gc=False):
    """One lane over the 30 s that end at `time`. `speed_kmh` is the harmonic (space) mean."""

    time: Time
    lane: Count
    direction: Count = 1
    flags: Flags = NO_FLAGS
    clock: Clock = ClockQuality.UNSYNCED
    count: MaybeInteger = None
    occupancy_pct: MaybeHundredths = None
    speed_kmh: MaybeTenths = None

    @property
    def length_s(self) -> int:
        return INTERVAL_S


class Period(Interval, gc=False):
    """An interval that is not one lane over 30 s: the `period_s` that end at `time`, of a lane or ALL_LANES.

    It has a table of its own, so that every row of `intervals` is one lane over 30 s. An agent sends one only
    for a device that sums its own.
    """

    period_s: Count = INTERVAL_S

    @property
    def length_s(self) -> int:
        return self.period_s


class DeviceReport(Struct, gc=False):
    """The serial link to one device over the 30 s that end at `time`."""

    time: Time
    device: Text
    up_s: Annotated[float, scaled(10)] = 0.0
    received_bytes: Count = 0
    readings: Count = 0
    garbled_bytes: Count = 0
    lost_frames: Count = 0
    flags: Flags = NO_FLAGS
    clock: Clock = ClockQuality.UNSYNCED


class Notice(Struct, gc=False):
    """Something that happened at a site and that an operator may need to know, such as `port-lost`."""

    time: Time
    name: Text
    device: Annotated[str | None, TEXT] = None
    detail: Text = ""


class FaultChange(Struct, gc=False):
    """A fault of faults.py began (`active` is 1) or cleared (0), at a device, a lane or the whole site."""

    time: Time
    name: Text
    active: Count
    device: Annotated[str | None, TEXT] = None
    direction: MaybeInteger = None
    lane: MaybeInteger = None
    detail: Text = ""


class RadarScan(Struct, gc=False):
    """One sweep of a tracking radar that stood `x_m` east and `y_m` north of the site's origin."""

    time: Time
    device: Text
    x_m: Annotated[float, scaled(100)]
    y_m: Annotated[float, scaled(100)]
    range_sd_m: Annotated[float, scaled(100)]
    azimuth_sd_deg: Annotated[float, scaled(100)]
    # Two big-endian 16-bit numbers a plot: decimetres, and 65,536ths of a turn clockwise from north.
    plots: Annotated[bytes, BYTES]

    def ranges_and_azimuths(self) -> list[tuple[float, float]]:
        """Metres and degrees."""
        whole = self.plots[: len(self.plots) // 4 * 4]
        return [(decimetres / 10, turn * 360 / 65536) for decimetres, turn in struct.iter_unpack(">HH", whole)]


Record: TypeAlias = Passage | Interval | Period | DeviceReport | Notice | FaultChange | RadarScan

# The number that stands for each class on the wire, and its table. Neither ever changes.
KINDS: dict[type[Record], tuple[int, str]] = {
    Passage: (1, "passages"),
    Interval: (2, "intervals"),
    DeviceReport: (3, "device_reports"),
    Notice: (4, "notices"),
    FaultChange: (5, "fault_changes"),
    RadarScan: (6, "radar_scans"),
    Period: (7, "periods"),
}


def usable(record: Passage | Interval) -> bool:
    """Whether estimates may use this record. For each value of an interval, see wayside.detectors.verdicts."""
    return not record.flags & IMPLAUSIBLE


def trusted(record: Record) -> Record:
    """The record as estimates should see it: without the weights of a faulty scale or the plate of a faulty camera."""
    if not isinstance(record, Passage) or not record.flags or not record.flags & _PART_FAULTS:
        return record
    spoiled = ["gross_kg", "axle_kg"] * (Flag.SCALE_FAULT in record.flags) + ["pseudonym"] * (
        Flag.CAMERA_FAULT in record.flags
    )
    return structs.replace(record, **dict.fromkeys(spoiled))


def flag_names(flags: Flag) -> str:
    return " ".join(str(flag.name).lower() for flag in flags)
