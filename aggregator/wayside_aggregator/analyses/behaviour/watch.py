"""Tracked vehicles in, episodes out, learning the road on the way. It opens no database and reads no clock."""

from collections.abc import Iterator, Sequence

from wayside_aggregator.analyses.behaviour.fixed_observer import FixedObserver
from wayside_aggregator.analyses.behaviour.observers import MovingObserver
from wayside_aggregator.analyses.behaviour.recogniser import Episode, Recogniser, Step
from wayside_aggregator.analyses.behaviour.road.learning import LiveRoad
from wayside_aggregator.analyses.behaviour.road.traces import Recorder
from wayside_aggregator.analyses.behaviour.settings import BehaviourSettings, Zone
from wayside_aggregator.analyses.behaviour.surroundings import Directions
from wayside_aggregator.analyses.behaviour.tracker import STEP_S, Estimates


class Watch:
    """One unbroken run of scans of one scene. `put` in what the scene gives out, and `judge` when no more is at hand.

    Judging many steps together is quicker than one by one, and finds the same.
    """

    def __init__(self, settings: BehaviourSettings, zones: Sequence[Zone], directions: Directions, road: LiveRoad):
        self._road, self._recorder = road, Recorder()
        # Set it once any of the scene's radars has moved.
        self.moving = False
        self._fixed, self._moving = FixedObserver(settings, directions), MovingObserver(settings.modes, directions)
        self._fixed.road = road.road
        self._recogniser = Recogniser(settings, zones, self._fixed)
        # The steps that wait to be judged: from before any radar had moved, and from since.
        self._fixed_steps: list[Step] = []
        self._moving_steps: list[Step] = []

    @property
    def judged_as_moving(self) -> bool:
        """True if the last step to be judged had no road."""
        return self._recogniser.observer is self._moving

    def put(self, estimates: Estimates, congestion: float = 0.0) -> None:
        (self._moving_steps if self.moving else self._fixed_steps).append(Step(estimates, congestion))

    def judge(self, seen_before: bool = False) -> Iterator[Episode]:
        """Each episode as it begins or rises, while the road is as it was then.

        After a restart, steps that were `seen_before` come again.
        """
        fixed_steps, moving_steps, self._fixed_steps, self._moving_steps = self._fixed_steps, self._moving_steps, [], []
        on_one_road: list[Step] = []
        for step in fixed_steps:
            traces = self._recorder.step(step.estimates)
            self._road.add([each for each in traces if not seen_before or each.ended > self._road.latest])
            if self._road.is_due(step.estimates.step * STEP_S):
                yield from self._follow(on_one_road)
                self._road.learn()
                on_one_road = []
            on_one_road.append(step)
        yield from self._follow(on_one_road)
        if moving_steps:
            self._recogniser.observer = self._moving
            yield from self._follow(moving_steps)

    def finish(self) -> None:
        """Learn from the vehicles that were still in view."""
        if not self.moving:
            self._road.add(self._recorder.finish())
            self._road.learn()

    def _follow(self, steps: list[Step]) -> Iterator[Episode]:
        self._fixed.knows_stops = self._road.knows_stops
        for raised in self._recogniser.follow(steps):
            yield from raised
