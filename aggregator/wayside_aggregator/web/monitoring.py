"""Health and Prometheus metrics."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector, CollectorRegistry

from wayside.formats.status import HEARTBEAT_S
from wayside_aggregator.intake.losses import LOST_RECORDS
from wayside_aggregator.notifications import outbox
from wayside_aggregator.processes.child import USUAL_PATIENCE, ChildState
from wayside_aggregator.reports import sites
from wayside_aggregator.storage.archive.catalogue import PROBLEM
from wayside_aggregator.storage.queries import LAST_ID, PASSAGES_EVER_STORED, REJECTED_MESSAGES
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.storage.store import log_bytes
from wayside_aggregator.storage.timekeeping import clock_problem, earned_time
from wayside_aggregator.web.needs import Database, When

router = APIRouter()


def service_problem(reader: Reader, live: bool) -> str | None:
    """Why the aggregator that this dashboard belongs to is not working."""
    if not live:
        return None
    beat: dict[str, Any] = reader.state("heartbeat") or {}
    if time.time() - beat.get("written", 0) > 6 * HEARTBEAT_S:
        return "The aggregator has stopped, or cannot write its database."
    if not beat["connected"]:
        cause = beat.get("problem")
        return f"The aggregator takes no records: {cause}." if cause else "The aggregator cannot reach its broker."
    for name, child in _children(beat["details"]).items():
        if child.failing:
            return f"The {name} process is failing: {child.last_failure}. Records are still stored."
    if (silent_s := beat["details"].get("analyses_silent_s", 0)) > USUAL_PATIENCE.stuck_s:
        return f"The analyses have made no progress for {silent_s // 60} minutes. Records are still stored."
    if problem := clock_problem(earned_time(reader.db, time.time())):
        return problem
    if reader.state(PROBLEM) is not None:  # its words name the server's folders
        return "The archive has a problem. Records are still stored. Run: wayside aggregator archive REGION.toml"
    return None


def _children(details: dict[str, Any]) -> dict[str, ChildState]:
    return msgspec.convert(details.get("children", {}), dict[str, ChildState])


@router.get(
    "/health",
    responses={
        503: {"description": "The aggregator has stopped, has no broker, or has a failing process, clock or archive."}
    },
)
def health(request: Request, response: Response) -> dict[str, Any]:
    """For a supervisor. It needs no token, and says nothing of the traffic."""
    with closing(Reader(request.app.state.database)) as reader:
        problem = service_problem(reader, request.app.state.live)
        beat = reader.state("heartbeat") if request.app.state.live else None
    response.status_code = 503 if problem else 200
    children = {"children": beat["details"].get("children", {})} if beat else {}
    return {"status": "failing" if problem else "ok", "problem": problem, **children}


class _Metrics(Collector):
    def __init__(self, reader: Reader, up: bool, health: list[sites.SiteHealth]) -> None:
        self._reader, self._up, self._health = reader, up, health

    def collect(self) -> Iterator[Metric]:
        reader, details = self._reader, (self._reader.state("heartbeat") or {}).get("details", {})
        yield GaugeMetricFamily("wayside_up", "Whether /health says that all is well", int(self._up))
        if until := reader.state("analysed_until"):
            yield GaugeMetricFamily("wayside_analysed_until_seconds", "Event time that analyses have reached", until)
        passages = PASSAGES_EVER_STORED if "id_floors" in reader.tables else LAST_ID.format(table="passages")
        for name, about, query in (
            ("passages", "Passages stored", passages),
            ("lost_records", "Records that are named in losses", LOST_RECORDS),
            ("rejected_messages", "Messages that could not be used", REJECTED_MESSAGES),
        ):
            yield CounterMetricFamily(f"wayside_{name}", about, reader.value(query) or 0)
        for name, about, key in (
            ("analyses_behind_seconds", "How long the oldest unanalysed record has waited", "analyses_behind_s"),
            ("reload_failed", "Whether the last reload was refused", "reload_problem"),
        ):
            said = details.get(key) or 0
            yield GaugeMetricFamily(f"wayside_{name}", about, 1 if isinstance(said, str) else said)
        failing = int(reader.state(PROBLEM) is not None)
        yield GaugeMetricFamily("wayside_archive_failing", "Whether the last pass of archiving had a problem", failing)
        yield GaugeMetricFamily("wayside_wal_bytes", "The size of the write-ahead log", log_bytes(reader.path))
        too_large = sum(details.get("too_large", {}).values())
        yield CounterMetricFamily("wayside_too_large_messages", "Messages over the broker's limit, not sent", too_large)
        failures = CounterMetricFamily("wayside_analysis_failures", "Exceptions since the start", labels=["analysis"])
        for analysis, count in details.get("analysis_failures", {}).items():
            failures.add_metric([analysis], count)
        yield failures
        up = GaugeMetricFamily("wayside_child_up", "Whether a child process is working", labels=["child"])
        restarts = CounterMetricFamily("wayside_child_restarts", "Replacements since the start", labels=["child"])
        for name, child in _children(details).items():
            up.add_metric([name], int(not child.failing))
            restarts.add_metric([name], child.restarts)
        yield from (up, restarts)
        waiting = GaugeMetricFamily("wayside_notifications_waiting", "Events that are not yet sent", labels=["target"])
        for target in outbox.states(reader.path):
            waiting.add_metric([target.name], target.waiting)
        yield waiting
        for name, about, value_of in (
            ("up", "Whether the site is heard", lambda site: int(site.state == "online")),
            ("last_heard_seconds", "When it was last heard", lambda site: site.heard),
            ("backlog_records", "Records in its spool", lambda site: site.backlog),
            ("problems", "Faults and other problems in force", lambda site: len(site.problems)),
        ):
            family = GaugeMetricFamily(f"wayside_site_{name}", about, labels=["site"])
            for site in self._health:
                if (value := value_of(site)) is not None:
                    family.add_metric([site.site], value)
            yield family


@router.get("/metrics", response_class=Response)
def metrics(request: Request, reader: Database, when: When) -> Response:
    """Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Metrics(reader, not service_problem(reader, request.app.state.live), sites.health(reader, when)))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
