"""What a report is. Its command, its route, its form in the dashboard and its charts all follow from a ReportKind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import By, Choice, Report, Split


@dataclass(frozen=True)
class ReportOption:
    """A number that a user may give. `name` is its keyword, and `label` names its box in the dashboard."""

    name: str
    label: str
    help: str
    # Otherwise it must be above zero.
    signed: bool = False


@dataclass(frozen=True)
class Chart:
    """One column, as lines over time or else as bars. `unit` lets the dashboard show it in miles or pounds."""

    column: str
    label: str
    unit: Literal["speed", "weight"] | None = None
    from_zero: bool = True


@dataclass(frozen=True, kw_only=True)
class ReportKind:
    """`make` is given the open databases and what the user chose. `about` is one sentence."""

    make: Callable[[Regions, Choice], Report]
    about: str
    title: str = ""
    # What a row may span, the default first, and what it may be split by.
    periods: tuple[By, ...] = ()
    splits: tuple[Split, ...] = ()
    options: tuple[ReportOption, ...] = ()
    # A plot shows each that has values, and the dashboard the first.
    charts: tuple[Chart, ...] = ()
    # A few reports have a picture of their own instead.
    picture: Literal["charts", "speed-bins", "spectra", "reliability"] = "charts"
    # Whether its rows are of roads, and not of sites.
    of_roads: bool = False
    # Options for the example in --help.
    example: str = ""
    # Reports are listed by rising rank.
    rank: int = 100
