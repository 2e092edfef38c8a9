"""Add the vehicles that a device handed over late to the intervals that their agent had already sent without them."""

import sqlite3

from msgspec.structs import replace

from wayside.formats.records import Flag, Interval
from wayside_aggregator.storage.rows import column_list, from_row

_ANY_LATE = "SELECT 1 FROM intervals WHERE site = ? AND time >= ? AND time <= ? AND ' ' || flags LIKE '% late%' LIMIT 1"
_SAME_LANE_AND_TIME = f"""SELECT id, {column_list(Interval)} FROM intervals
    WHERE site = ? AND time = ? AND direction = ? AND lane = ? LIMIT 1"""


def merged(db: sqlite3.Connection, site: str, intervals: list[Interval]) -> list[Interval]:
    """What to store for these, so that a lane keeps one row for each time. Rows that it takes in are deleted.

    The two parts may come in either order, since fresh records go ahead of a backlog.
    """
    times = [each.time for each in intervals]
    any_new = any(each.flags and Flag.LATE in each.flags for each in intervals)
    # A batch that spans over a day comes from a clock that stepped, and would search all the rows in between.
    if (
        not any_new
        and max(times) - min(times) < 86_400
        and not db.execute(_ANY_LATE, (site, min(times), max(times))).fetchone()
    ):
        return intervals
    result: list[Interval] = []
    places: dict[tuple[float, int, int], int] = {}
    for interval in intervals:
        key = (interval.time, interval.direction, interval.lane)
        if key in places and Flag.LATE in result[places[key]].flags | interval.flags:
            result[places[key]] = added_up(result[places[key]], interval)
            continue
        for row_id, *row in db.execute(_SAME_LANE_AND_TIME, (site, *key)).fetchall():
            if isinstance(stored := from_row(Interval, row), Interval) and Flag.LATE in stored.flags | interval.flags:
                db.execute("DELETE FROM intervals WHERE id = ?", (row_id,))
                interval = added_up(stored, interval)
        places[key] = len(result)
        result.append(interval)
    return result


def added_up(one: Interval, other: Interval) -> Interval:
    parts = (one, other)
    timed = [(each.count, each.speed_kmh) for each in parts if each.count and each.speed_kmh]
    occupancies = [each.occupancy_pct for each in parts if each.occupancy_pct is not None]
    return replace(
        one,
        flags=one.flags | other.flags,
        count=sum(each.count or 0 for each in parts),
        occupancy_pct=min(sum(occupancies), 100.0) if occupancies else None,
        speed_kmh=round(sum(n for n, _ in timed) / sum(n / kmh for n, kmh in timed), 1) if timed else None,
    )
