"""Convoy and driving alerts, and their evidence."""

from collections.abc import Iterable
from itertools import product
from typing import Any, Literal, NamedTuple

import msgspec
from pydantic import BaseModel

from wayside_aggregator.analyses.behaviour import queries as driving
from wayside_aggregator.analyses.convoys import queries as convoys
from wayside_aggregator.reports.moment import Moment
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.summaries.calendar import Span

SHOWN_S, MAX_SHOWN = 86_400, 100


class Alert(BaseModel):
    """It holds no pseudonym."""

    id: str
    kind: Literal["driving", "convoy"]
    time: float
    site: str | None
    pattern: str | None = None
    level: str | None = None
    speed_kmh: float | None = None
    size: int | None = None
    acknowledged_by: str | None
    acknowledged_at: float | None


class Listing(NamedTuple):
    """One page of alerts, newest first, and how many there are in all."""

    alerts: list[Alert]
    total: int


_BETWEEN = {"driving": driving.ALERTS_BETWEEN, "convoy": convoys.ALERTS_BETWEEN}


def last_day(when: Moment) -> Span:
    return Span(when.time - SHOWN_S, when.end)


def recent(regions: Regions, when: Moment) -> list[Alert]:
    """The newest of each kind."""
    listings = (between(regions, last_day(when), MAX_SHOWN, kinds=[kind]) for kind in _BETWEEN)
    return sorted((alert for each in listings for alert in each.alerts), key=lambda alert: -alert.time)


def between(
    regions: Regions, span: Span, most: int, skip: int = 0, only_open: bool = False, kinds: Iterable[str] = _BETWEEN
) -> Listing:
    """A convoy that several regions hold is one alert, and is acknowledged if any of them has it so."""
    times, homes, acknowledged = {}, {}, set()
    for kind, reader in product(kinds, regions.readers):
        for row in reader.rows(_BETWEEN[kind], *span):
            if row["id"] not in times or row["who"] is not None:
                times[row["id"]], homes[row["id"]] = row["time"], reader
            if row["who"] is not None:
                acknowledged.add(row["id"])
    chosen = sorted(times.keys() - acknowledged if only_open else times, key=lambda alert: (-times[alert], alert))
    return Listing([each for alert in chosen[skip : skip + most] if (each := named(homes[alert], alert))], len(chosen))


def named(reader: Reader, alert: str) -> Alert | None:
    rows = reader.rows(driving.ALERT, alert) or reader.rows(convoys.ALERT, alert)
    return Alert(**rows[0]) if rows else None


def radars_learning(regions: Regions, when: Moment) -> list[dict[str, Any]]:
    """The radars heard in the last day that have yet to learn their road."""
    return [row for reader in regions.readers for row in reader.rows(driving.RADARS_LEARNING, last_day(when)[0])]


def holders(regions: Regions, alert: str) -> list[Reader]:
    return [reader for reader in regions.readers if named(reader, alert)]


def evidence(reader: Reader, alert: str, who: str) -> dict[str, Any] | None:
    for row in reader.rows(driving.EVIDENCE, alert):
        return row | {
            "kind": "driving",
            "track": msgspec.json.decode(row["track"]),
            "rules": msgspec.json.decode(row["rules"]),
            "road": msgspec.json.decode(row.get("road") or "null"),
        }
    for row in reader.rows(convoys.CONVOY, alert):
        reader.log_look(who, f"evidence of convoy {alert}")
        pairs, sightings = reader.rows(convoys.PAIRS, alert), reader.rows(convoys.SIGHTINGS, alert)
        return row | {"kind": "convoy", "pairs": pairs, "sightings": sightings}
    return None
