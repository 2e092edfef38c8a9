"""Where stations stand: from an agency's road, direction and milepost to our roads, on which kilometres rise."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

Kind = Literal["main", "on", "off", "other"]

_COMPASS = {
    word: name[0].upper()
    for name in ("north", "south", "east", "west")
    for word in (name, name[0], f"{name[0]}b", f"{name}bound")
}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("or", "on", "onramp", "entry", "entrance"), "on"),
    **dict.fromkeys(("fr", "off", "offramp", "exit"), "off"),
    **dict.fromkeys(("hv", "hov", "ff", "cd", "ch", "ramp", "other"), "other"),
}


class Measure(NamedTuple):
    """What one index of a DATEX II site stands for. `all_vehicles` is False for a length band or a vehicle type."""

    lane: int
    period_s: float | None
    all_vehicles: bool


class Station(NamedTuple):
    """A road is one carriageway, and `position_km` rises with travel; it is NaN if the list gives none.

    A station of the kind "on" or "off" is on a ramp, and an "other" on a lane or connector beside the road.
    """

    name: str
    road: str = ""
    position_km: float = math.nan
    lanes: int | None = None
    kind: Kind = "main"
    lat: float | None = None
    lon: float | None = None
    measures: Mapping[int, Measure] = MappingProxyType({})


class Listed(NamedTuple):
    """A station with the agency's own road and position, its direction, and the name of the next one along."""

    station: Station
    direction: str = ""
    downstream: str = ""


def kind_of(word: str) -> Kind:
    return _KINDS.get("".join(filter(str.isalpha, word.lower())), "main")


def carriageways(listed: Sequence[Listed], mileposts: bool, positions_fall: bool) -> list[Station]:
    """The stations with a road for each direction, and positions negated where traffic runs against them.

    Mileposts, and any positions that two directions share, rise northwards and eastwards. `downstream` overrules that.
    """
    directions = [_COMPASS.get(each.direction.lower().replace(" ", ""), each.direction) for each in listed]
    on_road = defaultdict(set)
    for each, direction in zip(listed, directions, strict=True):
        on_road[each.station.road].add(direction)
    positions = {each.station.name: each.station.position_km for each in listed}
    rises: dict[tuple[str, str], int] = defaultdict(int)
    for each, direction in zip(listed, directions, strict=True):
        step_km = positions.get(each.downstream, math.nan) - each.station.position_km
        rises[each.station.road, direction] += (step_km > 0) - (step_km < 0)
    stations = []
    for (station, _, _), direction in zip(listed, directions, strict=True):
        if rises[station.road, direction]:
            falls = rises[station.road, direction] < 0
        elif len(on_road[station.road]) > 1:
            falls = (direction in ("S", "W")) != positions_fall
        else:
            falls = positions_fall or (mileposts and direction in ("S", "W"))
        road = "-".join(filter(None, (station.road, direction)))
        stations.append(station._replace(road=road, position_km=station.position_km * (-1 if falls else 1)))
    return stations
