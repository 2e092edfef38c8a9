"""The demo's picture of the queue: what the regions estimated together, beside the emulator's truth."""

from typing import NamedTuple

import numpy as np

from wayside_sim.demo.outcome import Outcome

_COLUMNS = 30
# Darker is slower.
_SHADES = ((25, "█"), (50, "▓"), (75, "░"), (np.inf, "·"))


class _Row(NamedTuple):
    from_km: float
    to_km: float
    site: str | None
    region: str
    time: float
    source: str
    density_vpkm: float
    speed_kmh: float


def density(outcome: Outcome) -> str:
    scenario = outcome.scenario
    road = scenario.roads[0].name
    field = outcome.truth.fields[road]
    query = "SELECT from_km, to_km, site, ?, time, source, density_vpkm, speed_kmh FROM density WHERE road = ?"
    cells: dict[float, list[_Row]] = {}
    for region in outcome.databases:
        for row in map(_Row._make, outcome.rows(region, f"{query} ORDER BY time", region, road)):
            if field.times[0] <= row.time <= field.times[-1]:
                cells.setdefault(row.from_km, []).append(row)
    if not cells:
        return "The run was too short for any estimate."

    def shades(times: list[float], speeds: list[float]) -> str:
        columns = np.ceil((np.array(times) - scenario.start) / scenario.duration_s * _COLUMNS) - 1
        known = [np.array(speeds)[(columns == column) & np.isfinite(speeds)] for column in range(_COLUMNS)]
        return "".join(next(s for top, s in _SHADES if each.mean() < top) if len(each) else " " for each in known)

    lines = [f"{'km':>5}  {'Region':<7}{'Site':<8}{'Estimated speed over time':<{_COLUMNS}}  True speed"]
    notes = []
    for _, rows in sorted(cells.items()):
        cell, times = rows[0], [row.time for row in rows]
        when = np.abs(field.times[:, None] - times).argmin(axis=0)
        last = field.density_vpkm.shape[1]
        start = min(max(round(cell.from_km / field.cell_km), 0), last - 1)
        where = slice(start, max(round(cell.to_km / field.cell_km), start + 1))
        densities = field.density_vpkm[when, where]
        with np.errstate(invalid="ignore"):
            speeds = np.nansum(densities * field.speed_kmh[when, where], axis=1) / densities.sum(axis=1)
        silent = np.array([cell.site is not None and row.source == "estimated" for row in rows])
        dead = silent.sum() > len(rows) / 10
        drawn = shades(times, [row.speed_kmh for row in rows]), shades(times, speeds.tolist())
        lines.append(
            f"{cell.from_km:5.1f}  {cell.region:<7}{(cell.site or '') + '*' * bool(dead):<8}{'  '.join(drawn)}"
        )
        if dead:
            truth = densities.mean(axis=1)[silent]
            error = np.sqrt(np.mean((np.array([row.density_vpkm for row in rows])[silent] - truth) ** 2))
            notes.append(
                f"* {cell.site} was silent for {silent.sum() / 2:.0f} minutes, while its density ran from "
                f"{truth.min():.0f} to {truth.max():.0f} vehicles/km; the estimate was off by {error:.0f} (RMS)."
            )
    legend = "Traffic runs down the page. █ below 25 km/h, ▓ below 50, ░ below 75."
    return "\n".join([*lines, legend, *notes, _longest_queue(outcome, road)])


def _longest_queue(outcome: Outcome, road: str) -> str:
    """Each region stores its own part of a queue; parts that touch are one."""
    query = "SELECT time, from_km, to_km, ? FROM queues WHERE road = ?"
    parts = sorted(row for region in outcome.databases for row in outcome.rows(region, query, region, road))
    joined: list[tuple[float, float, float, list[str]]] = []
    for time, tail, head, region in parts:
        if joined and (joined[-1][0], joined[-1][2]) == (time, tail):
            joined[-1] = (time, joined[-1][1], head, [*joined[-1][3], region])
        else:
            joined.append((time, tail, head, [region]))
    if not joined:
        return "No queue formed."
    time, tail, head, regions = max(joined, key=lambda queue: queue[2] - queue[1])
    place = f"across the border of {' and '.join(regions)}" if len(regions) > 1 else f"in {regions[0]}"
    minute = (time - outcome.scenario.start) / 60
    return f"Longest queue: {head - tail:.1f} km at minute {minute:.0f}, from km {tail:.1f} to {head:.1f}, {place}."
