"""What a reading's flags say of its count, its occupancy and its speed. Whoever uses a reading asks here."""

import numpy as np

from wayside.detectors.block import Rows
from wayside.formats.records import Flag

# The judge's verdict on each. With all three goes SENSOR_FAULT, which is the only one that earlier releases know.
ALL_FAULTY = Flag.COUNT_FAULT | Flag.OCCUPANCY_FAULT | Flag.SPEED_FAULT | Flag.SENSOR_FAULT
# The device or the agency says that this is no measurement.
DISOWNED = Flag.DEVICE_ERROR | Flag.IMPUTED
_WHOLLY = DISOWNED | Flag.SENSOR_FAULT | Flag.STUCK_LOOP
SPOILED_BY = {
    "count": _WHOLLY | Flag.COUNT_FAULT,
    "occupancy_pct": _WHOLLY | Flag.OCCUPANCY_FAULT,
    "speed_kmh": _WHOLLY | Flag.SPEED_FAULT | Flag.IMPLAUSIBLE_SPEED,
}
# A summary keeps these, but an estimate needs a true time. A count over part of an interval is too low for a flow.
_MISDATED = Flag.CLOCK_RESET | Flag.BAD_TIME
UNFIT_FOR_ESTIMATES = {
    channel: flags | _MISDATED | (Flag.PARTIAL if channel == "count" else 0) for channel, flags in SPOILED_BY.items()
}


def believed(rows: Rows) -> Rows:
    """A copy as estimates should see it, with NaN for each value that its flags spoil."""
    rows = rows.copy()
    for channel, flags in UNFIT_FOR_ESTIMATES.items():
        rows[channel][rows["flags"] & flags.value != 0] = np.nan
    return rows


def is_earlier_verdict(flags: Flag) -> bool:
    """True for a reading that an earlier release condemned whole, without a look at the lanes beside it."""
    return flags & (Flag.SENSOR_FAULT | Flag.COUNT_FAULT) == Flag.SENSOR_FAULT
