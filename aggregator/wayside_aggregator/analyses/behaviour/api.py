"""Recognise dangerous driving in a table of tracks."""

from pathlib import Path
from typing import Unpack

import numpy as np

from wayside.config.toml_files import read_toml
from wayside.errors import check_number
from wayside.tables.columns import Number, Text
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.reading import read_table
from wayside.tables.telling import warn
from wayside.tables.times import Time
from wayside_aggregator.analyses.behaviour.modes import Mode
from wayside_aggregator.analyses.behaviour.settings import LEVELS, BehaviourSettings
from wayside_aggregator.analyses.behaviour.tracks import judge

# Any projected coordinates on Earth.
MAX_METRES = 1e8
_JUDGED = {"track": str, "time": float, "mode": int, "pattern": str, "alert": float, "level": str, "mode_name": str}


def judge_driving(
    tracks: TableLike,
    *,
    config: FilePath | None = None,
    congestion: float = 0.0,
    moving_observer: bool = False,
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """Each row of track, time, x_m and y_m (at 2 Hz or more), with its driving mode, pattern, alert and level.

    `config` is a TOML file with a [behaviour] table, and `congestion` the probability that the road is congested. A
    `moving_observer` saw no place for long, so no road is learned.
    """
    check_number("congestion", congestion, 0, 1)
    with Call(returns) as call:
        settings = BehaviourSettings()
        if config is not None:
            values, origin = read_toml(Path(config))
            settings = origin.convert(values.get("behaviour", {}), BehaviourSettings, ("behaviour",))
        places = [Number(name, least=-MAX_METRES, most=MAX_METRES) for name in ("x_m", "y_m")]
        table = read_table(
            call.path(tracks, "tracks"), [Text("track"), Time("time"), *places], checked(reading, ReadOptions)
        )
        names, ids = np.unique(np.array(table.text("track"), object), return_inverse=True)
        times = table.numbers("time")
        positions = np.column_stack([table.numbers(each.name) for each in places])
        order = np.lexsort((*positions.T, times, ids))
        ids, times, positions = ids[order], times[order], positions[order]
        spacing_s = np.diff(times)[np.diff(ids) == 0]
        if len(spacing_s) and np.median(spacing_s) > 1.05:
            cause = f"a track's rows are {np.median(spacing_s):g} s apart; it needs two a second, with time in seconds"
            raise table.error(int(order[1]), cause)
        judged = judge(ids, times, positions, settings, congestion, moving_observer)
        if judged.lone:
            warn(
                f"{table.path}: the road is not learned under {len(judged.lone):,} of {len(names):,} tracks, as too"
                " few others went their way. No single lane change is claimed for them, and a stop may be at a signal."
            )
        levels, modes = [LEVELS[level] for level in judged.level.tolist()], judged.mode.tolist()
        columns = (
            names[ids],
            times.tolist(),
            modes,
            judged.pattern,
            judged.alert.tolist(),
            levels,
            (Mode(m).name.lower() for m in modes),
            *positions.T.tolist(),
        )
        if plot is not None:
            from wayside_aggregator.analyses.behaviour.plot import draw

            draw(Path(plot), list(names), ids, times, positions, judged)
        return call.result(_JUDGED | {"x_m": float, "y_m": float}, zip(*columns, strict=True), track="tracks.track")
