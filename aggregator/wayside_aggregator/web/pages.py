"""The routes behind the dashboard's pages. Unlike /api, they change with the pages."""

import time
import zlib
from datetime import date, timedelta
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from wayside.clock import EARLIEST_PLAUSIBLE
from wayside_aggregator.intake.agency.tables import FIRST_TIME
from wayside_aggregator.notifications import outbox
from wayside_aggregator.reports import alerts, road, sites, vehicles
from wayside_aggregator.reports.road_shapes import read_road_lines
from wayside_aggregator.reports.site_page import site_page
from wayside_aggregator.reports.space_time import space_time
from wayside_aggregator.reports.traffic.catalogue import lacking
from wayside_aggregator.reports.traffic.choice import Choice
from wayside_aggregator.storage.archive.catalogue import PROBLEM
from wayside_aggregator.storage.queries import FIRST_ARCHIVED_DEVICE_REPORT, FIRST_DEVICE_REPORT
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.schema import STATE_TEXT
from wayside_aggregator.summaries.calendar import Span
from wayside_aggregator.summaries.queries import FIRST_HOUR
from wayside_aggregator.web.monitoring import service_problem
from wayside_aggregator.web.needs import AllRegions, PatientRegions, SharedWhen, Who, shared_moment

router = APIRouter(prefix="/views", include_in_schema=False)

# Real seconds. A target that fails for less is only busy.
UNSENT_S = 120
ALERTS_A_PAGE, ALERTS_ON_THE_WALL = 50, 6
PageNumber = Annotated[int, Query(ge=0, le=10**6)]
Day = Annotated[date | None, Query(ge=date(1970, 1, 2), le=date(2200, 1, 1))]


def _dates(first: Day = None, last: Day = None) -> Choice | None:
    """Whole days, the last included."""
    days = sorted(day for day in (first, last) if day is not None)
    return Choice(start=str(days[0]), end=str(days[-1] + timedelta(days=1))) if days else None


Dates = Annotated[Choice | None, Depends(_dates)]


def _span(regions: AllRegions, dates: Dates) -> Span | None:
    return None if dates is None else dates.span(regions.zone)


DateSpan = Annotated[Span | None, Depends(_span)]


def _json(value: Any) -> Response:
    """FastAPI's own encoding takes longer over a large region's cells than the queries do."""
    return Response(msgspec.json.encode(value, enc_hook=BaseModel.model_dump), media_type="application/json")


@router.get("/frame")
def frame(request: Request, regions: AllRegions, who: Who) -> Response:
    state, last = request.app.state, shared_moment(regions).time
    missing = [f"{path} is missing, so its region is not shown." for path in state.databases if not path.exists()]
    unsent = [
        f"{target.name} cannot be notified: {target.problem}. {target.waiting:,} events wait."
        for target in (outbox.states(state.database) if state.live else ())
        if target.failing_since is not None and time.time() - target.failing_since > UNSENT_S
    ]
    described = [reader.value(STATE_TEXT, "description") for reader in regions.readers]
    return _json(
        {
            "region": ", ".join(regions.names.values()),
            "who": who,
            "live": state.live,
            "problem": service_problem(regions.readers[0], state.live)
            or (state.live and regions.readers[0].state(PROBLEM) and "Past days are not being archived; see the log.")
            or next(iter(unsent + missing + lacking(regions)), None),
            "first": min(filter(None, (_first_time(reader, last) for reader in regions.readers)), default=last),
            "last": last,
            "zone": regions.zone,
            "only_site": next(iter(regions.homes)) if len(regions.homes) == 1 else None,
            # It changes when the map must be fetched again.
            "layout": zlib.crc32(str(described).encode()),
        }
    )


def _first_time(reader: Reader, last: float) -> float | None:
    """Records from a clock that was never set do not stretch the time line back to 1970."""
    after = EARLIEST_PLAUSIBLE if last > EARLIEST_PLAUSIBLE else 0
    reported = reader.value(FIRST_ARCHIVED_DEVICE_REPORT, after) or reader.value(FIRST_DEVICE_REPORT, after)
    times, summarised = [reader.value(FIRST_TIME), reported], reader.value(FIRST_HOUR, after)
    # Summaries outlive records, but an hour's start is not where its records begin.
    times.append(summarised if summarised and (not reported or summarised < reported - 3600) else None)
    return min(filter(None, times), default=None)


@router.get("/map")
def map_layout(request: Request, regions: AllRegions) -> Response:
    shown = request.app.state.shown
    layout = road.layout(regions, read_road_lines(shown.road_lines) if shown.road_lines else {})
    tiles = shown.tiles if layout["geographic"] else None
    return _json(layout | {"tiles": tiles, "tiles_credit": shown.tiles_credit, "drive_on": shown.drive_on})


@router.get("/road")
def road_page(
    regions: AllRegions, when: SharedWhen, span: DateSpan, choice: str | None = None, forecasts: bool = False
) -> Response:
    return _json(
        {
            "network": road.network(regions, when),
            "ahead": road.ahead(regions, when, None) if forecasts else [],
            "space_time": space_time(regions, when, choice, span),
            "open": alerts.between(regions, alerts.last_day(when), ALERTS_ON_THE_WALL, only_open=True)._asdict(),
            "sites": [
                {"site": site.site, "problem": site.problems[0].what if site.problems else None}
                for site in sites.of_regions(regions, when)
            ],
        }
    )


@router.get("/attention")
def attention_page(regions: AllRegions, when: SharedWhen, page: PageNumber = 0) -> Response:
    listing = alerts.between(regions, alerts.last_day(when), ALERTS_A_PAGE, page * ALERTS_A_PAGE, only_open=True)
    ill = [site for site in sites.of_regions(regions, when) if site.problems]
    return _json({"open": listing._asdict(), "page_size": ALERTS_A_PAGE, "sites": ill})


@router.get("/alerts")
def alerts_page(
    regions: AllRegions, when: SharedWhen, span: DateSpan, choice: str | None = None, page: PageNumber = 0
) -> Response:
    listing = alerts.between(regions, span or alerts.last_day(when), ALERTS_A_PAGE, page * ALERTS_A_PAGE)
    chosen = (
        next((alerts.named(reader, choice) for reader in alerts.holders(regions, choice)), None) if choice else None
    )
    learning = alerts.radars_learning(regions, when)
    return _json(listing._asdict() | {"page_size": ALERTS_A_PAGE, "chosen": chosen, "learning": learning})


@router.get("/site")
def one_site_page(
    request: Request,
    regions: PatientRegions,
    dates: Dates,
    choice: str,
    at: Annotated[float | None, Query(ge=0, le=2**33)] = None,
) -> Response:
    if choice not in regions.homes:
        return _json({"site": None})
    return _json(site_page(regions, shared_moment(regions, at), choice, dates, request.app.state.live))


@router.get("/names")
def names(regions: AllRegions) -> Response:
    return _json({"sites": list(regions.homes), "roads": regions.roads})


@router.get("/trucks")
def trucks_page(regions: AllRegions, when: SharedWhen, span: DateSpan) -> Response:
    return _json(vehicles.trucks(regions, when, span))


@router.get("/platoons")
def platoons_page(regions: AllRegions, when: SharedWhen, span: DateSpan, choice: str | None = None) -> Response:
    return _json(vehicles.platoons(regions, when, choice, span))
