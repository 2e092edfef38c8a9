"""The lags of all a site's lanes: what is saved of them, what its status shows, and when too few vehicles join."""

from collections.abc import Sequence
from statistics import median
from typing import Any

import msgspec

from wayside.formats.records import Notice
from wayside_agent.vehicles.lags.lane import LaneLags
from wayside_agent.vehicles.lags.pairing import Fit
from wayside_agent.vehicles.radar import LaneKey
from wayside_agent.vehicles.sightings import Source

MODEL_VERSION = 1
# Sound devices join over nine in ten. Fewer vehicles than this say little, and include those that it took to learn.
LEAST_SHARE, LEAST_VEHICLES = 0.6, 40


class _Model(msgspec.Struct):
    version: int = MODEL_VERSION
    lanes: dict[str, dict[str, Fit]] = {}


class SiteLags:
    def __init__(self, sources: Sequence[Source], hold_s: float, window_s: float, model: Any | None) -> None:
        """A `model` that cannot be used is learned again, which takes some ten vehicles."""
        self._sources, self._hold_s, self._window_s = sources, hold_s, window_s
        self._lanes: dict[str, LaneLags] = {}
        try:
            saved = msgspec.convert(model or {}, _Model)
        except msgspec.ValidationError:
            saved = _Model()
        self._saved = saved.lanes if saved.version == MODEL_VERSION else {}

    def new_lane(self, key: LaneKey) -> LaneLags:
        name = "{}/{}".format(*key)
        self._lanes[name] = LaneLags(self._sources, self._hold_s, self._window_s, self._saved.get(name, {}))
        return self._lanes[name]

    def model(self) -> Any | None:
        lanes = self._saved | {name: fits for name, lane in self._lanes.items() if (fits := lane.fits())}
        return msgspec.to_builtins(_Model(lanes=lanes)) if lanes else None

    def notices(self, now: float) -> list[Notice]:
        """One for each device and lane in which too few vehicles are joined."""
        return [
            Notice(now, "few-joined", self._sources[device].name, f"{share.joined / share.possible:.0%} in lane {name}")
            for name, lane in self._lanes.items()
            for device, share in lane.shares.items()
            if share.possible >= LEAST_VEHICLES and share.joined < LEAST_SHARE * share.possible
        ]

    def status(self, device: int) -> dict[str, float | None]:
        """Over the lanes in which the device is joined to another. Empty if there are none."""
        if not (lanes := [lane for lane in self._lanes.values() if device in lane.pairings]):
            return {}
        timings = [timing for lane in lanes if (timing := lane.timing(device)) is not None]
        ahead_s = [ahead_s for _, ahead_s in timings if ahead_s is not None]
        shares = [lane.shares[device] for lane in lanes if device in lane.shares]
        possible = sum(share.possible for share in shares)
        return {
            "lag_s": round(median(lag_s for lag_s, _ in timings), 1) if timings else None,
            "clock_ahead_s": round(median(ahead_s), 1) if ahead_s else None,
            "joined": round(min(sum(share.joined for share in shares) / possible, 1), 2) if possible else None,
        }
