"""The tables about agencies' files, and the queries that put readings into `intervals` and `periods`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from wayside.formats.records import ALL_LANES, INTERVAL_S, Flag, flag_names
from wayside.tables.detectors.rows import CHANNELS, ROW, Rows
from wayside_aggregator.intake.agency.batch import LONGEST_S
from wayside_aggregator.storage.archive import recall
from wayside_aggregator.storage.schema import TableSpec
from wayside_aggregator.storage.store import Store

TABLES = {
    # The zone that a site's files were read in, their usual interval, the feed that brings them, and their span.
    "agency_sites": TableSpec(
        {"site": str, "timezone": str, "period_s": int, "feed": str, "first": float, "last": float},
        ["site"],
        expires=None,
    ),
    # The health rules' state for each lane, as it stood at `reached`.
    "agency_lanes": TableSpec(
        {"site": str, "lane": int, "reached": float, "rules": str}, ["site", "lane"], expires=None
    ),
    # By the wall clock: when a feed last brought a new measurement, or else began, and what is wrong with it.
    "feeds": TableSpec(
        {"feed": str, "heard": float, "began": float, "silent_s": float, "problem": str}, ["feed"], expires=None
    ),
    # Each file in a feed's folder, as it was when it was read.
    "feed_files": TableSpec(
        {"feed": str, "name": str, "size": int, "modified_ns": int, "problem": str}, ["feed", "name"], expires=None
    ),
}
# One statement for this many rows takes half the time of one for each.
ROWS_A_STATEMENT = 200
_FETCH_ROWS = 200_000


def is_plain_interval(rows: Rows) -> NDArray[np.bool_]:
    """True for the rows that belong in `intervals`: one lane over 30 s."""
    return np.asarray((rows["period_s"] == INTERVAL_S) & (rows["lane"] != ALL_LANES))


def round_as_stored(rows: Rows) -> None:
    """To the precision of an agent's intervals. A flow an hour may leave a part of a vehicle in a period."""
    rows["time"] = rows["time"].round(3)
    rows["count"] = np.where(is_plain_interval(rows), rows["count"].round(), rows["count"].round(3))
    rows["occupancy_pct"], rows["speed_kmh"] = rows["occupancy_pct"].round(2), rows["speed_kmh"].round(1)


def insert(store: Store, rows: Rows, sites: NDArray[np.object_]) -> None:
    """`sites` holds the name of each station number. SQLite stores NaN as NULL."""
    plain = is_plain_interval(rows)
    for table, chosen in (("intervals", plain), ("periods", ~plain)):
        if chosen.any():
            _insert(store, table, rows if chosen.all() else rows.compress(chosen), sites)


def _insert(store: Store, table: str, rows: Rows, sites: NDArray[np.object_]) -> None:
    columns = {"site": rows["station"], **{name: rows[name] for name in ("time", "lane", "flags", *CHANNELS)}}
    if table == "periods":
        columns["period_s"] = rows["period_s"]
    # A value that every row shares is written into the statement, and not bound again for each.
    literals, bound = {"direction": "1", "clock": "'device'"}, {}
    for name, values in columns.items():
        if name == "site":
            bound[name] = sites[values]
        elif name == "flags" and values.any():
            distinct, codes = np.unique(values, return_inverse=True)
            bound[name] = np.array([flag_names(Flag(int(each))) for each in distinct], object)[codes]
        elif name == "flags" or np.isnan(values).all():
            literals[name] = "''" if name == "flags" else "NULL"
        elif values[0] % 1 == 0 and (values == values[0]).all():
            literals[name] = str(int(values[0]))
        else:
            bound[name] = values
    width = len(bound)
    flat: list[object] = [None] * (len(rows) * width)
    for place, values in enumerate(bound.values()):
        flat[place::width] = values.tolist()
    names, one = ", ".join([*bound, *literals]), ", ".join(["?"] * width + list(literals.values()))
    # The first row sets the id from which the rest count on.
    store.db.execute(f"INSERT INTO {table} (id, {names}) VALUES (?, {one})", [store.next_ids()[table], *flat[:width]])
    step = ROWS_A_STATEMENT * width
    whole = width + (len(flat) - width) // step * step
    many = f"INSERT INTO {table} ({names}) VALUES {', '.join([f'({one})'] * ROWS_A_STATEMENT)}"
    store.db.executemany(many, (flat[at : at + step] for at in range(width, whole, step)))
    rest = (flat[at : at + width] for at in range(whole, len(flat), width))
    store.db.executemany(f"INSERT INTO {table} ({names}) VALUES ({one})", rest)


def holds_any(store: Store, start: float, end: float) -> bool:
    """Whether any stored interval could overlap this span."""
    query = "SELECT 1 FROM {} WHERE time > ? AND time < ? LIMIT 1"
    spans = (store.db.execute(query.format(table), (start, end + LONGEST_S)) for table in ("intervals", "periods"))
    return any(found.fetchone() for found in spans) or recall.holds_any(store.db, start, end + LONGEST_S)


def stored_near(store: Store, rows: Rows, sites: NDArray[np.object_]) -> Iterator[tuple[str, NDArray[np.int64], Rows]]:
    """The table, the ids and the rows of whatever these rows' sites hold around their span, in parts."""
    numbers = np.unique(rows["station"])
    names = json.dumps(sites[numbers].tolist())
    start, end = float((rows["time"] - rows["period_s"]).min()), float(rows["time"].max())
    for table, period, reach_s in (("intervals", INTERVAL_S, INTERVAL_S), ("periods", "period_s", LONGEST_S)):
        recall.recall(store.db, [(site, start, end + reach_s) for site in sites[numbers].tolist()], [table])
        cursor = store.db.execute(
            f"SELECT t.id, s.key, time, lane, {period}, count, occupancy_pct, speed_kmh, flags LIKE '%sensor_fault%'"
            f" FROM json_each(:names) s CROSS JOIN {table} t ON site = s.value"
            f" WHERE time > :start AND time < :end + {reach_s} AND time - {period} < :end",
            {"names": names, "start": start, "end": end},
        )
        while found := cursor.fetchmany(_FETCH_ROWS):
            ids, place, *values, faulty = np.array(found, float).T
            stored = np.zeros(len(ids), ROW)
            stored["station"], stored["flags"] = numbers[place.astype(int)], faulty * Flag.SENSOR_FAULT.value
            for name, column in zip(("time", "lane", "period_s", *CHANNELS), values, strict=True):
                stored[name] = column
            yield table, ids.astype(np.int64), stored


def delete(store: Store, ids: Mapping[str, Sequence[int]]) -> None:
    """By table. Their ids are never given again."""
    if any(ids.values()):
        store.put("id_floors", store.next_ids().items())
    for table, chosen in ids.items():
        store.db.executemany(f"DELETE FROM {table} WHERE id = ?", ((each,) for each in chosen))


def note_sites(store: Store, sites: Sequence[tuple[str, str, int, str | None, float, float]]) -> None:
    store.db.executemany(
        "INSERT INTO agency_sites (site, timezone, period_s, feed, first, last) VALUES (?, ?, ?, ?, ?, ?)"
        " ON CONFLICT (site) DO UPDATE SET timezone = iif(excluded.timezone = 'UTC', timezone, excluded.timezone),"
        " period_s = iif(excluded.last >= last, excluded.period_s, period_s), feed = coalesce(excluded.feed, feed),"
        " first = min(first, excluded.first), last = max(last, excluded.last)",
        sites,
    )


@contextmanager
def filling(store: Store) -> Iterator[None]:
    """Fill a new database in about half the time: write each page once, and sort the sites' indexes at the end.

    If this is interrupted, opening the database restores both its log and its indexes.
    """
    query = "SELECT name, sql FROM sqlite_master WHERE tbl_name IN ('intervals', 'periods') AND name LIKE '%site_time'"
    indexes = store.db.execute(query).fetchall()
    store.db.execute("PRAGMA journal_mode = TRUNCATE").fetchall()
    # Rows are only appended, so a small cache does; it also bounds the memory of the sort.
    store.db.execute("PRAGMA cache_size = -2048")
    for name, _ in indexes:
        store.db.execute(f'DROP INDEX "{name}"')
    try:
        yield
    finally:
        for _, definition in indexes:
            store.db.execute(definition)
        store.db.execute("PRAGMA journal_mode = WAL").fetchall()
