"""The recorded roads of ../shared/cases, or of $WAYSIDE_CASES, through the estimator."""

import csv
import json
import os
from pathlib import Path

import numpy as np

from support.field import SHARED
from wayside.detectors.options import DetectorOptions
from wayside_aggregator.analyses.density import batch, files
from wayside_aggregator.analyses.density.road import Road

CASES = Path(os.environ.get("WAYSIDE_CASES", SHARED / "cases"))


def marks(case):
    return json.loads((case / "case.json").read_text())


def rows(case, name):
    with (case / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def numbers(case, name):
    """A table of numbers, by column."""
    return np.array([[*map(float, row.values())] for row in rows(case, name)]).T


def read(case, stations="stations"):
    """The layout, today's series, and a list of the history's if there is one."""
    paths = [path for name in ("detectors", "history") if (path := case / f"{name}.csv").exists()]
    layout, (today, *history) = files.read(case / f"{stations}.csv", paths, DetectorOptions())
    return layout, today, history


def estimate(case, stations="stations", model="waves"):
    """The road, and its reports by time."""
    layout, today, history = read(case, stations)
    road = Road(layout, [""], model, today.step_s, today.start)
    for each in history:
        road.learn_from(list(each.readings.items()), each.start)
    return road, {report.time: report for report in batch.estimate(road, today)}


def rmse(misses):
    return float(np.sqrt(np.nanmean(np.square(misses))))


def covered(misses, spreads):
    """The share within the stated 90% intervals, in per cent."""
    known = np.isfinite(misses)
    return 100 * np.mean(np.abs(misses[known]) <= 1.645 * spreads[known])
