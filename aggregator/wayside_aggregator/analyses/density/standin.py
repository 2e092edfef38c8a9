"""Stand-in readings for a silent station, from the nearest reporting station on each side of it.

The filter takes them as it takes real readings, with the variance that they showed while the station reported. They
start as past readings carried along the free and the congested wave (Treiber and Helbing 2002), each divided by its
station's level. Ridge regression on the station's own past then corrects that, once for each regime:

    reading = carried + sum over regimes of share of regime * weights . (1, terms of this channel, terms of flow)
    terms = (carried, donors' pasts - carried)
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_aggregator.analyses.density.arrays import DENSITY, FLOW, SPEED, Floats, Integers, normal_below
from wayside_aggregator.analyses.density.diagram import Diagram

# Intervals looked back on: at 30 s, the time in which a congestion wave covers 1.8 km.
WINDOW = 12
# Ages are pooled into bands, which keeps the weights few.
_AGES = np.arange(WINDOW)[::-1]
_BANDS = np.array([(low <= _AGES) & (high > _AGES) for low, high in ((0, 1), (1, 2), (2, 3), (3, 5), (5, 8), (8, 12))])
_BAND_MEANS = (_BANDS / _BANDS.sum(axis=1, keepdims=True)).T
# A wave's arrival blurs by this share of its journey. A donor that the wave has yet to reach counts this much.
BLUR, AHEAD_OF_WAVE = 0.15, 0.25
# Ridge penalties on (level, donors' pasts), free then congested. A station's bias in free flow holds from day to day;
# where queues stood yesterday says little about today.
PENALTIES = ((0.3, 3.0), (10.0, 5.0))
# Ten minutes. With fewer intervals nothing is fitted.
MIN_ROWS = 20


class StandIn:
    def __init__(self, diagram: Diagram, station: int, donors: Integers, offsets_km: Floats, step_s: float) -> None:
        """`offsets_km` is how far downstream of the station each donor is."""
        typical = diagram.typical_vph[[station, *donors]]
        flow = typical if np.isfinite(typical).all() else np.full(len(typical), diagram.capacity_vph[station] / 2)
        chosen = diagram.at(np.array([station, *donors]))
        density = flow / chosen.free_kmh
        levels = np.stack([flow, density / chosen.density_per_pct, chosen.free_kmh, density], axis=1)
        self._level, self._donor_levels = levels[0], levels[1:]
        own = 0  # the station comes first, and then its donors
        self._congested = chosen.congested_vpkm[own] / density[own]
        # [regime, donor, 1]: how long ago what is at the station now was at each donor.
        waves_kmh = np.array([chosen.free_kmh[own], -chosen.wave_kmh[own]])
        delays_s = -3600 * offsets_km[:, None] / waves_kmh[:, None, None]
        apart_s = np.abs(step_s * _AGES - np.clip(delays_s, 0, step_s * _AGES[0]))
        kernels = np.exp(-apart_s / (step_s + BLUR * np.abs(delays_s)))
        nearness = np.where(delays_s < 0, AHEAD_OF_WAVE, 1) / (np.abs(offsets_km[:, None]) + 0.05)
        self._kernels = (kernels / kernels.sum(axis=2, keepdims=True) * nearness).reshape(2, -1).T
        self.weights: Floats | None = None
        # By regime, in units of the level. Unfitted, it is trusted less the further and fewer its donors are.
        self._errors = np.array([0.25, 0.8]) * (1 + np.abs(offsets_km).min()) * 2 / len(donors)

    def fit(self, donors_past: Floats, own_past: Floats) -> None:
        """Learn from readings by interval, [donor,] and channel, if there are enough."""
        own = own_past[WINDOW - 1 :]
        together = np.isfinite(own[:, DENSITY]) & np.isfinite(donors_past[WINDOW - 1 :, :, DENSITY]).all(axis=1)
        if together.sum() < MIN_ROWS:
            return
        carried, features, shares = self._features(sliding_window_view(donors_past, WINDOW, axis=0)[together])
        misses = (own[together] / self._level - carried).T
        features = np.where(np.isfinite(misses)[..., None], features, 0.0)
        penalty = np.repeat(np.ravel(PENALTIES), [2, features.shape[2] // 2 - 2] * 2)
        inverse = np.linalg.inv(features.mT @ features + np.diag(penalty))
        self.weights = (inverse @ (features.mT @ np.nan_to_num(misses)[..., None]))[..., 0]
        # Each interval's error is what it would have been had the fit not seen it.
        design = features[DENSITY]
        leverage = ((design @ inverse[DENSITY]) * design).sum(axis=1)
        errors = (misses[DENSITY] - design @ self.weights[DENSITY]) / (1 - leverage)
        self._errors = np.sqrt((errors**2 @ shares + 5 * self._errors**2) / (shares.sum(axis=0) + 5))

    def predict(self, recent: Floats) -> tuple[Floats, float]:
        """Readings, and the variance of the density among them, from the donors' last WINDOW intervals."""
        carried, features, shares = self._features(recent.transpose(1, 2, 0)[None])
        correction = 0.0 if self.weights is None else (features[:, 0] * self.weights).sum(axis=1)
        variance = float(shares[0] @ self._errors**2) * self._level[DENSITY] ** 2
        return np.maximum(carried[0] + correction, 0.0) * self._level, variance

    def _features(self, windows: Floats) -> tuple[Floats, Floats, Floats]:
        """The carried readings [row, channel], the features [channel, row, feature] and the shares [row, regime].

        `windows` is [row, donor, channel, time].
        """
        values = (windows / self._donor_levels[..., None]).transpose(2, 0, 1, 3)
        known, flat = np.isfinite(values), (*values.shape[:2], -1)
        with np.errstate(invalid="ignore"):
            by_wave = (np.where(known, values, 0).reshape(flat) @ self._kernels) / (known.reshape(flat) @ self._kernels)
        # Speed tells the regime best; density serves where no donor measures speed.
        slow = normal_below((0.6 - by_wave[SPEED].min(axis=1)) / 0.2)
        crowded = normal_below((by_wave[DENSITY].max(axis=1) / self._congested - 1.1) / 0.5)
        congested = np.where(np.isfinite(slow), slow, crowded)
        shares = np.stack([1 - congested, congested], axis=1)
        carried = (by_wave * shares).sum(axis=2, keepdims=True)
        departures = np.where(known, values - carried[..., None], 0) @ _BAND_MEANS
        own = np.nan_to_num(np.concatenate([carried, departures.reshape(flat)], axis=2))
        # Flows bear on every channel: what enters between the donors and does not leave is queueing there.
        terms = np.concatenate([np.ones_like(carried), own, np.broadcast_to(own[FLOW], own.shape)], axis=2)
        return carried[..., 0].T, np.concatenate([terms * shares[:, :1], terms * shares[:, 1:]], axis=2), shares
