"""Read a MeasuredDataPublication: each lane's flow, speed and occupancy, with length bands not counted twice."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from wayside.detectors.formats.datex.xml_events import check_version, number_in, opening, records, text_in
from wayside.detectors.places import Measure
from wayside.errors import WaysideError
from wayside.tables import dates
from wayside.tables.skipped import Skipped
from wayside.tables.text import Progress

# By the element that holds a value: what it measures, and the element that holds its number.
_QUANTITIES = {
    "vehicleFlow": ("flow", "vehicleFlowRate"),
    "averageVehicleSpeed": ("speed", "speed"),
    "occupancy": ("occupancy", "percentage"),
}


class Value(NamedTuple):
    """`number` is NaN where the site measured none, or marked it `faulty`."""

    site_index: int
    quantity: str
    number: float
    faulty: bool
    period_s: float | None


class LaneReading(NamedTuple):
    line: int
    site: str
    time: float
    lane: int
    period_s: float | None
    flow_vph: float
    occupancy_pct: float
    speed_kmh: float
    faulty: bool


class MeasuredData:
    """`totals` counts the file's values as they stand, bands and faulty ones included, to check against its source."""

    def __init__(self, path: Path, measures: Mapping[str, Mapping[int, Measure]], timezone: str) -> None:
        check_version(path)
        if "MeasurementSiteTablePublication" in opening(path):
            raise WaysideError("is a DATEX II site table; give it as --stations", path)
        self._path, self._measures, self._zone = path, measures, dates.parse_timezone(timezone)
        self.skipped = Skipped(path)
        self.totals: Counter[str] = Counter()
        self.undescribed: set[str] = set()

    def lanes(self, progress: Progress | None = None) -> Iterator[LaneReading]:
        for line, record in records(self._path, ["siteMeasurements"], progress):
            self.totals["records"] += 1
            try:
                yield from self._site(line, record)
            except (KeyError, ValueError, OverflowError, StopIteration) as error:
                self.skipped.add(line, f"siteMeasurements {self.totals['records']:,} has a wrong value: {error}")
        if not self.totals["records"] and "MeasuredDataPublication" not in opening(self._path):
            raise WaysideError("is XML, but not DATEX II measured data", self._path)
        self.skipped.check(self.totals["records"])

    def _site(self, line: int, record: Element) -> list[LaneReading]:
        site = next(record.iter("measurementSiteReference")).attrib["id"]
        time = dates.check_year(dates.to_epoch(dates.parse_date(text_in(record, "measurementTimeDefault")), self._zone))
        values = sorted(value for measured in record.findall("measuredValue") for value in self._values(measured))
        measures = _describe(values, self._measures.get(site, {}))
        if values and site not in self._measures:
            self.undescribed.add(site)
        by_lane = defaultdict(list)
        for value in values:
            by_lane[measures[value.site_index].lane].append(value)
        return [_lane(line, site, time, lane, each, measures) for lane, each in by_lane.items()]

    def _values(self, measured: Element) -> Iterator[Value]:
        for data in measured.iter("basicData"):
            for holder in data:
                if holder.tag in _QUANTITIES:
                    quantity, name = _QUANTITIES[holder.tag]
                    number, faulty = number_in(holder.findtext(name, "")), text_in(holder, "dataError") in ("true", "1")
                    totals = self.totals
                    totals[quantity] += 1
                    totals[f"faulty {quantity}"] += faulty
                    totals[f"false zero {quantity}"] += faulty and number == 0
                    totals[f"no {quantity}"] += number < 0
                    totals[f"sum of {quantity}"] += round(number)
                    period = data.findtext("measurementOrCalculationPeriod")
                    measured_number = math.nan if faulty or number < 0 else number
                    index = int(measured.attrib["index"])
                    yield Value(index, quantity, measured_number, faulty, number_in(period) if period else None)


def _describe(values: list[Value], listed: Mapping[int, Measure]) -> Mapping[int, Measure]:
    """What each index stands for. Where the site table does not say, the order of the values does."""
    if all(value.site_index in listed for value in values):
        return listed
    inferred = _infer(values)
    return {**inferred, **listed}


def _infer(values: list[Value]) -> dict[int, Measure]:
    """A lane is a run of flows and then its other values. In a longer run, the flow that the rest add up to is the
    total, and the rest are bands. Where none does, as in a run of lanes, each is counted.
    """
    runs = [list(run) for _, run in groupby(values, lambda value: value.quantity)]
    measures: dict[int, Measure] = {}
    lane, total = 0, None
    for run in runs:
        if run[0].quantity == runs[0][0].quantity:
            lane, total = lane + 1, _place_of_total([value.number for value in run])
        for place, value in enumerate(run):
            measures[value.site_index] = Measure(lane, None, place == total)
    return measures


def _place_of_total(flows: list[float]) -> int | None:
    """The last flow if it is at least the sum of the others, as some vehicles fit no band; or the first if it is that
    sum. Two flows are two lanes, since one band makes no sense.
    """
    known = [0.0 if math.isnan(flow) else flow for flow in flows]
    if len(flows) == 2:
        return None
    return len(flows) - 1 if 2 * known[-1] >= sum(known) else 0 if 2 * known[0] == sum(known) else None


def _lane(
    line: int, site: str, time: float, lane: int, values: list[Value], measures: Mapping[int, Measure]
) -> LaneReading:
    """From the values for all vehicles, or else from the sum of the bands."""
    chosen: dict[str, list[Value]] = {}
    for quantity in ("flow", "speed", "occupancy"):
        given = [value for value in values if value.quantity == quantity]
        chosen[quantity] = [value for value in given if measures[value.site_index].all_vehicles][:1] or given
    flows, speeds, occupancies = ([value.number for value in each] for each in chosen.values())
    weights = flows if len(flows) == len(speeds) > 1 else [1.0] * len(speeds)
    timed = [(weight, speed) for weight, speed in zip(weights, speeds, strict=True) if weight > 0 and speed > 0]
    speed_kmh = (
        sum(weight for weight, _ in timed) / sum(weight / speed for weight, speed in timed) if timed else math.nan
    )
    period_s = values[0].period_s or measures[values[0].site_index].period_s
    faulty = any(value.faulty for value in chosen["flow"] or values)
    flow_vph, occupancy_pct = sum(flows) if flows else math.nan, occupancies[0] if occupancies else math.nan
    return LaneReading(line, site, time, lane, period_s, flow_vph, occupancy_pct, round(speed_kmh, 6), faulty)
