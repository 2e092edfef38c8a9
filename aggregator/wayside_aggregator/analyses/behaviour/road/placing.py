"""Place vehicles on the learned road: its heading at the middle of each one's step, and how the step lay to it."""

import math
from dataclasses import dataclass

import numpy as np

from wayside_aggregator.analyses.behaviour.moments import Moment
from wayside_aggregator.analyses.behaviour.road import survey
from wayside_aggregator.analyses.behaviour.road.model import Road

CRUISING_M_S, CRUISING_DRIFT_M = 8.0, 0.4


@dataclass(slots=True)
class _Step:
    moment: Moment
    east_m: float
    north_m: float
    # What a brief survey and a full one have found, if they have been made: the fields of `survey.Flow`.
    brief: tuple[int, float, bool] | None = None
    full: tuple[int, float, bool] | None = None


def place(road: Road, moments: list[Moment]) -> None:
    """Fill in what the moments say of the road. They are in time order, and may be of many steps.

    A survey of one place costs as much as of thirty, so they are made together. But whether a place needs a full one
    depends on the surveys before it. So that is guessed, and wrong guesses are put right in further rounds, until each
    moment has just what it would have had step by step.
    """
    unsettled = [_Step(moment, *moment.last_step_m()) for moment in moments]
    while unsettled:
        steps, unsettled = unsettled, []
        guessed_vehicles: set[int] = set()
        lacking: list[tuple[_Step, bool]] = []
        for step in steps:
            briefly = _is_cruising(step.moment)
            if (found := step.brief if briefly else step.full) is None:
                lacking.append((step, briefly))
                guessed_vehicles.add(step.moment.vehicle)
            _note(step, found or step.full or step.brief)
            if step.moment.vehicle in guessed_vehicles:
                unsettled.append(step)
        if lacking:
            _survey(road, lacking)


def _is_cruising(moment: Moment) -> bool:
    """True if the vehicle is keeping to a busy lane. It is placed well enough by that lane's own marks."""
    before = moment.before
    if before is None or not before.in_traffic or moment.speed <= CRUISING_M_S:
        return False
    # Over three steps. This one, and any that were missed, are taken to be like the last that is known.
    earliest_m = before.drift_before_m if moment.step == before.step + 1 else before.drift_m
    return abs(earliest_m + 2 * before.drift_m) < CRUISING_DRIFT_M


def _note(step: _Step, found: tuple[int, float, bool] | None) -> None:
    """With nothing `found` yet, guess that the vehicle is keeping to its lane."""
    moment = step.moment
    moment.drift_before_m = moment.before.drift_m if moment.before else 0.0
    if found is None:
        moment.in_traffic = True
        return
    moment.passed, heading, moment.in_traffic = found
    moment.on_road, moment.road_heading = moment.passed >= survey.FOR_HEADING, heading
    moment.drift_m = step.north_m * math.cos(heading) - step.east_m * math.sin(heading) if moment.on_road else 0.0


def _survey(road: Road, lacking: list[tuple[_Step, bool]]) -> None:
    steps, briefly = zip(*lacking, strict=True)
    x = [step.moment.x - step.east_m / 2 for step in steps]
    y = [step.moment.y - step.north_m / 2 for step in steps]
    heading, vehicles = [step.moment.heading for step in steps], [step.moment.vehicle for step in steps]
    flow = survey.flow(road, np.array([x, y]).T, np.array(heading), np.array(vehicles), np.array(briefly))
    results = zip(flow.vehicles.tolist(), flow.heading.tolist(), flow.in_traffic.tolist(), strict=True)
    for (step, is_brief), found in zip(lacking, results, strict=True):
        if is_brief:
            step.brief = found
        else:
            step.full = found
