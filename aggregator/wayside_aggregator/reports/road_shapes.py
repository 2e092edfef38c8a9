"""Where to draw each kilometre of each road: along a GeoJSON line, straight through its sites, or in a diagram."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from wayside.config.geography import METRES_PER_DEGREE, Point, RoadLines
from wayside.config.keys import Junction, Site
from wayside.errors import WaysideError
from wayside.tables.text import read_text

KM_PER_DEGREE = METRES_PER_DEGREE / 1000
# The estimates reach a little beyond a road's end sites.
MARGIN_KM = 0.5
# A diagram folds a road with more sites than this into rows, and is about this much wider than high.
FOLD_SITES, ASPECT = 16, 1.8

Floats = NDArray[np.float64]


class Line(NamedTuple):
    """A road's line in a GeoJSON file: [point, (lon, lat)], and the kilometres of its ends if it gives them."""

    points: Floats
    ends_km: tuple[float, float] | None


class Shape(NamedTuple):
    """`points` are [point, (lon, lat)], at the rising kilometres `km`."""

    km: Floats
    points: Floats

    def at(self, km: float) -> Point:
        lon, lat = (round(float(np.interp(km, self.km, each)), 6) for each in self.points.T)
        return lon, lat


class Shapes(NamedTuple):
    """A diagram is not `geographic`, and lies at the equator, to scale."""

    geographic: bool
    roads: dict[str, Shape]


def read_road_lines(path: Path) -> dict[str, Line]:
    """By road: each LineString or MultiLineString, named by its property `road`, or else `name`."""
    if not path.is_file():
        raise WaysideError("is not a file", path)
    return _read(path, path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=2)
def _read(path: Path, _changed_ns: int) -> dict[str, Line]:
    try:
        # Roads' names are ASCII, so a code page in other properties does no harm.
        document = msgspec.json.decode(read_text(path).encode(errors="replace"), type=dict[str, Any])
    except msgspec.DecodeError as error:
        raise WaysideError(f"is not GeoJSON: {error}", path) from None
    lines: dict[str, Line] = {}
    features = document.get("features")
    for number, feature in enumerate(features if isinstance(features, list) else [document], 1):
        try:
            geometry, properties = feature.get("geometry") or {}, feature.get("properties") or {}
            if geometry.get("type") not in ("LineString", "MultiLineString"):
                continue
            road = properties.get("road", properties.get("name"))
            parts = [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]
            points = np.array([point[:2] for part in parts for point in part], float)
            ends_km = (float(properties["from_km"]), float(properties["to_km"])) if "from_km" in properties else None
            sound = len(np.unique(points, axis=0)) > 1 and points.shape[1] == 2 and (abs(points) <= (180, 90)).all()
        except (AttributeError, KeyError, TypeError, ValueError, IndexError):
            sound = False
        if not sound or (ends_km is not None and not 0 < abs(ends_km[1] - ends_km[0]) < math.inf):
            raise WaysideError(
                f"feature {number} is not a line of longitudes and latitudes between two kilometres", path
            )
        if road is None or str(road) in lines:
            raise WaysideError(f"feature {number} needs a property `road` that no other line has", path)
        lines[str(road)] = Line(points, ends_km)
    if not lines:
        raise WaysideError("holds no LineString", path)
    return lines


def shapes(sites: Sequence[Site], junctions: Sequence[Junction], lines: Mapping[str, Line]) -> Shapes:
    on_road = defaultdict[str, list[Site]](list)
    kms = defaultdict[str, list[float]](list)
    for site in sites:
        if site.road and site.position_km is not None:
            on_road[site.road].append(site)
            kms[site.road].append(site.position_km)
    for junction in junctions:
        kms.get(junction.from_road, []).append(junction.from_km)
        kms.get(junction.to_road, []).append(junction.to_km)
    straight = RoadLines(sites, junctions)
    if on_road and not straight.real and on_road.keys().isdisjoint(lines):
        return Shapes(False, _diagram(kms))
    found = {}
    for road, own in on_road.items():
        if road in lines:
            found[road] = _along(lines[road], own)
        elif straight.real:
            # It stops at a junction, and runs on beyond a site.
            site_kms = kms[road][: len(own)]
            ends = (min(site_kms) - MARGIN_KM, max(site_kms) + MARGIN_KM)
            bends = sorted({*ends, *kms[road]})
            if None not in (points := [straight.at(road, km) for km in bends]):
                found[road] = Shape(np.array(bends), np.array(points))
    return Shapes(True, found)


def _along(line: Line, sites: list[Site]) -> Shape:
    """Sites with coordinates pin their kilometres to the nearest points of the line, whichever way it was drawn."""
    to_km = KM_PER_DEGREE * np.array([math.cos(math.radians(line.points[0, 1])), 1])
    points = line.points[np.r_[True, np.diff(line.points, axis=0).any(axis=1)]]
    flat = points * to_km
    steps = np.diff(flat, axis=0)
    step_km = np.hypot(*steps.T)
    distance_km = np.r_[0, np.cumsum(step_km)]
    pins: dict[float, float] = {}
    for site in sites:
        if site.lat is not None and site.position_km is not None:
            offsets = np.array([site.lon, site.lat]) * to_km - flat[:-1]
            shares = np.clip((offsets * steps).sum(axis=1) / step_km**2, 0, 1)
            nearest = np.hypot(*(offsets - shares[:, None] * steps).T).argmin()
            pins[distance_km[nearest] + shares[nearest] * step_km[nearest]] = site.position_km
    if line.ends_km is not None:
        pins = {0.0: line.ends_km[0], distance_km[-1]: line.ends_km[1]} | pins
    pins = pins or {0.0: min(site.position_km or 0.0 for site in sites)}
    pinned_at, pinned_km = np.array(sorted(pins.items())).T
    way = -1 if pinned_km[-1] < pinned_km[0] else 1
    # Beyond the outermost pins, a kilometre of road is a kilometre of line.
    everywhere = np.union1d(distance_km, pinned_at)
    beyond = everywhere - np.clip(everywhere, pinned_at[0], pinned_at[-1])
    km = (np.interp(everywhere, pinned_at, pinned_km) + way * beyond)[::way]
    places = np.column_stack([np.interp(everywhere, distance_km, each) for each in points.T])
    return Shape(np.maximum.accumulate(km), places[::way])


def _diagram(kms: Mapping[str, list[float]]) -> dict[str, Shape]:
    """Roads one below the other, a long one winding to and fro. Two carriageways share a line."""
    pairs = {road: next((other for other in kms if _are_carriageways(road, other, kms)), None) for road in kms}
    spans = {}
    for road, other in pairs.items():
        if other not in spans:
            both = [*kms[road], *(-km for km in kms.get(other or "", ()))]
            spans[road] = (min(both) - MARGIN_KM, max(both) + MARGIN_KM)
    lengths_km = [end - start for start, end in spans.values()]
    folded = max(map(len, kms.values())) > FOLD_SITES
    row_km = min(max(lengths_km), sum(lengths_km) / 4.5) if folded else max(lengths_km)
    pitch_km = row_km / ASPECT / max(sum(math.ceil(length / row_km) for length in lengths_km), 4)
    found, top_km = {}, 0.0
    for road, (start, end) in spans.items():
        corners = []
        for row in range(rows := math.ceil((end - start) / (row_km + pitch_km) + 1e-9)):
            corners += [(x, top_km - row * pitch_km) for x in ((0, row_km) if row % 2 == 0 else (row_km, 0))]
        corners.append((corners[-1][0], corners[-1][1] - pitch_km))
        km = start + np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
        whole = Shape(km, np.array(corners) / KM_PER_DEGREE)
        kept = np.r_[km[km < end], end]
        found[road] = Shape(kept, np.array([whole.at(each) for each in kept]))
        if (other := pairs[road]) is not None:
            found[other] = Shape(-kept[::-1], found[road].points[::-1])
        top_km -= rows * pitch_km
    return found


def _are_carriageways(road: str, other: str, kms: Mapping[str, list[float]]) -> bool:
    """As an import names and measures them: 405-N and 405-S, with one's kilometres the other's negated."""
    same_name = road != other and "-" in road and road.rpartition("-")[0] == other.rpartition("-")[0]
    return same_name and max(kms[road]) >= -max(kms[other]) and min(kms[road]) <= -min(kms[other])
