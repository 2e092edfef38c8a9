"""The demo's trucks: each link's matches beside what really happened, those across the border marked."""

from bisect import bisect
from collections import defaultdict

from tabulate import tabulate

from wayside_sim.demo.outcome import Outcome
from wayside_sim.road.truth import Crossing

_MATCHES = """SELECT up_site, down_site, up_time, coalesce(own.lane, shared.lane), m.time, down.lane
    FROM truck_matches AS m JOIN passages AS down ON down.id = down_id LEFT JOIN passages AS own ON own.id = up_id
    LEFT JOIN boundary_passages AS shared ON shared.id = -up_id"""
# A passage's time is within a vehicle or two of its crossing's.
_NEARBY = 4


def trucks(outcome: Outcome) -> str:
    regions = {site.name: site.region for site in outcome.scenario.sites}
    links, table = defaultdict(list), []
    for region in outcome.databases:
        for up, down, left, up_lane, arrived, lane in outcome.rows(region, _MATCHES):
            before, after = _crossing(outcome, up, left, up_lane), _crossing(outcome, down, arrived, lane)
            links[up, down].append((arrived, before.vehicle is after.vehicle, arrived - left))
    for up, down in sorted(sorted(links), key=lambda link: list(regions).index(link[1])):
        matches = links[up, down]
        times, right, travel_s = zip(*matches, strict=True)
        passed = {each.vehicle for each in outcome.truth.crossings[up] if each.vehicle.size != "car"}
        common = sum(
            each.vehicle in passed and min(times) - 2 <= each.time <= max(times) + 2
            for each in outcome.truth.crossings[down]
        )
        where = regions[up] if regions[up] == regions[down] else "across the border"
        span = f"{min(travel_s):.0f} to {max(travel_s):.0f}"
        table.append([f"{up} > {down}", where, common, len(matches), f"{sum(right) / len(matches):.0%}", span])
    if not table:
        return "Too few trucks have passed to learn from."
    lines = [tabulate(table, ["Link", "Region", "Passed both", "Matched", "Right", "Travel time, s"])]
    for region in outcome.databases:
        for sites, count in outcome.rows(
            region, "SELECT sites, sum(trucks) FROM truck_flows GROUP BY 1 ORDER BY 2 DESC LIMIT 1"
        ):
            lines.append(f"Commonest path in {region}: {sites.replace(' ', ' > ')} ({count} trucks).")
        latest = (
            "SELECT site, offset_pct, drifting FROM scale_offsets WHERE time = (SELECT max(time) FROM scale_offsets)"
        )
        if scales := [f"{site} {pct:+.1f}%{' (drifting)' * off}" for site, pct, off in outcome.rows(region, latest)]:
            lines.append(f"Scales as {region} sees them, against their median: {', '.join(scales)}.")
    return "\n".join([*lines, "Matched by signature and axle weights alone, with no plates."])


def _crossing(outcome: Outcome, site: str, time: float, lane: int) -> Crossing:
    """The emulated crossing that made the passage at this time and lane."""
    crossings = outcome.truth.crossings[site]
    at = bisect(crossings, time, key=lambda each: each.time)
    return min(
        crossings[max(at - _NEARBY, 0) : at + _NEARBY], key=lambda each: (each.lane != lane, abs(each.time - time))
    )
