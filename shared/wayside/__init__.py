"""What agents and aggregators share: formats, the MQTT link, configuration, people's files and the root command.

The names in `__all__` are the public Python interface and keep working in later releases. Every other module and name
in the four Wayside packages is internal. Start with formats/records.py.
"""

from wayside.errors import WaysideError
from wayside.formats.records import ClockQuality, DeviceReport, FaultChange, Flag, Interval, Notice, Passage, RadarScan
from wayside.formats.wire import Batch, decode_batch

__version__ = "0.3.0"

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
