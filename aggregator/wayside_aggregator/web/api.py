"""The JSON API for other programs. These routes stay as they are in later releases."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, Field

from wayside.formats.wire import MAX_TIME
from wayside_aggregator.reports import alerts, sites
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.web.needs import AllRegions, Database, SharedWhen, Time, Who

MAX_PAGE = 5000

router = APIRouter(prefix="/api/v1")


class Table(BaseModel):
    name: str
    columns: list[str]
    logged: bool = Field(description="Every read of it is written to the access log.")


class Page(BaseModel):
    rows: list[dict[str, Any]] = Field(description="In order of time. Bytes are in hex.")
    next: str | None = Field(description="Pass as `after` for the following page. Null on the last.")


class Acknowledgement(BaseModel):
    note: str = Field("", max_length=500)


@router.get("/tables")
def list_tables(reader: Database) -> list[Table]:
    return [
        Table(name=name, columns=reader.columns(name), logged=privacy.logged)
        for name, privacy in reader.public_tables().items()
    ]


@router.get("/tables/{name}")
def read_table(
    name: str,
    reader: Database,
    who: Who,
    request: Request,
    site: str | None = None,
    start: Time = None,
    end: Time = None,
    after: Annotated[str | None, Query(pattern=r"^-?[0-9.]{1,24}(e[+-]?[0-9]{1,2})?_-?[0-9]{1,18}$")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 500,
    pseudonyms: Annotated[
        bool, Query(description="Include the columns that hold pseudonyms. The look is logged.")
    ] = False,
) -> Page:
    """Rows with start <= time < end. A backlog stored later may fall behind a page already read."""
    if (privacy := reader.public_tables().get(name)) is None:
        raise HTTPException(404, "There is no such table; /api/v1/tables lists them.")
    columns = reader.columns(name)
    if site is not None and "site" not in columns:
        raise HTTPException(422, "This table has no site column.")
    if privacy.logged or (pseudonyms and privacy.sensitive):
        reader.log_look(who, f"{request.url.path}?{request.url.query}")
    else:
        columns = [column for column in columns if column not in privacy.sensitive]
    try:
        last_time, last_row = (
            (float(after.partition("_")[0]), int(after.partition("_")[2])) if after else (-MAX_TIME, 0)
        )
    except ValueError:
        raise HTTPException(422, "`after` is not a value that a page gave.") from None
    span = -MAX_TIME if start is None else start, MAX_TIME if end is None else end
    scope = Scope(name, *span, {} if site is None else {"site": site})
    rows = reader.both.first(scope, limit + 1, after=(last_time, last_row))
    plain = [
        {key: row[key].hex() if isinstance(row[key], bytes) else row[key] for key in columns} for row in rows[:limit]
    ]
    return Page(
        rows=plain, next=f"{rows[limit - 1]['time']!r}_{rows[limit - 1]['rowid']}" if len(rows) > limit else None
    )


@router.get("/sites")
def list_sites(regions: AllRegions, when: SharedWhen) -> list[sites.SiteHealth]:
    """Every site's health, worst first."""
    return sites.of_regions(regions, when)


@router.get("/alerts")
def list_alerts(regions: AllRegions, when: SharedWhen) -> list[alerts.Alert]:
    """The newest convoy and driving alerts of the day before `at`. The tables hold them all."""
    return alerts.recent(regions, when)


@router.get("/alerts/{alert}")
def read_alert(alert: str, regions: AllRegions, who: Who) -> dict[str, Any]:
    """An alert's evidence. A look at a convoy's is logged."""
    holders = alerts.holders(regions, alert)
    if not holders or (found := alerts.evidence(holders[0], alert, who)) is None:
        raise HTTPException(404, "There is no such alert; it may have expired.")
    return found


@router.post("/alerts/{alert}/acknowledge", status_code=204)
def acknowledge(alert: str, given: Acknowledgement, regions: AllRegions, who: Who, request: Request) -> None:
    """Say that a person has looked. The first to do so is kept."""
    # Only JSON, which a page from elsewhere cannot send here without asking first.
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise HTTPException(415, "Send application/json.")
    if not (holders := alerts.holders(regions, alert)):
        raise HTTPException(404, "There is no such alert.")
    for reader in holders:
        reader.acknowledge(alert, who, given.note)
