"""The FHWA class of a weighed vehicle: the first rule of a table that its axles fit."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from wayside.config.toml_files import Settings
from wayside.formats.records import Passage

Range = tuple[float, float]


class Rule(Settings):
    """Ranges include both ends. `spacing_m` bounds the gaps between axles from the front, as far as it goes."""

    fhwa_class: Annotated[int, Meta(ge=1, le=15)]
    axles: tuple[int, int]
    spacing_m: tuple[Range, ...] = ()
    gross_kg: Range | None = None

    def __post_init__(self) -> None:
        if any(low > high for low, high in (self.axles, *self.spacing_m, self.gross_kg or (0, 0))):
            raise ValueError("write each range as [least, most]")

    def fits(self, axles: int, spacing_m: Sequence[float], gross_kg: float | None) -> bool:
        if not self.axles[0] <= axles <= self.axles[1] or len(spacing_m) < len(self.spacing_m):
            return False
        for place, (low, high) in enumerate(self.spacing_m):
            if not low <= spacing_m[place] <= high:
                return False
        return self.gross_kg is None or (gross_kg is not None and self.gross_kg[0] <= gross_kg <= self.gross_kg[1])


_GROUP, _APART, _ANY, _LIGHT = (0.0, 1.9), (1.9, 30.0), (0.0, 30.0), (0.0, 4500.0)
# Up to 3,000 lb; and a pickup or a light truck with its trailer, up to 12,000 and 20,000 lb.
_MOTORCYCLE, _PICKUP_TOWING, _TRUCK_TOWING = (0.0, 1360.0), (0.0, 5440.0), (0.0, 9070.0)
# The last axle of a single unit may be a booster on an arm.
_BOOSTER = (0.0, 4.6)
# The FHWA defines its 13 classes in words. These thresholds are typical of North America; agencies set their own.
RULES = (
    Rule(1, (2, 2), ((0.0, 1.8),), _MOTORCYCLE),
    Rule(2, (2, 4), ((1.8, 3.1),), _LIGHT),
    Rule(3, (2, 5), ((3.1, 7.0),), _LIGHT),
    Rule(4, (2, 2), ((6.7, 13.0),), (9000.0, 40000.0)),
    Rule(5, (2, 2), ((1.8, 30.0),)),
    Rule(3, (3, 5), ((1.8, 7.0), _APART), _PICKUP_TOWING),
    Rule(5, (3, 3), ((1.8, 7.0), _APART), _TRUCK_TOWING),
    Rule(5, (4, 5), ((1.8, 7.0), _APART, _GROUP), _TRUCK_TOWING),
    Rule(4, (3, 3), ((7.0, 13.0), _GROUP)),
    Rule(6, (3, 3), (_ANY, _GROUP)),
    Rule(7, (4, 4), (_ANY, _GROUP, _GROUP)),
    Rule(7, (5, 5), (_ANY, _GROUP, _GROUP, _BOOSTER)),
    Rule(7, (6, 6), (_ANY, _GROUP, _GROUP, _GROUP, _BOOSTER)),
    Rule(7, (7, 7), (_ANY, _GROUP, _GROUP, _GROUP, _GROUP, _BOOSTER)),
    Rule(7, (4, 4), (_GROUP, _ANY, _GROUP)),
    Rule(8, (3, 4)),
    Rule(11, (5, 5), (_ANY, _APART, _APART, _APART)),
    Rule(9, (5, 5)),
    Rule(12, (6, 6), (_ANY, _GROUP, _APART, _APART, _APART)),
    Rule(10, (6, 6)),
    # One trailer, whose axles are all together.
    Rule(10, (7, 7), (_ANY, _GROUP, _ANY, _GROUP, _GROUP, _GROUP)),
    Rule(10, (7, 7), (_ANY, _GROUP, _GROUP, _ANY, _GROUP, _GROUP)),
    Rule(10, (8, 8), (_ANY, _GROUP, _GROUP, _ANY, _GROUP, _GROUP, _GROUP)),
    Rule(13, (7, 99)),
)


def fhwa_class(passage: Passage, rules: Sequence[Rule]) -> int | None:
    if passage.axles is None:
        return None
    for rule in rules:
        if rule.fits(passage.axles, passage.spacing_m or (), passage.gross_kg):
            return rule.fhwa_class
    return None


def size_of(fhwa: int | None) -> str | None:
    return None if fhwa is None or fhwa > 13 else "car" if fhwa <= 3 else "single-unit" if fhwa <= 7 else "multi-unit"
