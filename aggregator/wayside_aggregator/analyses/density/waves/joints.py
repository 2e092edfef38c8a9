"""Where corridors meet, at junctions and at borders, and the beliefs that cross there.

Across a border a belief follows the cell model's boundary state, which is all that an older neighbour reads or sends:

    interval in seconds, distance to the station in km, whether it is slow, L (lower triangle by rows), z, opinion

where the precision is L L' and the pull L z, and the opinion is what the sender has learned of congestion. In that form
any numbers at all make a valid belief.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.beliefs import STATE_NUMBERS, Ends, Said
from wayside_aggregator.analyses.density.diagram import FREE_KMH, WAVE_KMH
from wayside_aggregator.analyses.density.layout import CELL_KM, RoadLayout
from wayside_aggregator.analyses.density.waves.calibration import OPINION_NUMBERS
from wayside_aggregator.analyses.density.waves.chain import Belief, Chain, Span
from wayside_aggregator.analyses.density.waves.channels import CHANNELS, SPEED, is_slow, pace_of
from wayside_aggregator.analyses.density.waves.covariance import window_of
from wayside_aggregator.analyses.density.waves.propagation import Evidence

# The relative variance of what a boundary state says: it is a cell's estimate, and an interval old.
STATE_NOISE = 0.15


class Side(NamedTuple):
    """One side of a joint: the corridor, the place on it, and whether the other side lies downstream."""

    corridor: int
    km: float
    downstream: bool


class Joints:
    def __init__(
        self, layout: RoadLayout, regions: Collection[str], spans: Sequence[Span], roads: Sequence[str]
    ) -> None:
        """`roads` names the road of each span."""
        self.ends = Ends(layout.links, [n for n, cell in enumerate(layout.cells[0::2]) if cell.region in regions])
        numbers = {end: number for number, end in self.ends.borders.items()}

        def side(block: int, downstream: bool) -> Side | None:
            cell = layout.cells[2 * block + downstream]
            for corridor, (span, road) in enumerate(zip(spans, roads, strict=True)):
                if cell.region in regions and road == cell.road and span.from_km <= cell.from_km < span.to_km:
                    return Side(corridor, cell.to_km if downstream else cell.from_km, downstream)
            return None

        self._borders: dict[int, Side] = {}
        # A corridor's end listens to its busiest branch: its share, and a border's number or a side held here.
        self._sources: dict[tuple[int, bool], tuple[float, int | Side]] = {}
        for link in layout.links:
            before, after = layout.cells[2 * link.upstream + 1], layout.cells[2 * link.downstream]
            if (before.road, before.region, before.to_km) == (after.road, after.region, after.from_km):
                continue
            up, down = side(link.upstream, True), side(link.downstream, False)
            for own, other, share in ((up, down, link.share), (down, up, link.portion)):
                if own is None:
                    continue
                source = other or numbers[link, own.downstream]
                if isinstance(source, int):
                    self._borders[source] = own
                span, end = spans[own.corridor], (own.corridor, own.downstream)
                if (
                    own.km == (span.to_km if own.downstream else span.from_km)
                    and share > self._sources.get(end, (0,))[0]
                ):
                    self._sources[end] = share, source

    def say(self, chain: Chain, states: Floats, step_s: float, opinion: Sequence[float]) -> Said:
        """By border end: its row of `states`, then its belief."""
        return {
            number: [*states[number].tolist(), step_s, *_flattened(chain.belief(*side), opinion)]
            for number, side in self._borders.items()
        }

    def hear(self, chain: Chain, heard: Said, step_s: float) -> dict[tuple[int, bool], Belief]:
        """The belief from beyond each end of a corridor that has one."""
        beliefs = {}
        for end, (_, source) in self._sources.items():
            if isinstance(source, Side):
                belief = chain.belief(*source)
            else:
                belief = _understood(heard[source], end[1], step_s) if source in heard else None
            if belief is not None:
                beliefs[end] = belief
        return beliefs


def opinions_in(heard: Said, step_s: float) -> dict[int, Sequence[float]]:
    """By border, from the neighbours that sent a whole belief for this length of interval."""
    whole = STATE_NUMBERS + belief_numbers(step_s)
    return {
        border: said[-OPINION_NUMBERS:]
        for border, said in heard.items()
        if len(said) == whole and said[STATE_NUMBERS] == step_s
    }


def belief_numbers(step_s: float) -> int:
    window = window_of(step_s)
    return 3 + window * (window + 1) // 2 + window * CHANNELS + OPINION_NUMBERS


def _flattened(belief: Belief | None, opinion: Sequence[float]) -> list[float]:
    if belief is None:
        return []
    precision, pull = (each[0] for each in belief.evidence)
    root = np.linalg.cholesky((precision + precision.T) / 2 + 1e-4 * np.eye(len(precision)))
    return [
        belief.distance_km,
        belief.slow,
        *root[np.tril_indices(len(root))],
        *np.linalg.solve(root, pull).ravel(),
        *opinion,
    ]


def _understood(values: Sequence[float], from_downstream: bool, step_s: float) -> Belief | None:
    window, tail = window_of(step_s), values[STATE_NUMBERS:]
    if not tail:
        return _from_state(values, from_downstream, window)
    triangle = window * (window + 1) // 2
    if len(tail) != belief_numbers(step_s) or tail[0] != step_s:
        return None
    root = np.zeros((window, window))
    root[np.tril_indices(window)] = tail[3 : 3 + triangle]
    pull = root @ np.reshape(tail[3 + triangle : -OPINION_NUMBERS], (window, CHANNELS))
    return Belief(abs(tail[1]), bool(tail[2]), Evidence((root @ root.T)[None], pull[None]))


def _from_state(values: Sequence[float], from_downstream: bool, window: int) -> Belief | None:
    """Read the border cell's density off the flow that it could take or send, on the usual diagram."""
    limit, _, capacity, typical = values[:STATE_NUMBERS]
    if capacity <= 0:
        return None
    critical, typical = capacity / FREE_KMH, capacity / 2 if np.isnan(typical) else typical
    jam = critical + capacity / WAVE_KMH
    density = float(np.clip(jam - limit / WAVE_KMH if from_downstream else limit / FREE_KMH, critical / 10, jam))
    flow = min(FREE_KMH * density, WAVE_KMH * (jam - density))
    shares = np.clip([flow / density / FREE_KMH, density * FREE_KMH / typical, flow / typical], 0, 20)
    windows = np.full((1, window, CHANNELS), np.nan)
    windows[0, -2] = [*(shares - 1), pace_of(shares[SPEED])]
    evidence = Evidence.of_readings(windows, np.array([STATE_NOISE]), np.zeros(1))
    return Belief(CELL_KM / 2, bool(is_slow(windows[0, :, SPEED])), evidence)
