"""What a vehicle or an interval can be.

Agents flag what is not, and aggregators do so again for whatever reaches them.
"""

from wayside.formats.records import ALL_LANES, Flag, Interval, Passage, Period, Record

MAX_SPEED_KMH = 200.0
# The longest road trains are 54 m.
MAX_LENGTH_M = 60.0
# Legal axle loads end near 13 t; abnormal loads reach 20 t.
MAX_AXLE_KG = 30_000
MAX_SPACING_M = 25.0
MAX_AXLES = 40
MAX_LANE = 199
MAX_DURATION_S = 3600.0
# A burst from a device's own buffer can put this many in one interval.
MAX_COUNT = 1_000_000


def flag_implausible(record: Record) -> None:
    if not isinstance(record, (Passage, Interval)):
        return
    if record.speed_kmh is not None and not 0 < record.speed_kmh <= MAX_SPEED_KMH:
        record.flags |= Flag.IMPLAUSIBLE_SPEED
    if isinstance(record, Interval):
        sound = 0 <= (record.count or 0) <= MAX_COUNT and 0 <= (record.occupancy_pct or 0) <= 100
    else:
        sound = 0 <= (record.duration_s or 0) <= MAX_DURATION_S
        if record.length_m is not None and not 0 < record.length_m <= MAX_LENGTH_M:
            record.flags |= Flag.IMPLAUSIBLE_LENGTH
        if not has_plausible_axles(record):
            record.flags |= Flag.IMPLAUSIBLE_AXLES
    first_lane = ALL_LANES if isinstance(record, Period) else 0
    if not (sound and first_lane <= record.lane <= MAX_LANE and 0 <= record.direction <= MAX_LANE):
        record.flags |= Flag.DEVICE_ERROR


def has_plausible_axles(passage: Passage) -> bool:
    axles, axle_kg, spacing_m, gross_kg = passage.axles, passage.axle_kg, passage.spacing_m, passage.gross_kg
    if axles is not None and not 2 <= axles <= MAX_AXLES:
        return False
    if len(spacing_m or ()) >= MAX_AXLES or len(axle_kg or ()) > MAX_AXLES:
        return False
    for gap_m in spacing_m or ():
        if not 0 < gap_m <= MAX_SPACING_M:
            return False
    if not axle_kg:
        return gross_kg is None or 0 < gross_kg <= MAX_AXLES * MAX_AXLE_KG
    total_kg = 0
    for load_kg in axle_kg:
        if not 0 < load_kg <= MAX_AXLE_KG:
            return False
        total_kg += load_kg
    return gross_kg is None or abs(gross_kg - total_kg) <= 0.05 * total_kg + 100 * len(axle_kg)
