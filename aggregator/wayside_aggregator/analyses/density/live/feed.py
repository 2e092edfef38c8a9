"""Turn stored intervals and journeys into what the road takes at each step. Step n ends at n times the interval."""

from collections.abc import Iterable

from wayside.config.keys import RegionSettings, Site
from wayside.detectors.block import Rows, rows_of
from wayside_aggregator.analyses.density.estimates import Journey
from wayside_aggregator.analyses.density.lanes import Lanes, by_step
from wayside_aggregator.analyses.density.layout import Station
from wayside_aggregator.analyses.journeys import MatchedJourneys
from wayside_aggregator.storage.readings.tables import READING_KINDS
from wayside_aggregator.storage.store import Item, Store

# For a site that does not say.
USUAL_LANES = 2


class RoadInput:
    def __init__(self, settings: RegionSettings, store: Store, step_s: float) -> None:
        self._store, self._step_s = store, step_s
        self._sites: list[Site] = []
        self.stations: list[Station] = []
        self._by_name: dict[str, list[int]] = {}
        for site in settings.sites:
            if site.road is not None and site.position_km is not None:
                region = site.region or settings.region
                if region == settings.region:
                    self._by_name.setdefault(site.name, []).append(len(self.stations))
                self._sites.append(site)
                self.stations.append(Station(site.name, site.road, site.position_km, site.lanes or USUAL_LANES, region))

    def new_lanes(self) -> Lanes:
        return Lanes([site.lanes for site in self._sites], self._step_s)

    def readings(self, items: Iterable[Item]) -> dict[int, Rows]:
        """By step, for the steps that have any. A row's `station` is a place in `stations`."""
        placed = [
            (item.record, station)
            for item in items
            for station in self._by_name.get(item.site, ())
            if self._sites[station].direction in (None, item.record.direction) and item.record.length_s > 0
        ]
        return by_step(rows_of([each for each, _ in placed], [station for _, station in placed]), self._step_s)

    def stored(self, step: int) -> Rows | None:
        """All that the database holds for a step."""
        start, end = (step - 0.5) * self._step_s, (step + 0.5) * self._step_s
        return self.readings(item for kind in READING_KINDS for item in self._store.read(kind, start, end)).get(step)

    def journeys(self, matched: MatchedJourneys, step: int) -> list[Journey]:
        """A site that serves both directions is two stations, and the road keeps the pair that lies along it."""
        return [
            Journey(each.time, start, end, each.travel_time_s)
            for each in matched.between((step - 1) * self._step_s, step * self._step_s)
            for start in self._by_name.get(each.up_site, ())
            for end in self._by_name.get(each.down_site, ())
        ]
