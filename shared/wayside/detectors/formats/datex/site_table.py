"""Read a MeasurementSiteTablePublication: where each site is, and what each index of its measurements stands for."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from wayside.detectors.formats.datex.xml_events import check_version, number_in, records, text_in
from wayside.detectors.places import Kind, Measure, Station
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES

# Lanes with a name and no number follow those with one.
_LANE_WORDS = """hardShoulder rushHourLane busLane tidalFlowLane leftLane middleLane rightLane carPoolLane
    centralReservation emergencyLane escapeLane expressLane heavyVehicleLane layBy leftHandTurningLane localTrafficLane
    opposingLanes overtakingLane rightHandTurningLane setDownArea slowVehicleLane throughTrafficLane turningLane
    verge busStop crawlerLane"""
NAMED_LANES = {name: number for number, name in enumerate(_LANE_WORDS.split(), 20)}
_FIRST_UNNAMED = 50
_CARRIAGEWAYS: dict[str, Kind] = {"": "main", "mainCarriageway": "main", "entrySlipRoad": "on", "exitSlipRoad": "off"}
# The Dutch names, such as "N457 hmp 4.75 Re": Re runs with the kilometres and Li against them.
_DUTCH_NAME = re.compile(r"([AN]\d+)\s+(?:hmp|km)\s+(\d+(?:\.\d+)?)\s+(Re|Li)\b")


def read_site_table(path: Path) -> list[Station]:
    check_version(path)
    stations = {}
    for line, record in records(path, ["measurementSiteRecord"]):
        try:
            station = _station(record)
        except (KeyError, ValueError, OverflowError) as error:
            raise WaysideError(f"a measurementSiteRecord has a missing or wrong value: {error}", path, line) from None
        stations[station.name] = station
    if not stations:
        raise WaysideError("is XML, but not a DATEX II site table", path)
    return list(stations.values())


def _station(record: Element) -> Station:
    measures = {
        int(each.attrib["index"]): _measure(each) for each in record.findall("measurementSpecificCharacteristics")
    }
    measures |= _unnamed_lanes(record, measures)
    lanes = int(text_in(record, "measurementSiteNumberOfLanes") or 0)
    lat, lon = (float(text_in(record, name) or "nan") for name in ("latitude", "longitude"))
    point = (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 else (None, None)
    kind = _CARRIAGEWAYS.get(text_in(record, "carriageway"), "other")
    road, position_km = _position(record)
    known_lanes = lanes if 0 < lanes < 100 else None
    return Station(record.attrib["id"], road, position_km, known_lanes, kind, point[0], point[1], measures)


def _unnamed_lanes(record: Element, measures: dict[int, Measure]) -> dict[int, Measure]:
    """Several flows of all vehicles that name no lane are lanes all the same, each with the values that follow it."""
    unnamed = [
        each for each in record.findall("measurementSpecificCharacteristics") if not text_in(each, "specificLane")
    ]
    lane, numbered = _FIRST_UNNAMED - 1, {}
    for each in sorted(unnamed, key=lambda each: int(each.attrib["index"])):
        measure = measures[index := int(each.attrib["index"])]
        lane += measure.all_vehicles and text_in(each, "specificMeasurementValueType") == "trafficFlow"
        numbered[index] = measure._replace(lane=lane)
    beside_others = len(unnamed) < len(measures) or lane > _FIRST_UNNAMED
    return numbered if beside_others and all(each.all_vehicles for each in numbered.values()) else {}


def _measure(described: Element) -> Measure:
    lane, period = text_in(described, "specificLane"), text_in(described, "period")
    number = int(lane[4:]) if re.fullmatch(r"lane\d", lane) else NAMED_LANES.get(lane, ALL_LANES)
    vehicles = next(described.iter("specificVehicleCharacteristics"), ())
    all_vehicles = all((each.text or "").strip() == "anyVehicle" for each in vehicles)
    return Measure(number, number_in(period) if period else None, all_vehicles)


def _position(record: Element) -> tuple[str, float]:
    """The carriageway, and kilometres that rise with travel."""
    if (road := text_in(record, "roadNumber")) and (metres := text_in(record, "distanceAlong")):
        against = text_in(record, "directionRelativeAtPoint") == "opposite"
        return road + "-opposite" * against, float(metres) / (-1000 if against else 1000)
    if found := _DUTCH_NAME.match(text_in(next(record.iter("measurementSiteName"), Element("")), "value")):
        return f"{found[1]}-{found[3]}", float(found[2]) * (1 if found[3] == "Re" else -1)
    return "", math.nan
