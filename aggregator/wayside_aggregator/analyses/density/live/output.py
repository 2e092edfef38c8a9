"""Store and publish a region's estimates, within bounds on the database's growth and on a message's size.

Fine cells and forecasts are for looking at the present. After some hours the cells are merged into the layout's, of
about 500 m, and only the forecasts made on the hour and half hour are kept.
"""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from wayside_aggregator.analyses.base import Context
from wayside_aggregator.analyses.density import queries
from wayside_aggregator.analyses.density.corridors import Queue
from wayside_aggregator.analyses.density.results import AHEAD, PRESENT, SCORES, TABLES, Results, Rows
from wayside_aggregator.analyses.density.road import Road, RoadState
from wayside_aggregator.storage.schema import TableSpec

KEPT_FORECASTS_S = 1800
# The broker's limit is on the whole packet, topic included.
TOPIC_BYTES = 1000
# More than one, so that thinning catches up when the setting is shortened.
THINNED_A_STEP = 3


class Output:
    def __init__(self, context: Context, road: Road, fine_s: float, thinned_until: float | None) -> None:
        self._context, self._store, self._results, self._fine_s = context, context.store, Results(road), fine_s
        # Everything up to this time is thinned. What came before the first estimate needs none.
        self.thinned_until = thinned_until

    def store(self, report: RoadState, newest: float) -> None:
        """`newest` is the end of the last interval that is ready to be estimated."""
        fine = report.time > newest - self._fine_s
        if self.thinned_until is None:
            self.thinned_until = report.time - 1
        self._thin(min(newest - self._fine_s, report.time - 1))
        for table in TABLES if fine or report.time % KEPT_FORECASTS_S == 0 else PRESENT | SCORES:
            self._store.put(table, self._results.rows(table, report, fine))
        if not fine and self._next_to_thin(report.time - 1) is None:
            self.thinned_until = report.time

    def revise(self, report: RoadState) -> None:
        """Replace an interval's estimates. Its forecasts stay as they were made."""
        fine = self.thinned_until is not None and report.time > self.thinned_until
        for table in PRESENT:
            self._replace(table, report.time, self._results.rows(table, report, fine))

    def queues_at(self, time: float) -> list[Queue]:
        return [Queue(*row) for row in self._rows_at("queues", time)]

    def publish(self, report: RoadState, without: list[str]) -> None:
        for suffix, message in self._messages(report, without, PRESENT).items():
            self._context.publish("density" + suffix, message, retain=True)
        for suffix, message in self._messages(report, without, AHEAD).items():
            self._context.publish("forecast" + suffix, message, retain=True)

    def _messages(
        self, report: RoadState, without: list[str], tables: Mapping[str, TableSpec]
    ) -> dict[str, dict[str, Any]]:
        named = {
            table: [dict(zip(spec.columns, row, strict=True)) for row in self._results.rows(table, report, fine=False)]
            for table, spec in tables.items()
        }
        return in_parts(
            {"time": report.time, "without": without}, named, self._context.settings.max_message_bytes - TOPIC_BYTES
        )

    def _next_to_thin(self, until: float) -> float | None:
        query = queries.NEXT_TIME.format(table="density")
        time: float | None = self._store.db.execute(query, (self.thinned_until, until)).fetchone()[0]
        return time

    def _thin(self, until: float) -> None:
        for _ in range(THINNED_A_STEP):
            if (time := self._next_to_thin(until)) is None:
                return
            if merged := self._results.coarsened(self._rows_at("density", time)):
                self._replace("density", time, merged)
            for table in AHEAD if time % KEPT_FORECASTS_S else ():
                self._replace(table, time, [])
            self.thinned_until = time

    def _rows_at(self, table: str, time: float) -> list[Any]:
        query = queries.ROWS_AT.format(columns=", ".join(TABLES[table].columns), table=table)
        return self._store.db.execute(query, (time,)).fetchall()

    def _replace(self, table: str, time: float, rows: Rows) -> None:
        self._store.db.execute(queries.DELETE_AT.format(table=table), (time,))
        self._store.put(table, rows)


def in_parts(header: dict[str, Any], tables: Mapping[str, list[Any]], max_bytes: int) -> dict[str, dict[str, Any]]:
    """Messages by the suffix of their topic. One that is too large becomes numbered parts, and an index of them."""
    whole = header | dict(tables)
    if (size := len(msgspec.json.encode(whole))) <= max_bytes:
        return {"": whole}
    count = math.ceil(size / max_bytes)
    while True:
        parts = {
            f"/{part + 1}": header
            | {name: rows[len(rows) * part // count : len(rows) * (part + 1) // count] for name, rows in tables.items()}
            for part in range(count)
        }
        if count >= sum(map(len, tables.values())) or all(
            len(msgspec.json.encode(each)) <= max_bytes for each in parts.values()
        ):
            return parts | {"": header | {name: [] for name in tables} | {"parts": count}}
        count += count // 8 + 1
