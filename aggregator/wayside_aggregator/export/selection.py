"""Which rows an export takes."""

from collections.abc import Iterator
from typing import NamedTuple

from wayside.errors import WaysideError
from wayside.formats.records import IMPLAUSIBLE, flag_names
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.storage.readings import reading

_IMPLAUSIBLE = frozenset(flag_names(IMPLAUSIBLE).split())


class Selection(NamedTuple):
    reader: Reader
    start: float
    end: float
    site: str | None = None
    direction: int | None = None
    road: str | None = None

    def rows(self, table: str, order: str = "time") -> Iterator[Row]:
        """Streamed, so an export of any size needs little memory."""
        if not (columns := self.reader.columns(table)):
            return
        wanted = {name: value for name in ("site", "direction", "road") if (value := getattr(self, name)) is not None}
        on_road = {site.name: site.direction for site in self.reader.description().sites if site.road == self.road}
        by_site = "road" in wanted and "road" not in columns and "site" in columns and wanted.pop("road")
        if unknown := wanted.keys() - columns:
            raise WaysideError(f"{table} has no {unknown.pop()} to choose by")
        for row in self.reader.in_time_order(table, self.start, self.end, wanted, order):
            if not by_site or (row["site"] in on_road and on_road[row["site"]] in (None, row.get("direction"))):
                yield row

    def readings(self) -> Iterator[Row]:
        """As they are stored, in order of time, site and direction."""
        return reading.in_time_order(self.rows)

    def usable_passages(self) -> Iterator[Row]:
        """As estimates see them: without implausible rows, or what a faulty scale or camera gave."""
        for row in self.rows("passages"):
            if _IMPLAUSIBLE.isdisjoint(flags := row["flags"].split()):
                spoiled = ["gross_kg", "axle_kg"] * ("scale_fault" in flags) + ["pseudonym"] * ("camera_fault" in flags)
                yield row | dict.fromkeys(spoiled)
