"""A vehicle's axle groups, and the wear that each does to a pavement."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

# Axles up to 96 inches apart are one group.
GROUP_SPACING_M = 2.44
# By 23 CFR 658.5, any axles within 40 inches are a single axle, and any within 96 inches a tandem.
SINGLE_SPREAD_M, TANDEM_SPREAD_M = 1.016, 2.44
GROUP_NAMES = ("single", "tandem", "tridem", "quad")
KG_PER_KIP = 453.59237
# The pavement for which factors are usually quoted.
STRUCTURAL_NUMBER, TERMINAL_SERVICEABILITY = 5.0, 2.5


class AxleGroup(NamedTuple):
    """`axles` is how many it counts as, which is fewer than it has if they are close together."""

    axles: int
    load_kg: int

    @property
    def name(self) -> str:
        """Four axles or more are a quad."""
        return GROUP_NAMES[self.axles - 1 if self.axles < len(GROUP_NAMES) else -1]


def axle_groups(axle_kg: Sequence[int], spacing_m: Sequence[float]) -> list[AxleGroup]:
    """Front to back. There are none unless every gap between the axles was measured.

    Two axles alone are never a tandem, however short the car.
    """
    if len(spacing_m) != len(axle_kg) - 1:
        return []
    groups, axles, spread_m, load_kg = [], 1, 0.0, axle_kg[0]
    for behind, gap_m in enumerate(spacing_m, 1):
        if gap_m <= GROUP_SPACING_M and len(axle_kg) > 2:
            axles, spread_m, load_kg = axles + 1, spread_m + gap_m, load_kg + axle_kg[behind]
        else:
            groups.append(_group(axles, spread_m, load_kg))
            axles, spread_m, load_kg = 1, 0.0, axle_kg[behind]
    groups.append(_group(axles, spread_m, load_kg))
    return groups


def _group(axles: int, spread_m: float, load_kg: int) -> AxleGroup:
    """`spread_m` is from its first axle to its last."""
    return AxleGroup(
        1 if spread_m <= SINGLE_SPREAD_M else 2 if round(spread_m, 3) <= TANDEM_SPREAD_M else axles, load_kg
    )


@functools.lru_cache(maxsize=1 << 14)
def equivalent_single_axles(group: AxleGroup) -> float:
    """How many passes of an 18,000 lb single axle wear a flexible pavement as much as one pass of this group.

    AASHTO's 1993 equation, for a load of L kips on n axles:
        log(1 / factor) = 4.79 log(19 / (L + n)) + 4.33 log(n) + G / beta(L, n) - G / beta(18, 1)
        G = log((4.2 - terminal serviceability) / 2.7)
        beta(L, n) = 0.4 + 0.081 (L + n)^3.23 / ((structural number + 1)^5.19 n^3.23)
    """

    def beta(kips: float, axles: int) -> float:
        return float(0.4 + 0.081 * ((kips + axles) / axles) ** 3.23 / (STRUCTURAL_NUMBER + 1) ** 5.19)

    kips, axles = group.load_kg / KG_PER_KIP, group.axles
    lost = math.log10((4.2 - TERMINAL_SERVICEABILITY) / 2.7)
    passes = 4.79 * math.log10(19 / (kips + axles)) + 4.33 * math.log10(axles)
    return float(10 ** -(passes + lost / beta(kips, axles) - lost / beta(18, 1)))
