"""What a sensor can tell of each vehicle's surroundings, and how a moving one tells it, as in the paper."""

from array import array
from collections.abc import Container
from typing import NamedTuple, Protocol

from wayside_aggregator.analyses.behaviour import own_track
from wayside_aggregator.analyses.behaviour.history import Traffic, motion
from wayside_aggregator.analyses.behaviour.moments import Moment
from wayside_aggregator.analyses.behaviour.settings import ModeSettings
from wayside_aggregator.analyses.behaviour.surroundings import Directions, Recently, queuing


class Situation(NamedTuple):
    """The vehicles that are seen to be in congestion, and those for which a stop now would be no cause for an alert."""

    congested: Container[int]
    excused: Container[int]


class Observer(Protocol):
    def place(self, moments: list[Moment]) -> None:
        """Fill in what is known of the road, for the moments of the next steps."""
        ...

    def assess(self, traffic: Traffic, congestion: float) -> Situation:
        """Also sets each past's swings and lane changes, and whether it is going against the traffic.

        `congestion` is the probability of a queue, from outside.
        """
        ...


class MovingObserver:
    """A sensor that sees no place for long, so each track has to show the road by itself."""

    # A vehicle at the head of a queue that is pulling away was in a queue a moment ago.
    QUEUE_MEMORY_STEPS = 60

    def __init__(self, limits: ModeSettings, directions: Directions) -> None:
        self._limits, self._directions, self._queued = limits, directions, Recently(self.QUEUE_MEMORY_STEPS)

    def place(self, moments: list[Moment]) -> None:
        """It knows no road."""

    def assess(self, traffic: Traffic, congestion: float) -> Situation:
        changes = own_track.lane_changes(*motion(traffic.pasts), self._limits.lane_change_m)
        for past, sides in zip(traffic.pasts, changes, strict=True):
            past.swings[:] = past.lane_changes[:] = array("b", sides.tobytes())
            past.against[-1] = self._directions.against(past.now, past.zones)
        queued = self._queued.update(traffic.step, traffic.ids[queuing(traffic.positions, traffic.speed())].tolist())
        return Situation(queued, set(traffic.ids.tolist()) if congestion >= 0.5 else queued)
