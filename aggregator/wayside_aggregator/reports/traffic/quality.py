"""For each detector and day: what was received, what of it is flagged, and what is lost."""

from wayside_aggregator.intake.losses import LOST_AT_SITE
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import Choice, Report
from wayside_aggregator.reports.traffic.series import Lane, Series, chosen, total
from wayside_aggregator.storage.reader import Row
from wayside_aggregator.summaries.calendar import Span
from wayside_aggregator.summaries.queries import LINK_ERRORS

_RECEIVED = ["intervals", "flagged_intervals", "empty_intervals", "passages", "flagged_passages"]
# A lost record or a garbled byte has no lane, so each of a site's rows repeats these.
_OF_SITE = ["site_lost_records", "site_lost_frames", "site_garbled_bytes"]


def quality(regions: Regions, choice: Choice) -> Report:
    """`lost_intervals` never arrived, between the site's first interval and its last."""
    columns = [*_RECEIVED[:3], "lost_intervals", *_RECEIVED[3:], "coverage", *_OF_SITE]
    report = Report(["site", "time", "local_time", "direction", "lane", *columns])
    for site in chosen(regions, choice):
        periods = site.counts(choice.by)
        interval_s = _usual_intervals_s([row for rows in periods.values() for row in rows])
        for span, rows in periods.items():
            due = site.reporting(span)
            named = site.naming(span) | _of_site(site, span)
            for lane in sorted({*site.expected_lanes(span), *(Lane(row["direction"], row["lane"]) for row in rows)}):
                own = [row for row in rows if (row["direction"], row["lane"]) == lane]
                missing_s = max(due.length_s - (total(own, "reported_s") or 0), 0)
                report.rows.append(
                    named
                    | lane._asdict()
                    | {column: total(own, column) or 0 for column in _RECEIVED}
                    | {"lost_intervals": round(missing_s / interval_s[lane]) if lane in interval_s else None}
                    | {"coverage": site.coverage(span, own, *lane)}
                )
    return report


def _usual_intervals_s(rows: list[Row]) -> dict[Lane, float]:
    return {
        Lane(row["direction"], row["lane"]): row["reported_s"] / row["intervals"] for row in rows if row["intervals"]
    }


def _of_site(site: Series, span: Span) -> Row:
    (errors,) = site.reader.rows(LINK_ERRORS, site.name, *span)
    return {"site_lost_records": site.reader.value(LOST_AT_SITE, site.name, *span), **errors}
