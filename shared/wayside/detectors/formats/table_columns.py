"""Choose the columns of a detector table: a row for each station, lane or detector, or lanes side by side."""

from collections.abc import Mapping
from pathlib import Path

from wayside.detectors.block import CHANNELS
from wayside.detectors.options import DetectorOptions
from wayside.detectors.place_columns import STATION_NAMES
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES
from wayside.tables.columns import Column, Number, Text
from wayside.tables.header import Header, Heading
from wayside.tables.times import Time

TIME_NAMES = (
    *("timestamp", "date_time", "datetime", "starttime", "start_time", "endtime", "end_time", "unixtime"),
    *("time_unix", "time_unix_fix", "time_period_ending", "fecha", "date"),
)
DETECTOR_NAMES = ("detector_id", "detectorid")
LANE_NAMES = ("lanenumber", "lane_number", "lane_no")
_WORDS = {
    "count": ("count", "volume", "flow", "flows", "traffic_volume", "total_volume", "vehicles", "intensidad"),
    "occupancy_pct": ("occupancy", "occ", "occs", "ocupacion"),
    "speed_kmh": ("speed", "avg_speed", "avg_mph", "vmed"),
}
_OTHER_NAMES = {
    channel: (*(form.format(word) for form in ("lane*_{}", "lane_*_{}", "{}*") for word in words), *words)
    for channel, words in _WORDS.items()
}
_IMPLIED_UNITS = {"intensidad": "veh/h", "vmed": "km/h"}
# Columns in which an agency says that a row's values are not measurements.
_MARKS = {
    "observed": ("is_observed", "% observed", "pct_observed"),
    "imputed": ("is_imputed",),
    "missing": ("is_missing",),
}


def missing_from(header: Header, options: DetectorOptions) -> list[str]:
    missing = [] if header.find("time", TIME_NAMES) else ["time"]
    if options.detector_map:
        return missing + ["detector"] * (not _detector(header))
    return missing + ["station (or give --site NAME)"] * (
        not options.site and not header.find("station", STATION_NAMES)
    )


def _detector(header: Header) -> list[Heading]:
    return header.find("detector", DETECTOR_NAMES) or header.find("station", STATION_NAMES)


def name_in_lane(quantity: str, lane: int) -> str:
    return quantity if lane == ALL_LANES else f"{quantity} of lane {lane}"


class TableColumns:
    """`lanes` are those that stand side by side. ALL_LANES among them stands for the columns with no lane number."""

    def __init__(self, path: Path, header: Header, options: DetectorOptions, totals: Mapping[str, str] | None) -> None:
        self._path, self._header, self._options = path, header, options
        self.notes: list[str] = []
        self.time = header.find("time", TIME_NAMES)
        station = [] if options.site and not options.detector_map else header.find("station", STATION_NAMES)
        if options.site and len(header.find("station", STATION_NAMES[:-1])):
            raise WaysideError("has a station column, so --site does not apply", path)
        self.columns: dict[Column, list[Heading]] = {
            Time("time", both_passes=True): self.time,
            Text("station", optional=not station and not options.detector_map): _detector(header)
            if options.detector_map
            else station,
            Text("lane", optional=True): header.find("lane", LANE_NAMES),
        }
        by_lane = {channel: self._channel(channel) for channel in CHANNELS}
        self._check_channels(by_lane)
        self.lanes = sorted({lane for each in by_lane.values() for lane in each})
        by_lane |= {mark: self._by_lane(mark, names) for mark, names in _MARKS.items()}
        for quantity, name in (totals or {}).items():
            by_lane[quantity][ALL_LANES] = header.named(name)[0]
        self.lanes = [ALL_LANES] * bool(totals) + self.lanes
        for quantity, headings in by_lane.items():
            for lane, heading in headings.items():
                kind = Number if quantity in CHANNELS else Text
                self.columns[kind(name_in_lane(quantity, lane), allow_empty=True, quantity=quantity)] = [heading]
        for name in options.faulty:
            if not (found := header.named(name)):
                raise WaysideError(f"no column named {name}, which --faulty names", path)
            self.columns[Text(f"faulty {name}", allow_empty=True)] = found
        if not options.faulty and (status := header.named("status") or header.named("error")):
            self.notes.append(f"{status[0].text} is not read; to leave rows out, give --faulty {status[0].text}=A,B")

    def _by_lane(self, quantity: str, aliases: tuple[str, ...] = ()) -> dict[int, Heading]:
        """The first of the user's names, ours and the aliases that the file has."""
        for name in (*self._options.names_for(quantity), quantity, *aliases):
            found = self._header.find(name) if name == quantity else self._header.named(name)
            if found:
                return self._header.numbered(name) if "*" in name else {ALL_LANES: found[0]}
        return {}

    def _channel(self, channel: str) -> dict[int, Heading]:
        """Other names are tried in a file with none of ours. Beside ours, they may be something else."""
        if found := self._by_lane(channel):
            return found
        if channel == "count" and (found := self._by_lane("flow_vph")):
            return {lane: heading._replace(unit="veh/h") for lane, heading in found.items()}
        found = self._by_lane(channel, _OTHER_NAMES[channel])
        names = [name for each in CHANNELS for name in (each, *self._options.names_for(each))]
        if found and channel not in self._options.units and any(map(self._header.named, names)):
            text = next(iter(found.values())).text
            self.notes.append(f"{text} is not read; if it should be, give --column {channel}=NAME")
            return {}
        return {lane: each._replace(unit=_IMPLIED_UNITS.get(each.key, each.unit)) for lane, each in found.items()}

    def _check_channels(self, by_lane: dict[str, dict[int, Heading]]) -> None:
        options, lanes = self._options, {lane for each in by_lane.values() for lane in each}
        if not lanes:
            wanted = next((name for each in CHANNELS for name in options.names_for(each)), " or ".join(CHANNELS))
            raise WaysideError(f"no column named {wanted}; add one or give --column count=NAME", self._path)
        if ALL_LANES in lanes and len(lanes) > 1:
            cause = "has columns both by lane and for all lanes; give each with a *, such as count=lane*"
            raise WaysideError(cause, self._path)
        if max(lanes) > 99:
            raise WaysideError(f"has a lane numbered {max(lanes)}; the most is 99", self._path)
        questions = []
        for channel, headings in by_lane.items():
            heading = next(iter(headings.values()), None)
            if heading and not heading.unit and channel not in options.units and not self._by_lane(channel):
                if channel == "speed_kmh":
                    questions.append(f"{heading.text} has no unit: give --speed-unit kmh or mph")
                elif channel == "count" and "flow" in heading.key.replace("flows", ""):
                    questions.append(f"{heading.text} has no unit: give --unit count=veh/h, or veh if it is a count")
        if questions:
            raise WaysideError("; ".join(questions), self._path, self._header.line)

    def absent(self) -> list[str]:
        """The user's names for channels that this file lacks."""
        read = {column.quantity for column in self.columns}
        return [names[0] for each in CHANNELS if each not in read and (names := self._options.names_for(each))]
