"""Summarise a site's stored passages into platoons and lane intervals. Doing it again gives the same rows."""

from collections import defaultdict
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

from wayside.platoons.lane import MAX_FOLLOWING_S
from wayside_aggregator.storage.queries import PLATOON_MEMBERS_BY_LANE
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store

INTERVAL_S = 300
# How far beyond an interval a platoon is followed. Only a standing queue comes near it.
MARGINS_S = (60.0, 600.0, 6000.0)

_LANE = {"site": str, "direction": int, "lane": int}
TABLES = {
    # Of two vehicles or more. `time` is the leader's.
    "platoons": TableSpec(
        {"time": float, **_LANE, "platoon": int, "size": int, "duration_s": float, "speed_kmh": float},
        ["site", "time", "direction", "lane", "platoon"],
    ),
    # The five minutes that end at `time`. `platoons` are those that ended in them, lone vehicles included.
    "platoon_intervals": TableSpec(
        {"time": float, **_LANE, "vehicles": int, "platoons": int, "mean_size": float, "largest": int}
        | {"speed_kmh": float, "share_following": float},
        ["site", "time", "direction", "lane"],
    ),
}


class _Vehicle(NamedTuple):
    direction: int
    lane: int
    platoon: int
    time: float
    speed_kmh: float | None
    following: float | None


def summarise(store: Store, site: str, start: float) -> None:
    """Write the interval that begins at `start`, and every platoon with a vehicle in it."""
    end, lanes = start + INTERVAL_S, defaultdict(list)
    for platoon in _platoons(store, site, start, end):
        leader = platoon[0]
        lanes[leader.direction, leader.lane].append(platoon)
    for lane, platoons in lanes.items():
        store.db.execute(
            "DELETE FROM platoons WHERE site = ? AND time BETWEEN ? AND ? AND direction = ? AND lane = ?",
            (site, platoons[0][0].time, platoons[-1][-1].time, *lane),
        )
        store.put("platoons", [_platoon_row(site, platoon) for platoon in platoons if len(platoon) > 1])
        inside = [vehicle for each in platoons for vehicle in each if start <= vehicle.time < end]
        sizes = [len(each) for each in platoons if each[-1].time < end]
        counts = (len(inside), len(sizes), round(fmean(sizes), 2) if sizes else None, max(sizes, default=None))
        following = round(fmean([vehicle.following or 0 for vehicle in inside]), 3)
        store.put("platoon_intervals", [(end, site, *lane, *counts, _speed(inside), following)])


def _platoon_row(site: str, platoon: list[_Vehicle]) -> tuple[object, ...]:
    leader, duration_s = platoon[0], round(platoon[-1].time - platoon[0].time, 3)
    return leader.time, site, leader.direction, leader.lane, leader.platoon, len(platoon), duration_s, _speed(platoon)


def _platoons(store: Store, site: str, start: float, end: float) -> list[list[_Vehicle]]:
    """The vehicles of each platoon that has one in this time, lone ones included."""
    for margin_s in MARGINS_S:
        rows = store.db.execute(PLATOON_MEMBERS_BY_LANE, (site, start - margin_s, end + margin_s))
        runs = [
            list(run) for _, run in groupby(map(_Vehicle._make, rows), key=attrgetter("direction", "lane", "platoon"))
        ]
        runs = [run for run in runs if any(start <= vehicle.time < end for vehicle in run)]
        reach_s = margin_s - MAX_FOLLOWING_S
        if all(start - reach_s < run[0].time and run[-1].time < end + reach_s for run in runs):
            break
    return runs


def _speed(vehicles: list[_Vehicle]) -> float | None:
    speeds = [vehicle.speed_kmh for vehicle in vehicles if vehicle.speed_kmh is not None]
    return round(sum(speeds) / len(speeds), 1) if speeds else None
