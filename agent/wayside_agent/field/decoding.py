"""What a driver makes of a raw dump or a record file."""

from collections.abc import Iterator
from typing import Any

import msgspec

from wayside.errors import check_choice
from wayside.formats.records import Passage
from wayside.tables.dates import DateOrder, RepeatedHour
from wayside.tables.frames import Call, FilePath, Result, Returns, optional
from wayside.tables.telling import warn
from wayside_agent.drivers import DRIVERS
from wayside_agent.drivers.base import Counts, PlateRead, Reading, Scan, SelfTest, Speed, Sweep, Timed, TimeFix
from wayside_agent.field.record_files import read_file, site_for_files
from wayside_agent.outbound.passage_json import plain
from wayside_agent.vehicles.sightings import Source


def decode(
    file: FilePath,
    protocol: str,
    *,
    config: FilePath | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    repeated_hour: RepeatedHour | None = None,
    returns: Returns | None = None,
) -> Result:
    """A row for each record of the file, or for each scan of a radar. Plates are as the file has them.

    `time` is the device's own. `config` is a SITE.toml that describes the device. With `returns="rows"` the records
    come one by one, as dictionaries, so a file of any size can be read.
    """
    check_choice("protocol", protocol, DRIVERS)
    with Call(returns) as call:
        site = site_for_files(protocol, optional(config), timezone=timezone, date_order=date_order)
        source = Source(0, site.devices[0], site.settings.hold_s, None, by_stamp=True)
        records = _records(source, read_file(call.path(file, "file"), source.settings, repeated_hour, warn))
        if returns == "rows":
            return records
        plain_records = msgspec.json.decode(msgspec.json.encode(list(records)))
        columns = dict.fromkeys(name for record in plain_records for name in record)
        return call.result(columns, ([record.get(name) for name in columns] for record in plain_records))


def _records(source: Source, readings: Iterator[Reading]) -> Iterator[dict[str, Any]]:
    self_test = SelfTest()
    for reading in readings:
        if isinstance(reading, SelfTest):
            self_test = reading
        elif isinstance(reading, Sweep):
            seen = {"objects": reading.objects, "plots": reading.plots}
            state = {"max_range_m": self_test.max_range_m, "faults": self_test.faults}
            yield {"time": reading.stamp, "counter": reading.counter, **seen, **state}
        elif isinstance(reading, Speed):
            measured = {"speed_kmh": round(reading.speed_kmh, 2), "magnitude": reading.magnitude}
            yield {"time": reading.stamp, "direction": reading.lane[0], "lane": reading.lane[1], **measured}
        elif isinstance(reading, Counts):
            names = ("lane", "direction", "period_s", "count", "occupancy_pct", "speed_kmh")
            yield {"time": reading.stamp} | {name: getattr(reading, name) for name in names}
        elif isinstance(reading, PlateRead):
            yield {"time": reading.stamp, "lane": reading.lane, "plate": reading.text, "confidence": reading.confidence}
        elif isinstance(reading, Scan):
            scan = reading.scan
            plots = [
                {"range_m": metres, "azimuth_deg": round(degrees, 3)} for metres, degrees in scan.ranges_and_azimuths()
            ]
            yield {"time": reading.stamp, "x_m": scan.x_m, "y_m": scan.y_m, "plots": plots}
        elif isinstance(reading, TimeFix):
            yield {"time": reading.stamp, "plausible": reading.plausible}
        elif isinstance(reading, Timed):
            yield from (_stamped(sighting.passage) for sighting in source.take_stamped(reading))
    yield from (_stamped(sighting.passage) for sighting in source.flush())


def _stamped(passage: Passage) -> dict[str, Any]:
    values = plain(passage)
    values["time"] = values.pop("device_time", values["time"])
    return values
