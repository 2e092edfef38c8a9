"""What is kept of one class of vehicles in one lane: sums and histograms, which add up over any span."""

import math
import zlib
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import Flag, Passage
from wayside_aggregator.summaries.axles import axle_groups, equivalent_single_axles

# A histogram's bin number n holds the values over (n - 1) and up to n widths, so "over a limit" is a sum of bins.
SPEED_BIN_KMH, LOAD_BIN_KG = 1, 500
# Not vehicles, by the rule of the agent's own counts: what only a camera saw, and a loop that stuck.
NOT_COUNTED = (Flag.PLATE_ONLY | Flag.STUCK_LOOP).value
# A wrong clock spoils neither. A wrong speed spoils the spacings, and so the axle groups.
_SPEED_SPOILED = (Flag.IMPLAUSIBLE_SPEED | Flag.DEVICE_ERROR | Flag.SENSOR_FAULT).value
_AXLES_SPOILED = (Flag.IMPLAUSIBLE_AXLES | Flag.IMPLAUSIBLE_SPEED | Flag.DEVICE_ERROR).value
_WEIGHT_SPOILED = _AXLES_SPOILED | Flag.SCALE_FAULT.value
# The five-axle tractor and semi-trailer, whose front axle and drive tandem vary least with its load.
REFERENCE_CLASS = 9
UNKNOWN_CLASS = "unknown"


class Heaviest(NamedTuple):
    """One weighed vehicle, as limits see it. Keeping these makes any later choice of limits exact."""

    gross_kg: int
    axle_kg: int
    tandem_kg: int
    tridem_kg: int
    flagged: int


_HEAVIEST = np.dtype([(name, "<i4") for name in Heaviest._fields])


def pack_heaviest(vehicles: Sequence[Heaviest], before: bytes | None) -> bytes | None:
    """These and those packed `before`, as compressed 32-bit integers, sorted so that none can be placed in time."""
    if not vehicles:
        return before
    values = np.fromiter(chain.from_iterable(vehicles), float).reshape(len(vehicles), -1)
    added = np.clip(values, 0, 2**31 - 1).astype("<i4")
    rows = np.concatenate([unpack_heaviest(before).view("<i4").reshape(-1, len(Heaviest._fields)), added])
    return zlib.compress(rows[np.lexsort(rows.T[::-1])].tobytes(), 1)


def unpack_heaviest(packed: bytes | None) -> NDArray[np.void]:
    return np.frombuffer(zlib.decompress(packed) if packed else b"", _HEAVIEST)


def class_of(passage: Passage) -> str:
    """The FHWA class if the axles gave one, or else the size class."""
    return str(passage.fhwa_class or passage.size_class or UNKNOWN_CLASS)


def add_bins(into: dict[int, int], bins: Mapping[int, int]) -> None:
    for number, count in bins.items():
        into[number] = into.get(number, 0) + count


class Tally(msgspec.Struct, omit_defaults=True):
    vehicles: int = 0
    speeds: dict[int, int] = {}
    speed_sum_kmh: float = 0.0
    # `weighed` includes doubtful weights, which the rest leave out.
    weighed: int = 0
    gross_sum_kg: int = 0
    # Histograms of "gross" and of each kind of axle group.
    loads: dict[str, dict[int, int]] = {}
    esal: float = 0.0
    esal_vehicles: int = 0
    # Of the reference class, also while the scale is held to be faulty, since these are what show it.
    reference_trucks: int = 0
    steer_sum_kg: int = 0
    steer_squares_kg2: float = 0.0
    drive_tandems: int = 0
    tandem_spacing_sum_m: float = 0.0

    def count(self, passage: Passage) -> Heaviest | None:
        """Add a vehicle. Returns its loads, if it was weighed."""
        flags, axle_kg = int(passage.flags), passage.axle_kg or ()
        self.vehicles += 1
        if passage.speed_kmh and not flags & _SPEED_SPOILED:
            number = math.ceil(passage.speed_kmh / SPEED_BIN_KMH)
            self.speeds[number] = self.speeds.get(number, 0) + 1
            self.speed_sum_kmh += passage.speed_kmh
        if not (gross_kg := passage.gross_kg or sum(axle_kg)):
            return None
        self.weighed += 1
        groups = axle_groups(axle_kg, passage.spacing_m or ())
        if not flags & _WEIGHT_SPOILED:
            self.gross_sum_kg += gross_kg
            self._count_load("gross", gross_kg)
            esal = 0.0
            for group in groups:
                self._count_load(group.name, group.load_kg)
                if group.load_kg > 0:
                    esal += equivalent_single_axles(group)
            self.esal += esal
            self.esal_vehicles += bool(groups)
        if (
            passage.fhwa_class == REFERENCE_CLASS
            and len(groups) > 1
            and groups[0].axles == 1
            and not flags & _AXLES_SPOILED
        ):
            assert passage.spacing_m is not None
            self.reference_trucks += 1
            self.steer_sum_kg += axle_kg[0]
            self.steer_squares_kg2 += axle_kg[0] ** 2
            if groups[1].axles == 2:
                self.drive_tandems += 1
                self.tandem_spacing_sum_m += passage.spacing_m[1]
        single_kg, tandem_kg, tridem_kg = max(axle_kg) if axle_kg else 0, 0, 0
        for axles, load_kg in groups:
            if axles == 1:  # it may be two that stand close together
                single_kg = max(single_kg, load_kg)
            elif axles == 2:
                tandem_kg = max(tandem_kg, load_kg)
            elif axles == 3:
                tridem_kg = max(tridem_kg, load_kg)
        return Heaviest(gross_kg, single_kg, tandem_kg, tridem_kg, bool(flags & _WEIGHT_SPOILED))

    def _count_load(self, name: str, load_kg: int) -> None:
        if (bins := self.loads.get(name)) is None:
            bins = self.loads[name] = {}
        number = math.ceil(load_kg / LOAD_BIN_KG)
        bins[number] = bins.get(number, 0) + 1

    def add(self, other: "Tally") -> None:
        for name in _SUMS:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        add_bins(self.speeds, other.speeds)
        for name, bins in other.loads.items():
            add_bins(self.loads.setdefault(name, {}), bins)

    def encode(self) -> str:
        return msgspec.json.encode(self).decode()


_SUMS = [name for name in Tally.__struct_fields__ if name not in ("speeds", "loads")]
decode_tally = msgspec.json.Decoder(Tally).decode
