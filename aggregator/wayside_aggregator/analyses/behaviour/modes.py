"""Name what a vehicle was doing at each step of its recent past (Oh et al. 2014, section 2.2).

Most vehicles pass with no need of their modes, so those are worked out only when `label` is called.
"""

import math
from array import array
from collections.abc import Iterable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.history import NO_SIDES, STEPS, History, Past, Traffic
from wayside_aggregator.analyses.behaviour.settings import ModeSettings
from wayside_aggregator.analyses.behaviour.tracker import STEP_S

Mask = NDArray[np.bool_]

# Turns and speed changes are judged over this many steps either side.
WINDOW_STEPS = 2
# Below this speed a heading is mostly noise.
HEADING_M_S = 2.5
# With any more, the longest hole could push the windows of the oldest out of the past.
MOST_UNLABELLED = STEPS - History.MAX_HOLE_STEPS - 2 * WINDOW_STEPS - 1


class Mode(IntEnum):
    """The paper's nine, and steady driving, without which noise flickers between them."""

    STOPPED = 0
    LEFT_TURN = 1
    LEFT_LANE_CHANGE = 2
    WIDENING_GAP = 3
    DECELERATING = 4
    ACCELERATING = 5
    CLOSING_GAP = 6
    RIGHT_LANE_CHANGE = 7
    RIGHT_TURN = 8
    STEADY = 9


def is_stopped(speed: float, position_sd: float, limits: ModeSettings) -> bool:
    """A track's error raises the limit, by up to twice itself."""
    return speed < 3 * limits.stopped_m_s and speed < limits.stopped_m_s + position_sd / 2


def label_the_urgent(traffic: Traffic, limits: ModeSettings) -> None:
    """Label the vehicles that are or were just standing, and those whose unlabelled steps are about to be forgotten."""
    stopped = Mode.STOPPED
    for past in traffic.pasts:
        if past.unlabelled < traffic.new_steps:
            past.unlabelled = traffic.new_steps
        was_stopped = past.modes[-1] == stopped
        if was_stopped or past.unlabelled > MOST_UNLABELLED or is_stopped(past.now.speed, past.now.sideways_sd, limits):
            label(past, limits)


def label(past: Past, limits: ModeSettings) -> None:
    """Bring `past.modes` up to date. It has every mode but the lane changes, which depend on the road."""
    if not past.unlabelled:
        return
    # A mode is judged over a window, so those just before the new steps change too.
    first = STEPS - past.unlabelled - WINDOW_STEPS
    forward, turn_rate = _forward_and_turn_rate(past, first - WINDOW_STEPS)
    for start, step in enumerate(range(first, STEPS)):
        window = slice(start, start + 2 * WINDOW_STEPS + 1)
        stopped = is_stopped(math.hypot(past.vx[step], past.vy[step]), past.sideways_sd[step], limits)
        past.modes[step] = Mode.STOPPED if stopped else _moving_mode(forward[window], turn_rate[window], limits)
    past.unlabelled = 0


def _forward_and_turn_rate(past: Past, first: int) -> tuple[list[float], list[float]]:
    """From this step on: the acceleration along the velocity (equation 26), and radians a second to the left."""
    forward, turn_rate = [], []
    vx_before, vy_before = past.vx[first - 1], past.vy[first - 1]
    speed_before = math.hypot(vx_before, vy_before)
    for vx, vy, ax, ay in zip(past.vx[first:], past.vy[first:], past.ax[first:], past.ay[first:], strict=True):
        speed = math.hypot(vx, vy)
        forward.append((ax * vx + ay * vy) / (speed or 1.0))
        turned = math.atan2(vx_before * vy - vy_before * vx, vx_before * vx + vy_before * vy)
        turn_rate.append(turned / STEP_S if speed > HEADING_M_S and speed_before > HEADING_M_S else 0.0)
        vx_before, vy_before, speed_before = vx, vy, speed
    return forward, turn_rate


def _moving_mode(forward: list[float], turn_rate: list[float], limits: ModeSettings) -> Mode:
    """From the values of one window."""
    fastest, slowest = max(turn_rate), min(turn_rate)
    if slowest > 0 and fastest > limits.turn_rad_s:
        return Mode.LEFT_TURN
    if fastest < 0 and slowest < -limits.turn_rad_s:
        return Mode.RIGHT_TURN
    most, least = max(forward), min(forward)
    speeds_up, slows = most > limits.dead_band_m_s2, least < -limits.dead_band_m_s2
    if speeds_up and slows:
        return Mode.CLOSING_GAP if forward.index(most) < forward.index(least) else Mode.WIDENING_GAP
    return Mode.ACCELERATING if speeds_up else Mode.DECELERATING if slows else Mode.STEADY


def with_lane_changes(modes: Iterable[int], sides: "array[int]") -> bytes:
    """`sides` is +1 through a change to the left and -1 to the right. It outranks every mode but standing."""
    if sides == NO_SIDES:
        return bytes(modes)
    changes = {1: Mode.LEFT_LANE_CHANGE, -1: Mode.RIGHT_LANE_CHANGE}
    return bytes(
        [changes[side] if side and mode != Mode.STOPPED else mode for mode, side in zip(modes, sides, strict=True)]
    )
