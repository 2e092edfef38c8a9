"""Find lane changes with no map, from a road that is inferred from each track itself.

Arrays have a row for each vehicle and a column for each step. `real` is False before a vehicle was first seen.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wayside_aggregator.analyses.behaviour.filter import Floats, wrapped
from wayside_aggregator.analyses.behaviour.modes import HEADING_M_S, Mask
from wayside_aggregator.analyses.behaviour.tracker import STEP_S

# The road's own bend is the median over this many steps either side: longer than a lane change, shorter than a bend.
ROAD_STEPS = 12
# A lane change is one unbroken sideways movement faster than this, no longer or wider than these.
DRIFT_M_S, MAX_CHANGE_S, MAX_CHANGE_M = 0.15, 7.0, 9.0
# At least this much of it is left once everything slower than this period is taken to be the road.
QUICK_M, ROAD_PERIOD_S = 0.85, 14.0
# Changing bends leak into that, so more is asked by the spread of the road's own sideways pull, and by its square.
QUICK_M_PER_SPREAD, QUICK_M_PER_VARIANCE = 2.4, 0.7
# It must also stand this many standard deviations out of the track's own error.
NOISE_MARGIN = 4.0
# A course is steady if it stays in a band this wide about one straight line or one even bend: two lanes and sway.
STEADY_COURSE_M = 9.0


def speed_and_turn(velocity: Floats) -> tuple[Floats, Floats]:
    """Speed, and the radians turned to the left since the step before."""
    speed = np.sqrt(velocity[..., 0] ** 2 + velocity[..., 1] ** 2)
    heading = np.arctan2(velocity[..., 1], velocity[..., 0])
    turned = np.zeros(speed.shape)
    turned[:, 1:] = wrapped(np.diff(heading, axis=1)) * (np.minimum(speed[:, 1:], speed[:, :-1]) > HEADING_M_S)
    return speed, turned


def _sideways_speed(off_road_turn: Floats, speed: Floats, real: Mask) -> Floats:
    """Speed to the left of the road, with no map.

    A bend holds a rate of turn, and a lane change swings it one way and back. A running median follows the first, sharp
    entries included, and ignores the second. What heading is left over after a second median is heading across the
    road.
    """
    heading = np.cumsum(off_road_turn, axis=1)
    return np.asarray(speed * np.sin(heading - _running_median(heading, real)) * real)


def _quick_sideways_speed(turned: Floats, speed: Floats, real: Mask) -> Floats:
    """The same from a smoothing spline, which follows winding roads where the median cuts their corners.

    It rings at a sharp entry and shrinks a lone lane change, so it only confirms what the median has found.
    """
    matrices, heading = _high_pass(turned.shape[1]), np.cumsum(turned, axis=1)
    across = [matrices[first] @ each for first, each in zip(real.argmax(axis=1).tolist(), heading, strict=True)]
    return np.asarray(speed * np.sin(across))


@functools.cache
def _high_pass(steps: int) -> Floats:
    """For each first step, the matrix that leaves what a spline with a penalty on third differences does not follow."""
    matrices = np.zeros((steps, steps, steps))
    for first in range(steps - 3):
        identity = np.eye(steps - first)
        third = np.diff(identity, 3, axis=0)
        stiffness = (ROAD_PERIOD_S / STEP_S / (2 * np.pi)) ** 6
        matrices[first, first:, first:] = identity - np.linalg.inv(identity + stiffness * third.T @ third)
    return matrices


def _running_median(values: Floats, real: Mask) -> Floats:
    """Windows are cut short at the ends of a track."""
    padded = np.full((len(values), values.shape[1] + 2 * ROAD_STEPS), np.inf, np.float32)
    padded[:, ROAD_STEPS:-ROAD_STEPS] = np.where(real, values, np.inf)
    ordered = np.sort(sliding_window_view(padded, 2 * ROAD_STEPS + 1, axis=1), axis=2)
    steps, first = np.arange(values.shape[1]), real.argmax(axis=1)[:, None]
    count = np.maximum(np.minimum(steps + ROAD_STEPS, steps[-1]) - np.maximum(steps - ROAD_STEPS, first) + 1, 1)[
        ..., None
    ]
    middle = (np.take_along_axis(ordered, (count - 1) // 2, 2) + np.take_along_axis(ordered, count // 2, 2))[..., 0] / 2
    return np.where(real, middle, values)


def lane_changes(velocity: Floats, position_sd: Floats, real: Mask, least_m: float) -> NDArray[np.int8]:
    """+1 through each change to the left, -1 to the right, else 0."""
    speed, turned = speed_and_turn(velocity)
    sideways = _sideways_speed(turned - _running_median(turned, real), speed, real)
    quick = _quick_sideways_speed(turned, speed, real)
    road_pull = (speed * turned - np.diff(quick, axis=1, prepend=quick[:, :1])) / STEP_S
    after_first = real & np.roll(real, 1, axis=1) | (np.arange(real.shape[1]) == real.shape[1] - 1)
    after_first[:, 0] = False
    spread = np.std(road_pull, axis=1, where=after_first)
    needed_m = QUICK_M + QUICK_M_PER_SPREAD * spread + QUICK_M_PER_VARIANCE * spread**2
    side = np.sign(sideways) * (np.abs(sideways) > DRIFT_M_S)
    starts = np.ones(side.shape, bool)
    starts[:, 1:] = side[:, 1:] != side[:, :-1]
    run = np.cumsum(starts) - 1
    steps, moved_m = np.bincount(run), np.abs(np.bincount(run, sideways.ravel())) * STEP_S
    least = np.maximum(least_m, NOISE_MARGIN * np.bincount(run, position_sd.ravel()) / steps)
    is_change = (moved_m >= least) & (moved_m <= MAX_CHANGE_M) & (steps * STEP_S <= MAX_CHANGE_S)
    is_change &= np.bincount(run, (side * quick).ravel()) * STEP_S >= needed_m[starts.nonzero()[0]]
    # A movement under way at either end of the track cannot yet be told from a bend.
    by_step = run.reshape(side.shape)
    is_change[by_step[:, -1]] = is_change[by_step[np.arange(len(side)), real.argmax(axis=1)]] = False
    return np.asarray(side * is_change[run].reshape(side.shape), np.int8)


def swings_on_a_steady_course(velocity: Floats, position_sd: Floats, real: Mask, least_m: float) -> NDArray[np.int8]:
    """As `lane_changes`, but nothing for a vehicle that turns or winds: its swings may be the road's own."""
    sides = lane_changes(velocity, position_sd, real, least_m)
    for row in np.flatnonzero(sides.any(axis=1)).tolist():
        speed, turned = (each[0] for each in speed_and_turn(velocity[None, row, real[row]]))
        along_m, heading = np.cumsum(speed) * STEP_S, np.cumsum(turned)
        off_course = heading - np.polynomial.Polynomial.fit(along_m, heading, 1, w=np.sqrt(speed))(along_m)
        if np.ptp(np.cumsum(speed * off_course)) * STEP_S > STEADY_COURSE_M:
            sides[row] = 0
    return sides
