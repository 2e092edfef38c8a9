"""Estimate again the intervals whose records came late, one step at a time, from what the database holds."""

from collections.abc import Iterable, Iterator

from wayside_aggregator.analyses.density.beliefs import Said
from wayside_aggregator.analyses.density.live.feed import RoadInput
from wayside_aggregator.analyses.density.live.output import Output
from wayside_aggregator.analyses.density.network import alone
from wayside_aggregator.analyses.density.road import Road
from wayside_aggregator.analyses.density.stations import KEPT_ROWS
from wayside_aggregator.analyses.density.waves.covariance import window_of
from wayside_aggregator.analyses.journeys import MatchedJourneys
from wayside_aggregator.storage.store import Store

# A revision starts this many windows early, to find the road and its detectors as they were.
WARM_UP_WINDOWS = 2


class Revision:
    """Spans are [first, last] times of intervals that wait, so that they outlive a restart and a change of interval."""

    def __init__(self, road: Road, feed: RoadInput, output: Output, store: Store, spans: list[list[float]]) -> None:
        self._road, self._feed, self._output, self._store = road, feed, output, store
        self._window = window_of(road.step_s)
        self._waiting = spans
        self._underway: tuple[list[float], Iterator[None]] | None = None
        # What the neighbours said at each of the last day's steps.
        self._heard: dict[int, Said] = {}
        # The stations' memory has a row for every step from this one on.
        self.unbroken_from: int | None = None

    @property
    def spans(self) -> list[list[float]]:
        return [*self._waiting, *([self._underway[0]] if self._underway else [])]

    def remember(self, step: int, heard: Said) -> None:
        if heard:
            self._heard[step] = heard
            if len(self._heard) > KEPT_ROWS:
                del self._heard[next(iter(self._heard))]

    def add(self, steps: Iterable[int]) -> None:
        """A late reading bears on its own step and on the window that follows."""
        step_s, merged = self._road.step_s, list[list[float]]()
        for first, last in sorted(
            [*self._waiting, *([step * step_s, (step + self._window - 1) * step_s] for step in steps)]
        ):
            if merged and first <= merged[-1][1] + step_s:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        self._waiting = merged

    def work(self) -> bool:
        """Take one step, if any waits. A span that fails is dropped."""
        if self._underway is None and self._waiting:
            span = self._waiting.pop()
            self._underway = span, self._steps(span)
        underway, self._underway = self._underway, None
        if underway is not None and next(underway[1], "done") != "done":
            self._underway = underway
        return underway is not None

    def _steps(self, span: list[float]) -> Iterator[None]:
        road, again = self._road, self._road.fork()
        lanes, matched = self._feed.new_lanes(), MatchedJourneys(self._store)
        first, last = (int(time // road.step_s) for time in span)
        for step in range(first - WARM_UP_WINDOWS * self._window, last + 1):
            if (newest := road.estimator.last_step) is None or step > newest:
                return
            time = step * road.step_s
            reported = lanes.step(time, self._feed.stored(step))
            if step >= first and self.unbroken_from is not None and step >= self.unbroken_from:
                road.estimator.stations.amend(newest - step, reported)
            if again is not None:
                if step == first:
                    again.corridors.standing = self._output.queues_at(time - road.step_s)
                report = alone(again.step(step, reported, self._feed.journeys(matched, step)), self._heard.get(step))
                if step >= first:
                    self._output.revise(report)
            span[0] = max(span[0], time)
            yield
