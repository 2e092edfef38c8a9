"""Recognise platoons in a table of vehicles, by the agent's filter and the aggregator's fit."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any, Unpack, get_type_hints

import numpy as np

from wayside.errors import WaysideError, check_number
from wayside.platoons.lane import LaneFilter, Recognised
from wayside.platoons.model import Speeds
from wayside.tables.columns import Number, Text
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike, optional
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.reading import read_table
from wayside.tables.table import Table
from wayside.tables.telling import warn
from wayside.tables.times import Time
from wayside_aggregator.analyses.platoons.fit import fit_lane
from wayside_aggregator.analyses.platoons.forecast import Forecast

# Counters write 0, 255 or 999 for a speed that they could not measure.
MAX_SPEED_KMH = 250.0
# No lane keeps up five vehicles a second.
LEAST_MEAN_HEADWAY_S = 0.2
_COLUMNS = [
    Text("id"),
    Time("time"),
    Text("lane"),
    Number("speed_kmh", allow_empty=True),
    Text("direction", optional=True),
]
_ABOUT_SPEED = ("speed_mode", "filtered_speed_kmh", "predicted_speed_kmh")


def find_platoons(
    vehicles: TableLike,
    *,
    learn_first: int = 1000,
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """For each vehicle: id, platoon, speed_mode, following, filtered_speed_kmh and predicted_speed_kmh.

    The table has id, time, lane and speed_kmh. Each lane is fitted on its first `learn_first` vehicles.
    """
    check_number("learn_first", learn_first, 0, math.inf)
    with Call(returns) as call:
        table = read_table(call.path(vehicles, "vehicles"), _COLUMNS, checked(reading, ReadOptions))
        columns = {"id": str, **get_type_hints(Recognised)}
        return call.result(columns, _recognised(table, int(learn_first), optional(plot)), id="vehicles.id")


def _recognised(table: Table, learn_first: int, plot: Path | None) -> list[list[Any]]:
    ids, times, speeds_kmh = table.text("id"), table.numbers("time"), table.numbers("speed_kmh")
    if (wrong := (speeds_kmh <= 0) | (speeds_kmh > MAX_SPEED_KMH)).any():
        line = table.lines[wrong.argmax()]
        warn(f"{wrong.sum()} speeds not between 0 and {MAX_SPEED_KMH:g} km/h count as missing, first on line {line}")
        speeds_kmh[wrong] = np.nan
    names = list(zip(table.text("direction"), table.text("lane"), strict=True))
    order, lanes = times.argsort(kind="stable").tolist(), defaultdict(list)
    for row in order:
        lanes[" ".join(filter(None, names[row]))].append(row)

    found: dict[int, Recognised] = {}
    unfitted = []
    for name, rows in lanes.items():
        if (
            len(rows) > 20
            and (span_s := times[rows[-1]] - times[rows[0]]) < LEAST_MEAN_HEADWAY_S * len(rows)
            and span_s
        ):
            advice = "give --unit time=hours or --unit time=days if its times are not seconds"
            raise WaysideError(f"lane {name} has {len(rows):,} vehicles in {span_s:.3g} s; {advice}", table.path)
        lane = LaneFilter(fit_lane(times[rows[:learn_first]], speeds_kmh[rows[:learn_first]]))
        if learn_first and lane.model.speeds == Speeds():
            unfitted.append(name)
        forecast = Forecast()
        for row, time, cell in zip(rows, times[rows].tolist(), speeds_kmh[rows].tolist(), strict=True):
            speed_kmh = None if math.isnan(cell) else cell
            found[row] = forecast.correct(time, speed_kmh, lane.add(time, speed_kmh))
    if unfitted:
        warn(f"too few speeds to fit lane {', '.join(unfitted[:10])}; the defaults are used")
    # Numbered through the whole file, so that no two lanes share a platoon.
    numbers: dict[tuple[tuple[str, str], int], int] = {}
    for row in order:
        found[row] = found[row]._replace(platoon=numbers.setdefault((names[row], found[row].platoon), len(numbers) + 1))

    if plot is not None:
        from wayside_aggregator.analyses.platoons.plot import draw

        draw(plot, lanes, times, speeds_kmh, found)
    results = {row: each._asdict() for row, each in found.items()}
    for rows in lanes.values():
        if np.isnan(speeds_kmh[rows]).all():  # its speeds would be the model's starting guess
            for row in rows:
                results[row] |= dict.fromkeys(_ABOUT_SPEED)
    return [[each, *results[row].values()] for row, each in enumerate(ids)]
