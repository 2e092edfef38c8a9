"""Read a region's database from outside, as the dashboard and exports do, and log looks at pseudonyms."""

import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from wayside.config.keys import Junction, Site
from wayside.errors import WaysideError, database_error
from wayside_aggregator.storage.archive.both import Both
from wayside_aggregator.storage.archive.engine import Scope
from wayside_aggregator.storage.privacy import DECLARED, Privacy, of_earlier_release
from wayside_aggregator.storage.rows import by_name
from wayside_aggregator.storage.schema import load_state, table_names
from wayside_aggregator.storage.store import check_ours, log_bytes

Row = dict[str, Any]
# While a query is open the aggregator cannot empty its write-ahead log, so a long read is made of pages this size.
PAGE_ROWS = 5000


class Description(msgspec.Struct):
    """What the aggregator or replay saved of its REGION.toml, so that the database can be shown without it."""

    region: str = ""
    sites: list[Site] = []
    junctions: list[Junction] = []

    def own_sites(self) -> list[Site]:
        return [site for site in self.sites if site.region in (None, self.region)]


class Retirement(msgspec.Struct):
    """When a site was retired: `named` in `retired_sites`, or else only taken out of REGION.toml."""

    time: float
    named: bool


RETIRED = "retired_sites"


def _mode(path: Path) -> str:
    """SQLite makes files beside a database even to read it. On a read-only disk it is told that none are needed."""
    is_fixed = not os.access(path.resolve().parent, os.W_OK) and not Path(f"{path.resolve()}-shm").exists()
    return "immutable=1" if is_fixed and path.is_file() and not log_bytes(path) else "mode=rw"


class Reader:
    """It never writes, except to the tables that record what operators did.

    `rows` and `value` see the database alone. Read a table that may be archived through `both`.
    """

    def __init__(self, path: Path, time_limit_s: float | None = None) -> None:
        self.path = path
        try:
            self.db = sqlite3.connect(
                f"{path.absolute().as_uri()}?{_mode(path)}", uri=True, timeout=15, check_same_thread=False
            )
            check_ours(self.db, path)
            self.tables = table_names(self.db)
        except sqlite3.Error as error:
            raise database_error("cannot open the database", error, path) from None
        if "passages" not in self.tables:
            raise WaysideError("is not a Wayside database", path)
        deadline = math.inf if time_limit_s is None else time.monotonic() + time_limit_s
        if time_limit_s is not None:
            self.db.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        self.both = Both(self.db, self.tables, deadline)

    def rows(self, query: str, *values: Any) -> list[Row]:
        """A table that this database lacks has no rows."""
        try:
            return by_name(self.db.execute(query, values))
        except sqlite3.OperationalError as error:
            if "no such table" in str(error):
                return []
            raise

    def in_time_order(
        self, table: str, start: float, end: float, equal: Mapping[str, Any], order: str = "time"
    ) -> Iterator[Row]:
        """The rows, archived ones too, with start <= time < end whose columns have the values in `equal`.

        `order` begins with time. No query is open between rows, so the caller may pause for as long as it likes.
        """
        return self.both.in_time_order(Scope(table, start, end, equal), order, PAGE_ROWS)

    def value(self, query: str, *values: Any) -> Any:
        return next((value for row in self.rows(query, *values) for value in row.values()), None)

    def state(self, name: str) -> Any:
        return load_state(self.db, name) if "state" in self.tables else None

    def description(self) -> Description:
        return msgspec.convert(self.state("description") or {}, Description)

    def site_names(self) -> list[str]:
        """The region's own sites, whether configured or only heard from."""
        heard = self.rows("SELECT site FROM spools WHERE site NOT LIKE '%/%' UNION SELECT site FROM sites")
        heard += self.rows("SELECT site FROM agency_sites")
        return sorted({site.name for site in self.description().own_sites()} | {row["site"] for row in heard})

    def retirements(self) -> dict[str, Retirement]:
        return msgspec.convert(self.state(RETIRED) or {}, dict[str, Retirement])

    def columns(self, table: str) -> list[str]:
        return list(self.both.catalogue.columns(table))

    def public_tables(self) -> dict[str, Privacy]:
        """The tables that other programs may read. All have a `time`."""
        declared, public = msgspec.convert(self.state(DECLARED) or {}, dict[str, Privacy]), {}
        for name in sorted(self.tables):
            if "time" in (columns := self.columns(name)):
                public[name] = declared.get(name) or of_earlier_release(name, columns)
        return {name: privacy for name, privacy in public.items() if not privacy.internal}

    def log_look(self, who: str, what: str) -> None:
        """Call before showing pseudonym-level data. If this fails, the data must not be shown."""
        with self.db:
            self.db.execute(
                "INSERT INTO access_log (time, who, what) VALUES (?, ?, ?)", (time.time(), who, what[:1000])
            )

    def acknowledge(self, alert: str, who: str, note: str) -> None:
        """The first to do so is kept."""
        with self.db:
            query = "INSERT OR IGNORE INTO acknowledgements (alert, time, who, note) VALUES (?, ?, ?, ?)"
            self.db.execute(query, (alert, time.time(), who, note))

    def close(self) -> None:
        self.both.close()
        self.db.close()
