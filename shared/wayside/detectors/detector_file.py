"""One detector file of any format, as a stream of checked rows."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np

from wayside.detectors import physics
from wayside.detectors.block import CHANNELS, Rows, StationNumbers, new_rows, round_as_sent
from wayside.detectors.formats.base import FORMATS, FileToRead, open_file
from wayside.detectors.intervals import Lengths, lengths_of, short_of_the_end_s
from wayside.errors import WaysideError
from wayside.formats.records import ALL_LANES
from wayside.tables.units import PER_HOUR

# The interval and the units are judged on this many rows: ten intervals of a state's 20,000 lanes.
SAMPLE_ROWS = 200_000
# Detectors report every 20 s or more. Under this, the times are not seconds.
LEAST_INTERVAL_S = 5.0
# The day on which the clocks go back.
LONGEST_INTERVAL_S = 25 * 3600


class DetectorFile:
    """What was understood of the file is in its attributes, once `rows` has been read to the end."""

    def __init__(self, file: FileToRead, default_period_s: float | None = None) -> None:
        """`default_period_s` is for a file with one row a lane, which is otherwise refused."""
        self._format_name, self.format = open_file(file)
        self.path, self._stations, self.options = file.path, file.stations, self.format.options
        self._default_period_s = self.format.usual_period_s or default_period_s
        self._parts = self._parts_of_format()
        self.units: dict[str, str] = {}
        self.period_s = 0.0
        self._lengths, self._short_s = Lengths(None, {}), 0.0
        self._last_lanes = np.zeros(0, int)
        self._impossible: Counter[str] = Counter()
        self._first_impossible = ""
        self._may_be_mph = False

    def rows(self, keep_counts: bool = False) -> Iterator[Rows]:
        """In the order of the file, repeats included. `keep_counts` keeps those that are too high to be true."""
        first_parts = [new_rows()]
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
            round_as_sent(rows)
            yield rows

    def notes(self) -> list[str]:
        """What the user should know, each with the file's name."""
        notes = self.format.notes()
        if self._may_be_mph:
            notes.append("speeds are read as km/h, and look like mph; give --speed-unit mph or kmh")
        impossible = [f"{self._first_impossible}; {self._impossible.total():,} such values are left out"]
        return (
            self.format.skipped.messages() + impossible * bool(self._impossible) + [f"{self.path}: {n}" for n in notes]
        )

    def _parts_of_format(self) -> Iterator[Rows]:
        try:
            yield from self.format.parts()
        except Exception as error:
            if isinstance(error, WaysideError | OSError) or FORMATS.is_ours(self._format_name):
                raise
            raise WaysideError(str(FORMATS.blame(self._format_name, error)), self.path) from error

    def _learn(self, sample: Rows) -> None:
        self.units, states_periods = self.format.units(), self.format.states_periods
        if self.format.pads_lanes:
            self._last_lanes = _last_lanes(sample, self._stations)
        undescribed = sample[sample["period_s"] == 0] if states_periods else sample
        given_s = self.options.interval_s
        self._lengths = Lengths(given_s, {}) if given_s else lengths_of(undescribed)
        usual_s = self._lengths.usual_s or self._default_period_s
        if usual_s is None and len(sample):
            raise WaysideError("has one time for each lane, so its interval is unknown; give --interval", self.path)
        self.period_s = float(np.median(sample["period_s"]) if states_periods and len(sample) else 0) or usual_s or 0.0
        if self.period_s < LEAST_INTERVAL_S and len(sample) and not (given_s or self.options.unchecked):
            advice = "give --unit time=hours or --unit time=days if its times are not seconds, or else --interval"
            raise WaysideError(f"has rows {self.period_s:.3g} s apart; {advice}", self.path)
        if self.period_s > LONGEST_INTERVAL_S:
            advice = "check its times, or give --interval if each row is of a day or less"
            raise WaysideError(f"has rows {self.period_s / 86_400:,.0f} days apart; {advice}", self.path)
        self._short_s = short_of_the_end_s(sample["time"], self.period_s) if self.format.stamps == "end" else 0.0

    def _as_intervals(self, rows: Rows) -> Rows:
        """With their lengths, times at their ends, counts for flows, and no lanes that only pad a row."""
        if len(self._last_lanes):
            last = np.r_[self._last_lanes, np.iinfo(int).max][np.minimum(rows["station"], len(self._last_lanes))]
            rows = rows[(rows["lane"] <= last) | (rows["count"] > 0)]
        rows["period_s"] = np.where(rows["period_s"] > 0, rows["period_s"], self._lengths.of(rows, self.period_s))
        if self.format.stamps == "start":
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
        if self.format.assumes_kmh:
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
