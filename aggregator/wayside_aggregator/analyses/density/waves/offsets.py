"""What a silent station would have read: the field there, plus how it differed from the field while it reported.

The difference is learned by leaving the station out between the very neighbours that report now. It depends on how
slow the field is, and on how each neighbour's last minutes compare with it: a station just past a bottleneck sides
with the one downstream.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_aggregator.analyses.density.arrays import Floats, Integers
from wayside_aggregator.analyses.density.waves.calibration import KNOTS, Calibration, knot_shares, trials_of
from wayside_aggregator.analyses.density.waves.channels import CHANNELS, PACE, SPEED
from wayside_aggregator.analyses.density.waves.covariance import FREE, congested_phase, window_of

# Ten minutes at 30 s. With fewer windows nothing is learned.
MIN_WINDOWS = 20
# Ridge penalties. A bias in free flow holds from day to day; where queues stood yesterday says less about today.
_PENALTIES = np.array([*[10.0] * (len(KNOTS) - 1), 1.0, *[3.0] * (4 * PACE)])


def features(field: Floats, neighbours: Floats) -> Floats:
    """[row, feature], from the field [row, channel] and windows [row, channel, side, interval], which may have NaN."""
    apart = np.nan_to_num(neighbours - field[..., None, None])[:, :PACE]
    lately = apart[..., -max(apart.shape[-1] // 8, 1) :].mean(axis=-1)
    return np.column_stack(
        [knot_shares(field[:, SPEED]), *(x.reshape(len(field), -1) for x in (lately, apart.mean(-1)))]
    )


def fit(past: Floats, km: Floats, calibration: Calibration, step_s: float) -> Floats | None:
    """Weights by [feature, channel], from departures by [interval, (neighbour, neighbour, station), channel]."""
    if len(past) < window_of(step_s):
        return None
    windows, triple = sliding_window_view(past, window_of(step_s), axis=0), np.arange(3)
    terms, misses = [], []
    for trial in trials_of(windows, km, triple):
        # As the field will have it, when the gap runs from one neighbour to the other.
        phase = FREE if trial.phase == FREE else int(congested_phase(np.ptp(km)))
        predicted = trial.predict(calibration.shapes[phase], step_s)[0]
        terms.append(features(predicted, trial.windows.reshape(len(predicted), CHANNELS, 3, -1)[:, :, :2]))
        misses.append(trial.windows[..., -1] - predicted)
    if sum(map(len, terms)) < MIN_WINDOWS:
        return None
    design = np.concatenate(terms)
    return np.asarray(np.linalg.solve(design.T @ design + np.diag(_PENALTIES), design.T @ np.concatenate(misses)))


def neighbours_of(place: int, reporting: Integers) -> Integers:
    """Of the other places along a road that report: the one on each side, or the nearest two at an end."""
    others = reporting[reporting != place]
    first = int(np.clip(np.searchsorted(others, place) - 1, 0, max(len(others) - 2, 0)))
    return np.asarray(others[first : first + 2])
