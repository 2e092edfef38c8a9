"""How many vehicles, and in which hour the most."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from wayside.durations import HOUR_S
from wayside.errors import WaysideError
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import By, Choice, Report, Split, when
from wayside_aggregator.reports.traffic.series import WHOLE_HOURS, Part, Series, chosen, in_order, part_of, total
from wayside_aggregator.storage.reader import Row
from wayside_aggregator.summaries.calendar import Span, local
from wayside_aggregator.summaries.tallies import UNKNOWN_CLASS

# A period that was watched for less is not compared with others.
WHOLE_COVERAGE = 0.9
QUARTER_S = 900
DEAD_S = 20 * HOUR_S


class Count(NamedTuple):
    """`vehicles` is what was counted, and is not scaled up for the time that was not watched."""

    span: Span
    part: Part
    vehicles: float | None
    coverage: float


def counted(site: Series, by: By, parts: list[Split]) -> Iterator[Count]:
    """By period and then by part, which is a direction or a lane, or the whole site."""
    for span, rows in site.counts(by).items():
        grouped: dict[Part, list[Row]] = {tuple(lane[: len(parts)]): [] for lane in site.expected_lanes(span)}
        for row in rows:
            grouped.setdefault(part_of(row, parts), []).append(row)
        for part, own in sorted(grouped.items()) or ([] if parts else [((), [])]):
            yield Count(span, part, total(own, "vehicles"), site.coverage(span, own, *part))


def volume(regions: Regions, choice: Choice) -> Report:
    report = Report(["site", "time", "local_time", *choice.parts, "vehicles", "coverage"])
    places: list[Split] = [part for part in choice.parts if part != "class"]
    if "class" in choice.parts and choice.by == "5min":
        raise WaysideError("classes are kept by the hour; choose a longer period")
    dead = []
    for site in chosen(regions, choice):
        counts = counted(site, choice.by, places)
        if "class" in choice.parts:
            counts = _by_class(site, counts, places)
            if site.splits_hours():
                report.note(WHOLE_HOURS)
        if any(is_dead(day.vehicles, day.coverage * day.span.length_s) for day in counted(site, "day", [])):
            dead.append(site.label)
        report.rows += [
            site.naming(span, choice.parts, part) | {"vehicles": vehicles, "coverage": coverage}
            for span, part, vehicles, coverage in counts
        ]
    if dead:
        names = ", ".join(dead[:8]) + ", ..." * (len(dead) > 8)
        report.note(f"A whole day of zeros, more likely a dead detector than an empty road, is counted at: {names}.")
    return report


def is_dead(vehicles: float | None, watched_s: float) -> bool:
    """True for a day of nothing but zeros. The health rules flag these, but an import may have gone without them."""
    return vehicles == 0 and watched_s >= DEAD_S


def _by_class(site: Series, counts: Iterator[Count], places: list[Split]) -> Iterator[Count]:
    """Vehicles that were only counted are of unknown class, so the classes add up to the whole."""
    classes = defaultdict[tuple[Span, Part], dict[str, float]](lambda: defaultdict(int))
    for span, row in site.class_rows(site.choice.by, "vehicles"):
        classes[span, part_of(row, places)][row["class"]] += row["vehicles"]
    for count in counts:
        own = classes[count.span, count.part]
        if (unclassed := (count.vehicles or 0) - sum(own.values())) > 0 and not site.splits_hours():
            own[UNKNOWN_CLASS] += unclassed
        for name in sorted(own, key=lambda name: in_order((name,))) or [UNKNOWN_CLASS]:
            yield count._replace(part=(*count.part, name), vehicles=own.get(name, count.vehicles))


def peaks(regions: Regions, choice: Choice) -> Report:
    """Each morning's and afternoon's busiest hour, beginning on a quarter of an hour where the intervals allow."""
    columns = ["peak", "vehicles", "share_of_day", "peak_hour_factor", "coverage"]
    report = Report(["site", "time", "local_time", *choice.parts, *columns])
    for site in chosen(regions, choice):
        rows = []
        days = defaultdict[tuple[Part, Span], list[Count]](list)
        for count in counted(site, "5min", choice.parts):
            days[count.part, site.period_of(count.span.start, "day")].append(count)
        for (part, day), of_day in days.items():
            named = {"site": site.label, **dict(zip(choice.parts, part, strict=True))}
            rows += [named | row for row in _peaks_of_day(of_day, day, site.zone)]
        report.rows += sorted(rows, key=lambda row: row["time"])
    return report


def _peaks_of_day(counts: list[Count], day: Span, zone: str) -> Iterator[dict[str, Any]]:
    """`coverage` is of the half day, so it shows whether a busier hour could have gone unseen."""
    watched_s = {"am": 0.0, "pm": 0.0}
    hours: dict[str, list[list[Count]]] = {"am": [], "pm": []}
    for place, first in enumerate(counts):
        half = "am" if local(first.span.start, zone).hour < 12 else "pm"
        watched_s[half] += first.coverage * first.span.length_s
        if (first.span.start - day.start) % QUARTER_S == 0:
            hour = [each for each in counts[place : place + 12] if each.span.end <= first.span.start + HOUR_S]
            if sum(each.coverage * each.span.length_s for each in hour) >= WHOLE_COVERAGE * HOUR_S:
                hours[half].append(hour)
    whole_day = sum(watched_s.values()) >= WHOLE_COVERAGE * day.length_s and _vehicles(counts)
    for half, candidates in hours.items():
        if hour := max(candidates, key=_vehicles, default=[]):
            start, vehicles = hour[0].span.start, _vehicles(hour)
            quarters = groupby(hour, lambda count: (count.span.start - day.start) // QUARTER_S)
            busiest = max(_vehicles(list(quarter)) for _, quarter in quarters)
            has_quarters = busiest and all(QUARTER_S % count.span.length_s == 0 for count in hour)
            yield when(start, zone) | {
                "peak": half,
                "vehicles": vehicles,
                "share_of_day": vehicles / whole_day if whole_day else None,
                "peak_hour_factor": vehicles / (4 * busiest) if has_quarters else None,
                "coverage": min(watched_s[half] / (12 * HOUR_S if half == "pm" else day.length_s - 12 * HOUR_S), 1.0),
            }


def _vehicles(counts: list[Count]) -> float:
    return sum(count.vehicles or 0 for count in counts)
