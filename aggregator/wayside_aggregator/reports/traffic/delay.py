"""A road's delay, and how far its travel time can be relied on."""

from collections import defaultdict

import numpy as np

from wayside.durations import HOUR_S
from wayside_aggregator.reports.regions import Regions
from wayside_aggregator.reports.traffic.choice import By, Choice, Report, when
from wayside_aggregator.reports.traffic.corridor import Corridor, corridors
from wayside_aggregator.summaries.calendar import FIVE_MINUTES_S, Span, local, spans

SATURDAY = 5
# With fewer days, the worst twentieth of an hour's trips is a part of one day.
RELIABLE_DAYS = 20


def delay(regions: Regions, choice: Choice) -> Report:
    figures = ["length_km", "vehicle_km", "vehicle_hours", "delay_veh_h", "coverage"]
    report = Report(["road", "time", "local_time", *figures])
    for corridor in corridors(regions, choice, report):
        vehicle_km = corridor.vehicles * corridor.length_km
        sums = {
            "vehicle_km": vehicle_km.sum(axis=1),
            "vehicle_hours": (vehicle_km / corridor.speed_kmh).sum(axis=1),
            "delay_veh_h": corridor.delay_veh_h.sum(axis=1),
        }
        for span in _periods(corridor, choice.by):
            steps = slice(*np.searchsorted(corridor.times, span))
            row = {"road": corridor.road, **when(span.start, corridor.zone), "length_km": corridor.length_km.sum()}
            row["coverage"] = corridor.coverage[steps].sum() * FIVE_MINUTES_S / span.length_s
            if not np.isnan(sums["vehicle_km"][steps]).all():
                row |= {name: round(float(np.nansum(values[steps])), 2) for name, values in sums.items()}
            report.rows.append(row)
    return report


def _periods(corridor: Corridor, by: By) -> list[Span]:
    whole = Span(float(corridor.times[0]), float(corridor.times[-1]) + FIVE_MINUTES_S)
    return [whole] if by == "all" else list(spans(*whole, by, corridor.zone))


def reliability(regions: Regions, choice: Choice) -> Report:
    """By the hour of setting off, on weekdays and at weekends, with a trip every five minutes."""
    times = ["free_flow_s", "mean_s", "p50_s", "p80_s", "p95_s"]
    indices = ["travel_time_index", "planning_time_index", "buffer_index", "lottr"]
    report = Report(["road", "day_type", "hour", "days", "trips", "length_km", *times, *indices])
    for corridor in corridors(regions, choice, report):
        free_flow_s = float(HOUR_S * (corridor.length_km / corridor.free_flow_kmh).sum())
        trips, days = defaultdict(list), defaultdict(set)
        for time, travel_time_s in zip(corridor.times, corridor.travel_times_s(), strict=True):
            if not np.isnan(travel_time_s):
                moment = local(time, corridor.zone)
                trips[key := ("weekend" if moment.weekday() >= SATURDAY else "weekday", moment.hour)].append(
                    travel_time_s
                )
                days[key].add(moment.date())
        for key, seconds in sorted(trips.items()):
            mean_s, (p50_s, p80_s, p95_s) = float(np.mean(seconds)), np.percentile(seconds, [50, 80, 95]).tolist()
            report.rows.append(
                {"road": corridor.road, "day_type": key[0], "hour": key[1], "days": len(days[key])}
                | {"trips": len(seconds), "length_km": corridor.length_km.sum()}
                | {name: round(s, 1) for name, s in zip(times, (free_flow_s, mean_s, p50_s, p80_s, p95_s), strict=True)}
                | {"travel_time_index": mean_s / free_flow_s, "planning_time_index": p95_s / free_flow_s}
                | {"buffer_index": (p95_s - mean_s) / mean_s, "lottr": p80_s / p50_s}
            )
        if trips and (most := max(map(len, days.values()))) < RELIABLE_DAYS:
            report.note(f"No hour on {corridor.road} has more than {most} days, too few to say how bad a bad day is.")
    return report
