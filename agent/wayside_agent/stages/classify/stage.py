"""The stage that classifies passages. Axles are believed before the loop, and flagged passages are left alone."""

import math
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from wayside.config.keys import Config, SiteSettings
from wayside.config.toml_files import Settings
from wayside.errors import WaysideError
from wayside.formats.records import IMPLAUSIBLE, SIZE_CLASSES, Flag, Notice, Passage, Record, usable
from wayside_agent.drivers import DRIVERS
from wayside_agent.stages.base import Stage
from wayside_agent.stages.classify.axles import RULES, Rule, fhwa_class, size_of
from wayside_agent.stages.classify.body import FHWA_PREFIX, SHIPPED_MODEL, BodyModel
from wayside_agent.stages.classify.size import MAX_SAMPLES, REFIT_S, LaneSpeed, Mixture

STATE_VERSION = 1
_SPOIL_AXLES = IMPLAUSIBLE & ~(Flag.CLOCK_RESET | Flag.BAD_TIME)


class ClassifySettings(Settings, kw_only=True):
    use_model: bool = True
    model: Path | None = None
    rules: tuple[Rule, ...] = msgspec.field(name="rule", default=RULES)


class _State(msgspec.Struct):
    """`lengths` are those of this quarter hour, in hundredths of their logarithm."""

    version: int = STATE_VERSION
    mixture: Mixture = msgspec.field(default_factory=Mixture.usual)
    quarter: int = 0
    lengths: list[Annotated[int, msgspec.Meta(ge=-100_000, le=100_000)]] = []
    lanes: dict[str, LaneSpeed] = {}


class Classify(Stage):
    def __init__(self, config: Config[SiteSettings], model: Any | None) -> None:
        self._settings = config.section("classify", ClassifySettings)
        self._state = msgspec.convert(model or {}, _State)
        if self._state.version != STATE_VERSION:
            raise ValueError("the saved mixture is of another version")
        self._bodies: BodyModel | None = None
        self._trouble, self._reported = "", False
        # Running the model takes 28 MiB, over a third of the agent, so a site with no signatures does without.
        has_signatures = any(DRIVERS[device["protocol"]].gives_signatures for device in config.settings.devices)
        if self._settings.use_model and has_signatures:
            try:
                self._bodies = BodyModel(self._settings.model or SHIPPED_MODEL)
            except WaysideError as error:
                self._trouble = str(error)

    def process(self, records: list[Record]) -> list[Record]:
        for record in records:
            if isinstance(record, Passage) and usable(record):
                self._classify(record)
            elif isinstance(record, Passage) and not record.flags & _SPOIL_AXLES:
                # A wrong clock does not spoil the axles, though nothing may be learned from its times.
                record.fhwa_class = fhwa_class(record, self._settings.rules)
                record.size_class = size_of(record.fhwa_class)
        if self._trouble and records and not self._reported:
            self._reported = True
            return [*records, Notice(records[0].time, "no-body-types", detail=self._trouble)]
        return records

    def model(self) -> Any | None:
        return msgspec.to_builtins(self._state) if self._state.quarter else None

    def status(self) -> Any | None:
        bodies = f"trained on {self._bodies.trained_on}" if self._bodies else self._trouble or "off"
        return {"body_model": bodies, "seen_length_m": [round(math.exp(each), 1) for each in self._state.mixture.means]}

    def _classify(self, passage: Passage) -> None:
        passage.fhwa_class = fhwa_class(passage, self._settings.rules)
        by_loop = self._size_by_loop(passage)
        passage.size_class = size_of(passage.fhwa_class) or by_loop
        if self._bodies is None or passage.signature is None or Flag.PARTIAL in passage.flags:
            return
        if not self._bodies.gives_classes:
            passage.body_type = "car" if passage.size_class == "car" else self._bodies.label(passage.signature)
        elif passage.fhwa_class is None:
            passage.fhwa_class = int(self._bodies.label(passage.signature).removeprefix(FHWA_PREFIX))

    def _size_by_loop(self, passage: Passage) -> str | None:
        if passage.duration_s is None or passage.duration_s <= 0 or Flag.PARTIAL in passage.flags:
            return None
        state = self._state
        # A slow vehicle may be reported just after the next quarter has begun; a clock may step back by more.
        if (quarter := int(passage.time // REFIT_S)) not in (state.quarter, state.quarter - 1):
            if state.lengths:
                state.mixture = state.mixture.refit(np.array(state.lengths) / 100)
            state.quarter, state.lengths = quarter, []
        if passage.speed_kmh is not None and passage.speed_kmh > 0:
            log_m = math.log(passage.duration_s * passage.speed_kmh / 3.6)
        else:
            lane = state.lanes.setdefault(f"{passage.direction}/{passage.lane}", LaneSpeed())
            log_m = lane.log_length(passage.time, passage.duration_s, state.mixture)
        if len(state.lengths) < MAX_SAMPLES:
            state.lengths.append(round(100 * log_m))
        return SIZE_CLASSES[state.mixture.size(log_m)]
