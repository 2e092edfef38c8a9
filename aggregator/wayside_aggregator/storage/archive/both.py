"""Read a table's rows in the database and in the archive as one. DuckDB is loaded only when a file is needed.

Each method reads the catalogue and the table in one transaction, so a row that is being moved is seen once.
"""

import heapq
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from operator import itemgetter
from typing import Any

from wayside_aggregator.storage.archive.catalogue import Catalogue, File
from wayside_aggregator.storage.archive.engine import Engine, Row, Scope
from wayside_aggregator.storage.archive.tables import ARCHIVED, MEASUREMENTS, READ_SIGNS, measured_part
from wayside_aggregator.storage.rows import by_name

# A view asks the same of each site or road in turn. After this many, the archive is asked once for all of them.
ASKED_SINGLY = 3
FILES_A_QUERY = 16


class Both:
    def __init__(self, db: sqlite3.Connection, tables: set[str], deadline: float) -> None:
        """A table that is not among its `tables` has no rows."""
        self._db, self._tables, self.catalogue = db, tables, Catalogue(db)
        self._engine = Engine(self.catalogue, deadline)
        self._asked: Counter[Any] = Counter()
        self._answers: dict[Any, Any] = {}

    def in_time_order(self, scope: Scope, order: str, page_rows: int) -> Iterator[Row]:
        """`order` begins with time. No SQLite query is open between rows, so the caller may pause."""
        key = ARCHIVED[scope.table].key if scope.table in ARCHIVED else ()
        ties = key if key[:1] == ("time",) else ("rowid",) if key else ()
        columns = list(dict.fromkeys([*order.split(", "), *ties]))
        order = ", ".join(columns)
        while scope.start < scope.end:
            with self._snapshot():
                ends = [row["time"] for row in self._stored(scope, "time", f"ORDER BY time LIMIT 1 OFFSET {page_rows}")]
                ends += [file.last for file in islice(self._files(scope), 1)]
                page = scope._replace(end=min([scope.end, *(math.nextafter(end, math.inf) for end in ends)]))
                rows: Iterable[Row] = self._stored(page, "rowid AS rowid, *", f"ORDER BY {order}")
                if files := list(self._files(page)):
                    archived = self._archived(files, page, "*", f"ORDER BY {order}")
                    rows = heapq.merge(self._with_pseudonyms(page, archived), rows, key=itemgetter(*columns))
            for row in rows:
                del row["rowid"]
                yield row
            scope = scope._replace(start=page.end)

    def first(self, scope: Scope, limit: int, after: tuple[float, int] | None = None) -> list[Row]:
        """The earliest rows, each with its `rowid`, that come after a time and rowid."""
        if after is None:
            return self._outermost(scope, limit, False)
        scope = scope._replace(start=max(scope.start, after[0]))
        return self._outermost(scope, limit, False, "AND (time > ? OR rowid > ?)", *after)

    def newest(self, scope: Scope, limit: int) -> list[Row]:
        """The latest rows, each with its `rowid`, the latest first."""
        return self._outermost(scope, limit, True)

    def last_time(self, scope: Scope, measured: bool = False) -> float | None:
        """The time of the latest row, or of the latest interval with a measurement, of one site or road."""
        condition = f"coalesce({', '.join(MEASUREMENTS)}) IS NOT NULL" if measured else "true"
        ((column, value),) = scope.equal.items()
        with self._snapshot():
            stored = self._stored(scope, "time", f"AND {condition} ORDER BY time DESC LIMIT 1")
            last: float = stored[0]["time"] if stored else -math.inf
            for file in self._files(scope._replace(start=max(scope.start, last)), True, measured):
                if file.last <= last:
                    break
                everywhere = Scope(scope.table, max(scope.start, file.first), min(scope.end, file.last + 1))
                if (question := (file, *everywhere[:3], column, condition)) not in self._answers:
                    rest = f"WHERE {condition} GROUP BY 1"
                    rows = self._archived([file], everywhere, f"{column}, max(time) AS time", rest)
                    self._answers[question] = {row[column]: row["time"] for row in rows}
                last = max(last, self._answers[question].get(value, last))
        return last if last > -math.inf else None

    def query(self, scope: Scope, query: str, *values: Any) -> list[Row]:
        """Run a SQLite query that reads only rows in scope, which are few enough to hold in memory."""
        with self._snapshot():
            if not (files := tuple(self._files(scope._replace(equal={})))):
                return by_name(self._db.execute(query, values)) if scope.table in self._tables else []
            rows = self._stored(scope, "*") + self._archived_at_one_place(files, scope)
            columns = self.catalogue.columns(scope.table)
        with closing(sqlite3.connect(":memory:")) as scratch:
            definitions = ", ".join(f'"{name}" {kind}' for name, kind in columns.items())
            scratch.execute(f"CREATE TABLE {scope.table} ({definitions})")
            insert = f"INSERT INTO {scope.table} VALUES ({', '.join('?' * len(columns))})"
            scratch.executemany(insert, map(itemgetter(*columns), rows))
            return by_name(scratch.execute(query, values))

    def in_parts(self, scope: Scope, columns: str, rest: str = "") -> list[Row]:
        """`SELECT columns FROM table WHERE (in scope) rest` over each part of a scope of any size, to be added up.

        The SQL is such as both SQLite and DuckDB understand.
        """
        with self._snapshot():
            rows, files = self._stored(scope, columns, rest), self._files(scope)
            while some := list(islice(files, FILES_A_QUERY)):
                rows += self._archived(some, scope, columns, f"WHERE true {rest}")
        return rows

    def close(self) -> None:
        self._engine.close()

    def _outermost(self, scope: Scope, limit: int, newest: bool, condition: str = "", *values: Any) -> list[Row]:
        way = "DESC" if newest else "ASC"
        rest = f"{condition} ORDER BY time {way}, rowid {way} LIMIT {limit}"
        with self._snapshot():
            rows = self._stored(scope, "rowid AS rowid, *", rest, *values)
            for file in self._files(scope, newest):
                if len(rows) == limit and (file.last < rows[-1]["time"] if newest else file.first > rows[-1]["time"]):
                    break
                rows += self._with_pseudonyms(scope, self._archived([file], scope, "*", f"WHERE true {rest}", *values))
                rows = sorted(rows, key=itemgetter("time", "rowid"), reverse=newest)[:limit]
        return rows

    def _archived_at_one_place(self, files: tuple[File, ...], scope: Scope) -> list[Row]:
        question, order = (files, *scope[:3], *scope.equal), "ORDER BY time, rowid"
        self._asked[question] += 1
        if self._asked[question] <= ASKED_SINGLY or not scope.equal:
            return list(self._archived(files, scope, "*", order))
        if question not in self._answers:
            self._answers[question] = defaultdict(list)
            for row in self._archived(files, scope._replace(equal={}), "*", order):
                self._answers[question][*(row[name] for name in scope.equal)].append(row)
        return list(self._answers[question][*scope.equal.values()])

    def _files(self, scope: Scope, newest_first: bool = False, measured: bool = False) -> Iterator[File]:
        start, end = scope.start, scope.end
        if "site" in scope.equal:
            part = measured_part(scope.table) if measured else scope.table
            first, last = self.catalogue.span_of(part, scope.equal["site"])
            start, end = max(start, first), min(end, math.nextafter(last, math.inf))
        return self.catalogue.overlapping(scope.table, start, end, newest_first)

    def _stored(self, scope: Scope, columns: str, rest: str = "", *values: Any) -> list[Row]:
        query = f'SELECT {columns} FROM "{scope.table}" WHERE {scope.condition} {rest}'
        return by_name(self._db.execute(query, [*scope.values, *values])) if scope.table in self._tables else []

    def _archived(self, files: Iterable[File], scope: Scope, columns: str, rest: str, *values: Any) -> Iterator[Row]:
        source, its_values = self._engine.source(list(files), scope)
        return self._engine.rows(f"SELECT {columns} FROM {source} {rest}", [*its_values, *values])

    def _with_pseudonyms(self, scope: Scope, rows: Iterator[Row]) -> Iterator[Row]:
        """Archived passages, with the pseudonyms that the database still holds for them."""
        if (sign := READ_SIGNS.get(scope.table)) is None:
            yield from rows
            return
        query = "SELECT id, time, pseudonym FROM archived_reads WHERE id IN (SELECT value FROM json_each(?))"
        while some := list(islice(rows, 1000)):
            reads = self.catalogue.select(query, str([sign * row["id"] for row in some]))
            pseudonyms = {(sign * number, time): pseudonym for number, time, pseudonym in reads}
            for row in some:
                row["pseudonym"] = pseudonyms.get((row["id"], row["time"]))
            yield from some

    @contextmanager
    def _snapshot(self) -> Iterator[None]:
        self._db.execute("SAVEPOINT reading")
        try:
            yield
        finally:
            if self._db.in_transaction:
                self._db.execute("RELEASE reading")
