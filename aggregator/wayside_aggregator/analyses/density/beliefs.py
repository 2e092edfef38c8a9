"""What linked blocks tell each other: their boundary state, then beliefs about each other's phase.

    message to l (its phase) = sum over own phases of potential * agreement * product of messages from all but l
                                                                                  (Pascale et al. 2014, equation 13)

Both blocks predict their shared interface from the same past, so agreement is divided by the geometric mean of the two
predictions (equation 11). Otherwise the past is counted again at every step, and phases lock.

A link has two ends. Every end speaks once a round, and hears the same whether its partner is in this process or not.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.ctm import CONGESTED, ENTRY, EXIT, PHASES, Boundary, ramp_gain
from wayside_aggregator.analyses.density.diagram import Diagram
from wayside_aggregator.analyses.density.layout import BlockLink

# News travels one block a round, so beliefs are exact on a chain of five. The paper needed two or three.
ROUNDS = 4
# The weight left to two blocks that differ about their shared interface. In the paper it is 0.
DISAGREEMENT = 0.02
# [phase upstream, phase downstream]
AGREEMENT = np.where(CONGESTED[EXIT][:, None] == CONGESTED[ENTRY], 1.0, DISAGREEMENT)
# Where nothing is heard, the road is taken to go on as it is, give or take this share of capacity.
OPEN_END = 0.25

# A surprise at an interface is magnified no more than this allows.
LEAST_PRIOR = 0.01

T = TypeVar("T")
# By the number of a border end.
Said: TypeAlias = Mapping[int, Sequence[float]]
# Each round it yields what its border ends say, and is sent what they heard, which may be nothing.
Rounds: TypeAlias = Generator[Said, Said, T]


class BoundaryStates(NamedTuple):
    """By end: what its cell could send or take, the variance of that, its capacity, and its typical flow."""

    flow_vph: Floats
    variance: Floats
    capacity_vph: Floats
    typical_vph: Floats

    def scaled(self, ends: Integers, factor: Floats) -> Boundary:
        """The limits at these ends, with every flow multiplied by a factor."""
        return Boundary(factor * self.flow_vph[ends], factor**2 * self.variance[ends], factor * self.capacity_vph[ends])


# How many numbers a boundary state has.
STATE_NUMBERS = len(BoundaryStates._fields)


class Ends:
    """The ends of links at the blocks that one process holds. An end is named (link key, whether it is upstream)."""

    def __init__(self, links: Sequence[BlockLink], own_blocks: Sequence[int]) -> None:
        place = {block: index for index, block in enumerate(own_blocks)}
        ends = [(link, True) for link in links if link.upstream in place]
        ends += [(link, False) for link in links if link.downstream in place]
        numbers = {end: number for number, end in enumerate(ends)}
        self._blocks = len(own_blocks)
        self._upstream = np.array([upstream for _, upstream in ends], dtype=bool)
        self._block = np.array([place[link.upstream if up else link.downstream] for link, up in ends], dtype=int)
        self._cell = 2 * self._block + self._upstream
        self._partner = np.array([numbers.get((link, not up), -1) for link, up in ends], dtype=int)
        self._share, self._portion = np.array([[link.share, link.portion] for link, _ in ends]).reshape(-1, 2).T
        # The ends whose partner is elsewhere, by number.
        self.borders = {number: end for number, end in enumerate(ends) if self._partner[number] < 0}

    def exchange(self, said: Floats) -> Rounds[Floats]:
        """One round of messages, by [end, number]: what each end hears of what its partner said, or NaN."""
        from_elsewhere = yield {number: said[number].tolist() for number in self.borders}
        heard = np.where(self._partner[:, None] >= 0, said[self._partner], np.nan)
        for number, values in from_elsewhere.items():
            heard[number] = values[: said.shape[1]]
        return heard

    def states(self, diagram: Diagram, density: Floats, variance: Floats) -> Floats:
        """[end, field of BoundaryStates], from the state of each cell."""
        sending, taking = _limits(diagram, density, variance)
        limits = np.where(self._upstream, np.array(sending)[:, self._cell], np.array(taking)[:, self._cell])
        return np.vstack([limits, diagram.typical_vph[self._cell]]).T

    def boundaries(
        self, heard: Floats, diagram: Diagram, density: Floats, variance: Floats
    ) -> tuple[Boundary, Boundary]:
        """Each block's demand and supply, from the `states` that its ends heard, or NaN.

        Demands add up at a merge. At a split the fullest branch holds back all traffic (Daganzo 1995).
        """
        sending, taking = _limits(diagram, density, variance)
        demand = Boundary(*(each[0::2].copy() for each in sending))
        supply = Boundary(*(each[1::2].copy() for each in taking))
        demand.variance[:] += (OPEN_END * demand.capacity_vph) ** 2
        supply.variance[:] += (OPEN_END * supply.capacity_vph) ** 2
        neighbour, own_typical = BoundaryStates(*heard.T), diagram.typical_vph[self._cell]
        self._add_up_feeders(demand, neighbour, own_typical)
        self._take_tightest_branch(supply, neighbour, own_typical)
        return demand, supply

    def _add_up_feeders(self, demand: Boundary, neighbour: BoundaryStates, own_typical: Floats) -> None:
        """Set the demand of each block that has heard from upstream."""
        ends = np.flatnonzero(np.isfinite(neighbour.flow_vph) & ~self._upstream)
        block, share = self._block[ends], self._share[ends]
        expected = np.bincount(block, share * neighbour.typical_vph[ends], self._blocks)[block]
        # Until flows are learned, the feeders that were heard stand for those that were not.
        unlearned = 1 / np.bincount(block, self._portion[ends], self._blocks)[block]
        learned = np.isfinite(expected + own_typical[ends])
        factor = share * np.where(learned, ramp_gain(expected, own_typical[ends]), unlearned)
        fed = np.unique(block)
        for total, of_feeders in zip(demand, neighbour.scaled(ends, factor), strict=True):
            total[fed] = np.bincount(block, of_feeders, self._blocks)[fed]

    def _take_tightest_branch(self, supply: Boundary, neighbour: BoundaryStates, own_typical: Floats) -> None:
        """Set the supply of each block that has heard from downstream."""
        ends = np.flatnonzero(np.isfinite(neighbour.flow_vph) & self._upstream)
        usual = (self._portion / self._share)[ends]
        offered = neighbour.scaled(ends, usual / ramp_gain(own_typical[ends] / usual, neighbour.typical_vph[ends]))
        order = np.argsort(offered.flow_vph, kind="stable")
        feeders, tightest = np.unique(self._block[ends][order], return_index=True)
        for limit, of_branches in zip(supply, offered, strict=True):
            limit[feeders] = of_branches[order[tightest]]

    def propagate(self, potentials: Floats, priors: Floats, rounds: int = ROUNDS) -> Rounds[Floats]:
        """The product of the messages to each block. All three are by [block, phase]."""
        shared = np.where(self._upstream[:, None], CONGESTED[EXIT], CONGESTED[ENTRY])
        congested = (priors[self._block] * shared).sum(axis=1, keepdims=True)
        discount = np.maximum(np.where(shared, congested, 1 - congested), LEAST_PRIOR) ** -0.5
        heard = np.ones_like(discount)
        for _ in range(rounds):
            others = (potentials * self._product(heard))[self._block] / heard * discount
            said = np.where(self._upstream[:, None], others @ AGREEMENT, others @ AGREEMENT.T)
            news = yield from self.exchange(said / said.sum(axis=1, keepdims=True))
            heard = np.where(np.isnan(news), heard, news * discount)
        return self._product(heard)

    def _product(self, heard: Floats) -> Floats:
        product = np.ones((self._blocks, len(PHASES)))
        np.multiply.at(product, self._block, heard)
        return product


def _limits(diagram: Diagram, density: Floats, variance: Floats) -> tuple[Boundary, Boundary]:
    """By cell: what it could send, and what it could take."""
    room = np.maximum(diagram.jam_vpkm - density, 0)
    return (
        Boundary(diagram.free_kmh * density, diagram.free_kmh**2 * variance, diagram.capacity_vph),
        Boundary(diagram.wave_kmh * room, diagram.wave_kmh**2 * variance, diagram.capacity_vph),
    )
