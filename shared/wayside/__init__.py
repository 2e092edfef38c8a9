"""What agents and aggregators must agree on.

The names in `__all__` are the public Python interface and keep working in later releases. Every other module and name
in the four Wayside packages is internal.
"""

from wayside.errors import WaysideError
from wayside.records import ClockQuality, DeviceReport, FaultChange, Flag, Interval, Notice, Passage, RadarScan
from wayside.wire import Batch, decode_batch

__version__ = "0.1.0"

__all__ = [
    "Batch",
    "ClockQuality",
    "DeviceReport",
    "FaultChange",
    "Flag",
    "Interval",
    "Notice",
    "Passage",
    "RadarScan",
    "WaysideError",
    "decode_batch",
]
