"""How the state of traffic at one place and time goes with that at another, in free flow and in congestion.

    covariance = LEVEL + wave share * matern(|km| / wave_km) * matern(|s - km / wave speed| / wave_s)
                       + (1 - wave share) * exp(-|km| / trend_km - |s - km / trend speed| / trend_s)
    matern(x)  = (1 + x) exp(-x)

Disturbances ride downstream with the vehicles in free flow, and upstream in congestion (Lighthill and Whitham 1955;
Treiber and Helbing 2002). The trend is the queue or the demand that they ride on. Variances are relative: what turns
them into km/h is learned in calibration.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayside_aggregator.analyses.density.arrays import Floats, Integers

# Congestion has two sets of constants. Between close stations each one's own quirks pass for a short reach of the
# waves, and with one set, adding stations in one place would blur the map in every wide gap.
FREE, CONGESTED, CONGESTED_NARROW = range(3)
NARROW_KM = 0.9
# A level that the whole neighbourhood shares, so that estimates lean on nearby readings and not on a prior mean.
LEVEL = 2.0
# Distances are rounded to this, which a congestion wave covers in five seconds.
GRAIN_KM = 0.025
# Nothing but the level is shared over such a distance.
FARTHEST_KM = 60.0
# A block remembers the time in which a congestion wave covers 2.4 km.
WINDOW_S, LEAST_WINDOW = 480.0, 3
# Keeps a window's covariance invertible.
_JITTER = 1e-3


class Shape(NamedTuple):
    """The constants of one phase. Speeds are positive downstream."""

    wave_kmh: float
    wave_km: float
    wave_s: float
    # The wave's variance over the trend's.
    wave_odds: float
    trend_kmh: float
    trend_km: float
    trend_s: float
    # A station's own error: that which changes every interval, and that which lasts through a window.
    noise: float
    bias: float

    def between(self, km: Floats, lags: Integers, step_s: float) -> Floats:
        """[distance, lag]: the covariance of an interval's mean with that `km` downstream and `lags` later."""
        # The difference of two moments, one in each interval, has a triangular distribution.
        parts = math.ceil(step_s / 30) + 1 if step_s <= 300 else 12
        offsets = np.arange(1 - parts, parts)
        seconds = (lags[:, None] + offsets / parts) * step_s
        km = km[:, None, None]
        off_wave = np.abs(seconds - 3600 * km / self.wave_kmh) / self.wave_s
        travelled = np.abs(km) / self.wave_km
        wave = (1 + off_wave) * (1 + travelled) * np.exp(-off_wave - travelled)
        trend = np.exp(-np.abs(km) / self.trend_km - np.abs(seconds - 3600 * km / self.trend_kmh) / self.trend_s)
        mixed = (self.wave_odds * wave + trend) / (1 + self.wave_odds)
        same = (km[..., 0] == 0) & (lags == 0)
        return np.asarray(LEVEL + mixed @ ((parts - np.abs(offsets)) / parts**2) + _JITTER * same)


# Where a road starts from. Bunches of vehicles disperse within a few km; stop-and-go waves last minutes and travel far.
USUAL_SHAPES = (
    Shape(95.0, 1.5, 15.0, 1.0, 95.0, 10.0, 1800.0, noise=0.2, bias=0.05),
    *[Shape(-18.0, 2.0, 45.0, 0.7, -18.0, 4.0, 1200.0, noise=0.03, bias=0.03)] * 2,
)


def congested_phase(gap_km: Floats | np.float64) -> Integers:
    return np.where(gap_km < NARROW_KM, CONGESTED_NARROW, CONGESTED)


def window_of(step_s: float) -> int:
    """How many intervals a block remembers."""
    return max(round(WINDOW_S / step_s), LEAST_WINDOW)


def grains(km: Floats) -> Integers:
    return np.asarray(np.round(km / GRAIN_KM), dtype=np.int64)


class Covariance:
    """Tabulates the phases by distance and lag. A window runs from its oldest interval to the present one."""

    def __init__(self, shapes: Sequence[Shape], step_s: float, later: int = 0) -> None:
        """In hindsight a window goes on for `later` intervals more."""
        self.shapes, self.step_s, self.window = shapes, step_s, window_of(step_s) + later
        # Far enough to look a whole window ahead.
        self._longest_lag = 2 * self.window
        self._table = np.empty((len(shapes), 0, 2 * self._longest_lag + 1))
        self._ages = np.arange(self.window)[::-1]
        phases = np.arange(len(shapes))
        self.within = self.across(phases, 0 * phases)
        self.within_inverse = np.linalg.inv(self.within)

    def across(self, phase: Integers, distance: Integers) -> Floats:
        """[pair, downstream window, upstream window], for places `distance` grains apart."""
        return self._rows(phase, distance).take(self._longest_lag + self._ages - self._ages[:, None], axis=1)

    def to_ends(self, phase: Integers, behind: Integers, ahead: Integers, leads: Integers) -> Floats:
        """[place, lead, both windows]: a place `leads` intervals from now, with the blocks behind and ahead of it."""
        lags = leads[:, None] + self._ages
        rows = np.hstack([self._rows(phase, behind), self._rows(phase, ahead)])
        return rows.take(np.hstack([self._longest_lag + lags, 3 * self._longest_lag + 1 - lags]), axis=1)

    def _rows(self, phase: Integers, distance: Integers) -> Floats:
        distance = np.minimum(distance, round(FARTHEST_KM / GRAIN_KM))
        if (needed := distance.max(initial=0) + 1) > (held := self._table.shape[1]):
            km, lags = GRAIN_KM * np.arange(held, needed), np.arange(-self._longest_lag, self._longest_lag + 1)
            more = np.array([shape.between(km, lags, self.step_s) for shape in self.shapes])
            self._table = np.concatenate([self._table, more], axis=1)
        return np.asarray(self._table[phase, distance])
