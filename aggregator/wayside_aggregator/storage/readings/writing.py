"""Put blocks of readings into the database, and find or remove the stored ones that they meet."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from wayside.detectors.block import CHANNELS, Readings, Rows, is_plain_interval, new_rows
from wayside.detectors.verdicts import ALL_FAULTY
from wayside.formats.records import INTERVAL_S, Flag, flag_names
from wayside_aggregator.storage.readings import recall
from wayside_aggregator.storage.readings.tables import (
    INTERVALS,
    LONGEST_S,
    PERIOD_SQL,
    PERIODS,
    READING_TABLES,
    has_any,
)
from wayside_aggregator.storage.store import Store

# One statement for this many rows takes half the time of one for each.
ROWS_A_STATEMENT = 200
_FETCH_ROWS = 200_000
_VERDICT = " + ".join(f"{each.value} * {has_any(each)}" for each in ALL_FAULTY)


def insert(store: Store, readings: Readings) -> None:
    """SQLite stores NaN as NULL."""
    rows, sites = readings.rows, np.array(readings.stations, object)
    plain = is_plain_interval(rows)
    for table, chosen in ((INTERVALS, plain), (PERIODS, ~plain)):
        if chosen.any():
            _insert(store, table, rows if chosen.all() else rows.compress(chosen), sites)


def _insert(store: Store, table: str, rows: Rows, sites: NDArray[np.object_]) -> None:
    columns = {
        "site": rows["station"],
        **{name: rows[name] for name in ("time", "direction", "lane", "flags", *CHANNELS)},
    }
    if table == PERIODS:
        columns["period_s"] = rows["period_s"]
    # A value that every row shares is written into the statement, and not bound again for each.
    literals, bound = {"clock": "'device'"}, {}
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
    spans = (store.db.execute(query.format(table), (start, end + LONGEST_S)) for table in READING_TABLES)
    return any(found.fetchone() for found in spans) or recall.holds_any(store.db, start, end + LONGEST_S)


def stored_near(store: Store, readings: Readings) -> Iterator[tuple[str, NDArray[np.int64], Rows]]:
    """The table, the ids and the rows of whatever these readings' sites hold around their span, in parts."""
    rows, sites = readings.rows, np.array(readings.stations, object)
    numbers = np.unique(rows["station"])
    names = json.dumps(sites[numbers].tolist())
    start, end = float((rows["time"] - rows["period_s"]).min()), float(rows["time"].max())
    for table, period in PERIOD_SQL.items():
        reach_s = INTERVAL_S if table == INTERVALS else LONGEST_S
        recall.recall(store.db, [(site, start, end + reach_s) for site in sites[numbers].tolist()], [table])
        cursor = store.db.execute(
            f"SELECT t.id, s.key, time, direction, lane, {period}, count, occupancy_pct, speed_kmh, {_VERDICT}"
            f" FROM json_each(:names) s CROSS JOIN {table} t ON site = s.value"
            f" WHERE time > :start AND time < :end + {reach_s} AND time - {period} < :end",
            {"names": names, "start": start, "end": end},
        )
        while found := cursor.fetchmany(_FETCH_ROWS):
            ids, place, *values = np.array(found, float).T
            stored = new_rows(len(ids))
            stored["station"] = numbers[place.astype(int)]
            for name, column in zip(("time", "direction", "lane", "period_s", *CHANNELS, "flags"), values, strict=True):
                stored[name] = column
            yield table, ids.astype(np.int64), stored


def delete(store: Store, ids: Mapping[str, Sequence[int]]) -> None:
    """By table. Their ids are never given again."""
    if any(ids.values()):
        store.put("id_floors", store.next_ids().items())
    for table, chosen in ids.items():
        store.db.executemany(f"DELETE FROM {table} WHERE id = ?", ((each,) for each in chosen))


@contextmanager
def filling(store: Store) -> Iterator[None]:
    """Fill a new database in about half the time: write each page once, and sort the sites' indexes at the end.

    If this is interrupted, opening the database restores both its log and its indexes.
    """
    query = f"SELECT name, sql FROM sqlite_master WHERE tbl_name IN {READING_TABLES} AND name LIKE '%site_time'"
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
