"""Keep predicted speeds honest when traffic is no longer what the lane was fitted on.

A fit made in free flow pulls every prediction back towards its modes, which is wrong in a queue. So the filter's
errors are regressed, as they come, on how far its prediction lay from the last speed and from the recent mean, for
followers and free vehicles apart (recursive least squares with forgetting). Where the model is right, the weights
stay near zero.
"""

import numpy as np

from wayside.platoons.lane import FORGET_S, Recognised

# The weight of each vehicle in the recent mean, and how many vehicles the regression remembers.
RECENT_GAIN, MEMORY = 0.2, 1000
# Holds the weights at zero until some twenty vehicles say otherwise, in (km/h) squared.
RIDGE = 500.0
# A speed further than this from its prediction teaches no more than one this far.
MAX_ERROR_KMH = 25.0


class Forecast:
    def __init__(self) -> None:
        self._products, self._moments, self._ridge = np.zeros((4, 4)), np.zeros(4), RIDGE * np.eye(4)
        self._time = -np.inf
        self._last_kmh = self._recent_kmh = 0.0

    def correct(self, time: float, speed_kmh: float | None, found: Recognised) -> Recognised:
        """`found` with its predicted speed corrected. The vehicle's own speed is learned from only afterwards."""
        predicted_kmh = found.predicted_speed_kmh
        if time - self._time >= FORGET_S:
            self._last_kmh = self._recent_kmh = predicted_kmh
        pulls = np.array([self._last_kmh, self._recent_kmh]) - predicted_kmh
        terms = np.concatenate([found.following * pulls, (1 - found.following) * pulls])
        corrected_kmh = predicted_kmh + float(terms @ np.linalg.solve(self._products + self._ridge, self._moments))
        if speed_kmh is not None:
            believed_kmh = min(max(speed_kmh, corrected_kmh - MAX_ERROR_KMH), corrected_kmh + MAX_ERROR_KMH)
            self._products += np.outer(terms, terms) - self._products / MEMORY
            self._moments += terms * (believed_kmh - predicted_kmh) - self._moments / MEMORY
            self._time, self._last_kmh = time, believed_kmh
            self._recent_kmh += RECENT_GAIN * (believed_kmh - self._recent_kmh)
        return found._replace(predicted_speed_kmh=max(corrected_kmh, 0.0))
