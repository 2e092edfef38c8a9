"""A picture of each report."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from wayside.tables.plots import figure
from wayside_aggregator.reports.traffic.choice import Report
from wayside_aggregator.reports.traffic.kinds import Chart, ReportKind
from wayside_aggregator.storage.reader import Row

MAX_LINES, MAX_BARS = 10, 25
_NAMING = ("site", "road", "direction", "lane", "class", "peak", "year", "quantity", "ahead_min")


def draw(kind: ReportKind, report: Report, path: Path) -> None:
    with figure(path) as drawing:
        if report.rows and kind.picture != "charts":
            _PICTURES[kind.picture](drawing, report)
        elif report.rows and kind.charts:
            _charts(drawing, report, kind.charts)
        else:
            drawing.text(0.5, 0.5, "Nothing to show", ha="center")


def _name(row: Row, columns: Sequence[str]) -> str:
    words = (
        f"{column} " * (column in ("direction", "lane", "class")) + str(row[column])
        for column in columns
        if column in row
    )
    return ", ".join(words)


def _values(rows: list[Row], column: str) -> Any:
    return np.array([row.get(column) for row in rows], float)


def _lines(axes: Axes, rows: list[Row], x: str, y: str, label: str, naming: Sequence[str] = _NAMING) -> None:
    """A line for each site or part, broken where the value is unknown."""
    lines = defaultdict(list)
    for row in rows:
        lines[_name(row, naming)].append(row)
    for name, own in list(lines.items())[:MAX_LINES]:
        places = [datetime.fromisoformat(row[x]).replace(tzinfo=None) if x == "local_time" else row[x] for row in own]
        axes.plot(places, _values(own, y), marker="." if len(own) < 200 else "", linewidth=1.2, label=name)  # type: ignore[arg-type]
    if x == "local_time":
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
    if axes is axes.figure.axes[0]:
        axes.legend(
            fontsize=8,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            title=f"first {MAX_LINES} of {len(lines)}" if len(lines) > MAX_LINES else None,
        )


def _bars(axes: Axes, rows: list[Row], column: str, label: str) -> None:
    shown = rows[:MAX_BARS]
    values = _values(shown, column)
    bars = axes.barh(range(len(shown)), np.nan_to_num(values), tick_label=[_name(row, _NAMING) for row in shown])
    axes.bar_label(
        bars,
        ["none" if np.isnan(value) else f"{value:,.{2 * (value < 10 and value % 1 > 0)}f}" for value in values],
        padding=3,
    )
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.locator_params("x", nbins=4)
    axes.set_xlabel(label + f" (first {MAX_BARS} of {len(rows)})" * (len(rows) > MAX_BARS))


def _charts(drawing: Figure, report: Report, charts: Sequence[Chart]) -> None:
    """Each chart that has values: over time, or as bars if each site or part has one period."""
    shown = [each for each in charts if any(row.get(each.column) is not None for row in report.rows)] or [charts[0]]
    periods = Counter(_name(row, _NAMING) for row in report.rows)
    over_time = "local_time" in report.columns and max(periods.values()) > 1
    panels = drawing.subplots(*((len(shown), 1) if over_time else (1, len(shown))), sharex=over_time, squeeze=False)
    for axes, chart in zip(panels.flat, shown, strict=True):
        label = chart.label + {"speed": ", km/h", "weight": ", kg", None: ""}[chart.unit]
        if over_time:
            _lines(axes, report.rows, "local_time", chart.column, label)
            if chart.from_zero:
                axes.set_ylim(0, 1.05 * (1 if chart.column == "coverage" else axes.get_ylim()[1]))
        else:
            _bars(axes, report.rows, chart.column, label)
            axes.tick_params(labelleft=chart is shown[0])


def _pooled(axes: Axes, rows: list[Row], unit: str, count: str, label: str) -> None:
    """One histogram of all the rows."""
    bands = Counter[tuple[float, float]]()
    for row in rows:
        bands[row[f"from_{unit}"], row[f"to_{unit}"]] += row[count]
    edges = np.array(list(bands), float) / (1000 if unit == "kg" else 1)
    axes.bar(edges[:, 0], list(bands.values()), edges[:, 1] - edges[:, 0], align="edge")
    axes.set(xlabel=label, ylabel="count")


def _spectra(drawing: Figure, report: Report) -> None:
    loads = list(dict.fromkeys(row["load"] for row in report.rows))
    for place, load in enumerate(loads, 1):
        axes = drawing.add_subplot(2, (len(loads) + 1) // 2, place)
        _pooled(axes, [row for row in report.rows if row["load"] == load], "kg", "count", f"{load}, t")
        # Cars outnumber loaded trucks a hundred to one.
        axes.set_yscale("log" if load in ("gross", "single") else "linear")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params("y", which="minor", labelleft=False)


def _reliability(drawing: Figure, report: Report) -> None:
    rows = [row | {"mean": row["mean_s"] / 60, "p95": row["p95_s"] / 60} for row in report.rows]
    panels = (("mean", "mean, min"), ("p95", "95th percentile, min"), ("buffer_index", "buffer index"))
    for axes, (column, label) in zip(drawing.subplots(3, sharex=True), panels, strict=True):
        _lines(axes, rows, "hour", column, label, ("road", "day_type"))
    axes.set_xlabel("hour of setting off")


_PICTURES: dict[str, Callable[[Figure, Report], None]] = {
    "speed-bins": lambda drawing, report: _pooled(drawing.subplots(), report.rows, "kmh", "vehicles", "km/h"),
    "spectra": _spectra,
    "reliability": _reliability,
}
