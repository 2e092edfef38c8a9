"""Wayside from Python: estimate, match, import, replay and report, and the base classes of plug-ins.

The names in `__all__` are the public interface and keep working in later releases; docs/python.md describes them. Most
are loaded when they are first used. Every other module and name in the four Wayside packages is internal.

This package also holds what agents and aggregators share. Start with formats/records.py.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wayside.errors import WaysideError, WaysideWarning
from wayside.formats.records import (
    ClockQuality,
    DeviceReport,
    FaultChange,
    Flag,
    Interval,
    Notice,
    Passage,
    Period,
    RadarScan,
)
from wayside.formats.wire import Batch, decode_batch

if TYPE_CHECKING:
    from wayside.config.keys import Device
    from wayside.detectors.formats.base import FileFormat
    from wayside_agent.drivers.base import Counts, Driver, Garbled, Sensor, Vehicle
    from wayside_agent.drivers.lines import BadLine, LineDevice, LineDriver
    from wayside_agent.field.decoding import decode
    from wayside_agent.field.file_faults import check_health
    from wayside_aggregator.analyses.base import Analysis
    from wayside_aggregator.analyses.behaviour.api import judge_driving
    from wayside_aggregator.analyses.convoys.api import find_convoys
    from wayside_aggregator.analyses.density.api import RoadEstimate, estimate_road
    from wayside_aggregator.analyses.matching.api import match_trucks
    from wayside_aggregator.analyses.platoons.api import find_platoons
    from wayside_aggregator.importing.run import import_files
    from wayside_aggregator.placement.api import place_sensors
    from wayside_aggregator.reports.regions import Regions
    from wayside_aggregator.reports.traffic.api import Database, open_database
    from wayside_aggregator.reports.traffic.choice import Choice, Report
    from wayside_aggregator.reports.traffic.kinds import Chart, ReportKind, ReportOption
    from wayside_aggregator.storage.schema import TableSpec
    from wayside_aggregator.storage.store import Item
    from wayside_sim.replay.api import replay

__version__ = "0.3.0"

__all__ = [
    "Analysis",
    "BadLine",
    "Batch",
    "Chart",
    "Choice",
    "ClockQuality",
    "Counts",
    "Database",
    "Device",
    "DeviceReport",
    "Driver",
    "FaultChange",
    "FileFormat",
    "Flag",
    "Garbled",
    "Interval",
    "Item",
    "LineDevice",
    "LineDriver",
    "Notice",
    "Passage",
    "Period",
    "RadarScan",
    "Regions",
    "Report",
    "ReportKind",
    "ReportOption",
    "RoadEstimate",
    "Sensor",
    "TableSpec",
    "Vehicle",
    "WaysideError",
    "WaysideWarning",
    "check_health",
    "decode",
    "decode_batch",
    "estimate_road",
    "find_convoys",
    "find_platoons",
    "import_files",
    "judge_driving",
    "match_trucks",
    "open_database",
    "place_sensors",
    "replay",
]

_LOADED_ON_USE = {
    "wayside_aggregator.analyses.density.api": ("RoadEstimate", "estimate_road"),
    "wayside_aggregator.analyses.matching.api": ("match_trucks",),
    "wayside_aggregator.analyses.platoons.api": ("find_platoons",),
    "wayside_aggregator.analyses.convoys.api": ("find_convoys",),
    "wayside_aggregator.analyses.behaviour.api": ("judge_driving",),
    "wayside_aggregator.placement.api": ("place_sensors",),
    "wayside_aggregator.importing.run": ("import_files",),
    "wayside_aggregator.reports.traffic.api": ("Database", "open_database"),
    "wayside_agent.field.file_faults": ("check_health",),
    "wayside_agent.field.decoding": ("decode",),
    "wayside_sim.replay.api": ("replay",),
    "wayside.config.keys": ("Device",),
    "wayside_agent.drivers.base": ("Counts", "Driver", "Garbled", "Sensor", "Vehicle"),
    "wayside_agent.drivers.lines": ("BadLine", "LineDevice", "LineDriver"),
    "wayside.detectors.formats.base": ("FileFormat",),
    "wayside_aggregator.analyses.base": ("Analysis",),
    "wayside_aggregator.storage.schema": ("TableSpec",),
    "wayside_aggregator.storage.store": ("Item",),
    "wayside_aggregator.reports.regions": ("Regions",),
    "wayside_aggregator.reports.traffic.choice": ("Choice", "Report"),
    "wayside_aggregator.reports.traffic.kinds": ("Chart", "ReportKind", "ReportOption"),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that a type checker still finds a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _LOADED_ON_USE.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'wayside' has no attribute {name!r}")
