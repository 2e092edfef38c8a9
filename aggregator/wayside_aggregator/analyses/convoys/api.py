"""Find convoys in a table of plate reads, by the live detector."""

import math
from pathlib import Path
from typing import Unpack

from wayside.errors import check_number
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.telling import tell, warn
from wayside_aggregator.analyses.convoys.batch import Allowance, Learned
from wayside_aggregator.analyses.convoys.declare import ranked_convoys
from wayside_aggregator.analyses.convoys.files import read_reads, read_sensors
from wayside_aggregator.analyses.convoys.shadows import SAMPLE_TRIPS
from wayside_aggregator.analyses.convoys.strangers import FALSE_ALERTS_PER_DAY, KINDS

_PAIR = {"convoy": int, "vehicle_a": str, "vehicle_b": str, "detected_at": float, "log_ratio": float}
_COLUMNS = _PAIR | {"kind": str, "evidence": str, "expected_false": float}


def find_convoys(
    reads: TableLike,
    sensors: TableLike,
    history: TableLike | None = None,
    *,
    false_alarm: float | None = None,
    false_alerts_per_day: float | None = None,
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """The pairs of vehicles that travel together, the strongest convoy first, with their plates as they were given.

    `reads` and `history` have time, sensor and plate. `sensors` has sensor, with x_m and y_m or lat and lon.
    `false_alarm` bounds the share declared among unrelated pairs that pass one sensor within 100 s.
    """
    check_number("false_alarm", false_alarm, 0, 0.5, above=True)
    check_number("false_alerts_per_day", false_alerts_per_day, 0, 1e9, above=True)
    with Call(returns) as call:
        usual_per_day = math.inf if false_alarm else FALSE_ALERTS_PER_DAY
        allowance = Allowance(false_alarm or math.inf, false_alerts_per_day or usual_per_day)
        options, reads_file = checked(reading, ReadOptions), call.path(reads, "reads")
        layout = read_sensors(call.path(sensors, "sensors"), options)
        past = today = read_reads(reads_file, layout, options)
        if history_file := call.optional_path(history, "history"):
            past = read_reads(history_file, layout, options, history=True)
        if len(today) and not len(past):
            warn(f"{history_file} has no reads, so normal traffic is learned from {reads_file}")
            past = today
        found = Learned(past, layout).find(today, allowance)
        ranked = ranked_convoys(found.pairs)
        if plot is not None:
            from wayside_aggregator.analyses.convoys.plot import draw

            draw(Path(plot), layout, found.pairs, len(ranked))
        rows = (
            [rank, *pair[:4], KINDS[pair.kind], pair.evidence, convoy[0].expected_false]
            for rank, convoy in enumerate(ranked, 1)
            for pair in convoy
        )
        tell(f"Declared {len(found.pairs):,} pairs in {len(ranked):,} convoys, allowing {found.allowed:,.1f} false.")
        if len(today.vehicle_names) >= SAMPLE_TRIPS and found.long_enough < 0.5:
            warn(
                f"about {1 - found.long_enough:.0%} of trips are too short to tell: even an exact shadow would be"
                " missed. More sensors, or a larger --false-alarm or --false-alerts-per-day, would help"
            )
        return call.result(_COLUMNS, rows, vehicle_a="reads.plate", vehicle_b="reads.plate")
