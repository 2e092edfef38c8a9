"""Find the faults in a detector file, by the judge that agents and imports run."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Unpack

from wayside.detectors.block import Readings
from wayside.detectors.judge import judge_afresh
from wayside.detectors.options import DetectorKeywords, detector_options_of
from wayside.detectors.rules import HealthSettings
from wayside.detectors.whole import read_detectors
from wayside.formats.faults import FAULTS
from wayside.tables.frames import Call, FilePath, Result, Returns, TableLike
from wayside_agent.site_config import SiteConfig

MAX_DRAWN = 1000


class Episode(NamedTuple):
    station: str
    lane: str
    fault: str
    start: float
    end: float | None


def check_health(
    detectors: TableLike,
    *,
    config: FilePath | None = None,
    plot: FilePath | None = None,
    returns: Returns | None = None,
    **reading: Unpack[DetectorKeywords],
) -> Result:
    """Each episode of a fault: station, lane, fault, start, end (null if it never clears) and advice.

    `config` is a SITE.toml, whose [health] table gives the limits.
    """
    with Call(returns) as call:
        settings = SiteConfig.load(Path(config)).section("health", HealthSettings) if config else HealthSettings()
        path, options = call.path(detectors, "detectors"), detector_options_of(reading)
        readings = read_detectors(path, options, keep_unlisted=True, keep_counts=True).readings
        episodes = list(_episodes(readings, settings))
        episodes.sort(key=lambda each: (each.station, each.lane, each.fault, each.start))
        if plot is not None:
            _draw(Path(plot), episodes, readings.rows["time"].max(initial=0))
        columns = {"station": str, "lane": str, "fault": str, "start": float, "end": float, "advice": str}
        rows = ([*each, FAULTS[each.fault].advice] for each in episodes)
        return call.result(columns, rows, station="detectors.station")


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
