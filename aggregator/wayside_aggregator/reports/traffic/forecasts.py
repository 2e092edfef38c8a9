"""How far off the travel times and forecasts have been, beside taking things to stay as they are."""

from collections import defaultdict
from collections.abc import Iterable

from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import Choice, Report
from wayside_aggregator.reports.traffic.series import check_road
from wayside_aggregator.storage.reader import Row

_KEY = ("road", "quantity", "ahead_min")
_MEANS = ("error", "as_now_error", "model_error", "within_90")


def forecasts(regions: Regions, choice: Choice) -> Report:
    check_road(regions, choice)
    report = Report([*_KEY, "scored", *_MEANS, "error_over_as_now"], pooled(regions.rows("forecast_scores", choice)))
    if not report.rows:
        report.note("Nothing was scored in the chosen time. Scores are stored every quarter of an hour.")
    return report


def pooled(scores: Iterable[Row]) -> list[Row]:
    """Rows of `forecast_scores`, as one for each road, quantity and horizon."""
    sums: defaultdict[tuple[str, ...], Row] = defaultdict(lambda: dict.fromkeys(("scored", *_MEANS), 0))
    for score in scores:
        total = sums[tuple(score[name] for name in _KEY)]
        total["scored"] += score["scored"]
        for name in _MEANS:
            total[name] += score["scored"] * score[name]
    return [
        dict(zip(_KEY, key, strict=True))
        | {"scored": total["scored"]}
        | {name: total[name] / total["scored"] for name in _MEANS}
        | {"error_over_as_now": total["error"] / total["as_now_error"] if total["as_now_error"] else None}
        for key, total in sorted(sums.items())
    ]
