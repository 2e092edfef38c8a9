"""Run the smoother and recogniser over tracks that another system has already labelled."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats, Motion
from wayside_aggregator.analyses.behaviour.fixed_observer import FixedObserver
from wayside_aggregator.analyses.behaviour.modes import Mode
from wayside_aggregator.analyses.behaviour.observers import MovingObserver
from wayside_aggregator.analyses.behaviour.recogniser import Episode, Recogniser, Step
from wayside_aggregator.analyses.behaviour.road.learning import FileRoads
from wayside_aggregator.analyses.behaviour.road.model import Road
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates, Ids, Tracks

# Tracks that were smoothed at their source look noiseless and are not: their errors are only slow.
LEAST_SD_M = 0.15
# Rows this close in time are filtered together. It moves a vehicle along its path by under 0.4 m, and never sideways.
TICK_S = 0.02
# A mode is final once this many more steps are known.
SETTLE_STEPS = 40


class Judged(NamedTuple):
    """One value for each input row, and every episode."""

    mode: NDArray[np.int8]
    pattern: list[str]
    alert: Floats
    level: NDArray[np.intp]
    episodes: list[Episode]
    # The tracks with too little other traffic on their road to learn it from, and the road as it was at the end.
    lone: set[int]
    road: Road


def position_sd(ids: Ids, times: Floats, positions: Floats) -> float:
    """From how far each point lies off the line between its neighbours. Rows are sorted by track and time."""
    inner = np.flatnonzero((ids[:-2] == ids[2:]) & (times[2:] > times[:-2])) + 1
    share = ((times[inner] - times[inner - 1]) / (times[inner + 1] - times[inner - 1]))[:, None]
    off = positions[inner] - (1 - share) * positions[inner - 1] - share * positions[inner + 1]
    scaled = np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    return max(1.4826 * float(np.median(scaled)), LEAST_SD_M) if len(inner) else LEAST_SD_M


def judge(
    ids: Ids,
    times: Floats,
    positions: Floats,
    settings: BehaviourSettings,
    congestion: float = 0.0,
    moving_observer: bool = False,
) -> Judged:
    """Rows are sorted by track and time.

    Patterns and levels are as a live system would have had them at that row, had it learned the road beforehand.
    """
    steps_seen = list(_smoothed(ids, times, positions, settings.lag_s))
    roads, directions = FileRoads([] if moving_observer else steps_seen), Directions(settings.learn_directions)
    lone = set() if moving_observer else set(np.unique(ids).tolist()) - roads.vehicles_in_traffic()
    fixed = FixedObserver(settings, directions, lone)
    observer = MovingObserver(settings.modes, directions) if moving_observer else fixed
    recogniser = Recogniser(settings, settings.zones, observer)
    verdicts: dict[tuple[int, int], tuple[str, float, int]] = {}
    modes: dict[int, dict[int, int]] = {}
    episodes: dict[int, Episode] = {}
    for _, period in itertools.groupby(steps_seen, lambda estimates: estimates.step * STEP_S // roads.RELEARN_S):
        steps = [Step(estimates, congestion) for estimates in period]
        fixed.road = roads.at(steps[0].estimates.step * STEP_S)
        for (estimates, _), raised in zip(steps, recogniser.follow(steps), strict=True):
            episodes |= {id(episode): episode for episode in raised}
            unsettled = range(estimates.step, estimates.step - SETTLE_STEPS, -1)
            for vehicle, verdict in zip(estimates.ids.tolist(), recogniser.verdicts(), strict=True):
                modes.setdefault(vehicle, {}).update(zip(unsettled, reversed(verdict.modes), strict=False))
                verdicts[vehicle, estimates.step] = verdict.pattern, verdict.alert, verdict.level
    mode, rows = np.full(len(ids), Mode.STEADY, np.int8), []
    for row, (vehicle, step) in enumerate(
        zip(ids.tolist(), np.floor(times / STEP_S + 0.05).astype(int).tolist(), strict=True)
    ):
        near = next((at for at in (step, step + 1, step - 1) if (vehicle, at) in verdicts), None)
        rows.append(("", np.nan, 0) if near is None else verdicts[vehicle, near])
        mode[row] = Mode.STEADY if near is None else modes[vehicle][near]
    alert, level = (np.array([each[column] for each in rows]) for column in (1, 2))
    return Judged(mode, [each[0] for each in rows], alert, level, list(episodes.values()), lone, fixed.road)


def _smoothed(ids: Ids, times: Floats, positions: Floats, lag_s: float) -> Iterator[Estimates]:
    tracks, noise_sd = Tracks(Motion(), lag_s), position_sd(ids, times, positions)
    ticks = np.rint(times / TICK_S).astype(np.int64)
    # Of a track's rows within one tick, the first stands for all.
    kept = np.flatnonzero(np.append(True, (np.diff(ids) != 0) | (np.diff(ticks) != 0))[: len(ids)])
    kept = kept[np.argsort(ticks[kept], kind="stable")]
    for rows in np.split(kept, np.flatnonzero(np.diff(ticks[kept])) + 1) if len(kept) else []:
        done = tracks.observe(int(ticks[rows[0]]) / round(1 / TICK_S), ids[rows], positions[rows], noise_sd)
        yield from (each for each in done if len(each.ids))
    yield from (each for each in tracks.finish() if len(each.ids))
