"""One vehicle at one step, as plain numbers.

A moment follows from the vehicle's track and the learned road alone. So those of many steps can be made, and placed on
the road together, before any is judged.
"""

import math

from wayside_aggregator.analyses.behaviour.tracker import STEP_S

# A heading follows the last few metres driven, and is held below this speed, so a standing vehicle keeps its own.
HEADING_M, HEADING_M_S = 1.5, 1.5
# Well above this speed the velocity alone gives the heading.
CERTAIN_M_S = 5.0


class Moment:
    """`state` is the filter's, and `error` the covariance of its position. Headings are anticlockwise from east."""

    __slots__ = (
        *("vehicle", "step", "before", "state", "x", "y", "vx", "vy", "speed", "sideways_sd", "heading"),
        *("passed", "on_road", "in_traffic", "road_heading", "drift_m", "drift_before_m"),
    )

    def __init__(self, vehicle: int, step: int, state: list[float], error: list[list[float]], before: "Moment | None"):
        # `before` is the vehicle's last moment. It is let go once this one is judged.
        self.vehicle, self.step, self.before = vehicle, step, before
        x, vx, _, y, vy, _ = self.state = state
        self.x, self.y, self.vx, self.vy = x, y, vx, vy
        speed = self.speed = math.hypot(vx, vy)
        # The error of its position across its path.
        (east, shared), (_, north) = error
        self.sideways_sd = math.sqrt(abs(east * vy * vy - 2 * shared * vx * vy + north * vx * vx)) / (speed or 1.0)
        was: float = before.heading if before else math.atan2(vy, vx)
        driven_s = STEP_S if speed > HEADING_M_S else 0.0
        kept_m = HEADING_M * math.exp(-speed * speed / CERTAIN_M_S**2)
        self.heading: float = math.atan2(vy * driven_s + kept_m * math.sin(was), vx * driven_s + kept_m * math.cos(was))
        # The rest are set by road/placing.py. How many vehicles have passed here going its way, whether those are
        # enough to give the road's heading, and whether it is in a lane of theirs.
        self.passed, self.on_road, self.in_traffic = 0, False, False
        # The road's heading, and how far this step and the one before went to the left of it.
        self.road_heading, self.drift_m, self.drift_before_m = self.heading, 0.0, 0.0

    def last_step_m(self) -> tuple[float, float]:
        """How far east and north it has come in one step."""
        if (before := self.before) is None:
            return 0.0, 0.0
        steps = self.step - before.step
        return (self.x - before.x) / steps, (self.y - before.y) / steps
