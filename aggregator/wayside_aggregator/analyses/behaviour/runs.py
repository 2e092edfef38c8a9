"""Track a region's radars. It needs no database and no verdict, so a replay does it on another core.

Radars that are fused go under the name of their lead site. A run is one unbroken stretch of a lead's scans.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from wayside.formats.records import RadarScan
from wayside_aggregator.analyses.behaviour.scene import Scene
from wayside_aggregator.analyses.behaviour.tracker import Estimates

# Scans further than this from a run's time belong to another: a backlog drains beside the live scans.
RUN_GAP_S, MAX_RUNS = 20.0, 3


class Progress(NamedTuple):
    """What one scan adds to the run with this number. With no `scan_time`, the run has ended with these steps."""

    run: int
    scan_time: float | None
    steps: list[Estimates]
    # The scene's, after the scan.
    time: float
    moving: bool


class Runs:
    def __init__(self, lag_s: float, origins: Mapping[str, tuple[float, float]]) -> None:
        """`origins` is where each site that is fused lies in its lead's scene."""
        self._lag_s, self._origins, self._numbers = lag_s, origins, itertools.count()
        # By lead, then by number, with the run that had the latest scan last.
        self._scenes: dict[str, dict[int, Scene]] = {}

    def track(self, lead: str, site: str, scan: RadarScan) -> Iterator[Progress]:
        """The scan goes to the run nearest in time, or begins one, which may end the run that has rested longest."""
        scenes = self._scenes.setdefault(lead, {})
        run = min(scenes, key=lambda each: abs(scenes[each].time - scan.time), default=None)
        if run is None or abs(scenes[run].time - scan.time) > RUN_GAP_S:
            if len(scenes) == MAX_RUNS:
                yield self._end(lead, next(iter(scenes)))
            run = next(self._numbers)
            scenes[run] = Scene(self._lag_s)
        scene = scenes[run] = scenes.pop(run)
        steps = scene.add(f"{site}/{scan.device}", scan, self._origins.get(site, (0.0, 0.0)))
        yield Progress(run, scan.time, steps, scene.time, scene.moving)

    def finish(self) -> dict[str, list[Progress]]:
        """End every run. By lead."""
        return {lead: [self._end(lead, run) for run in list(scenes)] for lead, scenes in self._scenes.items()}

    def _end(self, lead: str, run: int) -> Progress:
        scene = self._scenes[lead].pop(run)
        return Progress(run, None, scene.finish(), scene.time, scene.moving)
