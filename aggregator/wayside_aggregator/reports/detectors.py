"""Describe the region's detectors for DATEX II."""

from collections import defaultdict
from collections.abc import Iterable

from wayside.config.keys import Site
from wayside_aggregator.reports.datex import MeasurementSite
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.readings.reading import lanes_of


def measurement_sites(
    reader: Reader, names: Iterable[str], end: float, start: float | None = None
) -> list[MeasurementSite]:
    """Each direction of these sites, with the lanes that it has from `start`, or in its last rows, up to `end`."""
    listed, kms = defaultdict(list), defaultdict(list)
    for site in reader.description().own_sites():
        listed[site.name].append(site)
        kms[site.road].append(site.position_km or 0.0)
    against = {road for road, positions in kms.items() if max(positions) <= 0 > min(positions)}
    found = []
    for name in names:
        for direction, lanes in sorted(lanes_of(reader, name, end, start).items()):
            site = next((each for each in listed[name] if each.direction in (None, direction)), Site(name=name))
            found.append(MeasurementSite(site, direction, lanes, site.road in against))
    return found
