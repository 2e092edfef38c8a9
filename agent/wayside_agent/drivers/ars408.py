"""`ars408`: a Continental ARS 408's CAN frames, as lines from an slcan adapter or from `candump -L`.

The layout is that of the maker's Standardized ARS Interface, V1.0. A list is a header and then a frame for each object
or cluster. Optional frames with more about each object follow, so a list is closed by the next header.
"""

import math
import re
from typing import Annotated, Literal

from msgspec import Meta

from wayside.config.keys import Baud
from wayside_agent.drivers.base import Garbled, Lost, Plot, RadarObject, Reading, SelfTest, Sensor, Setup, Sweep
from wayside_agent.drivers.lines import BadLine, LineDriver, LineFramer
from wayside_agent.drivers.pole import PoleDevice

CONFIGURE, STATE, CLUSTER_HEADER, CLUSTER = 0x200, 0x201, 0x600, 0x701
OBJECT_HEADER, OBJECT, QUALITY, EXTENDED = 0x60A, 0x60B, 0x60C, 0x60D
LEAST_BYTES = {STATE: 8, CLUSTER_HEADER: 4, CLUSTER: 8, OBJECT_HEADER: 3, OBJECT: 8, QUALITY: 7, EXTENDED: 8}
# The counter rises by 2 for each list. A longer leap than a minute's is a restart, and no loss.
COUNTER_STEP, MAX_LOST_LISTS = 2, 800

MOTIONS = (
    "moving", "stationary", "oncoming", "perhaps-stationary", "unknown", "crossing-stationary", "crossing", "stopped",
)  # fmt: skip
STATES = ("deleted", "new", "measured", "predicted", "deleted", "new", None, None)
LIKELIHOODS = (None, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 1.0)
KINDS = ("point", "car", "truck", "pedestrian", "motorcycle", "bicycle", "wide", None)
FAULTS = ("a lasting fault", "interference", "too hot or cold", "a passing fault", "supply voltage out of range")

_CANDUMP = re.compile(r"\((\d{1,11}\.\d+)\) +\S+ +([0-9A-F]{3}|[0-9A-F]{8})#((?:[0-9A-F]{2}){0,8})(?: [RT])?", re.I)
# Some adapters add four digits of milliseconds.
_SLCAN = re.compile(r"t([0-9A-Fa-f]{3})([0-8])((?:[0-9A-Fa-f]{2}){0,10})")
# An adapter's word that it has sent a frame, and the frames of other kinds that a shared bus carries.
_NOT_OURS = re.compile(r"[zZ]|[TrR][0-9A-Fa-f]{4,29}")


class ArsDevice(PoleDevice, kw_only=True):
    baud: Baud = 115200
    sensor_id: Annotated[int, Meta(ge=0, le=7)] = 0
    output: Literal["objects", "clusters", "as-set"] = "objects"

    def chosen_sensor(self) -> int:
        return self.sensor_id


class _Frame:
    def __init__(self, data: bytes) -> None:
        self._number = int.from_bytes(data.ljust(8, b"\0"))

    def bits(self, first: int, count: int) -> int:
        """`first` counts from the top bit of byte 0."""
        return self._number >> (64 - first - count) & ((1 << count) - 1)

    def scaled(self, first: int, count: int, scale: float, offset: float = 0.0) -> float:
        return round(self.bits(first, count) * scale + offset, 2) + 0.0


class Ars408(LineDriver[ArsDevice]):
    settings_type = ArsDevice
    sensor = Sensor.PLOTS
    gathered = "sweeps"
    variants = tuple({"sensor_id": number} if number else {} for number in range(8))

    def __init__(self, settings: ArsDevice) -> None:
        # An adapter refuses a command with a bell and no line end.
        super().__init__(settings, LineFramer(b"\a"))
        self._list: Sweep | None = None
        self._objects: dict[int, RadarObject] = {}
        self._promised = 0
        self._counter: int | None = None

    def setup(self) -> Setup:
        """Close the adapter's channel, set 500 kbit/s, open it, and choose the output until the next power cut."""
        commands = [b"C\r", b"S6\r", b"O\r"]
        if self.settings.output != "as-set":
            choice = "08" if self.settings.output == "objects" else "10"
            commands.append(f"t{CONFIGURE + 0x10 * self.settings.sensor_id:03X}808000000{choice}000000\r".encode())
        return Setup(tuple(commands), streams=True)

    def parse(self, line: str) -> list[Reading]:
        if found := _CANDUMP.fullmatch(line.strip()):
            stamp, identifier, data = float(found[1]), found[2], bytes.fromhex(found[3])
        elif (found := _SLCAN.fullmatch(line)) and len(found[3]) - 2 * int(found[2]) in (0, 4):
            stamp, identifier, data = None, found[1], bytes.fromhex(found[3])[: int(found[2])]
        elif _NOT_OURS.fullmatch(line):
            return []
        else:
            raise BadLine("not a CAN frame from slcan or candump -L")
        kind = int(identifier, 16) - 0x10 * self.settings.sensor_id
        if kind not in LEAST_BYTES or len(identifier) > 3:
            return []
        if len(data) < LEAST_BYTES[kind]:
            raise BadLine("the CAN frame is too short")
        if kind == STATE:
            return [_self_test(_Frame(data), stamp)]
        if kind in (OBJECT_HEADER, CLUSTER_HEADER):
            return self._close() + self._begin(kind, data, stamp)
        return self._add(kind, _Frame(data))

    def finish(self, end_of_file: bool = False) -> list[Reading]:
        return super().finish(end_of_file) + self._close()

    def _begin(self, kind: int, data: bytes, stamp: float | None) -> list[Reading]:
        promised, counter = (data[0], data[1:3]) if kind == OBJECT_HEADER else (data[0] + data[1], data[2:4])
        before, self._counter, self._promised = self._counter, int.from_bytes(counter), promised
        self._list = Sweep(stamp=stamp, fine=True, counter=self._counter)
        lost = 0 if before is None else (self._counter - before) % 65536 // COUNTER_STEP - 1
        return [Lost(lost)] if 0 < lost <= MAX_LOST_LISTS else []

    def _add(self, kind: int, frame: _Frame) -> list[Reading]:
        if self._list is None:
            return []
        number = frame.bits(0, 8)
        if kind in (OBJECT, CLUSTER):
            if len(self._objects) + len(self._list.plots) == self._promised or number in self._objects:
                return self._close()  # it belongs to a list whose header was lost
            ahead_m = frame.scaled(8, 13, 0.2, -500)
            ahead_m_s, left_m_s = frame.scaled(32, 10, 0.25, -128), frame.scaled(42, 9, 0.25, -64)
            if kind == CLUSTER:
                left_m = frame.scaled(22, 10, 0.2, -102.3)
                radial_m_s = (ahead_m * ahead_m_s + left_m * left_m_s) / math.hypot(ahead_m, left_m)
                self._list.plots.append(Plot(ahead_m, left_m, round(radial_m_s, 2)))
            else:
                left_m, motion = frame.scaled(21, 11, 0.2, -204.6), MOTIONS[frame.bits(53, 3)]
                self._objects[number] = RadarObject(
                    number, ahead_m, left_m, ahead_m_s, left_m_s, motion, frame.scaled(56, 8, 0.5, -64)
                )
        elif (known := self._objects.get(number)) is not None and kind == QUALITY:
            known.likelihood, known.state = LIKELIHOODS[frame.bits(48, 3)], STATES[frame.bits(51, 3)]
        elif known is not None:
            known.kind, known.orientation_deg = KINDS[frame.bits(29, 3)], frame.scaled(32, 10, 0.4, -180)
            known.length_m, known.width_m = frame.scaled(48, 8, 0.2), frame.scaled(56, 8, 0.2)
        return []

    def _close(self) -> list[Reading]:
        sweep, objects, self._list, self._objects = self._list, self._objects, None, {}
        if sweep is None:
            return []
        sweep.objects = list(objects.values())
        if missing := self._promised - len(sweep.objects) - len(sweep.plots):
            reason = "a list is shorter than its header says; if it goes on, the adapter needs a higher baud rate"
            return [Garbled(reason, 21 * missing, understood=True), sweep]
        return [sweep]


def _self_test(frame: _Frame, stamp: float | None) -> SelfTest:
    faults = [name for place, name in enumerate(FAULTS) if frame.bits(18 + place, 1)]
    faults += [] if frame.bits(44, 2) else ["its output is switched off"]
    return SelfTest(stamp=stamp, fine=True, faults=tuple(faults), max_range_m=frame.scaled(8, 10, 2))
