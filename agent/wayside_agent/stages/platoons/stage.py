"""Give each passage its platoon and its probability of following, with the aggregator's parameters once they come."""

from typing import Annotated, Any

import msgspec

from wayside.config.keys import Config, SiteSettings
from wayside.config.toml_files import Settings
from wayside.formats.records import Notice, Passage, Record
from wayside.platoons import in_platoons
from wayside.platoons.lane import LaneFilter, LaneState
from wayside.platoons.model import MODEL_VERSION, LaneModel, SiteModels, lane_name
from wayside_agent.stages.base import Stage

# The number then takes three bytes at most in a message.
PLATOON_NUMBERS = 65_536


class PlatoonSettings(Settings, kw_only=True):
    enabled: bool = True


class _Saved(msgspec.Struct):
    """The filters' states are saved too, so that a capture that starts here replays exactly."""

    version: Annotated[int, msgspec.Meta(le=MODEL_VERSION)] = MODEL_VERSION
    lanes: dict[str, LaneModel] = {}
    states: dict[str, LaneState] = {}


class Platoons(Stage):
    # Garbled lane numbers must not use up memory. No site has this many lanes.
    MAX_LANES = 200

    def __init__(self, config: Config[SiteSettings], model: Any | None) -> None:
        self._enabled = config.section("platoons", PlatoonSettings).enabled
        saved = _Saved() if model is None else msgspec.convert(model, _Saved)
        self._fitted = saved.lanes
        self._filters = {name: LaneFilter(self._model(name), state) for name, state in saved.states.items()}

    def process(self, records: list[Record]) -> list[Record]:
        passages = [each for each in records if self._enabled and isinstance(each, Passage) and in_platoons(each)]
        if len(passages) > 1:
            passages.sort(key=lambda each: each.time)
        for passage in passages:
            name = lane_name(passage.direction, passage.lane)
            if name not in self._filters:
                if len(self._filters) >= self.MAX_LANES:
                    del self._filters[next(reversed(self._filters))]
                self._filters[name] = LaneFilter(self._model(name))
            found = self._filters[name].add(passage.time, passage.speed_kmh)
            passage.platoon, passage.following = found.platoon % PLATOON_NUMBERS, round(found.following, 2)
        return records

    def control(self, payload: bytes, now: float) -> list[Record]:
        """An empty message, as when the retained one is cleared, returns every lane to the defaults."""
        try:
            self._fitted = msgspec.json.decode(payload, type=SiteModels).lanes if payload else {}
        except (ValueError, RecursionError) as error:
            return [Notice(now, "model-unreadable", detail=f"platoons keeps its parameters: {error}"[:200])]
        for name, lane in self._filters.items():
            if lane.model != self._model(name):
                self._filters[name] = lane.with_model(self._model(name))
        return []

    def model(self) -> Any | None:
        if not (self._fitted or self._filters):
            return None
        states = {name: lane.state() for name, lane in self._filters.items()}
        return msgspec.to_builtins(_Saved(MODEL_VERSION, self._fitted, states))

    def status(self) -> Any | None:
        return {"fitted_lanes": sorted(self._fitted)} if self._fitted else None

    def _model(self, name: str) -> LaneModel:
        return self._fitted.get(name) or LaneModel()
