"""Find the same trucks in the tables of two sites."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack

import numpy as np

from wayside.errors import WaysideError, check_choice, check_number
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.telling import tell, warn
from wayside_aggregator.analyses.matching.files import read_trucks
from wayside_aggregator.analyses.matching.matcher import Upstream, match_records
from wayside_aggregator.analyses.matching.scales import MIN_TRUCKS, weight_offset
from wayside_aggregator.analyses.matching.travel import Window
from wayside_aggregator.analyses.matching.trucks import Floats, Trucks


def match_trucks(
    up: TableLike,
    down: TableLike,
    distance_km: float,
    *,
    method: Literal["wayside", "swbm"] = "wayside",
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """The trucks that passed both sites: down_id, up_id, probability and travel_time_s.

    Each table has id and time, and signature, or axle_kg with spacing_m, or both. `swbm` is the published model.
    """
    check_number("distance_km", distance_km, 0.01, 5000)
    check_choice("method", method, ("wayside", "swbm"))
    with Call(returns) as call:
        options, files = checked(reading, ReadOptions), (call.path(up, "up"), call.path(down, "down"))
        (up_names, up_trucks), (down_names, down_trucks) = (read_trucks(file, options) for file in files)
        if len(up_trucks) and len(down_trucks) and not up_trucks.comparable(down_trucks):
            raise WaysideError(f"has nothing to compare with {files[0]}: both need signatures, or both axles", files[1])
        before, after, probability = _matched(up_trucks, down_trucks, distance_km, method)
        if plot is not None:
            _draw(Path(plot), before, after, probability)
        _tell_of(before, after, len(down_names))
        pairs = zip(after.id, before.id, probability, after.time - before.time, strict=True)
        rows = ((down_names[second], up_names[first], *rest) for second, first, *rest in pairs)
        columns = {"down_id": str, "up_id": str, "probability": float, "travel_time_s": float}
        return call.result(columns, rows, down_id="down.id", up_id="up.id")


def _matched(up: Trucks, down: Trucks, distance_km: float, method: str) -> tuple[Trucks, Trucks, Floats]:
    """Each matched truck upstream and downstream, and the match's probability, in order of arrival."""
    if not (up.spacing_m.any() and down.spacing_m.any()):
        up, down = (replace(each, spacing_m=0 * each.spacing_m) for each in (up, down))
    upstream = {"up": Upstream(up, Window.over(distance_km))}
    found = match_records(upstream, down).declared()
    if method == "swbm" and len(found.up_id):
        from wayside_aggregator.analyses.matching.swbm.model import Swbm

        found = Swbm(upstream, down, found).match(upstream, down).declared
    before, after = up.with_ids(found.up_id), down.with_ids(found.down_id)
    order = np.lexsort((after.id, after.time))
    return before[order], after[order], found.probability[order]


def _tell_of(before: Trucks, after: Trucks, downstream_trucks: int) -> None:
    if not len(after):
        warn("no sign that these sites share trucks; check the order of the files, the distance and the clocks")
        return
    tell(f"Matched {len(after):,} of {downstream_trucks:,} downstream trucks.")
    offset = weight_offset(before.axle_kg.sum(axis=1), after.axle_kg.sum(axis=1))
    if offset is not None and offset.trucks >= MIN_TRUCKS:
        tell(f"The downstream scale reads {offset.pct:+.1f}% (± {offset.sd_pct:.1f}) against the upstream.")
    elif before.axle_kg.any() and after.axle_kg.any():
        tell(f"An offset between the scales needs {MIN_TRUCKS} trucks that both weighed.")


def _draw(path: Path, before: Trucks, after: Trucks, probability: Floats) -> None:
    from wayside.tables.plots import figure

    with figure(path) as drawing:
        axes, hours = drawing.subplots(), (after.time - after.time[:1].sum()) / 3600
        dots = axes.scatter(
            hours, (after.time - before.time) / 60, c=probability, s=9, vmin=0.5, vmax=1, cmap="viridis_r"
        )
        axes.set(title=f"{len(after):,} matched trucks", xlabel="hours after the first", ylabel="travel time, minutes")
        drawing.colorbar(dots, label="probability")
