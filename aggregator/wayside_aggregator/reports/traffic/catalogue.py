"""The reports that are installed, by name, and the one way to make any of them."""

import math
import sqlite3
from collections.abc import Callable
from dataclasses import replace

from wayside.errors import WaysideError, check_choice
from wayside.plugins import BrokenPlugin, Plugins
from wayside.tables.dates import parse_timezone
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import By, Choice, Report
from wayside_aggregator.reports.traffic.kinds import ReportKind
from wayside_aggregator.summaries.keeping import shortfall

REPORTS = Plugins[ReportKind]("wayside.reports", "report", ReportKind)


def listed(tell: Callable[[str, BrokenPlugin], object] = lambda *_: None) -> dict[str, ReportKind]:
    """The reports that work, in order. `tell` hears of each that does not."""
    return dict(sorted(REPORTS.working(tell).items(), key=lambda each: each[1].rank))


def make(name: str, regions: Regions, choice: Choice, by: By | None = None) -> Report:
    """Raises WaysideError if the report does not take what was chosen."""
    check_choice("the report", name, REPORTS)
    kind = REPORTS[name]
    if by is not None and by not in kind.periods:
        raise WaysideError(f"the {name} report cannot be by {by}")
    _check(name, kind, choice)
    try:
        report = kind.make(regions, replace(choice, by=by or (kind.periods[0] if kind.periods else "all")))
    except Exception as error:
        if REPORTS.is_ours(name) or isinstance(error, WaysideError | sqlite3.OperationalError):
            raise
        raise REPORTS.blame(name, error) from error
    if not report.rows and not report.notes:
        report.note("Nothing that this report needs was found at the chosen sites in the chosen time.")
    return report


def _check(name: str, kind: ReportKind, choice: Choice) -> None:
    if unknown := [split for split in choice.split if split not in kind.splits]:
        raise WaysideError(f"the {name} report cannot be split by {unknown[0]}")
    options = {option.name: option for option in kind.options}
    for key, value in choice.options.items():
        if key not in options:
            raise WaysideError(f"the {name} report has no option {key}")
        if not (isinstance(value, int | float) and math.isfinite(value) and (value > 0 or options[key].signed)):
            raise WaysideError(f"{key} must be a number{'' if options[key].signed else ' above zero'}")
    try:
        parse_timezone(choice.timezone or "UTC")
    except ValueError as error:
        raise WaysideError(str(error)) from None


def lacking(regions: Regions) -> list[str]:
    """A note for each region whose summaries are well behind its records, as they are after an upgrade."""
    return [f"{regions.names[reader]} {why}." for reader in regions.readers if (why := shortfall(reader))]
