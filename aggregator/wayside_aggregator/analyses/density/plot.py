"""Space-time plots of a run: what the stations read, beside what was estimated."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayside.tables.plots import figure
from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.estimates import Estimates
from wayside_aggregator.analyses.density.layout import Cell

# More would be too small to read.
MAX_ROADS = 4


class _Panel(NamedTuple):
    """`values` are by [cell, interval], and `scaled_to` sets the range of their colours."""

    title: str
    unit: str
    values: Floats
    colours: str
    scaled_to: Floats


def draw(path: Path, cells: Sequence[Cell], times: Sequence[float], run: Sequence[Estimates], step_s: float) -> None:
    roads = list(dict.fromkeys(cell.road for cell in cells))[:MAX_ROADS]
    with figure(path, 6 + 5 * len(roads), 11) as drawing:
        if not run:
            drawing.suptitle("No readings")
            return
        density, speed, spread, measured = (
            np.array([getattr(each, name) for each in run]).T
            for name in ("density_vpkm", "speed_kmh", "density_sd", "measured")
        )
        reported = np.where(measured, density, np.nan)
        panels = (
            _Panel("Density where a station reported", "vehicles/km", reported, "magma_r", scaled_to=density),
            _Panel("Estimated density", "vehicles/km", density, "magma_r", scaled_to=density),
            _Panel("Its standard deviation", "vehicles/km", spread, "Blues", scaled_to=spread),
            _Panel("Estimated speed", "km/h", speed, "viridis", scaled_to=speed),
        )
        # A blank column follows each interval, and is as wide as the gap after it.
        edges = (1000 * np.add.outer(times, [-step_s, 0]).ravel()).astype("datetime64[ms]")
        grid = drawing.subplots(len(panels), len(roads), sharex=True, squeeze=False)
        for row, (title, unit, values, colours, scale) in zip(grid, panels, strict=True):
            for axes, road in zip(row, roads, strict=True):
                chosen = [index for index, cell in enumerate(cells) if cell.road == road]
                places = [cells[chosen[0]].from_km, *(cells[index].to_km for index in chosen)]
                spaced = np.full((len(chosen), len(edges) - 1), np.nan)
                spaced[:, ::2] = values[chosen]
                mesh = axes.pcolormesh(edges, places, spaced, cmap=colours, vmin=0, vmax=np.quantile(scale, 0.999))
                axes.set(title=f"{title} {road}".strip(), ylabel="km along the road", facecolor="0.85")
            drawing.colorbar(mesh, ax=row, label=unit)
        for axes in grid[-1]:
            axes.set_xlabel("Time (UTC)")
