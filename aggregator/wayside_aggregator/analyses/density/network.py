"""The cooperative filter over the blocks that one process holds: measured densities in, estimated densities out.

A step is a generator. Each round it yields what its border ends say and is sent what they heard, which may be nothing,
so that whoever drives it decides how long to wait. Round 0 carries boundary states, and the rest carry beliefs.
"""

from collections.abc import Collection

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats
from wayside_aggregator.analyses.density.beliefs import ROUNDS, Ends, Rounds, Said, T
from wayside_aggregator.analyses.density.ctm import Blocks
from wayside_aggregator.analyses.density.diagram import Diagram
from wayside_aggregator.analyses.density.layout import RoadLayout, key_of
from wayside_aggregator.analyses.density.particles import Densities, Measurements, Model, Particles


def alone(rounds: Rounds[T], heard: Said | None = None) -> T:
    """Run a step with no other process to wait for. `heard` is what others said in its first round, if anything."""
    try:
        next(rounds)
        rounds.send(heard or {})
        while True:
            rounds.send({})
    except StopIteration as end:
        result: T = end.value
        return result


class CellNetwork:
    def __init__(self, layout: RoadLayout, regions: Collection[str], model: Model, step_s: float) -> None:
        own_blocks = [block for block, cell in enumerate(layout.cells[0::2]) if cell.region in regions]
        self.cells = [layout.cells[2 * block + cell] for block in own_blocks for cell in (0, 1)]
        self.ends = Ends(layout.links, own_blocks)
        self.lengths_km = np.array([cell.to_km - cell.from_km for cell in self.cells])
        self._model, self._step_s = model, step_s
        self._keys = np.array([key_of(cell.road, cell.from_km) for cell in self.cells[0::2]])
        self.particles: Particles | None = None
        self.density, self.variance = np.zeros((2, len(self.cells)))

    def start(self, density: Floats, variance: Floats) -> Particles:
        self.density, self.variance = density, variance
        self.particles = Particles(self._model, self._keys, density, variance)
        return self.particles

    def step(
        self,
        step: int,
        diagram: Diagram,
        seen: Measurements,
        known_flows: tuple[float, float] | None = None,
    ) -> Rounds[Densities]:
        """All by cell. `known_flows` are the demand before the first block and the supply after the last."""
        ends, critical = self.ends, diagram.critical_vpkm
        particles = self.particles or self.start(
            np.where(np.isnan(seen.density), critical / 2, seen.density), critical**2
        )
        heard = yield from ends.exchange(ends.states(diagram, self.density, self.variance))
        demand, supply = ends.boundaries(heard, diagram, self.density, self.variance)
        if known_flows is not None:
            demand.flow_vph[0], supply.flow_vph[-1] = known_flows
            demand.variance[0] = supply.variance[-1] = 0
        blocks = Blocks(diagram, self.lengths_km, self._step_s)
        potentials, priors = particles.propose(step, blocks, demand, supply, seen)
        messages = yield from ends.propagate(potentials, priors, ROUNDS if self._model.cooperate else 0)
        result = particles.conclude(step, messages, diagram.congested_vpkm)
        self.density, self.variance = result.mean, result.variance
        return result
