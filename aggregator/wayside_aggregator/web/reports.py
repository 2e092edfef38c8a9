"""The routes of `wayside report`."""

import logging
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field, create_model

from wayside.errors import WaysideError
from wayside.plugins import BrokenPlugin
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.choice import By, Choice, Split
from wayside_aggregator.reports.traffic.kinds import Chart
from wayside_aggregator.web.needs import PatientRegions, Who

log = logging.getLogger(__name__)
router = APIRouter(prefix="/api/v1/reports")


class Asked(BaseModel):
    site: list[str] = []
    road: str | None = None
    start: str | None = Field(None, max_length=40, description="ISO 8601 or epoch seconds.")
    end: str | None = Field(None, max_length=40, description="Up to, not including.")
    timezone: str | None = None
    by: By | None = None
    split: list[Split] = []
    format: Literal["json", "csv"] = "json"


_KINDS = catalogue.listed(lambda _, error: log.error("%s; the other reports are served", error))
_OPTIONS: dict[str, Any] = {
    option.name: (float | None, Field(None, description=option.help))
    for kind in _KINDS.values()
    for option in kind.options
}
AskedWithOptions = create_model("Asked", __base__=Asked, **_OPTIONS)


class Listed(BaseModel):
    name: str
    about: str
    periods: list[By] = Field(description="What `by` may be. The first is the default.")
    splits: list[Split]
    options: list[str]
    of_roads: bool
    title: str
    labels: dict[str, str] = Field(description="Of each option.")
    charts: list[Chart]
    picture: str


class Answer(BaseModel):
    columns: list[str]
    rows: list[dict[str, Any]] = Field(description="Null is unknown, never zero.")
    notes: list[str]


@router.get("")
def list_reports(_: Who) -> list[Listed]:
    return [
        Listed(
            name=name,
            about=kind.about,
            periods=list(kind.periods),
            splits=list(kind.splits),
            options=[option.name for option in kind.options],
            of_roads=kind.of_roads,
            title=kind.title or name.capitalize(),
            labels={option.name: option.label for option in kind.options},
            charts=list(kind.charts),
            picture=kind.picture,
        )
        for name, kind in _KINDS.items()
    ]


@router.get("/{name}", response_model=Answer, responses={200: {"content": {"text/csv": {}}}})
def read_report(name: str, asked: Annotated[AskedWithOptions, Query()], regions: PatientRegions) -> Response:  # type: ignore[valid-type]
    """What `wayside report NAME` gives, of all the regions that are shown."""
    if name not in catalogue.REPORTS:
        raise HTTPException(404, "There is no such report; /api/v1/reports lists them.")
    given: dict[str, Any] = dict(asked)
    try:
        # Another report's option is ignored, so that one form can serve them all.
        options = {
            each.name: given[each.name] for each in catalogue.REPORTS[name].options if given[each.name] is not None
        }
        chosen = {key: given[key] for key in ("road", "start", "end", "timezone")}
        choice = Choice(sites=tuple(given["site"]), split=tuple(given["split"]), options=options, **chosen)
        report = catalogue.make(name, regions, choice, given["by"])
    except BrokenPlugin as error:
        raise HTTPException(500, str(error)) from None
    except WaysideError as error:
        raise HTTPException(422, str(error)) from None
    report.notes += catalogue.lacking(regions)
    if given["format"] == "csv":
        headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(report.as_csv(), media_type="text/csv", headers=headers)
    answer = Answer.model_construct(columns=report.columns, rows=report.plain_rows(), notes=report.notes)
    return Response(answer.model_dump_json(), media_type="application/json")
