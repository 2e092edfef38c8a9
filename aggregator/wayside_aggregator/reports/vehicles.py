"""Trucks and platoons."""

import math
from collections import Counter
from typing import Any

from wayside.durations import HOUR_S
from wayside_aggregator.analyses.matching.queries import ACCURACY, LAST_SCALE_OFFSETS, TRAVEL_TIMES_BY_STEP
from wayside_aggregator.analyses.platoons.queries import INTERVALS_BY_STEP
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.queries import PLATOON_MEMBERS, SIGNATURE
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, Span

SPAN_S = 3 * HOUR_S
MAX_PATHS, MAX_LINKS, MAX_MATCHES = 12, 6, 8
# A chart over long dates has about this many steps.
MAX_STEPS = 300
# A trip that crosses a border may have left the earlier region this long before the chosen time.
LONGEST_TRIP_S = 6 * HOUR_S
_OF_A_MATCH = ["time", "up_site", "down_site", "up_id", "down_id", "travel_time_s", "probability"]
_OF_A_MATCH += ["body_type", "up_kg", "down_kg"]


def _step_s(span: Span) -> float:
    return FIVE_MINUTES_S * max(round(span.length_s / MAX_STEPS / FIVE_MINUTES_S), 1)


def trucks(regions: Regions, when: Moment, dates: Span | None) -> dict[str, Any]:
    """Without `dates`, the paths of the last hour and the rest of the last three."""
    span = dates or Span(when.time - SPAN_S, when.end)

    def rows(query: str, *values: Any) -> list[Row]:
        return [row for reader in regions.readers for row in reader.rows(query, *span, *values)]

    travel, checks, scales = rows(TRAVEL_TIMES_BY_STEP, _step_s(span)), rows(ACCURACY), rows(LAST_SCALE_OFFSETS)
    matches = [
        {name: row[name] for name in _OF_A_MATCH}
        | {"up": _signature(reader, row["up_id"], row["up_time"], row["up_site"])}
        | {"down": _signature(reader, row["down_id"], row["time"], row["down_site"])}
        | {"id": f"{row['down_site']}-{row['down_id']}"}
        for reader in regions.readers
        for row in reader.both.newest(Scope.through("truck_matches", *span), MAX_MATCHES)
    ]
    return {
        "flows": _busiest(_paths(regions, dates or Span(when.time - HOUR_S, when.end)), "sites", MAX_PATHS),
        "travel_times": _busiest(travel, "link", MAX_LINKS),
        "scales": list({row["site"]: row for row in sorted(scales, key=lambda row: row["trucks"])}.values()),
        "accuracy": [{name: sum(row[name] for row in checks) for name in ("checked", "correct")}],
        "matches": sorted(matches, key=lambda row: -row["time"])[:MAX_MATCHES],
    }


def _paths(regions: Regions, span: Span) -> list[Row]:
    """Trucks by path and body."""
    columns = "sites, coalesce(body_type, 'unknown') AS body_type"
    if len(regions.readers) == 1:
        scope, totals = Scope.through("truck_trips", *span), Counter[tuple[str, str]]()
        for row in regions.readers[0].both.in_parts(scope, f"{columns}, count(*) AS trucks", "GROUP BY 1, 2"):
            totals[row["sites"], row["body_type"]] += row["trucks"]
        return [{"sites": sites, "body_type": body, "trucks": count} for (sites, body), count in sorted(totals.items())]
    scope = Scope.through("truck_trips", span.start - LONGEST_TRIP_S, span.end)
    trips = {
        (reader, row["trip"]): row
        for reader in regions.readers
        for row in reader.both.in_parts(scope, f"{columns}, time, started, trip")
    }
    counts = Counter(
        (trip["sites"], trip["body_type"]) for trip in _joined(regions, trips) if trip["time"] >= span.start
    )
    return [{"sites": sites, "body_type": body, "trucks": count} for (sites, body), count in counts.items()]


def _joined(regions: Regions, trips: dict[tuple[Reader, int], Row]) -> list[Row]:
    """A trip that begins with a neighbour's passage takes in the neighbour's trip that holds that passage.

    The neighbour may have followed the truck beyond the site that it shares.
    """
    by_start = {(key[0], trip["sites"].split()[0], trip["started"]): key[1] for key, trip in trips.items()}
    borders = {trip["sites"].split()[0] for (_, number), trip in trips.items() if number < 0}
    starts = [trip["started"] for trip in trips.values()]
    # The trip of each truck that a region matched at a border.
    passing = {
        (reader, site, row["time"]): row["trip"]
        for reader in regions.readers
        for site in borders
        for row in reader.both.in_parts(
            Scope.through("truck_matches", min(starts), max(starts), down_site=site), "time, trip"
        )
    }
    for (own, number), trip in sorted(trips.items(), key=lambda item: item[1]["time"]):
        sites = trip["sites"].split()
        # A neighbour's passage has a negative id, and a trip is numbered by its first passage.
        for other in [reader for reader in regions.readers if reader is not own] if number < 0 else ():
            shared = (sites[0], trip["started"])
            earlier = other, passing.get((other, *shared)) or by_start.get((other, *shared), 0)
            if earlier in trips and trips[earlier]["time"] <= trip["time"]:
                trip["sites"] = " ".join(dict.fromkeys([*trips.pop(earlier)["sites"].split(), *sites]))
                break
    return list(trips.values())


def _busiest(rows: list[Row], key: str, most: int) -> list[Row]:
    totals: dict[str, int] = {}
    for row in rows:
        totals[row[key]] = totals.get(row[key], 0) + row["trucks"]
    kept = sorted(totals, key=totals.__getitem__, reverse=True)[:most]
    return [row for row in rows if row[key] in kept]


def _signature(reader: Reader, passage: int, time: float | None, site: str) -> list[float]:
    """The time and site say where in the archive to look."""
    table = "passages" if passage > 0 else "boundary_passages"
    found = reader.rows(SIGNATURE.format(table=table), abs(passage))
    if not found and time is not None:
        found = reader.both.in_parts(Scope(table, time - 1, time + 1, {"site": site, "id": abs(passage)}), "signature")
    return [round(point / 255, 3) for row in found for point in row["signature"] or b""]


def platoons(regions: Regions, when: Moment, site: str | None, dates: Span | None) -> dict[str, Any]:
    """Over long dates, each step is shown by its first five minutes."""
    names = list(regions.homes)
    if (site := site if site in names else next(iter(names), None)) is None:
        return {"sites": [], "site": None, "intervals": [], "vehicles": []}
    (reader, name), span = regions.homes[site], dates or Span(when.time - SPAN_S, when.end)
    until = dates.end if dates else when.time
    last = reader.both.last_time(Scope.through("passages", -math.inf, until, site=name)) or until
    intervals = reader.rows(INTERVALS_BY_STEP, name, *span, _step_s(span), FIVE_MINUTES_S)
    scope = Scope.through("passages", last - 120, last, site=name)
    vehicles = reader.both.query(scope, PLATOON_MEMBERS, name, last - 120, last)
    return {"sites": names, "site": site, "intervals": intervals, "vehicles": vehicles}
