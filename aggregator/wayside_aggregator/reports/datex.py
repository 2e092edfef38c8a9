"""Write DATEX II 2.3: a site table, and the measured data that refers to it. Each function yields lines of XML."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from wayside.config.keys import Site
from wayside.detectors.formats.datex.site_table import NAMED_LANES
from wayside.detectors.formats.datex.xml_events import NAMESPACE
from wayside.detectors.verdicts import UNFIT_FOR_ESTIMATES
from wayside.formats.records import ALL_LANES, Flag, flag_names
from wayside.tables.dates import iso
from wayside_aggregator.storage.reader import Row
from wayside_aggregator.storage.readings.reading import believed

_COUNTRY_CODES = """at be bg ch cs cy cz de dk ee es fi fo fr gb gg gi gr hr hu ie im is it je li lt lu lv ma mc mk mt
    nl no pl pt ro se si sk sm tr va other"""
COUNTRIES = _COUNTRY_CODES.split()
_LANE_NAMES = {
    ALL_LANES: "allLanesCompleteCarriageway",
    **{number: f"lane{number}" for number in range(1, 10)},
    **{number: name for name, number in NAMED_LANES.items()},
}
_VALUE_TYPES = ("trafficFlow", "trafficSpeed", "trafficConcentration")
_UNTRUE = frozenset(flag_names(UNFIT_FOR_ESTIMATES["count"] & ~Flag.PARTIAL).split())
_HEADER = (
    "<headerInformation><confidentiality>noRestriction</confidentiality>"
    "<informationStatus>real</informationStatus></headerInformation>"
)
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_END = "</payloadPublication></d2LogicalModel>"


class Publisher(NamedTuple):
    country: str
    region: str
    time: float


class MeasurementSite(NamedTuple):
    """One direction of a site. `periods_s` holds the interval of each lane. `against` is for a road of falling km."""

    site: Site
    direction: int
    periods_s: dict[int, int]
    against: bool

    @property
    def id(self) -> str:
        return self.site.name if self.direction == 1 else f"{self.site.name}-{self.direction}"

    @property
    def version(self) -> int:
        """It changes when the description does."""
        return zlib.crc32(repr((self.site, sorted(self.periods_s.items()))).encode())


def _index(lane: int, value_type: str) -> int:
    return (lane - ALL_LANES) * len(_VALUE_TYPES) + _VALUE_TYPES.index(value_type) + 1


def _table_identity(publisher: Publisher, sites: Sequence[MeasurementSite]) -> str:
    version = zlib.crc32(repr([(each.id, each.version) for each in sites]).encode())
    return f'id={quoteattr(publisher.region)} version="{version}"'


def _opening(publisher: Publisher, kind: str) -> Iterator[str]:
    who = f"<country>{publisher.country}</country><nationalIdentifier>{escape(publisher.region)}</nationalIdentifier>"
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f'<d2LogicalModel xmlns="{NAMESPACE}" xmlns:xsi="{_XSI}" modelBaseVersion="2">'
    yield f"<exchange><supplierIdentification>{who}</supplierIdentification></exchange>"
    yield f'<payloadPublication xsi:type="{kind}" lang="en">'
    yield f"<publicationTime>{iso(publisher.time)}</publicationTime><publicationCreator>{who}</publicationCreator>"


def site_table(publisher: Publisher, sites: Sequence[MeasurementSite]) -> Iterator[str]:
    yield from _opening(publisher, "MeasurementSiteTablePublication")
    yield f"{_HEADER}<measurementSiteTable {_table_identity(publisher, sites)}>"
    for each in sites:
        yield f'<measurementSiteRecord id={quoteattr(each.id)} version="{each.version}">'
        if lanes := each.site.lanes or len(each.periods_s.keys() - {ALL_LANES}):
            yield f"<measurementSiteNumberOfLanes>{lanes}</measurementSiteNumberOfLanes>"
        for lane, period_s in sorted(each.periods_s.items()):
            named = f"<specificLane>{_LANE_NAMES[lane]}</specificLane>" if lane in _LANE_NAMES else ""
            for value_type in _VALUE_TYPES:
                yield (
                    f'<measurementSpecificCharacteristics index="{_index(lane, value_type)}">'
                    f"<measurementSpecificCharacteristics><period>{period_s}</period>{named}"
                    f"<specificMeasurementValueType>{value_type}</specificMeasurementValueType>"
                    "<specificVehicleCharacteristics><vehicleType>anyVehicle</vehicleType>"
                    "</specificVehicleCharacteristics></measurementSpecificCharacteristics>"
                    "</measurementSpecificCharacteristics>"
                )
        yield f'<measurementSiteLocation xsi:type="Point">{_location(each)}</measurementSiteLocation>'
        yield "</measurementSiteRecord>"
    yield f"</measurementSiteTable>{_END}"


def _location(measured: MeasurementSite) -> str:
    site, along, point = measured.site, "", ""
    if site.road is not None and site.position_km is not None:
        direction, sign = ("opposite", -1) if measured.against else ("aligned", 1)
        along = (
            f"<pointAlongLinearElement><directionRelativeAtPoint>{direction}</directionRelativeAtPoint>"
            f"<linearElement><roadNumber>{escape(site.road)}</roadNumber></linearElement>"
            '<distanceAlongLinearElement xsi:type="DistanceFromLinearElementStart">'
            f"<distanceAlong>{sign * site.position_km * 1000:.1f}</distanceAlong>"
            "</distanceAlongLinearElement></pointAlongLinearElement>"
        )
    if site.lat is not None:
        coordinates = f"<latitude>{site.lat}</latitude><longitude>{site.lon}</longitude>"
        point = f"<pointByCoordinates><pointCoordinates>{coordinates}</pointCoordinates></pointByCoordinates>"
    return along + point


def measured_data(publisher: Publisher, sites: Sequence[MeasurementSite], rows: Iterable[Row]) -> Iterator[str]:
    """The readings come with those of one time, site and direction together."""
    by_key = {(each.site.name, each.direction): (each.id, each.version) for each in sites}
    yield from _opening(publisher, "MeasuredDataPublication")
    identity = _table_identity(publisher, sites)
    yield f'<measurementSiteTableReference {identity} targetClass="MeasurementSiteTable"/>{_HEADER}'
    for (time, period_s, *key), lanes in groupby(
        rows, lambda row: (row["time"], row["period_s"], row["site"], row["direction"])
    ):
        if (known := by_key.get((key[0], key[1]))) is not None:
            values = "".join(_values(row, period_s) for row in sorted(lanes, key=lambda row: row["lane"]))
            yield (
                f'<siteMeasurements><measurementSiteReference id={quoteattr(known[0])} version="{known[1]}"'
                f' targetClass="MeasurementSiteRecord"/><measurementTimeDefault>{iso(time - period_s)}'
                f"</measurementTimeDefault>{values}</siteMeasurements>"
            )
    yield _END


def _values(row: Row, period_s: int) -> str:
    """An untrue count is a flow marked dataError. Any other value that is missing or not believed is absent."""

    def value(value_type: str, holder: str, content: str) -> str:
        return (
            f'<measuredValue index="{_index(row["lane"], value_type)}"><measuredValue>'
            f'<basicData xsi:type="T{value_type[1:]}">'
            f"<measurementOrCalculationPeriod>{period_s}</measurementOrCalculationPeriod>"
            f"<{holder}>{content}</{holder}></basicData></measuredValue></measuredValue>"
        )

    if not _UNTRUE.isdisjoint(row["flags"].split()):
        return value("trafficFlow", "vehicleFlow", "<dataError>true</dataError><vehicleFlowRate>0</vehicleFlowRate>")
    row, values = believed(row), ""
    if row["count"] is not None:
        flow_vph = round(row["count"] * 3600 / period_s)
        values += value("trafficFlow", "vehicleFlow", f"<vehicleFlowRate>{flow_vph}</vehicleFlowRate>")
    if row["speed_kmh"] is not None:
        values += value("trafficSpeed", "averageVehicleSpeed", f"<speed>{row['speed_kmh']}</speed>")
    if row["occupancy_pct"] is not None:
        values += value("trafficConcentration", "occupancy", f"<percentage>{row['occupancy_pct']}</percentage>")
    return values
