"""`wayside health`: the agent's detector rules on a detector file."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

from wayside.detectors.block import Readings
from wayside.detectors.judge import judge_afresh
from wayside.detectors.options import DetectorOptions, detector_options
from wayside.detectors.rules import HealthSettings
from wayside.detectors.whole import read_detectors
from wayside.formats.faults import FAULTS
from wayside.tables.csv_files import write_table
from wayside.tables.options import InputFile, out_option, plot_option
from wayside_agent.site_config import SiteConfig

MAX_DRAWN = 1000


class Episode(NamedTuple):
    station: str
    lane: str
    fault: str
    start: float
    end: float | None


@click.command()
@click.argument("detectors", type=InputFile)
@click.option(
    "--config", "config_file", type=InputFile, metavar="SITE.toml", help="Take limits from its [health] table."
)
@out_option
@plot_option
@detector_options
def health(
    detectors: Path, config_file: Path | None, out: Path | None, plot: Path | None, reading: DetectorOptions
) -> None:
    """List the faults in a detector file: station, lane, fault, start, end (empty if it never clears) and advice.

    The file is any that `wayside import` reads: a table has time, station, count and occupancy_pct, and lane if its
    rows are lanes.

    Example: wayside health detectors.csv --plot faults.png
    """
    settings = SiteConfig.load(config_file).section("health", HealthSettings) if config_file else HealthSettings()
    readings = read_detectors(detectors, reading, keep_unlisted=True, keep_counts=True).readings
    episodes = list(_episodes(readings, settings))
    episodes.sort(key=lambda each: (each.station, each.lane, each.fault, each.start))
    write_table(out, [*Episode._fields, "advice"], ([*each, FAULTS[each.fault].advice] for each in episodes))
    if plot is not None:
        _draw(plot, episodes, readings.rows["time"].max(initial=0))


def _episodes(readings: Readings, settings: HealthSettings) -> Iterator[Episode]:
    began: dict[tuple[str, str, str], float] = {}
    for event in judge_afresh(readings.rows, settings):
        row = readings.rows[event.row]
        fault = readings.stations[row["station"]], readings.lane_name(int(row["lane"])), event.fault
        if event.active:
            began[fault] = float(row["time"])
        else:
            yield Episode(*fault, began.pop(fault), float(row["time"]))
    yield from (Episode(*fault, start, None) for fault, start in began.items())


def _label(episode: Episode) -> str:
    return f"{episode.station}{episode.lane and ' lane '}{episode.lane}: {episode.fault}"


def _draw(path: Path, episodes: list[Episode], end: float) -> None:
    from wayside.tables.plots import figure

    episodes = episodes[:MAX_DRAWN]
    labels = list(dict.fromkeys(map(_label, episodes)))
    with figure(path, 10, min(2 + 0.25 * len(labels), 40)) as drawing:
        axes = drawing.subplots()
        for name in dict.fromkeys(each.fault for each in episodes):
            chosen = [each for each in episodes if each.fault == name]
            rows = [labels.index(_label(each)) for each in chosen]
            axes.barh(
                rows,
                [((e.end or end) - e.start) / 86_400 for e in chosen],
                0.7,
                [e.start / 86_400 for e in chosen],
            )
        axes.set_yticks(range(len(labels)), labels)
        axes.set(title="Detector faults" if episodes else "No detector faults", xlabel="UTC")
        if episodes:
            axes.xaxis_date()
            axes.invert_yaxis()
