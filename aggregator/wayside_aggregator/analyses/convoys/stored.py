"""The region's passages as the detector's reads, and the trips that normal traffic is learned from."""

from collections.abc import Iterator

from wayside.config.keys import RegionSettings
from wayside.durations import DAY_S, HOUR_S
from wayside.formats.records import IMPLAUSIBLE, Passage, flag_names, usable
from wayside_aggregator.analyses.convoys.reads import Place, Read, SensorMap, trips
from wayside_aggregator.analyses.convoys.traffic import MAX_FIT_READS
from wayside_aggregator.storage.queries import ALL_PLATE_READS, PLATE_READ_COUNT
from wayside_aggregator.storage.schema import BOUNDARY_TABLE
from wayside_aggregator.storage.store import Item, Store

_LEFT_OUT = frozenset(flag_names(IMPLAUSIBLE).split())
_READ_TABLES = ("passages", BOUNDARY_TABLE, "archived_reads")


def sensor_name(site: str, direction: int) -> str:
    """Each direction of a site is a sensor of its own."""
    return site if direction == 1 else f"{site}/{direction}"


def region_layout(settings: RegionSettings) -> SensorMap:
    places = {}
    for site in settings.sites:
        name = sensor_name(site.name, 1 if site.direction is None else site.direction)
        if site.lat is not None and site.lon is not None:
            places[name] = Place.on_earth(site.lat, site.lon)
        elif site.road is not None and site.position_km is not None:
            places[name] = Place((1000 * site.position_km,), site.road)
    return SensorMap(places)


def read_of(item: Item) -> Read | None:
    passage: Passage = item.record
    if passage.pseudonym is None or not usable(passage):
        return None
    return Read(passage.time, sensor_name(item.site, passage.direction), passage.pseudonym)


def stored_reads(store: Store, start: float, end: float, below: str = "g") -> Iterator[tuple[Read, bool]]:
    """Reads whose pseudonym sorts before `below`, in order of time, each with whether its site is the region's own."""
    rows = store.db.execute(ALL_PLATE_READS, (start, end, below)).fetchall()
    for time, site, direction, pseudonym, flags, own in rows:
        if not flags or _LEFT_OUT.isdisjoint(flags.split()):
            yield Read(time, sensor_name(site, direction), pseudonym), bool(own)


def normal_trips(store: Store, time: float) -> tuple[list[list[Read]], int]:
    """Trips like those of the hour from `time`: of the hour before it, and the same time yesterday and a week ago.

    Also how many reads there were. Pseudonyms are evenly spread, so a range of them is a sample of whole vehicles.
    """
    spans = [(time - days * DAY_S - HOUR_S / 2, time - days * DAY_S + 1.5 * HOUR_S) for days in (7, 1)]
    spans.append((time - HOUR_S, time))
    counts = [PLATE_READ_COUNT.format(table=table) for table in _READ_TABLES]
    total = sum(store.db.execute(query, span).fetchone()[0] for span in spans for query in counts)
    below = f"{65536 * MAX_FIT_READS // total:04x}" if total > MAX_FIT_READS else "g"
    return trips(read for span in spans for read, _ in stored_reads(store, *span, below)), total
