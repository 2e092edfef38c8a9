"""Cut roads into cells, pair the cells into blocks, and link the blocks, from where the stations stand.

Roads are cut first at junctions and halfway between stations of different regions, so a block lies in one region and a
junction between blocks. A region's cells depend only on its own stations and the nearest foreign one at each border.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wayside.config.keys import Junction, Ramp

CELL_KM = 0.5
# Between a station and the next cut. In a longer gap the cells grow, as nothing there could tell small ones apart.
MAX_FILLING_CELLS = 10


class Station(NamedTuple):
    name: str
    road: str
    position_km: float
    lanes: int
    region: str = ""


class Cell(NamedTuple):
    """Cells 2b and 2b + 1 are block b. `like` is the station whose diagram it takes; `station` stands in it."""

    road: str
    from_km: float
    to_km: float
    region: str
    like: int
    station: int | None = None


class BlockLink(NamedTuple):
    """Between two blocks. `key` names it alike in every region.

    Until flows are learned, `share` of what leaves `upstream` takes it, and is `portion` of what enters `downstream`.
    """

    upstream: int
    downstream: int
    key: int
    share: float = 1.0
    portion: float = 1.0


class RoadLayout(NamedTuple):
    stations: Sequence[Station]
    cells: Sequence[Cell]
    links: Sequence[BlockLink]


class _Stretch(NamedTuple):
    from_km: float
    to_km: float
    station: int | None = None


def key_of(*parts: str | float) -> int:
    return zlib.crc32(" ".join(each if isinstance(each, str) else f"{each:.3f}" for each in parts).encode())


def lay_out(stations: Sequence[Station], junctions: Sequence[Junction] = (), ramps: Sequence[Ramp] = ()) -> RoadLayout:
    """The cells and links of these stations' roads. A junction with a road that has no station counts as a ramp."""
    roads: defaultdict[str, list[int]] = defaultdict(list)
    for index in sorted(range(len(stations)), key=lambda index: _along_the_roads(stations[index])):
        roads[stations[index].road].append(index)
    joined = [each for each in junctions if each.from_road in roads and each.to_road in roads]
    cells: list[Cell] = []
    for road, members in roads.items():
        places = [stations[index].position_km for index in members]
        exits = [each.from_km for each in joined if each.from_road == road]
        entries = [each.to_km for each in joined if each.to_road == road]
        cuts = {min([min(places + exits) - CELL_KM / 2, *entries]), max([max(places + entries) + CELL_KM / 2, *exits])}
        neighbours = pairwise(stations[index] for index in members)
        cuts |= {
            *exits,
            *entries,
            *((a.position_km + b.position_km) / 2 for a, b in neighbours if a.region != b.region),
        }
        changes = [ramp.position_km for ramp in ramps if ramp.road == road]
        changes += [each.from_km for each in junctions if each.from_road == road]
        changes += [each.to_km for each in junctions if each.to_road == road]
        for start, end in pairwise(sorted(cuts)):
            inside = [(index, km) for index, km in zip(members, places, strict=True) if start <= km < end]
            nearest = inside[0][0] if inside else members[np.abs(np.array(places) - (start + end) / 2).argmin()]
            region = stations[nearest].region
            for low, high, station in _stretches(start, end, inside):
                like = _like(stations, members, region, (low + high) / 2, changes) if station is None else station
                cells.append(Cell(road, low, high, region, like, station))
    return RoadLayout(stations, cells, _links(stations, cells, joined))


def _along_the_roads(station: Station) -> tuple[str, float, str]:
    return station.road, station.position_km, station.name


def _stretches(start: float, end: float, inside: list[tuple[int, float]]) -> list[_Stretch]:
    """An even number of stretches: one around each (station, km) that is `inside`, and others to fill long gaps."""

    def filling(low: float, high: float) -> list[_Stretch]:
        count = min(max(round((high - low) / CELL_KM), 1), MAX_FILLING_CELLS)
        return [_Stretch(float(a), float(b)) for a, b in pairwise(np.linspace(low, high, count + 1))]

    found = [] if inside else filling(start, end)
    edges = [start, *((a + b) / 2 for (_, a), (_, b) in pairwise(inside)), end]
    for (station, km), (low, high) in zip(inside, pairwise(edges), strict=False):
        before = filling(low, km - CELL_KM / 2) if km - low > 1.25 * CELL_KM else []
        after = filling(km + CELL_KM / 2, high) if high - km > 1.25 * CELL_KM else []
        own = _Stretch(before[-1].to_km if before else low, after[0].from_km if after else high, station)
        found += [*before, own, *after]
    if len(found) % 2:
        longest = max(range(len(found)), key=lambda index: round(found[index].to_km - found[index].from_km, 6))
        found[longest : longest + 1] = _halves(found[longest], dict(inside))
    return found


def _halves(stretch: _Stretch, station_km: dict[int, float]) -> list[_Stretch]:
    middle, station = (stretch.from_km + stretch.to_km) / 2, stretch.station
    in_first = station is not None and station_km[station] < middle
    return [
        _Stretch(stretch.from_km, middle, station if in_first else None),
        _Stretch(middle, stretch.to_km, None if in_first else station),
    ]


def _like(stations: Sequence[Station], members: list[int], region: str, km: float, ramps_km: list[float]) -> int:
    """The region's nearest station, preferring one with no ramp in between."""

    def remoteness(index: int) -> tuple[bool, float]:
        low, high = sorted((km, stations[index].position_km))
        return any(low < ramp < high for ramp in ramps_km), high - low

    return min((index for index in members if stations[index].region == region), key=remoteness)


def _links(stations: Sequence[Station], cells: list[Cell], junctions: list[Junction]) -> list[BlockLink]:
    starts = {(cell.road, cell.from_km): block for block, cell in enumerate(cells[0::2])}
    ends = {(cell.road, cell.to_km): block for block, cell in enumerate(cells[1::2])}
    pairs = {(a, a + 1) for a in range(len(cells) // 2 - 1) if cells[2 * a].road == cells[2 * a + 2].road}
    pairs |= {(ends[each.from_road, each.from_km], starts[each.to_road, each.to_km]) for each in junctions}
    lanes = [stations[cell.like].lanes for cell in cells]
    leaving: Counter[int] = Counter()
    entering: Counter[int] = Counter()
    for up, down in pairs:
        leaving[up] += lanes[2 * down]
        entering[down] += lanes[2 * up + 1]
    return [
        BlockLink(
            up,
            down,
            key_of(cells[2 * up].road, cells[2 * up + 1].to_km, cells[2 * down].road, cells[2 * down].from_km),
            lanes[2 * down] / leaving[up],
            lanes[2 * up + 1] / entering[down],
        )
        for up, down in sorted(pairs)
    ]
