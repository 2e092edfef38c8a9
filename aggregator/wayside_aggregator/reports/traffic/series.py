"""One site's summaries, added up into the periods and parts that a user chose."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from wayside.durations import DAY_S
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import By, Choice, Split, when
from wayside_aggregator.storage.reader import Reader, Row
from wayside_aggregator.summaries import queries
from wayside_aggregator.summaries.calendar import LAST_TIME, Span, span_of, spans
from wayside_aggregator.summaries.tables import CLASS_DAYS, CLASS_HOURS, DAYS, FIVE_MINUTES, HOURS
from wayside_aggregator.summaries.tallies import Tally, decode_tally

# A lane's silence counts against coverage from this long before its first interval to this long after its last.
# Beyond that it is taken not to be built yet, or to be closed.
LANE_EXPECTED_S = 30 * DAY_S
# A longer gap gets no empty rows: one record from a clock that was never set would bring decades of them.
LONGEST_GAP_S = 400 * DAY_S

# The values of the chosen splits, in the order of Choice.parts.
Part = tuple[Any, ...]


class Lane(NamedTuple):
    direction: int
    lane: int


class Series:
    def __init__(self, label: str, reader: Reader, name: str, choice: Choice) -> None:
        self.label, self.reader, self.name, self.choice = label, reader, name, choice
        self._kept_zone = reader.value(queries.ZONE_OF_SITE, name) or "UTC"
        self.zone: str = choice.timezone or self._kept_zone
        self.asked = choice.span(self.zone)

    @cached_property
    def extent(self) -> Span | None:
        """The part of the chosen time from the site's first record to its last, or None if there is none."""
        if (first := self.reader.value(queries.NEXT_TIME, self.name, -math.inf)) is None:
            return None
        start, end = (
            max(self.asked.start, first),
            min(self.asked.end, self.reader.value(queries.END_OF_SITE, self.name)),
        )
        return Span(start, end) if start < end else None

    def period_of(self, time: float, by: By) -> Span:
        if by != "all":
            return span_of(time, by, self.zone)
        assert self.extent is not None
        start, end = (
            asked if 0 <= asked <= LAST_TIME else had for asked, had in zip(self.asked, self.extent, strict=True)
        )
        return Span(start, end)

    def naming(self, span: Span, parts: Iterable[Split] = (), part: Part = ()) -> Row:
        """The columns that say which site, period and part a report's row is about."""
        return {"site": self.label, **when(span.start, self.zone), **dict(zip(parts, part, strict=True))}

    def counts(self, by: By) -> dict[Span, list[Row]]:
        """By period, in order, the summary rows that make it up. A period with none is there too."""
        if self.extent is None:
            return {}
        periods = defaultdict(list)
        for row in self._rows(self._coarsest(by), "*"):
            own_span = Span(row["time"], row["time"] + row["length_s"])
            periods[own_span if by == "5min" else self.period_of(row["time"], by)].append(row)
        if by == "all":
            return {(whole := self.period_of(0, by)): periods[whole]}
        filled: dict[Span, list[Row]] = {}
        reached = self.extent.start
        for span in [*sorted(periods), Span(self.extent.end, math.inf)]:
            if span.start - reached <= LONGEST_GAP_S:
                filled |= {gap: [] for gap in spans(reached, span.start, by, self.zone)}
            filled[span], reached = periods[span], max(reached, span.end)
        filled.popitem()
        return filled

    def class_rows(self, by: By, column: str) -> Iterator[tuple[Span, Row]]:
        """Each row of a class in a lane, with its period. They are kept for whole hours."""
        daily = column != "heaviest" and self._coarsest(by) == DAYS
        for row in self._rows(CLASS_DAYS if daily else CLASS_HOURS, f"time, direction, lane, class, {column}"):
            yield self.period_of(row["time"], by), row

    def tallies(self, by: By, parts: Iterable[Split]) -> dict[tuple[Span, Part], Tally]:
        found = defaultdict[tuple[Span, Part], Tally](Tally)
        for span, row in self.class_rows(by, "tally"):
            found[span, part_of(row, parts)].add(decode_tally(row["tally"]))
        return dict(sorted(found.items(), key=lambda item: (item[0][0], in_order(item[0][1]))))

    def splits_hours(self) -> bool:
        """Whether the chosen time or zone cuts through the hours that are kept."""
        edges = [edge for edge in self.asked if 0 <= edge <= LAST_TIME]
        edges += [span_of(edge, "hour", self.zone).start for edge in self.extent or ()]
        return any(span_of(edge, "hour", self._kept_zone).start != edge for edge in edges)

    def reporting(self, span: Span) -> Span:
        """The part of a period that was chosen, and lies between the site's first interval and its last."""
        start = max(span.start, self.asked.start, min((row["first"] for row in self._lanes), default=math.inf))
        end = min(span.end, self.asked.end, max((row["last"] for row in self._lanes), default=-math.inf))
        return Span(start, end) if start < end else Span(0, 0)

    def expected_lanes(self, span: Span) -> list[Lane]:
        return [
            Lane(row["direction"], row["lane"])
            for row in self._lanes
            if row["first"] - LANE_EXPECTED_S < span.end and span.start < row["last"] + LANE_EXPECTED_S
        ]

    def coverage(self, span: Span, rows: list[Row], direction: int | None = None, lane: int | None = None) -> float:
        """The share of the period's lane-time that was watched. A whole station's row stands for all its lanes."""
        if lane is not None:
            return float(min(sum(row["watched_s"] for row in rows) / span.length_s, 1.0))
        expected = [each for each in self.expected_lanes(span) if direction in (None, each.direction)]
        lanes = {
            way: max(sum(each.direction == way and each.lane != ALL_LANES for each in expected), 1)
            for way in {each.direction for each in expected}
        }
        watched_s = sum(
            row["watched_s"] * (lanes.get(row["direction"], 1) if row["lane"] == ALL_LANES else 1) for row in rows
        )
        return float(min(watched_s / span.length_s / max(sum(lanes.values()), 1), 1.0))

    @cached_property
    def _lanes(self) -> list[Row]:
        return self.reader.rows(queries.LANES_OF_SITE, self.name)

    def _coarsest(self, by: By) -> str:
        """The table with the fewest rows that has none across the edge of a period."""
        if by == "5min" or self.splits_hours():
            return FIVE_MINUTES
        edges = [edge for edge in self.asked if 0 <= edge <= LAST_TIME]
        whole_days = all(span_of(edge, "day", self.zone).start == edge for edge in edges)
        return DAYS if by != "hour" and whole_days and self.zone == self._kept_zone else HOURS

    def _rows(self, table: str, columns: str) -> list[Row]:
        query = queries.ROWS_IN_SPAN.format(columns=columns, table=table)
        return self.reader.rows(query, self.name, *self.asked) if self.extent else []


def chosen(regions: Regions, choice: Choice) -> list[Series]:
    """The sites that were asked for, or all of them."""
    if unknown := [name for name in choice.sites if name not in regions.homes]:
        raise WaysideError(f"there is no site {unknown[0]!r}; {_some_of(list(regions.homes), 'sites')}")
    check_road(regions, choice)
    on_road = {site.name for site in regions.sites if site.road == choice.road} if choice.road else regions.homes
    labels = [label for label in dict.fromkeys(choice.sites) or regions.homes if label in on_road]
    return [Series(label, *regions.homes[label], choice) for label in labels]


def check_road(regions: Regions, choice: Choice) -> None:
    if choice.road is not None and choice.road not in regions.roads:
        raise WaysideError(f"there is no road {choice.road!r}; {_some_of(regions.roads, 'roads')}")


def _some_of(names: list[str], what: str) -> str:
    return f"the {what} are {', '.join(names[:8])}{', ...' * (len(names) > 8)}" if names else f"there are no {what}"


def part_of(row: Row, parts: Iterable[Split]) -> Part:
    return tuple(row[name] for name in parts)


def in_order(part: Part) -> list[tuple[float, str]]:
    """A key for sorting in which class 9 comes before class 10, and words last."""
    return [(float(each), "") if str(each).lstrip("-").isdecimal() else (math.inf, each) for each in part]


def total(rows: Iterable[Row], column: str) -> float | None:
    """None if no row has a value."""
    values = [row[column] for row in rows if row[column] is not None]
    return sum(values) if values else None


WHOLE_HOURS = "Classes, vehicles' speeds and weights are kept by the hour, so each hour counts where it begins."
