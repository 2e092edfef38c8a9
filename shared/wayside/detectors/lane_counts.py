"""How many lanes a station has, where its list does not say."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from wayside.detectors.block import Rows, detector_numbers, is_measured
from wayside.detectors.places import Station
from wayside.durations import HOUR_S
from wayside.formats.records import ALL_LANES
from wayside.tables.telling import warn

# What a busy lane carries.
BUSY_LANE_VPH = 2100


class LanesSeen:
    """What rows show of their stations' lanes, block by block."""

    def __init__(self) -> None:
        # The station of each lane that has measured something.
        self._stations: dict[int, int] = {}
        self._most_vph = np.zeros(0)

    def add(self, rows: Rows) -> None:
        by_lane = np.flatnonzero((rows["lane"] != ALL_LANES) & is_measured(rows))
        detectors, first = np.unique(detector_numbers(rows)[by_lane], return_index=True)
        self._stations |= zip(detectors.tolist(), rows["station"][by_lane[first]].tolist(), strict=True)
        self._most_vph = np.pad(self._most_vph, (0, max(rows["station"].max(initial=0) + 1 - len(self._most_vph), 0)))
        np.fmax.at(self._most_vph, rows["station"], rows["count"] * HOUR_S / rows["period_s"])

    def fill_in(self, stations: Sequence[Station], names: Sequence[str]) -> list[Station]:
        """The stations, each with its lanes: as listed, as its readings show, or the most usual on its road.

        `names` are those that the rows number.
        """
        shown = Counter(names[number] for number in self._stations.values())
        lanes = [station.lanes or shown.get(station.name) for station in stations]
        usual: dict[str, Counter[int]] = {}
        for station, count in zip(stations, lanes, strict=True):
            if count and station.kind == "main":
                usual.setdefault(station.road, Counter())[count] += 1
        if unknown := [each for each, count in zip(stations, lanes, strict=True) if not count and each.kind == "main"]:
            example = unknown[0].name
            warn(f"the lanes of {len(unknown)} stations, such as {example}, are guessed; give them a lanes column")
        most_needed = max(round(self._most_vph.max(initial=0) / BUSY_LANE_VPH), 1)
        return [
            each._replace(lanes=count or (usual[each.road].most_common(1)[0][0] if each.road in usual else most_needed))
            for each, count in zip(stations, lanes, strict=True)
        ]
