"""One detector file of any format, as a stream of checked rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES
from wayside.tables.datex.measured import MeasuredData
from wayside.tables.datex.xml_events import is_xml
from wayside.tables.detector_options import DetectorOptions
from wayside.tables.detectors import physics
from wayside.tables.detectors.from_datex import USUAL_PERIOD_S, datex_notes, datex_rows
from wayside.tables.detectors.from_table import TableSource
from wayside.tables.detectors.intervals import Lengths, lengths_of, short_of_the_end_s
from wayside.tables.detectors.known import Format, recognise
from wayside.tables.detectors.rows import CHANNELS, Rows, StationNumbers, no_rows
from wayside.tables.places import Station
from wayside.tables.text import Progress
from wayside.tables.units import PER_HOUR

# The interval and the units are judged on this many rows: ten intervals of a state's 20,000 lanes.
SAMPLE_ROWS = 200_000
# Detectors report every 20 s or more. Under this, the times are not seconds.
LEAST_INTERVAL_S = 5.0
# The day on which the clocks go back.
LONGEST_INTERVAL_S = 25 * 3600


class DetectorFile:
    """What was understood of the file is in its attributes, once `rows` has been read to the end."""

    def __init__(
        self,
        path: Path,
        options: DetectorOptions,
        listed: Sequence[Station],
        stations: StationNumbers,
        default_period_s: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        """`default_period_s` is for a file with one row a lane, which is otherwise refused."""
        self.path, self._stations, self._default_period_s = path, stations, default_period_s
        self.table: TableSource | None = None
        self._datex: MeasuredData | None = None
        if is_xml(path):
            known = Format("DATEX II measured data", options)
            measures = {each.name: each.measures for each in listed if each.measures}
            self._datex = MeasuredData(path, measures, options.timezone or "UTC")
            self._parts, self.skipped = datex_rows(self._datex, stations, progress), self._datex.skipped
            self.stamps, self._default_period_s = options.stamps or "start", USUAL_PERIOD_S
        else:
            known = recognise(path, options)
            self.table = TableSource(path, known, stations, not listed, progress)
            self._parts, self.skipped = self.table.rows(), self.table.file.skipped
            self.stamps = known.options.stamps or ("start" if "start" in self.table.layout.time[-1].key else "end")
        self.format, self.options = known.name, known.options
        self.units = {"count": "veh/h", "speed_kmh": "km/h"}
        self.period_s = 0.0
        self._lengths, self._short_s = Lengths(None, {}), 0.0
        self._last_lanes = np.zeros(0, int)
        self._impossible: Counter[str] = Counter()
        self._first_impossible = ""
        self._may_be_mph = False

    @property
    def rows_read(self) -> int:
        return self.table.file.rows if self.table else self._datex.totals["records"] if self._datex else 0

    def rows(self, keep_counts: bool = False) -> Iterator[Rows]:
        """In the order of the file, repeats included. `keep_counts` keeps those that are too high to be true."""
        first_parts = [no_rows()]
        while sum(map(len, first_parts)) < SAMPLE_ROWS and (part := next(self._parts, None)) is not None:
            first_parts.append(part)
        sample = np.concatenate(first_parts)
        del first_parts
        self._learn(sample)
        for number, part in enumerate(chain([sample], self._parts)):
            rows = self._as_intervals(part)
            lanes = self._stations.lanes_of(rows)
            if number == 0:
                self._check(rows[:SAMPLE_ROWS], lanes[:SAMPLE_ROWS])
            self._clear_impossible(rows, lanes * (1000 if keep_counts else 1))
            yield rows

    def notes(self) -> list[str]:
        """What the user should know, each with the file's name."""
        notes = datex_notes(self._datex) if self._datex else []
        if self.table:
            notes += self.table.layout.notes
            if unmapped := self.table.unmapped:
                notes.append(
                    f"{len(unmapped)} detectors are not in the map; each is a station, as detector-{min(unmapped)}"
                )
            if self.table.met_repeated_hour():
                rule = "a lane's first row for a time is of the first pass; --repeated-hour overrules that"
                notes.append(f"in the hour that repeats as the clocks go back, {rule}")
        if self._may_be_mph:
            notes.append("speeds are read as km/h, and look like mph; give --speed-unit mph or kmh")
        impossible = [f"{self._first_impossible}; {self._impossible.total():,} such values are left out"]
        return self.skipped.messages() + impossible * bool(self._impossible) + [f"{self.path}: {n}" for n in notes]

    def _learn(self, sample: Rows) -> None:
        if self.table:
            self.units = self.table.units()
            if len(self.table.layout.lanes) > 1 and self.format != "PeMS raw" and not self.format.endswith("minute"):
                self._last_lanes = _last_lanes(sample, self._stations)
        undescribed = sample[sample["period_s"] == 0] if self._datex else sample
        given_s = self.options.interval_s
        self._lengths = Lengths(given_s, {}) if given_s else lengths_of(undescribed)
        usual_s = self._lengths.usual_s or self._default_period_s
        if usual_s is None and len(sample):
            raise WaysideError("has one time for each lane, so its interval is unknown; give --interval", self.path)
        self.period_s = float(np.median(sample["period_s"]) if self._datex and len(sample) else 0) or usual_s or 0.0
        if self.period_s < LEAST_INTERVAL_S and len(sample) and not (given_s or self.options.unchecked):
            advice = "give --unit time=hours or --unit time=days if its times are not seconds, or else --interval"
            raise WaysideError(f"has rows {self.period_s:.3g} s apart; {advice}", self.path)
        if self.period_s > LONGEST_INTERVAL_S:
            advice = "check its times, or give --interval if each row is of a day or less"
            raise WaysideError(f"has rows {self.period_s / 86_400:,.0f} days apart; {advice}", self.path)
        self._short_s = short_of_the_end_s(sample["time"], self.period_s) if self.stamps == "end" else 0.0

    def _as_intervals(self, rows: Rows) -> Rows:
        """With their lengths, times at their ends, counts for flows, and no lanes that only pad a row."""
        if len(self._last_lanes):
            last = np.r_[self._last_lanes, np.iinfo(int).max][np.minimum(rows["station"], len(self._last_lanes))]
            rows = rows[(rows["lane"] <= last) | (rows["count"] > 0)]
        rows["period_s"] = np.where(rows["period_s"] > 0, rows["period_s"], self._lengths.of(rows, self.period_s))
        if self.stamps == "start":
            rows["time"] += rows["period_s"]
        elif self._short_s:
            for short_s in (1, 60):
                rows["time"][(rows["time"] + short_s) % min(self.period_s, 900) == 0] += short_s
        if self.units.get("count") in PER_HOUR:
            rows["count"] = rows["count"] * rows["period_s"] / 3600
        return rows

    def _check(self, rows: Rows, lanes: np.ndarray) -> None:
        if self.options.unchecked:
            return
        if cause := physics.contradiction(rows, lanes, self.units.get("count") in PER_HOUR):
            raise WaysideError(f"{cause}. If the file is right as it stands, give --unchecked", self.path)
        if self.table and "speed_kmh" not in self.options.units and self.options.names_for("speed_kmh"):
            self._may_be_mph = self.units.get("speed_kmh") == "km/h" and physics.looks_like_mph(rows)

    def _clear_impossible(self, rows: Rows, lanes: np.ndarray) -> None:
        impossible = physics.clear_impossible(rows, lanes)
        for channel in CHANNELS:
            if count := int(impossible[channel].sum()):
                line = int(rows["line"][impossible[channel].argmax()])
                cause = WaysideError(f"{channel} is impossible", self.path, line)
                self._first_impossible = self._first_impossible or str(cause)
                self._impossible[channel] += count


def _last_lanes(sample: Rows, stations: StationNumbers) -> np.ndarray:
    """By station, its highest lane. Exports fill the columns of lanes that a station lacks with zeros."""
    size, first = len(stations.names), int(sample["lane"][sample["lane"] != ALL_LANES].min(initial=1))
    alive = sample[(sample["count"] > 0) | (sample["occupancy_pct"] > 0)]
    last = np.full(size, ALL_LANES)
    np.maximum.at(last, alive["station"], alive["lane"])
    # With few rows, a quiet lane cannot be told from an absent one.
    seen_enough = np.bincount(sample["station"][sample["lane"] == first], minlength=size) >= 100
    listed = np.array(stations.lanes, int)
    shown = np.where(seen_enough & (last != ALL_LANES), last, np.iinfo(int).max)
    return np.where(listed > 0, np.maximum(first + listed - 1, last), shown)
