"""Several regions' databases, read side by side."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import msgspec

from wayside.config.keys import Junction, Site
from wayside.errors import WaysideError
from wayside_aggregator.reports.traffic.choice import Choice
from wayside_aggregator.storage.reader import Description, Reader, Row
from wayside_aggregator.summaries.queries import COMMONEST_ZONE
from wayside_aggregator.summaries.tables import TIMEZONE


class Home(NamedTuple):
    """The database that holds a site, and the site's name in it."""

    reader: Reader
    name: str


class Regions:
    """A site is known by its name, or by region/name if an earlier region has a site of that name."""

    def __init__(self, readers: Sequence[Reader]) -> None:
        self.readers = list(readers)

    @classmethod
    @contextmanager
    def open(cls, paths: Sequence[Path], time_limit_s: float | None = None) -> Iterator["Regions"]:
        with ExitStack() as stack:
            distinct = {path.resolve(): path for path in paths}.values()
            yield cls([stack.enter_context(closing(Reader(path, time_limit_s))) for path in distinct])

    @cached_property
    def descriptions(self) -> dict[Reader, Description]:
        return {reader: reader.description() for reader in self.readers}

    @cached_property
    def names(self) -> dict[Reader, str]:
        """Of the regions. Databases that share one, as replays do, go by their files' names."""
        given = [description.region for description in self.descriptions.values()]
        return {
            reader: name if given.count(name) == 1 else reader.path.stem
            for reader, name in zip(self.readers, given, strict=True)
        }

    @cached_property
    def homes(self) -> dict[str, Home]:
        homes: dict[str, Home] = {}
        for reader in self.readers:
            for name in reader.site_names():
                homes[f"{self.names[reader]}/{name}" if name in homes else name] = Home(reader, name)
        return homes

    def tables(self) -> dict[str, list[str]]:
        """The tables that `rows` gives, each with its columns. Those that are about pseudonyms are not among them."""
        return {
            name: [column for column in reader.columns(name) if column not in privacy.sensitive]
            for reader in self.readers
            for name, privacy in reader.public_tables().items()
            if not privacy.logged
        }

    def rows(self, table: str, choice: Choice) -> Iterator[Row]:
        """The table's rows in the chosen time, at the chosen sites and road: each region's in time order.

        Archived rows are among them, and sensitive columns are left out. A table that no region has gives none.
        """
        if unknown := [name for name in choice.sites if name not in self.homes]:
            raise WaysideError(f"there is no site {unknown[0]}")
        columns, span = self.tables().get(table, []), choice.span(choice.timezone or self.zone)
        on_road = {site.name for site in self.sites if site.road == choice.road}
        for reader in self.readers if columns else ():
            for stored in reader.in_time_order(table, *span, {}):
                row = {column: stored.get(column) for column in columns}
                if "site" in row:
                    row["site"] = self.label(reader, stored["site"])
                is_on_road = choice.road in (None, row.get("road")) or (
                    "road" not in row and row.get("site") in on_road
                )
                if is_on_road and (not choice.sites or row.get("site") in choice.sites):
                    yield row

    def label(self, reader: Reader, name: str) -> str:
        home = self.homes.get(name) if len(self.readers) > 1 else None
        long = f"{self.names[reader]}/{name}"
        return long if home is not None and home.reader is not reader and long in self.homes else name

    @cached_property
    def sites(self) -> list[Site]:
        """Every described site, by its label. Only those of regions that are not open have a `region`."""
        open_regions = {description.region for description in self.descriptions.values()}
        sites = {}
        for reader, description in self.descriptions.items():
            for site in description.sites:
                if site.region in (None, description.region):
                    site = msgspec.structs.replace(site, name=self.label(reader, site.name), region=None)
                    sites[site.name, site.road] = site
                elif site.region not in open_regions:
                    sites.setdefault((site.name, site.road), site)
        return list(sites.values())

    @cached_property
    def junctions(self) -> list[Junction]:
        listed = (each for description in self.descriptions.values() for each in description.junctions)
        return list({msgspec.structs.astuple(each): each for each in listed}.values())

    @cached_property
    def roads(self) -> list[str]:
        return list(dict.fromkeys(site.road for site in self.sites if site.road and site.region is None))

    @cached_property
    def zone(self) -> str:
        """The one in which to show them all: the first region's, or else that of most of its sites."""
        return str(self.readers[0].state(TIMEZONE) or self.readers[0].value(COMMONEST_ZONE) or "UTC")
