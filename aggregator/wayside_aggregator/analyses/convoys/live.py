"""Run the detector on the region's pseudonyms, and keep its models and its threshold up to date."""

import logging
import math
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec

from wayside.config.toml_files import Settings
from wayside.durations import DAY_S, HOUR_S
from wayside.formats.records import Passage
from wayside_aggregator.analyses.base import Analysis, Context
from wayside_aggregator.analyses.convoys.alerts import TABLES, Alerts
from wayside_aggregator.analyses.convoys.backlog import Backlog
from wayside_aggregator.analyses.convoys.detector import Detector
from wayside_aggregator.analyses.convoys.evidence import Declared
from wayside_aggregator.analyses.convoys.reads import LOST_S, SAME_TRIP_S, Read
from wayside_aggregator.analyses.convoys.shadows import sample, share_long_enough
from wayside_aggregator.analyses.convoys.stored import normal_trips, read_of, region_layout, stored_reads
from wayside_aggregator.analyses.convoys.strangers import (
    FALSE_ALERTS_PER_DAY,
    KINDS,
    USUAL_SHARES,
    Strangers,
)
from wayside_aggregator.analyses.convoys.tally import NullScoreDistribution
from wayside_aggregator.analyses.convoys.traffic import Traffic
from wayside_aggregator.storage.store import Item

log = logging.getLogger(__name__)

STATE = "convoys_strangers"
# The threshold is set, and what has been learned is saved, on this grid of event time.
REVIEW_S = 300.0
# What strangers did counts half after this much traffic: a week holds every kind of day.
HALF_LIFE_S = 7 * DAY_S
# Until strangers have had the time to make whole trips, nobody knows how high they score.
MIN_LEARNED_S = 900.0
REPEAT_CLAIMS_S = 30.0


class ConvoySettings(Settings, kw_only=True):
    # 0 turns the analysis off.
    false_alerts_per_day: Annotated[float, msgspec.Meta(ge=0)] = FALSE_ALERTS_PER_DAY


class Convoys(Analysis):
    kinds, tables, boundary = (Passage,), TABLES, True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._per_day = context.config.section(context.name, ConvoySettings).false_alerts_per_day
        self._store, self._layout = context.store, region_layout(context.settings)
        self._alerts, self._backlog = Alerts(context), Backlog(context.store, self._second_detector)
        self._detector = Detector(self._layout, Traffic(), self._load(), learning=True)
        self._until: float = context.store.load("analysed_until") or -math.inf
        self._review_at = self._claimed_at = -math.inf
        self._hour: float | None = None
        self._fitted_reads = self._new_reads = 0
        self._sample_trips: list[list[Read]] = []
        self._long_enough: float | None = None
        self._tails = self._daily_tails()

    def advance(self, items: list[Item], until: float) -> None:
        for item in items if self._per_day else []:
            if (read := read_of(item)) is not None:
                if read.time >= self._review_at:
                    self._review(read.time // REVIEW_S * REVIEW_S, read.time)
                self._new_reads += 1
                for declared in self._detector.add(read):
                    self._declare(declared, item.region is None)
        self._detector.end_trips(until)
        self._until = until

    def late(self, items: list[Item]) -> None:
        if self._per_day:
            self._backlog.add(read.time for read in map(read_of, items) if read is not None)

    def from_neighbour(self, neighbour: str, payload: bytes) -> None:
        self._alerts.take_claims(neighbour, payload)

    def poll(self, now: float) -> None:
        for found in self._backlog.work(now, self._until):
            self._declare(*found)
        if self.context.settings.neighbours and abs(now - self._claimed_at) >= REPEAT_CLAIMS_S:
            self._claimed_at = now
            self._alerts.repeat_claims(self._until - SAME_TRIP_S)

    def finish(self) -> None:
        for found in self._backlog.finish(self._until):
            self._declare(*found)

    def status(self) -> dict[str, Any] | None:
        if self._hour is None:
            return None
        vehicles, tests = self._detector.size()
        thresholds = {k: round(t, 2) for k, t in zip(KINDS, self._detector.thresholds, strict=True) if t < math.inf}
        return {"vehicles": vehicles, "tests": tests, "thresholds": thresholds, "trips_long_enough": self._long_enough}

    def _declare(self, declared: Declared, own_site: bool) -> None:
        tail, days = self._tails[declared.kind]
        false_per_day = tail.expected(declared.log_ratio) / USUAL_SHARES[declared.kind] / days
        self._alerts.declare(declared, own_site, false_per_day)

    def _review(self, time: float, first_read: float) -> None:
        """Traffic is fitted each hour, and sooner while the reads are still doubling."""
        detector, starting = self._detector, self._hour is None
        if time // HOUR_S != self._hour or self._new_reads > self._fitted_reads:
            trips, self._fitted_reads = normal_trips(self._store, time)
            detector.tracker.traffic, self._sample_trips = Traffic(trips), sample(trips)
            self._hour, self._new_reads = time // HOUR_S, 0
        if starting:
            self._recall(first_read)
        else:
            detector.strangers.forget(0.5 ** (REVIEW_S / HALF_LIFE_S))
            self._store.save(STATE, detector.strangers)
        self._tails = self._daily_tails()
        detector.thresholds, self._review_at = self._thresholds(), time + REVIEW_S
        if self._sample_trips and max(detector.thresholds) < math.inf:
            self._long_enough = share_long_enough(
                self._sample_trips, self._layout, detector.strangers, detector.thresholds
            )
            self._sample_trips = []

    def _recall(self, time: float) -> None:
        """Take up the trips under way before a restart. They were learned from, and alerted on, then."""
        self._detector.learning = False
        for read, _ in stored_reads(self._store, time - LOST_S, time):
            self._detector.add(read)
        self._detector.learning = True

    def _daily_tails(self) -> list[tuple[NullScoreDistribution, float]]:
        """For each kind, how high strangers have scored, and in how many days of traffic."""
        return [(tally.tail(), max(tally.seconds, 1) / DAY_S) for tally in self._detector.strangers.tallies]

    def _thresholds(self) -> Sequence[float]:
        return [
            tail.threshold(share * self._per_day * days) if days * DAY_S >= MIN_LEARNED_S else math.inf
            for (tail, days), share in zip(self._tails, USUAL_SHARES, strict=True)
        ]

    def _second_detector(self, time: float) -> Detector:
        """For an hour that is past, and so can be learned from itself."""
        trips, _ = normal_trips(self._store, time + HOUR_S)
        return Detector(self._layout, Traffic(trips), self._detector.strangers, self._thresholds())

    def _load(self) -> Strangers:
        try:
            return Strangers.from_saved(self._store.load(STATE) or {})
        except msgspec.ValidationError as error:
            log.warning("the saved convoy model cannot be used (%s); learning afresh", error)
            return Strangers()
