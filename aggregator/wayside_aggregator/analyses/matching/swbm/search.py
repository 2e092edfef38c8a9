"""Candidate pairs and their feature differences (Hyun 2016, section 3.2.1 and step 1)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wayside.formats.records import SIGNATURE_POINTS
from wayside_aggregator.analyses.matching.matcher import Upstream
from wayside_aggregator.analyses.matching.trucks import Floats, Integers, Trucks

# Only the nearest of a truck's candidates at each site are transformed; the rest never win.
NEAREST = 25
# Attribute windows, as logarithms: wide enough for a scale that is a tenth out.
WEIGHT_WINDOW, SPACING_WINDOW = 0.45, 0.2
SHIFTS = np.array([-0.2, -0.1, -0.05, -0.02, -0.01, 0, 0.01, 0.02, 0.05, 0.1, 0.2])
STRETCHES = 1 + SHIFTS
MOST_LIFT = 0.2
# Length, gross weight, four spacings and five axle weights come first.
WEIGHING_FEATURES = 11
_GROSS, _SPACINGS = 1, slice(2, 6)


class Search(NamedTuple):
    """A row a pair: the upstream site's number, both trucks, and their differences with NaN where one is missing."""

    site: Integers
    up: Trucks
    down: Trucks
    differences: Floats


def search(upstream: Mapping[str, Upstream], down: Trucks) -> Search:
    """Pairs of one size class within the time window and the attribute windows."""
    sites, ups, downs, differences = list[int](), Trucks.of([]), Trucks.of([]), []
    targets = _attributes(down)
    for number, (up, window) in enumerate(upstream.values()):
        sources, pairs = _attributes(up), []
        for row, time in enumerate(down.time):
            near = np.arange(*up.time.searchsorted((time - window.longest_s, time - window.shortest_s)))
            apart = np.abs(np.log(sources[near] / targets[row]))
            outside = (apart[:, _GROSS] > WEIGHT_WINDOW) | (apart[:, _SPACINGS] > SPACING_WINDOW).any(axis=1)
            outside |= (up.axles[near] != down.axles[row]) & (up.axles[near] * down.axles[row] > 0)
            outside |= up.multi_unit[near] != down.multi_unit[row]
            unlike = np.nansum(apart, axis=1) + np.abs(up.signature[near] / 255 - down.signature[row] / 255).sum(axis=1)
            for column in (chosen := near[~outside][unlike[~outside].argsort()[:NEAREST]]):
                pairs.append((column, row))
            shapes = transformed(up.signature[chosen] / 255, down.signature[row] / 255)
            differences.append(np.hstack((sources[chosen] - targets[row], shapes)))
        up_rows, down_rows = np.array(pairs, int).reshape(-1, 2).T
        sites, ups, downs = sites + [number] * len(pairs), ups + up[up_rows], downs + down[down_rows]
    return Search(np.array(sites, int), ups, downs, np.vstack(differences))


def transformed(shapes: Floats, target: Floats) -> Floats:
    """What still differs from the target after the best shift, stretch and vertical shift of each shape (step 1.2)."""
    if not target.any():
        return np.full(shapes.shape, np.nan)
    moved = (shapes.astype(np.float32) @ _WARPS).reshape(len(shapes), _WARPS.shape[1] // len(target), len(target))
    moved -= target
    moved -= moved.mean(axis=2, keepdims=True).clip(-MOST_LIFT, MOST_LIFT)
    best = moved[np.arange(len(shapes)), np.abs(moved).sum(axis=2).argmin(axis=1)]
    return np.where(shapes.any(axis=1, keepdims=True), best, np.nan)


def _attributes(trucks: Trucks) -> Floats:
    values = np.column_stack(
        (trucks.length_m, trucks.axle_kg.sum(axis=1), trucks.spacing_m[:, :4], trucks.axle_kg[:, :5])
    )
    return np.where(values > 0, values, np.nan)


def _warps() -> Floats:
    """Linear interpolation at every shift and stretch, as one matrix."""
    along = np.linspace(0, 1, SIGNATURE_POINTS)
    places = np.concatenate([0.5 + stretch * (along - 0.5) + shift for shift in SHIFTS for stretch in STRETCHES])
    return np.array([np.interp(places, along, point) for point in np.eye(SIGNATURE_POINTS)], np.float32)


_WARPS = _warps()
