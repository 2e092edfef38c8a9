"""Open regions' databases, and ask them for reports and tables."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from tqdm import tqdm

from wayside.errors import WaysideError, check_choice, database_error
from wayside.tables.frames import Call, FilePath, Result, Returns
from wayside.tables.telling import warn
from wayside_aggregator.analyses.upgrading import upgrade
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic import catalogue
from wayside_aggregator.reports.traffic.choice import By, Choice, Split
from wayside_aggregator.storage.reader import Reader
from wayside_aggregator.summaries import keeping

# Epoch seconds, ISO 8601, or a date or datetime. One with no zone is in each site's own.
Moment = str | float | date | None


class Database:
    """One or more regions, read as one. It holds nothing open, and an aggregator may be writing meanwhile."""

    def __init__(self, *paths: FilePath) -> None:
        self.paths = [Path(each) for each in paths]
        if not paths:
            raise WaysideError("give a database")
        for path in self.paths:
            upgrade(path)

    def sites(self) -> list[str]:
        with self._open() as regions:
            return list(regions.homes)

    def report(
        self,
        name: str,
        *,
        by: By | None = None,
        split: Split | Sequence[Split] = (),
        site: str | Sequence[str] = (),
        road: str | None = None,
        start: Moment = None,
        end: Moment = None,
        timezone: str | None = None,
        plot: FilePath | None = None,
        returns: Returns | None = None,
        **options: float | None,
    ) -> Result:
        """What `wayside report NAME` gives, from `start` up to `end`. `options` are the report's own.

        Null is unknown, never zero. The report's notes are issued as warnings.
        """
        given = {key: value for key, value in options.items() if value is not None}
        splits: tuple[Split, ...] = (split,) if isinstance(split, str) else tuple(split)
        choice = Choice(
            sites=_names(site),
            road=road,
            start=_text(start),
            end=_text(end),
            timezone=timezone,
            split=splits,
            options=given,
        )
        with Call(returns) as call, self._open() as regions:
            for reader in regions.readers:
                _bring_up_to_date(reader)
            made = catalogue.make(name, regions, choice, by)
            if plot is not None:
                from wayside_aggregator.reports.traffic.plots import draw

                draw(catalogue.REPORTS[name], made, Path(plot))
            for note in made.notes:
                warn(note)
            rows = made.cells() if returns == "rows" else ([row.get(key) for key in made.columns] for row in made.rows)
            return call.result(dict.fromkeys(made.columns), rows)

    def table(
        self,
        name: str,
        *,
        site: str | Sequence[str] = (),
        start: Moment = None,
        end: Moment = None,
        returns: Returns | None = None,
    ) -> Result:
        """A table's rows as they are stored, archived and flagged ones too. Pseudonyms are left out."""
        with Call(returns) as call, self._open() as regions:
            check_choice("the table", name, list(columns := regions.tables()))
            rows = regions.rows(name, Choice(sites=_names(site), start=_text(start), end=_text(end)))
            return call.result(dict.fromkeys(columns[name]), [[row.get(key) for key in columns[name]] for row in rows])

    @contextmanager
    def _open(self) -> Iterator[Regions]:
        try:
            with Regions.open(self.paths) as regions:
                yield regions
        except sqlite3.DatabaseError as error:
            raise database_error("cannot be read", error, ", ".join(map(str, self.paths))) from None


def open_database(*paths: FilePath) -> Database:
    """Open the database of a region, a replay or an import, or several side by side."""
    return Database(*paths)


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _text(moment: Moment) -> str | None:
    if moment is None or isinstance(moment, str):
        return moment
    return moment.isoformat() if isinstance(moment, date) else f"{moment:.3f}"


@contextmanager
def summarising(database: Path, records: int) -> Iterator[Callable[[int], object]]:
    """A progress bar for bringing a database's summaries up to date."""
    with tqdm(desc="Summarising", total=records, unit_scale=True, delay=1, disable=None, leave=False) as bar:
        try:
            yield bar.update
        except sqlite3.Error as error:
            raise database_error("cannot be summarised", error, database) from None


def _bring_up_to_date(reader: Reader) -> None:
    if (waiting := keeping.records_waiting(reader)) is not None:
        with summarising(reader.path, waiting) as progress:
            complete = keeping.complete(reader, progress)
        if not complete:
            warn(f"{reader.path} {keeping.shortfall(reader) or 'is live, and this report may lack its last minute'}")
