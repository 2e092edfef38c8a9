"""All about one site over some days: its traffic against a usual day, its vehicles, and its devices."""

import math
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from typing import Any

import msgspec
import numpy as np

from wayside.durations import DAY_S, HOUR_S
from wayside.formats.faults import FAULTS, place_of
from wayside_aggregator.analyses.density.queries import SITE_FORECASTS
from wayside_aggregator.analyses.fault_episodes import LATEST_IN_SPAN
from wayside_aggregator.reports import sites
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.road import FRESH_S
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.choice import By, Choice, Split
from wayside_aggregator.reports.traffic.series import Series
from wayside_aggregator.reports.traffic.volume import WHOLE_COVERAGE, counted
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.queries import DEVICE_LINKS, SITE_STATUSES
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.summaries.calendar import Span, local, midnight, span_of

LATEST_VEHICLES, LATEST_FAULTS = 12, 20
_OF_A_VEHICLE = ["time", "direction", "lane", "flags", "speed_kmh", "length_m", "gross_kg"]
_OF_A_VEHICLE += ["fhwa_class", "size_class", "body_type"]
# A usual day is the median of the same weekday in this many weeks before. With under two of those, it is of the
# working days, or the weekend days, of the week around it.
USUAL_WEEKS, SATURDAY = 6, 5
LONGEST_BY_MINUTES_S = 3 * HOUR_S
LONGEST_BY_HOUR_S, LONGEST_BY_DAY_S, LONGEST_PEAKS_S = 15 * DAY_S, 800 * DAY_S, 8 * DAY_S


def site_page(regions: Regions, when: Moment, label: str, dates: Choice | None, running: bool) -> dict[str, Any]:
    """Without `dates`, the site's last day up to the moment. `running` says that today is still being counted."""
    reader, name = regions.homes[label]
    whole = Series(label, reader, name, Choice())
    if dates is not None:
        span = dates.span(whole.zone)
    else:
        last = min(when.time, whole.extent.end) if whole.extent and when.live and not running else when.time
        # A day's files may run on for some seconds past its midnight.
        span = span_of(max(last - (HOUR_S if when.live and not running else 0), 0), "day", whole.zone)
    choice = Choice(sites=(label,), start=f"{max(span.start, 0):.1f}", end=f"{max(span.end, 1):.1f}")
    by: By = "hour" if span.length_s <= LONGEST_BY_HOUR_S else "day" if span.length_s <= LONGEST_BY_DAY_S else "month"

    def rows(report: str, by: By | None = None, *split: Split) -> list[Row]:
        return catalogue.make(report, regions, replace(choice, split=split), by).plain_rows()

    usual = _usual_day(whole, span) if span.length_s <= DAY_S + HOUR_S else None
    heard = Series(label, reader, name, choice).extent
    is_brief = usual is None and heard is not None and heard.length_s <= LONGEST_BY_MINUTES_S
    end = min(span.end, when.end) if dates is None else span.end
    return {
        "site": label,
        "zone": whole.zone,
        "span": span,
        "by": by,
        "places": [
            {"road": site.road, "km": site.position_km} for site in regions.sites if site.name == label and site.road
        ],
        "health": next(iter(sites.health(reader, when, only=name)), None),
        "total": rows("volume", "all"),
        "volume": rows("volume", "5min" if is_brief else by, "direction"),
        # The span of a site that has only just begun, whose volume is by five minutes.
        "brief": heard if is_brief else None,
        "usual": usual,
        "peaks": rows("peaks") if span.length_s <= LONGEST_PEAKS_S else [],
        "classes": rows("volume", "all", "class"),
        "speed": rows("speed", "all"),
        "speeds": rows("speed", by),
        "speed_bins": rows("speed-bins"),
        "weights": rows("weights"),
        "spectra": rows("spectra"),
        "scale": rows("scale", "hour" if span.length_s <= 2 * DAY_S else "day"),
        "lanes": rows("quality", "all"),
        "forecast": _forecast(reader, name, when),
        "vehicles": _latest_vehicles(reader, name, span.start, end),
        "devices": _devices(reader, name, end),
        "joining": _joining(reader, name) if when.live else [],
        "faults": _faults(reader, name, span),
    }


def _usual_day(site: Series, day: Span) -> dict[str, Any] | None:
    date = local(day.start, site.zone).date()
    weekly = [date - timedelta(weeks=n) for n in range(1, USUAL_WEEKS + 1)]
    around = [date + timedelta(days=n) for n in range(-7, 8) if n]
    alike = [other for other in around if (other.weekday() < SATURDAY) == (date.weekday() < SATURDAY)]
    for dates, least, kind in (
        (weekly, 2, f"{date:%A}"),
        (alike, 1, "weekday" if date.weekday() < SATURDAY else "weekend day"),
    ):
        volumes, used = defaultdict(list), set()
        for other in dates:
            start, end = (f"{max(midnight(other + timedelta(days=n), site.zone), n):.1f}" for n in (0, 1))
            for hour in counted(Series(site.label, site.reader, site.name, Choice(start=start, end=end)), "hour", []):
                if hour.vehicles is not None and hour.coverage >= WHOLE_COVERAGE:
                    volumes[local(hour.span.start, site.zone).hour].append(hour.vehicles)
                    used.add(other)
        if len(used) >= least:
            starts = np.arange(day.start, day.end, HOUR_S).tolist()
            hours = [
                {"time": start, "vehicles": float(np.median(own)), "least": min(own), "most": max(own)}
                for start in starts
                if (own := volumes.get(local(start, site.zone).hour))
            ]
            return {"kind": kind, "days": len(used), "hours": hours}
    return None


def _forecast(reader: Reader, site: str, when: Moment) -> list[Row]:
    """The present speed, at `ahead_min` 0, and the latest forecasts."""
    now = reader.both.newest(Scope.through("density", when.time - 2 * FRESH_S, when.time, site=site), 1)
    if not now:
        return []
    time, road = now[0]["time"], now[0]["road"]
    scope = Scope.through("forecasts", time, time, road=road, site=site)
    ahead = reader.both.query(scope, SITE_FORECASTS, time, road, site)
    return [{"ahead_min": 0} | {name: now[0][name] for name in ("speed_kmh", "speed_sd", "time", "road")}, *ahead]


def _latest_vehicles(reader: Reader, site: str, start: float, end: float) -> list[Row]:
    """With no pseudonym."""
    rows = reader.both.newest(Scope("passages", start, end, {"site": site}), LATEST_VEHICLES)
    return [
        {name: row.get(name) for name in _OF_A_VEHICLE}
        | {"signature": list(row["signature"] or b"")}
        | {name: [float(each) for each in (row[name] or "").split()] for name in ("axle_kg", "spacing_m")}
        for row in rows
    ]


def _devices(reader: Reader, site: str, end: float) -> list[Row]:
    """Each device's link over the site's last hour of reports."""
    if (last := reader.both.last_time(Scope.through("device_reports", -math.inf, end, site=site))) is None:
        return []
    scope = Scope.through("device_reports", last - HOUR_S, last, site=site)
    return reader.both.query(scope, DEVICE_LINKS, site, last - HOUR_S, last)


class _Joining(msgspec.Struct):
    lag_s: float | None = None
    clock_ahead_s: float | None = None
    joined: float | None = None


def _joining(reader: Reader, site: str) -> list[Row]:
    """Of each device that is joined to another, as the agent's last status says."""
    status = next((row["status"] for row in reader.rows(SITE_STATUSES) if row["site"] == site), "{}")
    try:
        devices = msgspec.convert(msgspec.json.decode(status)["details"]["devices"], dict[str, _Joining])
    except (KeyError, msgspec.ValidationError):
        return []
    return [{"device": name} | msgspec.structs.asdict(each) for name, each in devices.items() if each != _Joining()]


def _faults(reader: Reader, site: str, span: Span) -> list[Row]:
    return [
        {"time": row["time"], "cleared": row["cleared"], "place": place_of(row)}
        | {"what": FAULTS[row["name"]].meaning if row["name"] in FAULTS else row["name"]}
        for row in reader.rows(LATEST_IN_SPAN, site, *span, LATEST_FAULTS)
    ]
