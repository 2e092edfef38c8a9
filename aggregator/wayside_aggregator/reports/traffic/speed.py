"""How fast: from single vehicles where a site times them, and otherwise from its lanes' five-minute means."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import Choice, Report, Split
from wayside_aggregator.reports.traffic.series import WHOLE_HOURS, Part, Series, chosen, in_order, part_of
from wayside_aggregator.reports.traffic.volume import counted
from wayside_aggregator.summaries.calendar import Span
from wayside_aggregator.summaries.queries import MEAN_SPEED_BINS
from wayside_aggregator.summaries.tallies import SPEED_BIN_KMH, UNKNOWN_CLASS, Tally, add_bins

_OF_MEANS = (
    "Where `basis` is intervals, percentiles and shares are of lanes' mean speeds, which vary less than vehicles' do."
)


def speed(regions: Regions, choice: Choice) -> Report:
    limit_kmh = choice.options.get("limit_kmh")
    figures = ["vehicles", "mean_kmh", "p50_kmh", "p85_kmh", *["over_limit"] * (limit_kmh is not None)]
    report = Report(["site", "time", "local_time", *choice.parts, *figures, "basis", "coverage"])
    for named, tally in _distributions(regions, choice, report):
        if timed := sum(tally.speeds.values()):
            named |= {"vehicles": timed, "mean_kmh": tally.speed_sum_kmh / timed}
            named |= {"p50_kmh": percentile(tally.speeds, 0.5), "p85_kmh": percentile(tally.speeds, 0.85)}
            if limit_kmh is not None:
                named["over_limit"] = _faster_than(tally.speeds, limit_kmh) / timed
        report.rows.append(named)
    return report


def speed_bins(regions: Regions, choice: Choice) -> Report:
    """Vehicles in each band of 5 km/h: over `from_kmh`, and up to `to_kmh`."""
    report = Report(["site", "time", "local_time", *choice.parts, "from_kmh", "to_kmh", "vehicles", "basis"])
    for named, tally in _distributions(regions, choice, report):
        bands: dict[int, int] = {}
        for number, count in sorted(tally.speeds.items()):
            add_bins(bands, {5 * math.ceil(number * SPEED_BIN_KMH / 5): count})
        report.rows += [named | {"from_kmh": top - 5, "to_kmh": top, "vehicles": n} for top, n in bands.items()]
    return report


def percentile(speeds: Mapping[int, int], share: float) -> float | None:
    """The lowest whole speed at or below which this share of the vehicles drove."""
    wanted, reached = share * sum(speeds.values()), 0
    for number in sorted(speeds):
        if (reached := reached + speeds[number]) >= wanted - 1e-9:
            return number * SPEED_BIN_KMH
    return None


def _faster_than(speeds: Mapping[int, int], limit_kmh: float) -> float:
    """The bin that a limit falls inside is shared out in proportion."""
    return sum(count * min(max(number - limit_kmh / SPEED_BIN_KMH, 0), 1) for number, count in speeds.items())


def _distributions(regions: Regions, choice: Choice, report: Report) -> Iterator[tuple[dict[str, Any], Tally]]:
    """The columns that name each period and part, with its speeds."""
    places: list[Split] = [part for part in choice.parts if part != "class"]
    for site in chosen(regions, choice):
        of_vehicles = defaultdict[tuple[Span, Part], dict[Part, Tally]](dict)
        for (span, part), tally in site.tallies(choice.by, choice.parts).items():
            if tally.speeds:
                of_vehicles[span, part[: len(places)]][part] = tally
        if of_vehicles and site.splits_hours():
            report.note(WHOLE_HOURS)
        for span, place, _, coverage in counted(site, choice.by, places):
            found, basis = of_vehicles[span, place], "vehicles"
            if not found:
                means = _of_intervals(site, span, places, place)
                found, basis = {(*place, *[UNKNOWN_CLASS] * ("class" in choice.parts)): means}, "intervals"
                if means.speeds:
                    report.note(_OF_MEANS)
            for part in sorted(found, key=in_order):
                named = site.naming(span, choice.parts, part)
                yield named | {"basis": basis if found[part].speeds else None, "coverage": coverage}, found[part]


def _of_intervals(site: Series, span: Span, places: list[Split], place: Part) -> Tally:
    tally = Tally()
    start, end = max(span.start, site.asked.start), min(span.end, site.asked.end)
    for row in site.reader.rows(MEAN_SPEED_BINS, site.name, start, end):
        if part_of(row, places) == place:
            add_bins(tally.speeds, {row["bin"]: row["timed"]})
            tally.speed_sum_kmh += row["speed_sum"]
    return tally
