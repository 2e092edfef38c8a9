"""How heavy: overweight vehicles, pavement wear, load spectra, and the trends by which a scale is judged."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import Choice, Report, Split
from wayside_aggregator.reports.traffic.series import WHOLE_HOURS, Part, Series, chosen, part_of
from wayside_aggregator.summaries.axles import GROUP_NAMES
from wayside_aggregator.summaries.calendar import Span
from wayside_aggregator.summaries.tallies import LOAD_BIN_KG, Tally, unpack_heaviest


class _Tallied(NamedTuple):
    key: tuple[Span, Part]
    named: dict[str, Any]
    tally: Tally


def _tallied(site: Series, parts: list[Split], report: Report) -> Iterator[_Tallied]:
    """Nothing for a site that weighed nothing."""
    tallies = site.tallies(site.choice.by, parts)
    if any(tally.weighed for tally in tallies.values()):
        if site.splits_hours():
            report.note(WHOLE_HOURS)
        for (span, part), tally in tallies.items():
            yield _Tallied((span, part), site.naming(span, parts, part), tally)


def weights(regions: Regions, choice: Choice) -> Report:
    """By class. A vehicle is overweight if it is over any of the limits, whether or not its weight is flagged."""
    given = {
        "gross": choice.options.get("gross_limit_kg"),
        "axle": choice.options.get("axle_limit_kg"),
        "tandem": choice.options.get("tandem_limit_kg"),
        "tridem": choice.options.get("tridem_limit_kg"),
    }
    limits = {name: limit for name, limit in given.items() if limit is not None}
    parts: list[Split] = [*(part for part in choice.parts if part != "class"), "class"]
    over_columns = ["overweight", "overweight_flagged", *(f"over_{name}" for name in limits)]
    figures = ["vehicles", "weighed", "flagged", "mean_gross_kg", "esal", "esal_per_vehicle"]
    report = Report(["site", "time", "local_time", *parts, *figures, *over_columns])
    for site in chosen(regions, choice):
        over = _over_limits(site, parts, limits)
        for key, named, tally in _tallied(site, parts, report):
            sound = sum(tally.loads.get("gross", {}).values())
            named |= {"vehicles": tally.vehicles, "weighed": tally.weighed, "flagged": tally.weighed - sound}
            if sound:
                named["mean_gross_kg"] = round(tally.gross_sum_kg / sound)
            if tally.esal_vehicles:
                named |= {"esal": tally.esal, "esal_per_vehicle": tally.esal / tally.esal_vehicles}
            if limits:
                named |= {column: over[key][column] for column in over_columns}
            report.rows.append(named)
    return report


def _over_limits(site: Series, parts: list[Split], limits: dict[str, float]) -> dict[tuple[Span, Part], Counter[str]]:
    found = defaultdict[tuple[Span, Part], Counter[str]](Counter)
    for span, row in site.class_rows(site.choice.by, "heaviest") if limits else ():
        vehicles, counts = unpack_heaviest(row["heaviest"]), found[span, part_of(row, parts)]
        over_any = np.zeros(len(vehicles), bool)
        for name, limit_kg in limits.items():
            over_any |= (over := vehicles[f"{name}_kg"] > limit_kg)
            counts[f"over_{name}"] += int(over.sum())
        counts["overweight"] += int(over_any.sum())
        counts["overweight_flagged"] += int(vehicles["flagged"][over_any].sum())
    return found


def spectra(regions: Regions, choice: Choice) -> Report:
    """Vehicles, or axle groups, in each band of load: over `from_kg`, and up to `to_kg`."""
    report = Report(["site", "time", "local_time", *choice.parts, "load", "from_kg", "to_kg", "count", "share"])
    for site in chosen(regions, choice):
        for _, named, tally in _tallied(site, choice.parts, report):
            for load in ("gross", *GROUP_NAMES):
                bins = tally.loads.get(load, {})
                whole = sum(bins.values())
                report.rows += [
                    named
                    | {"load": load, "from_kg": (number - 1) * LOAD_BIN_KG, "to_kg": number * LOAD_BIN_KG}
                    | {"count": count, "share": count / whole}
                    for number, count in sorted(bins.items())
                ]
    return report


def scale(regions: Regions, choice: Choice) -> Report:
    """Class 9's mean steer axle and drive tandem spacing, lane by lane, since each lane has its own sensors."""
    parts: list[Split] = ["direction", "lane"]
    report = Report(
        ["site", "time", "local_time", *parts, "trucks", "steer_kg", "steer_sd_kg", "drive_tandems", "tandem_spacing_m"]
    )
    for site in chosen(regions, choice):
        judged = {key: tally for key, _, tally in _tallied(site, parts, report) if tally.reference_trucks}
        lanes = sorted({lane for _, lane in judged})
        for span, lane in product(site.counts(choice.by) if judged else (), lanes):
            named = site.naming(span, parts, lane)
            report.rows.append(named | (_trends(judged[span, lane]) if (span, lane) in judged else {}))
    return report


def _trends(tally: Tally) -> dict[str, Any]:
    trucks, tandems = tally.reference_trucks, tally.drive_tandems
    steer_kg = tally.steer_sum_kg / trucks
    squares = max(tally.steer_squares_kg2 - trucks * steer_kg**2, 0)
    return {
        "trucks": trucks,
        "steer_kg": round(steer_kg),
        "steer_sd_kg": round(math.sqrt(squares / (trucks - 1))) if trucks > 1 else None,
        "drive_tandems": tandems,
        "tandem_spacing_m": tally.tandem_spacing_sum_m / tandems if tandems else None,
    }
