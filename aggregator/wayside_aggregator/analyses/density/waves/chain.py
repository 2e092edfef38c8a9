"""Line up the blocks of every corridor, propagate beliefs along them, and read the field at any place.

Only stations that reported within the window are blocks. Each corridor also has a block beyond each of its ends, which
holds the belief heard from there, or nothing.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Bools, Floats, Integers
from wayside_aggregator.analyses.density.waves.channels import CHANNELS, PACE, SPEED, is_slow
from wayside_aggregator.analyses.density.waves.covariance import CONGESTED, FREE, Covariance, congested_phase, grains
from wayside_aggregator.analyses.density.waves.propagation import ROUNDS, Evidence, Gaps, conclude, propagate

# Where the empty block beyond an open end stands. It says nothing, so any distance would do.
OPEN_END_KM = 1.0
# Further than this from every reporting station a queue could stand unseen, so the spread is that of congestion.
UNWATCHED_KM = 5.0


class Belief(NamedTuple):
    """All that one side of a joint knows, as evidence about its nearest reporting station, `distance_km` from it."""

    distance_km: float
    slow: bool
    evidence: Evidence


class Span(NamedTuple):
    """A corridor, with its stations in order of travel."""

    from_km: float
    to_km: float
    stations: Integers


class Places(NamedTuple):
    """Points at which the field is wanted, in order of corridor."""

    corridor: Integers
    km: Floats


class Field(NamedTuple):
    """By place. `mean` is [place, channel] and `pace_ahead` [place, lead], as departures; `variance` is relative.

    `behind` and `ahead` are the reporting stations on each side, or -1 beyond the corridor's last.
    """

    mean: Floats
    variance: Floats
    pace_ahead: Floats
    phase: Integers
    behind: Integers
    ahead: Integers

    def at(self, places: slice) -> "Field":
        return Field._make(each[places] for each in self)


class Chain:
    """One interval's blocks. `windows` holds departures by [station, interval, channel]."""

    def __init__(self, spans: Sequence[Span], km: Floats, windows: Floats, covariance: Covariance) -> None:
        self._spans, self._km, self._covariance = spans, km, covariance
        # [station, channel]: each window's extremes. A smooth field rings beside a sharp front, so it is held to them.
        self._least, self._most = np.fmin.reduce(windows, axis=1), np.fmax.reduce(windows, axis=1)
        self._slow = is_slow(windows[..., SPEED])
        reporting = np.asarray(np.isfinite(windows[..., SPEED]).any(axis=1))
        self._blocks = [span.stations[reporting[span.stations]] for span in spans]
        # Errors are shares of a phase's variance. Free flow's is so small that its shares would let a queue at the next
        # station drown what this one reads, so a station at either end of a congested gap has congestion's.
        queue_beside = self._slow.copy()
        for blocks in self._blocks:
            queue_beside[blocks[1:]] |= self._slow[blocks[:-1]]
            queue_beside[blocks[:-1]] |= self._slow[blocks[1:]]
        errors = np.array([[shape.noise, shape.bias] for shape in covariance.shapes])[queue_beside.astype(int)]
        self._own = Evidence.of_readings(windows, *errors.T)

    def belief(self, corridor: int, km: float, downstream: bool) -> Belief | None:
        """What a corridor's stations before `km` tell the road `downstream` of it, or those after it tell upstream."""
        blocks = self._blocks[corridor]
        near = blocks[self._km[blocks] <= km][-ROUNDS - 1 :] if downstream else blocks[self._km[blocks] >= km]
        if not len(near := near[: ROUNDS + 1]):
            return None
        gaps = _gaps(self._km[near], self._slow[near], np.ones(len(near) - 1, dtype=bool))
        known = propagate(self._own.at(near), gaps, self._covariance, downstream)
        last = len(near) - 1 if downstream else 0
        return Belief(abs(km - self._km[near[last]]), bool(self._slow[near[last]]), known.at(slice(last, last + 1)))

    def field(self, places: Places, heard: Mapping[tuple[int, bool], Belief], leads: Integers) -> Field:
        """`heard` is by corridor, and whether the belief comes from beyond its downstream end."""
        station = np.concatenate([[-1, *blocks, -1] for blocks in self._blocks]).astype(np.int64)
        starts = np.cumsum([0, *(len(blocks) + 2 for blocks in self._blocks)])
        km, slow, own, informed = self._km[station], self._slow[station], self._own.at(station), station >= 0
        for corridor, span in enumerate(self._spans):
            beyond = (starts[corridor], False, span.from_km), (starts[corridor + 1] - 1, True, span.to_km)
            for block, downstream, edge_km in beyond:
                belief = heard.get((corridor, downstream)) or self._silence()
                km[block], slow[block] = edge_km + belief.distance_km * (1 if downstream else -1), belief.slow
                own.precision[block], own.pull[block] = belief.evidence.precision[0], belief.evidence.pull[0]
                informed[block] = (corridor, downstream) in heard
        gaps = _gaps(km, slow, ~np.isin(np.arange(1, len(km)), starts))
        gap = np.empty(len(places.km), dtype=np.int64)
        for corridor in range(len(self._spans)):
            inside, first = places.corridor == corridor, starts[corridor]
            gap[inside] = first + np.searchsorted(km[first + 1 : starts[corridor + 1] - 1], places.km[inside], "right")
        mean, variance, pace_ahead = self._solve(own, gaps, gap, grains(places.km) - grains(km[gap]), leads)
        ends = np.array([gap, gap + 1])
        pair, nearest_km = station[ends], np.where(informed[ends], np.abs(km[ends] - places.km), np.inf).min(axis=0)
        # Past an open end the last station alone bounds the field. A neighbour's belief brings no bounds with it.
        sides = np.where(informed[ends], pair, pair[::-1])
        bounded = (sides >= 0).all(axis=0)[:, None]
        least = np.where(bounded, self._least[sides].min(axis=0), -np.inf)
        most = np.where(bounded, self._most[sides].max(axis=0), np.inf)
        pace_ahead = np.clip(pace_ahead, least[:, PACE, None], most[:, PACE, None])
        phase = np.where(nearest_km > UNWATCHED_KM, CONGESTED, gaps.phase[gap])
        return Field(np.clip(mean, least, most), variance, pace_ahead, phase, pair[0], pair[1])

    def hold(self, field: Field, places: Integers, stations: Integers) -> None:
        """Keep each of these places within what the station there has read, however unlike it its neighbours are."""
        least, most = self._least[stations], self._most[stations]
        field.mean[places] = np.clip(field.mean[places], least, most)
        field.pace_ahead[places, 0] = np.clip(field.pace_ahead[places, 0], least[:, PACE], most[:, PACE])

    def _solve(
        self, own: Evidence, gaps: Gaps, gap: Integers, along: Integers, leads: Integers
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and pace ahead at places, each `along` so many grains of its `gap`."""
        covariance, size = self._covariance, len(gap)
        behind, ahead = (propagate(own, gaps, covariance, downstream) for downstream in (True, False))
        along = np.clip(along, 0, gaps.length[gap])
        mean, variance, pace_ahead = np.empty((size, CHANNELS)), np.empty(size), np.empty((size, len(leads)))
        in_order, counts = np.argsort(gap, kind="stable"), np.bincount(gap)
        # Gaps with as many places as each other are solved together.
        for count in np.unique(counts[counts > 0]):
            chosen = np.flatnonzero(counts == count)
            places = in_order[np.cumsum(counts)[chosen, None] - count + np.arange(count)].ravel()
            phase, length = gaps.phase[gap[places]], gaps.length[gap[places]]
            related = covariance.to_ends(phase, along[places], length - along[places], leads)
            related = related.reshape(len(chosen), count, len(leads), -1)
            weights, explained = conclude(
                behind.at(chosen), ahead.at(chosen + 1), gaps.at(chosen), related[:, :, 0], covariance
            )
            mean[places] = (related[:, :, 0] @ weights).reshape(-1, CHANNELS)
            variance[places] = np.maximum(covariance.within[phase, -1, -1] - explained.ravel(), 1e-4)
            pace_ahead[places] = np.einsum("gplw,gw->gpl", related, weights[..., PACE]).reshape(-1, len(leads))
        return mean, variance, pace_ahead

    def _silence(self) -> Belief:
        window = self._covariance.window
        return Belief(OPEN_END_KM, False, Evidence(np.zeros((1, window, window)), np.zeros((1, window, CHANNELS))))


def _gaps(km: Floats, slow: Bools, joined: Bools) -> Gaps:
    """A gap is congested if either end is."""
    return Gaps(
        np.where(slow[:-1] | slow[1:], congested_phase(np.diff(km)), FREE),
        np.where(joined, np.diff(grains(km)), 0),
        joined,
    )
