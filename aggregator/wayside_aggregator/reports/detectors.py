"""What each site's detectors last reported, from agents' `intervals` and agencies' `periods` alike."""

import math
from collections import defaultdict
from collections.abc import Iterable

from wayside.config.keys import Site
from wayside.formats.records import INTERVAL_S
from wayside_aggregator.reports.datex import MeasurementSite
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.reader import Reader, Row

# Each table, and the SQL for the length of its rows.
TABLES = {"intervals": str(INTERVAL_S), "periods": "period_s"}
# A site is described by its last rows: ten intervals of 20 lanes.
DESCRIBING_ROWS = 200


def last_interval(reader: Reader, site: str, start: float, end: float, measured: bool = False) -> list[Row]:
    """The rows of the site's last time in start <= time <= end with a row, or with one that has a measurement."""
    found = []
    for table, period_s in TABLES.items():
        if (time := reader.both.last_time(Scope.through(table, start, end, site=site), measured)) is not None:
            query = (
                f"SELECT *, {period_s} AS period_s FROM {table} WHERE site = ? AND time = ? ORDER BY direction, lane"
            )
            found.append(reader.both.query(Scope.through(table, time, time, site=site), query, site, time))
    return max(found, key=lambda rows: rows[0]["time"] if rows else start - 1, default=[])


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
        periods_s: dict[int, dict[int, int]] = defaultdict(dict)
        for table, period_s in TABLES.items():
            scope = Scope.through(table, -math.inf if start is None else start, end, site=name)
            if start is None:
                rows = reader.both.newest(scope, DESCRIBING_ROWS)
            else:
                columns = f"direction, lane, {period_s} AS period_s, min(time) AS time"
                rows = sorted(reader.both.in_parts(scope, columns, "GROUP BY 1, 2, 3"), key=lambda row: row["time"])
            for row in rows:
                periods_s[row["direction"]].setdefault(row["lane"], row.get("period_s", int(INTERVAL_S)))
        for direction, lanes in sorted(periods_s.items()):
            site = next((each for each in listed[name] if each.direction in (None, direction)), Site(name=name))
            found.append(MeasurementSite(site, direction, lanes, site.road in against))
    return found
