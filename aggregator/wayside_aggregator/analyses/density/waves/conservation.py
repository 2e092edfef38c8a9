"""Count vehicles into and out of each gap between stations, to find where a queue ends inside it.

Smoothing cannot tell where between a slow station and a free one a standing queue stops, nor see one that touches
neither. The number of vehicles in the gap can:

    held += (inflow * usual ratio - outflow) * interval

How far a gap's count drifts is learned while both its ends flow freely. Between stations that miscount, or across a
busy ramp, the doubt is so large that the field is left as it is. A matched journey takes the drift out: when a vehicle
leaves the gap, those in it are the ones that entered after it (Newell 1993).
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats, Integers, mean_known
from wayside_aggregator.analyses.density.diagram import CONGESTED_SHARE, Diagram
from wayside_aggregator.analyses.density.estimates import Journey
from wayside_aggregator.analyses.density.waves.channels import FLOW, SPEED
from wayside_aggregator.analyses.density.waves.fronts import QUEUE_DOUBT, Gap, place_queue
from wayside_aggregator.analyses.density.waves.traffic import Traffic

# In free flow the count forgets its drift in the first time, and learns the gap's ratio and scatter in the second.
FORGET_S, LEARN_S = 300.0, 3600.0
# A gap is trusted after this long of free flow.
LEAST_CALM_S = 240.0
# Counters stray from their usual ratio by about the first share of their count, and ramps by the second of theirs.
MISCOUNT, RAMP_CHANGE = 0.015, 0.3
# A queue that touches neither station needs this many standard deviations of extra vehicles, and an outflow that has
# fallen to this share both of the inflow and of what it was. From half as many, the gap stops learning.
HIDDEN_DEVIATIONS, HIDDEN_OUTFLOW = 4.0, 0.85
# Over longer intervals such a queue reaches a station before it can be told from a change at a ramp.
HIDDEN_STEP_S = 60.0
# The state at a station is its mean over this long.
RECENT_S = 120.0
# Overtaking puts a journey's count out by about this share. Journeys are at most this long.
OVERTAKING, LONGEST_JOURNEY_S = 0.25, 1800.0
# The usual ratio starts at 1, as if the first number of vehicles had shown that, and is settled after the second.
PRIOR_VEHICLES, SETTLED_VEHICLES = 50.0, 600.0
_STATE = ("ahead", "held", "in_field", "variance", "drift", "calm_s", "entered", "left", "outflow_vph", "hidden")
# A gap's count is never surer than this, since vehicles are on their way in and out.
LEAST_SCATTER_VEHICLES = 2.0


class Sensed(NamedTuple):
    """By station. `windows` is [station, interval, (speed, density, flow)], in the road's units."""

    windows: Floats
    # Whether it counted vehicles in this interval, and whether it was congested within the window.
    counted: Bools
    slow: Bools


class Conservation:
    """Arrays are by gap, which has the number of the station behind it."""

    def __init__(self, stations: int, lengths_km: Floats, step_s: float) -> None:
        self._lengths_km, self._step_s = lengths_km, step_s
        self._ahead = np.full(stations, -1)
        self._held, self._in_field, self._variance, self._drift = np.zeros((4, stations))
        self._calm_s, self._entered, self._left, self._outflow_vph = np.zeros((4, stations))
        self._hidden = np.zeros(stations, dtype=bool)
        # By interval: each station's vehicles, NaN where it did not count.
        self._counts: deque[Floats] = deque(maxlen=math.ceil(LONGEST_JOURNEY_S / step_s))

    def state(self) -> dict[str, list[float]]:
        """As plain data, so that a standing queue keeps its ends through a restart."""
        return {name: getattr(self, f"_{name}").tolist() for name in _STATE}

    def restore(self, state: dict[str, list[float]]) -> None:
        for name in state.keys() & _STATE:
            getattr(self, f"_{name}")[:] = state[name]

    def refine(
        self,
        traffic: Traffic,
        behind: Integers,
        ahead: Integers,
        sensed: Sensed,
        diagram: Diagram,
        journeys: Iterable[Journey],
    ) -> Bools:
        """Returns the cells in which it placed a queue's end.

        `behind` and `ahead` are each cell's stations, or -1. Journeys' times count from the end of this interval.
        """
        size, inside = len(self._ahead), (behind >= 0) & (ahead >= 0)
        partner = np.full(size, -1)
        partner[behind[inside]] = ahead[inside]
        recent = mean_known(sensed.windows[:, -max(round(RECENT_S / self._step_s), 1) :].swapaxes(0, 1))
        in_field = np.bincount(behind[inside], (traffic.density_vpkm * self._lengths_km)[inside], size)
        self._count(partner, sensed, recent, np.asarray(in_field, dtype=float))
        for journey in journeys:
            if partner[journey.from_station] == journey.to_station:
                self._recount(journey)
        slow, placed = sensed.slow, np.zeros(len(behind), dtype=bool)
        queueing = slow & (recent[:, SPEED] < CONGESTED_SHARE * diagram.free_kmh)
        one_end = queueing & ~slow[partner] | ~slow & queueing[partner]
        for gap in np.flatnonzero((self._calm_s >= LEAST_CALM_S) & (partner >= 0) & (one_end | self._hidden)).tolist():
            cells, ends = np.flatnonzero(inside & (behind == gap)), np.array([gap, partner[gap]])
            if np.isfinite(recent[ends]).all():
                found = Gap(
                    cells, self._lengths_km[cells], recent[ends], queueing[ends], self._held[gap], self._doubt(gap)
                )
                if (weight := place_queue(traffic, found, diagram.at(ends))) is None:
                    # No queue that fits explains the count. A few such intervals, and it has to earn trust again.
                    self._calm_s[gap] = min(self._calm_s[gap], 4 * LEAST_CALM_S) - LEAST_CALM_S / 2
                placed[cells] = (weight or 0) > 0.5
        return placed

    @property
    def _ratio(self) -> Floats:
        return (self._left + PRIOR_VEHICLES) / (self._entered + PRIOR_VEHICLES)

    def _doubt(self, gap: int) -> float:
        return math.sqrt(self._variance[gap] + 4 + self._drift[gap] ** 2)

    def _count(self, partner: Integers, sensed: Sensed, recent: Floats, in_field: Floats) -> None:
        """Take one interval's counts. `in_field` is how many vehicles the smoothed field puts in each gap."""
        renewed, self._ahead = partner != self._ahead, partner
        for learned in (self._calm_s, self._entered, self._left, self._variance, self._drift):
            learned[renewed] = 0
        hours, ratio = self._step_s / 3600, self._ratio
        self._counts.append(counts := np.where(sensed.counted, sensed.windows[:, -1, FLOW] * hours, np.nan))
        watched = (partner >= 0) & sensed.counted & sensed.counted[partner] & ~renewed
        entering, leaving = np.where(watched, counts, 0), np.where(watched, counts[partner], 0)
        self._held = np.maximum(np.where(renewed, in_field, self._held + ratio * entering - leaving), 0)
        strayed = (MISCOUNT + RAMP_CHANGE * np.abs(1 - ratio)) * entering
        # An interval that was not counted may have held any of its usual vehicles.
        self._drift += np.where(watched, strayed, ~renewed * np.nan_to_num(recent[:, FLOW]) * hours / 2)

        surplus, scatter = self._held - in_field, np.sqrt(self._variance + LEAST_SCATTER_VEHICLES**2)
        trusted, slow = self._calm_s >= LEAST_CALM_S, sensed.slow
        flow_vph = recent[:, FLOW]
        starved = (
            watched & self._outflow_has_fallen(flow_vph, partner) & self._next_station_also_starved(flow_vph, partner)
        )
        deviations = np.where(trusted & (self._hidden | starved), (surplus - self._drift) / scatter, 0)
        free, full = ~slow & ~slow[partner], slow & slow[partner]
        self._hidden = (deviations > HIDDEN_DEVIATIONS) & ~full
        calm = watched & free & (deviations < HIDDEN_DEVIATIONS / 2)
        self._learn(calm, surplus, entering, leaving + in_field - self._in_field)
        self._in_field = in_field
        self._outflow_vph += calm * min(self._step_s / FORGET_S, 1) * (leaving / hours - self._outflow_vph)
        # A gap that is slow at both ends may be full, or hold the ends of two queues. Neither count nor field is sure.
        self._drift[full] = np.maximum(self._drift, np.minimum(np.abs(surplus), QUEUE_DOUBT * in_field))[full]
        lost = full & (self._drift > 2 * QUEUE_DOUBT * in_field)
        self._held[lost], self._drift[lost] = in_field[lost], 2 * QUEUE_DOUBT * in_field[lost]

    def _outflow_has_fallen(self, flow_vph: Floats, partner: Integers) -> Bools:
        """Whether far fewer leave each gap than enter it, or than usually leave. Long intervals cannot show this."""
        expected_vph = np.minimum(self._ratio * flow_vph, self._outflow_vph)
        return (flow_vph[partner] < HIDDEN_OUTFLOW * expected_vph) & (self._step_s <= HIDDEN_STEP_S)

    def _next_station_also_starved(self, flow_vph: Floats, partner: Integers) -> Bools:
        """A blockage starves the next station too. If that counts as before, the one between has begun to miscount."""
        beyond = partner[partner]
        counts_as_before = HIDDEN_OUTFLOW * flow_vph[beyond] > (self._ratio * flow_vph)[partner]
        return (beyond < 0) | ~counts_as_before

    def _learn(self, calm: Bools, surplus: Floats, entering: Floats, accounted_for: Floats) -> None:
        self._calm_s[calm] += self._step_s
        share = np.minimum(self._step_s / np.clip(self._calm_s, self._step_s, LEARN_S), 1)
        # Bounded, so that what a queue leaves behind is not taken for the gap's usual scatter.
        square = np.minimum(surplus**2, 9 * (self._variance + LEAST_SCATTER_VEHICLES**2))
        self._variance += (
            calm * np.maximum(share, self._step_s / (self._step_s + 4 * FORGET_S)) * (square - self._variance)
        )
        kept, forgotten = np.exp(-self._step_s / LEARN_S), 1 - np.exp(-self._step_s / FORGET_S)
        # The first minutes of a blockage look calm. They must not pass for a ramp.
        usual = calm & (
            (self._entered < SETTLED_VEHICLES) | (surplus < 2 * np.sqrt(self._variance + LEAST_SCATTER_VEHICLES**2))
        )
        self._entered[usual] = (kept * self._entered + entering)[usual]
        self._left[usual] = np.maximum(kept * self._left + accounted_for, 0)[usual]
        self._held -= calm * np.maximum(forgotten, share) * surplus
        self._drift[calm] *= 1 - forgotten

    def _recount(self, journey: Journey) -> None:
        def since(station: int, time: float) -> float:
            """The vehicles counted from a time until now, or NaN if some of it was not watched."""
            whole, part = divmod(-time / self._step_s, 1)
            if not 0 <= whole < len(self._counts):
                return math.nan
            counts = [self._counts[-1 - age][station] for age in range(int(whole) + 1)]
            return float(sum(counts[:-1]) + part * counts[-1])

        gap = journey.from_station
        after_it = self._ratio[gap] * since(gap, journey.time - journey.travel_time_s)
        if math.isnan(held := after_it - since(journey.to_station, journey.time)):
            return
        # Matched vehicles keep to much the same lanes, so their error is shared, and many are no surer than one.
        noise = (OVERTAKING * max(held, self._held[gap])) ** 2
        gain = max(self._drift[gap] ** 2 - noise, 0) / (self._doubt(gap) ** 2 + noise)
        self._held[gap] += gain * (held - self._held[gap])
        self._drift[gap] *= math.sqrt(1 - gain)
