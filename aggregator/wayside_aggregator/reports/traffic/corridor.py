"""A road's measured speeds and counts as a grid of five minutes by station."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wayside.durations import DAY_S, HOUR_S
from wayside.errors import WaysideError
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import Choice, Report
from wayside_aggregator.reports.traffic.series import Series, check_road
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S
from wayside_aggregator.summaries.queries import STATION_TRAFFIC

# With less of the road's length measured than this, five minutes are unknown, and not interpolated.
LEAST_COVERAGE = 0.5
FREE_FLOW_PERCENTILE = 85
LONGEST_S = 366 * DAY_S
# A queue moves, if only at a walk. Without a floor, one reading near zero would be hours of delay.
SLOWEST_KMH = 3.0

Grid = NDArray[np.float64]


@dataclass(frozen=True)
class Corridor:
    """Grids are [step, station]. Each station stands for the road half way to its neighbours."""

    road: str
    zone: str
    sites: list[str]
    position_km: Grid
    # The start of each step.
    times: Grid
    measured: NDArray[np.bool_]
    # Interpolated along the road where a station is silent, and NaN in a step that is unknown.
    speed_kmh: Grid
    vehicles: Grid
    free_flow_kmh: Grid

    @cached_property
    def length_km(self) -> Grid:
        return _stretches_km(self.position_km)

    @cached_property
    def coverage(self) -> Grid:
        """[step]: the share of the road's length that was measured, or 0 where that is too little to use."""
        return np.where(np.isnan(self.speed_kmh[:, 0]), 0, self.measured @ self.length_km / self.length_km.sum())

    @cached_property
    def delay_veh_h(self) -> Grid:
        """The hours that vehicles spent beyond what the free-flow speed would take."""
        return np.asarray(self.vehicles * self.length_km * np.maximum(1 / self.speed_kmh - 1 / self.free_flow_kmh, 0))

    def travel_times_s(self) -> Grid:
        """[step]: of a driver who sets off in its middle, and meets each stretch as it is on reaching it."""
        set_off = (np.arange(len(self.times)) + 0.5) * FIVE_MINUTES_S
        clock = set_off.copy()
        for station, length_km in enumerate(self.length_km):
            step = np.nan_to_num(clock // FIVE_MINUTES_S, nan=len(self.times)).astype(int)
            speeds_kmh = np.append(self.speed_kmh[:, station], np.nan)
            clock += HOUR_S * length_km / speeds_kmh[np.minimum(step, len(self.times))]
        return np.asarray(clock - set_off)


def corridors(regions: Regions, choice: Choice, report: Report) -> Iterator[Corridor]:
    """The chosen road, or every road. One that runs through several of the regions is whole."""
    check_road(regions, choice)
    if not regions.roads:
        raise WaysideError("no road is described; give sites a road and position_km, in REGION.toml or --stations")
    low_km, high_km = choice.options.get("from_km", -np.inf), choice.options.get("to_km")
    for road in [choice.road] if choice.road else regions.roads:
        stations = sorted(
            (site.position_km, site.name, site.direction)
            for site in regions.sites
            if site.road == road and site.name in regions.homes and site.position_km is not None
            if low_km <= site.position_km and (high_km is None or site.position_km <= high_km)
        )
        series = [Series(name, *regions.homes[name], choice) for _, name, _ in stations]
        corridor = _load(road, series, [km for km, _, _ in stations], [way for _, _, way in stations], report)
        if corridor is None:
            report.note(f"{road} has no two sites with speeds in the chosen time.")
        else:
            yield corridor


def _load(
    road: str, sites: list[Series], position_km: list[float], directions: list[int | None], report: Report
) -> Corridor | None:
    if not (extents := [site.extent for site in sites if site.extent]):
        return None
    start, end = min(each.start for each in extents), max(each.end for each in extents)
    if end - start > LONGEST_S + HOUR_S:
        start = end - LONGEST_S
        report.note(f"Only the last 366 days of {road} are used; choose the dates for another year.")
    times = np.arange(-(-start // FIVE_MINUTES_S) * FIVE_MINUTES_S, end, FIVE_MINUTES_S, dtype=float)
    columns = [_station(site, direction, times) for site, direction in zip(sites, directions, strict=True)]
    speed_kmh, vehicles = (np.column_stack(each) for each in zip(*columns, strict=True))
    # A station that never had a speed is left out, so that its neighbours stand for its stretch.
    kept = np.flatnonzero(~np.isnan(speed_kmh).all(axis=0))
    kms, speed_kmh, vehicles = np.array(position_km)[kept], speed_kmh[:, kept], vehicles[:, kept]
    if len(set(kms)) < 2:
        return None
    free_flow_kmh = np.nanpercentile(speed_kmh, FREE_FLOW_PERCENTILE, axis=0)
    if (given_kmh := sites[0].choice.options.get("free_flow_kmh")) is not None:
        free_flow_kmh[:] = given_kmh
    # An empty road has no speed to measure, and would let a driver go freely.
    speed_kmh = np.maximum(np.where(np.isnan(speed_kmh) & (vehicles == 0), free_flow_kmh, speed_kmh), SLOWEST_KMH)
    measured, lengths_km = ~np.isnan(speed_kmh), _stretches_km(kms)
    unknown = measured @ lengths_km < LEAST_COVERAGE * lengths_km.sum()
    speed_kmh[unknown] = vehicles[unknown] = np.nan
    names = [sites[station].label for station in kept]
    speed_kmh, vehicles = 1 / _along_road(1 / speed_kmh, kms), _along_road(vehicles, kms)
    return Corridor(road, sites[0].zone, names, kms, times, measured, speed_kmh, vehicles, free_flow_kmh)


def _station(site: Series, direction: int | None, times: Grid) -> tuple[Grid, Grid]:
    """[step]: its speed, and its vehicles scaled up for the lanes and time that were not watched."""
    speed_kmh, vehicles = np.full(len(times), np.nan), np.full(len(times), np.nan)
    db = site.reader.db
    if len(times) and (rows := db.execute(STATION_TRAFFIC, (site.name, times[0], times[-1], direction)).fetchall()):
        start, length_s, speeds_kmh, counts = np.array(rows, float).T
        # An agency's longer interval fills each of its steps.
        for offset_s in range(0, int(length_s.max()), FIVE_MINUTES_S):
            step = ((start + offset_s - times[0]) // FIVE_MINUTES_S).astype(int)
            inside = (offset_s < length_s) & (step < len(times))
            speed_kmh[step[inside]] = speeds_kmh[inside]
            vehicles[step[inside]] = (counts * FIVE_MINUTES_S / length_s)[inside]
    return speed_kmh, vehicles


def _stretches_km(position_km: Grid) -> Grid:
    return np.diff([position_km[0], *(position_km[1:] + position_km[:-1]) / 2, position_km[-1]])


def _along_road(values: Grid, position_km: Grid) -> Grid:
    known = ~np.isnan(values)
    for step in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        missing = ~known[step]
        values[step, missing] = np.interp(position_km[missing], position_km[known[step]], values[step, known[step]])
    return values
