"""Run the analyses so that a fault in one harms neither the others nor the storing of records."""

import logging
import math
import sqlite3
from collections import Counter
from collections.abc import Mapping
from typing import Any

from wayside.config.keys import Config, RegionSettings
from wayside.errors import WaysideError
from wayside.plugins import BrokenPlugin
from wayside_aggregator.analyses.base import ANALYSES, Analysis, Context
from wayside_aggregator.analyses.calculating import Calculator
from wayside_aggregator.intake.outgoing import Outgoing
from wayside_aggregator.storage.store import Item, Store

log = logging.getLogger(__name__)


class Analyses:
    def __init__(
        self,
        kinds: Mapping[str, type[Analysis]] | None,
        config: Config[RegionSettings],
        store: Store,
        live: bool,
        calculator: Calculator | None = None,
    ) -> None:
        """With no `kinds`, all that are installed. One that is broken is left out, unless `config` has its table."""
        self._store, self._failures = store, Counter[str]()
        self.running: dict[str, Analysis] = {}
        self.broken: dict[str, str] = {}

        def leave_out(name: str, error: BrokenPlugin) -> None:
            if name in config.values or ANALYSES.is_ours(name):
                raise error
            log.error("%s; the other analyses run without it", error)
            self.broken[name] = str(error)

        installed = ANALYSES.working(leave_out) if kinds is None else kinds
        for name, kind in sorted(installed.items(), key=lambda each: each[1].rank):
            try:
                store.add_tables(kind.tables)
                self.running[name] = kind(Context(name, config, store, live, calculator))
            except Exception as error:
                if kinds is not None or ANALYSES.is_ours(name) or isinstance(error, WaysideError | sqlite3.Error):
                    raise
                leave_out(name, ANALYSES.blame(name, error))
        self.ordered_kinds = {kind for each in self.running.values() if each.ordered for kind in each.kinds}

    def resume(self, until: float, latest: float, seen: Mapping[str, int]) -> None:
        """Show each analysis the recent past again, of the records with ids below `seen`.

        `latest` bounds it for those that take records as they come.
        """
        for analysis in self.running.values():
            if not analysis.memory_s or (analysis.ordered and not math.isfinite(until)):
                continue
            reached = until if analysis.ordered else self._store.newest(analysis.kinds, latest)
            start, end = reached - analysis.memory_s, until if analysis.ordered else latest
            items = [
                item
                for kind in analysis.kinds
                for item in self._store.read(kind, start, end, boundary=analysis.boundary, below=seen)
            ]
            if math.isfinite(reached):
                self._call(analysis, "resume", sorted(items, key=lambda item: item.record.time), reached)
                analysis.context.outgoing.clear()

    def stored(self, items: list[Item], late: list[Item]) -> None:
        for analysis in self.running.values():
            if chosen := sorted(
                _wanted(analysis, late if analysis.ordered else items), key=lambda item: item.record.time
            ):
                if analysis.ordered:
                    self._call(analysis, "late", chosen)
                else:
                    self._call(analysis, "advance", chosen, chosen[-1].record.time)

    def advance(self, items: list[Item], until: float) -> None:
        for analysis in self.running.values():
            if analysis.ordered:
                self._call(analysis, "advance", _wanted(analysis, items), until)

    def from_neighbour(self, name: str, neighbour: str, payload: bytes) -> None:
        if name in self.running:
            self._call(self.running[name], "from_neighbour", neighbour, payload)

    def tell_all(self, method: str, *arguments: Any) -> None:
        for analysis in self.running.values():
            self._call(analysis, method, *arguments)

    def pending(self) -> dict[str, int]:
        """The pieces of work that each analysis has put off."""
        return {name: count for name, analysis in self.running.items() if (count := self._ask(analysis, "pending"))}

    def can_go_on(self) -> bool:
        return any(self._ask(analysis, "can_go_on") for analysis in self.running.values())

    def catch_up(self, now: float) -> None:
        """Poll each analysis for as long as that shortens what it has put off."""
        for analysis in self.running.values():
            before = math.inf
            while 0 < (left := self._ask(analysis, "pending") or 0) < before:
                before = left
                self._call(analysis, "poll", now)

    def take_outgoing(self) -> list[Outgoing]:
        outgoing = [message for analysis in self.running.values() for message in analysis.context.outgoing]
        for analysis in self.running.values():
            analysis.context.outgoing.clear()
        return outgoing

    def status(self) -> dict[str, Any]:
        said = {name: value for name, each in self.running.items() if (value := self._ask(each, "status")) is not None}
        return {**said, "analysis_failures": dict(self._failures), "analysis_pending": self.pending()} | (
            {"broken_analyses": self.broken} if self.broken else {}
        )

    def _ask(self, analysis: Analysis, question: str) -> Any:
        """Its answer, or None if it fails."""
        try:
            return getattr(analysis, question)()
        except Exception:
            self._count_failure(analysis.context.name)
            return None

    def _call(self, analysis: Analysis, method: str, *arguments: Any) -> None:
        context = analysis.context
        sent_before = len(context.outgoing)
        try:
            with self._store.transaction():
                getattr(analysis, method)(*arguments)
        except Exception as error:
            # A failing disk fails the whole round, so that nothing is confirmed.
            if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise
            del context.outgoing[sent_before:]
            self._count_failure(context.name)

    def _count_failure(self, name: str) -> None:
        """The first, second, fourth and so on are logged."""
        self._failures[name] += 1
        if (count := self._failures[name]) & (count - 1) == 0:
            log.exception("the %s analysis failed (%d times so far); its records are stored", name, count)


def _wanted(analysis: Analysis, items: list[Item]) -> list[Item]:
    kinds, boundary = analysis.kinds, analysis.boundary
    return [item for item in items if type(item.record) in kinds and (boundary or item.region is None)]
