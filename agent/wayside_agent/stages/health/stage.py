"""Apply the health rules to a site's records: report each fault as it comes and goes, and flag what it spoils."""

from itertools import groupby
from typing import Any

import msgspec
from msgspec import Struct, field

from wayside.config.keys import Config, SiteSettings
from wayside.detectors.block import rows_of
from wayside.detectors.judge import judge
from wayside.detectors.rules import ControlChart, DetectorRules, HealthSettings
from wayside.durations import HOUR_S
from wayside.errors import refuse_newer
from wayside.formats.records import (
    IMPLAUSIBLE,
    INTERVAL_S,
    ClockQuality,
    DeviceReport,
    FaultChange,
    Flag,
    Interval,
    Notice,
    Passage,
    Record,
    usable,
)
from wayside_agent.drivers import DRIVERS, device_name
from wayside_agent.drivers.base import Sensor
from wayside_agent.stages.base import Stage

MODEL_VERSION = 1
# A steer axle's load hardly depends on the cargo, and varies by about 10% between trucks: 0.7% over this many.
DRIFT_AXLES, DRIFT_TRUCKS = 5, 100
READ_RATE_VEHICLES = 200
# A link is noisy when this share of its bytes is undecodable in this many reports running.
NOISY_SHARE, NOISY_REPORTS = 0.2, 4
MAX_JUMPS_AN_HOUR = 2
# The pipeline repeats its notice of a disagreement every ten minutes.
DISAGREEMENT_S = 900.0
# These faults last as long as their notice is repeated.
NOTICED_FAULTS = {
    "gps-wrong-date": "gps_wrong_date",
    "several-sensors": "several_sensors",
    "few-joined": "few_joined",
    "not-counting": "not_counting",
}
# A lane has a fault when this share of about its last so many vehicles is impossible, and loses it at half that.
IMPLAUSIBLE_SHARE, IMPLAUSIBLE_VEHICLES = 0.25, 200
_IMPOSSIBLE = IMPLAUSIBLE & ~(Flag.CLOCK_RESET | Flag.BAD_TIME)


class _Lane(Struct):
    direction: int
    lane: int
    detector: DetectorRules = field(default_factory=DetectorRules)
    steer_kg: ControlChart = field(default_factory=ControlChart)
    read_rate: ControlChart = field(default_factory=ControlChart)
    implausible_share: float = 0.0
    # When it last had a record from a clock that was reset.
    reset_at: float | None = None
    # Whether the judge disbelieved the count of its last interval.
    is_condemned: bool = False


class _Model(Struct):
    version: int = MODEL_VERSION
    lanes: dict[str, _Lane] = {}
    faults: list[FaultChange] = []
    noisy_reports: dict[str, int] = {}
    # Seconds since each recent clock jump and the last disagreement, counted by reports, as the clock is in doubt.
    jump_ages_s: list[float] = []
    disagreement_age_s: float = DISAGREEMENT_S
    last_reset: str = ""
    # Seconds since the notice of each of NOTICED_FAULTS, by device.
    notice_ages_s: dict[str, dict[str, float]] = {}


class Reset(Struct):
    """A technician's order to forget a fault, or all of them. `id` tells a new order from a repeat."""

    id: str
    name: str | None = None
    lane: int | None = None


def _is_judged(record: Record) -> bool:
    """A late interval is only a part of one that was judged before."""
    return isinstance(record, Interval) and not (record.flags and Flag.LATE in record.flags)


class Health(Stage):
    def __init__(self, config: Config[SiteSettings], model: Any | None) -> None:
        self._settings = config.section("health", HealthSettings)
        self._model = msgspec.convert(model or {}, _Model)
        refuse_newer("health model", self._model.version, MODEL_VERSION)
        devices = {device_name(each.get("name"), n): each["protocol"] for n, each in enumerate(config.settings.devices)}
        self._first_device = next(iter(devices))
        self._cameras = {name for name, protocol in devices.items() if DRIVERS[protocol].sensor == Sensor.CAMERA}
        self._model.faults = [each for each in self._model.faults if each.device in (None, *devices)]
        self._cameras_up = True
        self._changes: list[Record] = []

    def process(self, records: list[Record]) -> list[Record]:
        """The lanes' intervals of one time come together, and are judged together."""
        for time, group in groupby(records, lambda record: record.time if _is_judged(record) else None):
            if time is not None:
                self._intervals([each for each in group if isinstance(each, Interval)])
                continue
            for record in group:
                if isinstance(record, Passage):
                    self._passage(record, self._lane(record))
                elif isinstance(record, DeviceReport):
                    self._report(record)
                elif isinstance(record, Notice):
                    self._notice(record)
        changes, self._changes = self._changes, []
        return records + changes

    def control(self, payload: bytes, now: float) -> list[Record]:
        try:
            order = msgspec.json.decode(payload, type=Reset)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return []
        model = self._model
        if order.id != model.last_reset:
            model.last_reset = order.id
            for fault in [f for f in model.faults if order.name in (None, f.name) and order.lane in (None, f.lane)]:
                self._forget(fault)
                self._set(False, now, fault.name, fault.device, fault.direction, fault.lane, "reset by a technician")
        return self.process([])

    def model(self) -> Any:
        return msgspec.to_builtins(self._model)

    def status(self) -> Any:
        return msgspec.to_builtins(self._model.faults)

    def _lane(self, record: Passage | Interval) -> _Lane:
        key = f"{record.direction}/{record.lane}"
        if key not in self._model.lanes:
            self._model.lanes[key] = _Lane(record.direction, record.lane)
        return self._model.lanes[key]

    def _passage(self, passage: Passage, lane: _Lane) -> None:
        impossible = bool(passage.flags and passage.flags & _IMPOSSIBLE)
        lane.implausible_share += (impossible - lane.implausible_share) / IMPLAUSIBLE_VEHICLES
        if passage.flags and Flag.CLOCK_RESET in passage.flags:
            lane.reset_at = passage.time
        if passage.axle_kg and len(passage.axle_kg) >= DRIFT_AXLES and usable(passage):
            lane.steer_kg.update(passage.axle_kg[0], DRIFT_TRUCKS, self._settings.weight_drift)
        if self._cameras_up and (passage.pseudonym or lane.read_rate.seen):
            lane.read_rate.update(
                bool(passage.pseudonym), READ_RATE_VEHICLES, self._settings.read_rate_drop, falls_only=True
            )
        # A vehicle is itself the proof that a lane without hits works again.
        if lane.is_condemned and lane.detector.active.keys() - {"no_hits"}:
            passage.flags |= Flag.SENSOR_FAULT
        if lane.steer_kg.active and passage.gross_kg is not None:
            passage.flags |= Flag.SCALE_FAULT
        if lane.read_rate.active and passage.pseudonym:
            passage.flags |= Flag.CAMERA_FAULT

    def _intervals(self, intervals: list[Interval]) -> None:
        rows, lanes = rows_of(intervals), [self._lane(each) for each in intervals]
        judge(rows, lambda row: lanes[row].detector, self._settings)
        for interval, lane, flags in zip(intervals, lanes, rows["flags"].tolist(), strict=True):
            if flags:
                interval.flags = Flag(flags)
            if flags and Flag.CLOCK_RESET in interval.flags and interval.clock != ClockQuality.DEVICE:
                lane.reset_at = interval.time
            lane.is_condemned = bool(flags) and Flag.COUNT_FAULT in interval.flags
            self._note_faults(interval, lane)

    def _note_faults(self, interval: Interval, lane: _Lane) -> None:
        active = dict.fromkeys(lane.detector.active, "")
        for name, chart in (("weight_drift", lane.steer_kg), ("low_read_rate", lane.read_rate)):
            if chart.active:
                active[name] = f"{chart.change:+.0%}"
        known = [each.name for each in self._model.faults if (each.direction, each.lane) == (lane.direction, lane.lane)]
        if lane.implausible_share > IMPLAUSIBLE_SHARE / (2 if "implausible" in known else 1):
            active["implausible"] = f"{lane.implausible_share:.0%}"
        if lane.reset_at is not None and abs(interval.time - lane.reset_at) < self._settings.clean_h * HOUR_S:
            active["clock_reset"] = ""
        for name in sorted({*active, *known}):
            self._set(name in active, interval.time, name, None, lane.direction, lane.lane, active.get(name, ""))

    def _report(self, report: DeviceReport) -> None:
        model, time = self._model, report.time
        # A report that a start or a stop cut short says nothing of the link.
        if report.up_s or Flag.PARTIAL not in report.flags:
            self._set(not report.up_s, time, "link_down", report.device)
        if report.received_bytes:
            noisy = report.garbled_bytes > NOISY_SHARE * report.received_bytes
            model.noisy_reports[report.device] = model.noisy_reports.get(report.device, 0) + 1 if noisy else 0
            self._set(model.noisy_reports[report.device] >= NOISY_REPORTS, time, "link_noise", report.device)
        for name, age_s in list((ages_s := model.notice_ages_s.get(report.device, {})).items()):
            ages_s[name] = age_s + INTERVAL_S
            if age_s >= DISAGREEMENT_S:
                del ages_s[name]
                self._set(False, time, name, report.device)
        if report.device in self._cameras:
            self._cameras_up = bool(report.up_s) and not any(
                each.device in self._cameras and each.name != "several_sensors" for each in model.faults
            )
        if report.device == self._first_device:
            model.jump_ages_s = [age_s + INTERVAL_S for age_s in model.jump_ages_s if age_s < HOUR_S][-10:]
            model.disagreement_age_s += INTERVAL_S
            self._set(report.clock == ClockQuality.UNSET, time, "clock_unset")
            self._set(len(model.jump_ages_s) > MAX_JUMPS_AN_HOUR, time, "clock_jumps")
            self._set(model.disagreement_age_s < DISAGREEMENT_S, time, "clock_disagrees")

    def _notice(self, notice: Notice) -> None:
        if notice.name == "clock-jump":
            self._model.jump_ages_s.append(0.0)
        elif notice.name == "gps-disagrees":
            self._model.disagreement_age_s = 0.0
        elif notice.name in NOTICED_FAULTS and notice.device is not None:
            self._model.notice_ages_s.setdefault(notice.device, {})[name := NOTICED_FAULTS[notice.name]] = 0.0
            self._set(True, notice.time, name, notice.device, detail=notice.detail)
        elif notice.name == "counting":
            self._set(False, notice.time, "not_counting", notice.device)
        elif notice.name == "port-lost" and notice.device in self._cameras:
            self._cameras_up = False

    def _forget(self, fault: FaultChange) -> None:
        """Drop the evidence for a fault, so that it returns only if it happens again."""
        model, lane = self._model, self._model.lanes.get(f"{fault.direction}/{fault.lane}")
        if lane is None:
            model.noisy_reports, model.jump_ages_s, model.disagreement_age_s = {}, [], DISAGREEMENT_S
        elif fault.name == "implausible":
            lane.implausible_share = 0.0
        elif fault.name == "clock_reset":
            lane.reset_at = None
        elif fault.name == "weight_drift":
            lane.steer_kg = ControlChart()
        elif fault.name == "low_read_rate":
            lane.read_rate = ControlChart()
        else:
            lane.detector = DetectorRules({name: s for name, s in lane.detector.active.items() if name != fault.name})

    def _set(
        self,
        active: bool,
        time: float,
        name: str,
        device: str | None = None,
        direction: int | None = None,
        lane: int | None = None,
        detail: str = "",
    ) -> None:
        faults = self._model.faults
        if not (active or faults):
            return
        others = [f for f in faults if (f.name, f.device, f.direction, f.lane) != (name, device, direction, lane)]
        if active != (len(others) < len(faults)):
            change = FaultChange(time, name, int(active), device, direction, lane, detail)
            self._model.faults = [*others, change] if active else others
            self._changes.append(change)
