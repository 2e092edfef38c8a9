"""Draw where declared pairs travelled, and when they were declared."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from wayside.tables.plots import figure
from wayside_aggregator.analyses.convoys.declare import Pair
from wayside_aggregator.analyses.convoys.reads import SensorMap
from wayside_aggregator.analyses.convoys.strangers import KINDS


def draw(path: Path, layout: SensorMap, pairs: Sequence[Pair], convoys: int) -> None:
    places = dict(zip(layout.places, _flat_km([place.point_m for place in layout.places.values()]), strict=True))
    links = Counter(link for pair in pairs for link in pairwise(re.findall(r"([^>]+?):-?\d+(?: |$)", pair.evidence)))
    with figure(path) as drawing:
        drawing.suptitle(f"{len(pairs):,} pairs declared, in {convoys:,} convoys")
        where, when = drawing.subplots(1, 2)
        most = max(links.values(), default=1)
        for link, count in links.items():
            if all(sensor in places for sensor in link):
                where.plot(*np.array([places[each] for each in link]).T, color="C1", linewidth=0.4 + 5 * count / most)
        where.plot(*np.reshape(list(places.values()), (-1, 2)).T, ".", color="C0")
        where.set(title="Sensors, and the pairs between them", xlabel="km east", ylabel="km north")
        where.set_aspect("equal", adjustable="datalim")
        for kind, label in enumerate(KINDS):
            chosen = [pair for pair in pairs if pair.kind == kind]
            minutes = [(pair.detected_at - pairs[0].detected_at) / 60 for pair in chosen]
            when.plot(minutes, [pair.log_ratio for pair in chosen], ".", label=label)
        when.set(title="Declarations", xlabel="Minutes from the first", ylabel="Log ratio")
        when.legend()


def _flat_km(points_m: Sequence[tuple[float, ...]]) -> np.ndarray:
    """East and north of the sensors' middle. Points on the globe are projected onto the plane that touches it there."""
    if not points_m:
        return np.zeros((0, 2))
    points = np.array(points_m)
    middle = points.mean(0)
    if len(middle) == 2:
        return np.asarray((points - middle) / 1000)
    east = np.cross([0, 0, 1], middle)
    axes = np.array([east, np.cross(middle, east)])
    return np.asarray((points - middle) @ (axes.T / np.maximum(np.linalg.norm(axes, axis=1), 1e-9)) / 1000)
